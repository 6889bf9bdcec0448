"""The kept draws of a builder's model, and the result that they become."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..blocks import Variables, Window
from ..builders.recipe import Recipe
from ..compat import Result, get_group, make_result
from ..forms.recovery import BLOCKS
from ..kinds import Coords, Floats
from ..leave_one_out.problem import Problem
from ..leave_one_out.terms import terms_of
from ..prior_variances import with_finite_prior_variances
from ..results.blocks import error_law_of, law_of, step_law_of
from ..results.design import design_groups
from ..results.graph_variables import add_graph_variables
from ..results.terms import INDEPENDENT, builders_terms_groups
from .builder_chain import BuilderChain
from .convergence import identified
from .store import ResultStore, blank_window, some_draws
from .stuck import stuck_equations


class BuilderStore(ResultStore):
    """A window has every date that the leave-one-out terms need, even if the result keeps only the last."""

    def __init__(
        self,
        recipe: Recipe,
        chains: int,
        draws: int,
        keep_paths: bool,
        log_likelihood: bool,
        unchanged: bool = True,
    ) -> None:
        self.recipe, self.size = recipe, (chains, draws)
        self.keep_paths, self.log_likelihood = keep_paths, log_likelihood
        self.template = BuilderChain(recipe, np.random.SeedSequence(0), sweeps=False)
        """Its blocks know the layout of every chain."""
        self._dated = {name: room for name, room in self.template.rooms.items() if room.by_date}
        self.description = constant = recipe.description()
        dates = len(recipe.design.time)
        self.problem = Problem(
            recipe.design,
            recipe.form,
            law_of(constant),
            recipe.drifting,
            recipe.initial_variance,
            recipe.rounding,
            unchanged,
            error_law_of(constant),
            step_law_of(constant),
        )
        self._beta_dates = dates if keep_paths or (log_likelihood and self.problem.needs_beta) else 1
        # As many draws as keep the temporary arrays of all chains near 100 MB.
        numbers = sum(8 * dates * room.shape[0] for room in self._dated.values() if not room.large)
        numbers += 0 if keep_paths else self._beta_dates * len(recipe.design.labels)
        numbers += 4 * self.problem.data_size if log_likelihood else 0
        super().__init__({}, max(1, 12_000_000 // (numbers * chains)))

    def _shapes(self, keep_paths: bool) -> dict[str, tuple[int, ...]]:
        dates = len(self.recipe.design.time) if keep_paths else 1
        return {name: room.at(dates) for name, room in self.template.rooms.items()}

    def watched(self, result: Result) -> dict[str, xr.DataArray] | None:
        posterior = get_group(result, "posterior")
        return None if stuck_equations(posterior, self.recipe.design) else identified(posterior, self.recipe)

    def result_bytes(self, keep_paths: bool) -> int:
        """At the peak, when all but the paths are copied into the result's order."""
        numbers = sum(block.computed_size for block in self.template.blocks)
        for name, shape in self._shapes(keep_paths).items():
            numbers += math.prod(shape) * (1 if name in self._dated else 2)
        if self.log_likelihood:
            y = self.recipe.design.y
            numbers += y.size * (2 if np.isnan(y).any() else 1)  # ArviZ then gets a copy.
        return 8 * math.prod(self.size) * numbers

    def allocate(self) -> None:
        self.draws = {
            name: np.empty((*self.size, *shape)) for name, shape in self._shapes(self.keep_paths).items()
        }
        shape = (*self.size, self.problem.observed.sum() if self.log_likelihood else 0)
        self.terms = np.empty((*shape, len(self.recipe.design.variables)))

    def window(self, chain: int, start: int, stop: int) -> Window:
        window = super().window(chain, start, stop)
        if self.keep_paths:
            return window
        return window | blank_window(
            self._dated, stop - start, len(self.recipe.design.time), self._beta_dates
        )

    def close(self, chain: int, start: int, window: Window, units: list[int] | None = None) -> None:
        rows, parts = (chain, slice(start, start + len(window["value"]))), units or slice(None)
        if not self.keep_paths:
            for name, room in self._dated.items():
                columns = np.isin(room.owners, units) if units else slice(None)  # type: ignore[arg-type]
                self.draws[name][rows][..., columns] = window[name][:, -1:][..., columns]
        if self.log_likelihood:
            terms = terms_of(self.problem, self.arrays(window), chain, start, equations=units)
            self.terms[rows][..., parts] = terms

    def arrays(self, window: Window) -> dict[str, Floats]:
        """What the leave-one-out terms need, by its name in the result."""
        variables = [block.variables(window) for block in self.template.blocks]
        return self.problem.with_data(
            {name: values for own in variables for name, (_, values) in own.items()}
        )

    def result(self, count: int, **attrs: Any) -> Result:
        """The first `count` draws of every chain."""
        design, sample = self.recipe.design, {"chain": np.arange(self.size[0]), "draw": np.arange(count)}
        groups = {
            "posterior": self._posterior(sample).assign_attrs(inference_library="shrinkzoo", **attrs),
            **design_groups(self.description),
        }
        if self.log_likelihood:
            labels = {**sample, "time": design.time[self.problem.observed]}
            labels["series"] = np.array(design.variables)
            terms = xr.Dataset({"y": (tuple(labels), self.terms[:, :count])}, labels)
            terms.attrs[INDEPENDENT] = int(self.problem.separable)
            terms = terms if design.kind == "var" else terms.isel(series=0, drop=True)
            groups |= builders_terms_groups(terms, self.description["y"])
        return add_graph_variables(make_result(groups))

    def _posterior(self, sample: Coords) -> xr.Dataset:
        recipe, blocks = self.recipe, self.template.blocks
        window = some_draws(self.draws, np.s_[:, : len(sample["draw"])])
        variables: Variables = {}
        coords: Coords = sample | {dim: np.asarray(labels) for dim, labels in recipe.coords.items()}
        coords["time"] = recipe.design.time if self.keep_paths else recipe.design.time[-1:]
        for block in blocks:
            variables |= block.variables(window)
        for block in blocks:
            variables |= block.further_variables(window)
        arrays = {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
        names = " ".join(shrinkage.value.name for shrinkage in recipe.coefficients.shrinkages)
        return with_finite_prior_variances(xr.Dataset(arrays, coords, {BLOCKS: names}))
