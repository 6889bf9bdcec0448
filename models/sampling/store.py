"""The arrays of kept draws, and the result that they become."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Result, make_result
from ..components.errors.law import ErrorLaw
from ..components.increments.law import StepLaw
from ..components.volatility.law import FACTOR, FACTOR_VARIANCE, LOADING
from ..forms.recovery import BLOCKS
from ..gibbs.record import Draws
from ..kinds import Floats, Integers
from ..leave_one_out.problem import Problem
from ..leave_one_out.terms import terms_of
from ..results.data_groups import constant_data, observed_data
from ..results.fit import BY_EQUATION
from ..results.graph_variables import add_graph_variables
from ..results.missing import MISSING, POSITION, gap_coords
from .layout import Layout
from .slots import standardise

_BY_DATE = ("beta", "increments", "log_variance", "error_scale")


def _shapes(layout: Layout, beta_dates: int, variance_dates: int) -> dict[str, tuple[int, ...]]:
    """Of one draw, for each field of `Draws`."""
    state, law = layout.empty_state(), layout.recipe.increments
    scales = len(law._keys) if law else 0
    return {
        "value": state.z.shape,
        "log_prior_variance": state.z.shape,
        "norm": state.z.shape,
        "local": state.local.shape,
        "hyper": state.hyper.shape,
        "volatility": state.volatility.shape,
        "dependence": state.dependence.shape,
        "tails": state.tails.shape,
        "missing": (layout.gaps.size,),
        "beta": (beta_dates, layout.n),
        "increments": (variance_dates, min(scales, 2), layout.n),
        "persistence": (layout.n * (scales > 2),),
        "log_variance": (variance_dates, layout.n_variances),
        "error_scale": (variance_dates * bool(layout.recipe.errors), layout.n_equations),
    }


def scratch_draws(layout: Layout, count: int = 1, beta_dates: int = 0) -> Draws:
    """Room for draws that no result will hold."""
    shapes = _shapes(layout, beta_dates, layout.n_dates)
    return Draws(**{name: np.zeros((count, *shape)) for name, shape in shapes.items()})


def some_draws(draws: Draws, index: Any) -> Draws:
    """A view of every field."""
    return Draws(*(array[index] for array in draws))


def _taken(values: Floats, slots: Integers) -> Floats:
    """Without a copy where the slots are the first ones, as they are in a large constant VAR."""
    return (
        values[..., : len(slots)] if np.array_equal(slots, np.arange(len(slots))) else values.take(slots, -1)
    )


class Store:
    """Kernels write to a *window* of one chain's draws, which has every date that the terms need."""

    def __init__(
        self,
        layout: Layout,
        chains: int,
        draws: int,
        keep_paths: bool,
        log_likelihood: bool,
        unchanged: bool = True,
    ) -> None:
        recipe, self.layout, self.size = layout.recipe, layout, (chains, draws)
        self.keep_paths, self.log_likelihood = keep_paths, log_likelihood
        self.problem = Problem(
            recipe.design,
            recipe.form,
            recipe.form.volatility(layout.law),
            recipe.drifting,
            recipe.initial_variance,
            recipe.rounding,
            unchanged,
            recipe.tails or ErrorLaw(),
            recipe.increments._law if recipe.increments else StepLaw(),
        )
        self.observed = self.problem.observed
        self.n_equations_scored = self.problem.n_parts * self.problem.separable
        dates = layout.n_dates if keep_paths else 1
        beta_dates = dates if recipe.drifting else 1
        self.shapes = _shapes(layout, beta_dates, dates)
        self.window_dates = layout.n_dates if log_likelihood and self.problem.needs_beta else beta_dates

    @property
    def result_bytes(self) -> int:
        """At the peak, when all but the paths are copied into the result's order."""
        sizes = {name: math.prod(shape) for name, shape in self.shapes.items()}
        kept = sum(sizes.values())
        copied = kept - sum(sizes[name] for name in _BY_DATE)
        terms = (
            self.log_likelihood * self.layout.n_dates * (1 + self.problem.n_parts + self.n_equations_scored)
        )
        gaps = len(self.layout.recipe.coords.get("gap", ()))
        return 8 * math.prod(self.size) * (kept + copied + terms + gaps)

    @property
    def longest_window(self) -> int:
        """As many draws as keep the temporary arrays of all chains near 100 MB."""
        layout = self.layout
        numbers = (
            self.window_dates * layout.n * (not self.keep_paths) + 8 * layout.n_dates * layout.n_equations
        )
        numbers += 4 * layout.n_dates * layout.n * bool(layout.recipe.increments)
        numbers += 4 * self.problem.data_size * self.log_likelihood
        return max(1, 12_000_000 // (numbers * self.size[0]))

    def allocate(self) -> None:
        self.draws = Draws(**{name: np.empty((*self.size, *shape)) for name, shape in self.shapes.items()})
        shape = (*self.size, self.observed.sum() * self.log_likelihood)
        self.terms = np.empty((*shape, self.problem.n_parts))
        self.by_equation = np.empty((*shape, self.n_equations_scored))

    def window(self, chain: int, start: int, stop: int) -> Draws:
        window, layout = some_draws(self.draws, np.s_[chain, start:stop]), self.layout
        if self.keep_paths:
            return window
        shapes = _shapes(layout, self.window_dates, layout.n_dates)
        return window._replace(**{name: np.empty((stop - start, *shapes[name])) for name in _BY_DATE})

    def close(self, chain: int, start: int, window: Draws, equations: list[int] | None = None) -> None:
        """Take what is kept from a filled window, or from part of one, that begins at draw `start`.

        With `equations`, only those have been filled.
        """
        rows, parts = (chain, slice(start, start + len(window.value))), equations or slice(None)
        if not self.keep_paths:
            owned = np.isin(self.layout.equation_index, equations) if equations else parts
            for name in _BY_DATE:
                columns = owned if name in ("beta", "increments") else parts
                getattr(self.draws, name)[rows][..., columns] = getattr(window, name)[:, -1:][..., columns]
        if self.log_likelihood:
            arrays, terms = self.arrays(window), partial(terms_of, self.problem, equations=equations)
            if self.problem.separable:
                self.by_equation[rows][..., parts] = terms(arrays, chain, start)
            # These are given the constant parts, so that their weights apply to the draws of those.
            del arrays["beta0_log_prior_variance"]
            self.terms[rows][..., parts] = terms(arrays, chain, start)

    def arrays(self, draws: Draws) -> dict[str, Floats]:
        """What the leave-one-out terms need, by its name in the result."""
        arrays = {name: values for name, (_, values) in self._variables(draws, everything=False).items()}
        levels = draws.log_prior_variance.take(self.layout.priors.level_slot, -1)
        return self.problem.with_data(arrays | {"beta0_log_prior_variance": levels})

    def _variables(self, draws: Draws, everything: bool) -> dict[str, tuple[tuple[str, ...], Floats]]:
        layout, recipe, flat = self.layout, self.layout.recipe, ("coefficient",)
        is_var = recipe.design.kind == "var"
        parts = {"beta0": layout.priors.level_slot}
        if recipe.drifting:
            parts["sqrt_theta"] = layout.priors.drift_slot
        variables: dict[str, Any] = {
            name: (flat, _taken(draws.value, slots)) for name, slots in parts.items()
        }
        variables["beta"] = (
            (("time", *flat), draws.beta) if recipe.drifting else (flat, draws.beta[..., 0, :])
        )
        for name in ("log_variance", "error_scale")[: 1 + bool(recipe.errors)]:
            values = getattr(draws, name)[..., : layout.n_equations]
            variables[name] = (("time", "variable"), values) if is_var else (("time",), values[..., 0])
        if scales := recipe.coefficients.scales:
            drawn = [*np.moveaxis(draws.increments, -2, 0), draws.persistence]
            for parameter, values in zip(scales.parameters, drawn, strict=False):
                variables[parameter.name] = (parameter.dims, parameter.constrain(values))
        if recipe.latent:
            dims, slots = ("variable", FACTOR), layout.slots_of(recipe.latent.loadings)
            loading, log_variance = draws.value.take(slots, -1), draws.log_prior_variance.take(slots, -1)
            variables[LOADING] = (dims, loading * recipe.design.y_scale[:, None])
            variables[recipe.latent.loadings.value.name] = (dims, standardise(loading, log_variance))
            variables[FACTOR_VARIANCE] = (("time", FACTOR), draws.log_variance[..., layout.n_equations :])
        variables |= recipe.form.deterministics(draws.dependence)
        if gaps := recipe.design.gaps:
            variables[MISSING] = (("gap",), gaps.values(draws.missing))
            variables[POSITION] = (("gap_direction",), draws.missing)
        for place in layout.places:
            if everything or place.field in ("volatility", "tails"):
                variables[place.parameter.name] = (
                    place.parameter.dims,
                    place.parameter.constrain(place.read(draws)),
                )
        for block in recipe.blocks if everything else ():
            if block.scope._indicator == "explicit":  # PyMC takes whole numbers only.
                dims, included = variables[name := block.scope._locals[-1].name]
                variables[name] = (dims, included.astype(np.int64))
        for name, slots in parts.items() if everything else ():
            variables[f"{name}_norm"] = (flat, _taken(draws.norm, slots))
            variables[f"{name}_log_prior_variance"] = (flat, _taken(draws.log_prior_variance, slots))
        return variables

    def result(self, count: int, **attrs: Any) -> Result:
        """The first `count` draws of every chain."""
        recipe, design = self.layout.recipe, self.layout.recipe.design
        variables = self._variables(some_draws(self.draws, np.s_[:, :count]), everything=True)
        sample = {"chain": np.arange(self.size[0]), "draw": np.arange(count)}
        coords: dict[str, Any] = {dim: np.asarray(labels) for dim, labels in recipe.coords.items()}
        coords |= {
            "time": design.time if self.keep_paths else design.time[-1:],
            **design.coefficient_coords(),
            **(gap_coords(design) if design.gaps else {}),
        }
        arrays = {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
        attrs[BLOCKS] = " ".join(block.scope._value.name for block in recipe.blocks if block.scope._value)
        groups = {
            "posterior": xr.Dataset(
                arrays, {**sample, **coords}, {"inference_library": "shrinkzoo", **attrs}
            ),
            "observed_data": observed_data(design),
            "constant_data": self.constant_data(),
        }
        if self.log_likelihood:
            labels = {**sample, "time": design.time[self.observed]}
            groups["log_likelihood"] = xr.Dataset(
                {"y": (tuple(labels), self.terms[:, :count].sum(axis=-1))}, labels
            )
            if self.problem.separable:
                labels["variable"] = np.array(design.variables)
                terms = xr.Dataset({"y": (tuple(labels), self.by_equation[:, :count])}, labels)
                groups[BY_EQUATION] = terms if design.kind == "var" else terms.isel(variable=0, drop=True)
        return add_graph_variables(make_result(groups))

    def constant_data(self) -> xr.Dataset:
        recipe, law = self.layout.recipe, self.layout.law
        constant = constant_data(
            recipe.design,
            law,
            drifting=recipe.drifting,
            initial_variance=recipe.initial_variance,
            rounding=recipe.rounding,
        )
        constant.attrs |= {
            "volatility_prior": repr(recipe.volatility),
            "prior": repr(recipe.prior),
            **{f"{block.scope.name}_prior": repr(block.prior) for block in recipe.blocks},
        }
        if recipe.latent:
            constant.attrs["factors"] = len(recipe.coords[FACTOR])
        if recipe.tails:
            constant.attrs |= recipe.tails.attributes() | {"errors_prior": repr(recipe.errors)}
        if scales := recipe.coefficients.scales:
            constant.attrs |= {
                "increments": scales.law._settings,
                "increments_variables": " ".join(parameter.name for parameter in scales.parameters),
            }
        for name, marked in recipe.restrictions.variables().items():
            constant[name] = ("coefficient", marked.astype(np.int64))
        if not law.changes:
            priors = self.layout.data.volatility_priors[: self.layout.n_equations]
            rates = priors["rate"].tolist()
            constant["variance_rate"] = ("variable", rates) if recipe.design.kind == "var" else rates[0]
            constant.attrs |= {"variance_shape": float(priors["shape"][0]), "variance_rate": min(rates)}
        return constant
