"""A builder's coefficients and their priors, in the graph and in a chain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..blocks import Block, Parameter, Room, Variables, Window
from ..blocks.motion import Motion, Walks
from ..data import Design
from ..gibbs.loop import Arrays, Call
from ..gibbs.record import KeptCoefficients, Units, record_coefficients
from ..kinds import Flags, Floats, Integers, Point, Rng, Tensor
from ..marks import mark
from ..priors.base import Coefficients, Prior, Shrinkage
from ..priors.slots import Slots, standardise, values_of

LEVEL, DRIFT = "beta0", "sqrt_theta"

NORM = "norm"
"""The room in which the coupling records each slot's weighted column norm."""


def add_coefficients(
    design: Design,
    shrinkages: tuple[Shrinkage, ...],
    add_walks: Callable[[str, tuple[str, ...]], tuple[Tensor, Walks]] | None,
    guarded: Callable[[Tensor], Tensor],
) -> tuple[Tensor, Coefficients]:
    """Add ``beta`` to the model in context. Returns it on the scale that the prior sees, and its mark."""
    n, dims = len(design.labels), ("time", "coefficient") if add_walks else ("coefficient",)
    built = [(shrinkage.members, shrinkage.prior.build(shrinkage.scope)) for shrinkage in shrinkages]
    beta, drift, motion = _collect(LEVEL, built, np.arange(n)), None, Motion()
    if add_walks:
        sizes = _collect(drift := DRIFT, built, n + np.arange(n))
        walks, motion = add_walks("", dims)
        beta = beta + sizes * walks
    note = Coefficients("standardized_beta", shrinkages, design.equation_index, LEVEL, drift, motion)
    beta = mark(guarded(beta), note)
    pm.Deterministic("beta", _in_user_units(design, beta), dims=dims)
    return beta, note


def _collect(name: str, built: list[tuple[Integers, Tensor]], wanted: Integers) -> Tensor:
    """The members `wanted`, from those priors only that have any, so that a drawing has no false edges."""
    members, values = zip(*(pair for pair in built if np.isin(pair[0], wanted).any()), strict=True)
    position = {member: k for k, member in enumerate(np.concatenate(members))}
    return pm.Deterministic(name, pt.concatenate(values)[[position[k] for k in wanted]], dims="coefficient")


def _in_user_units(design: Design, beta: Tensor) -> Tensor:
    beta, (lag0, lag1, mean) = beta * design.units + design.prior_mean, design.carried
    if len(lag0):
        beta = pt.inc_subtensor(beta[..., lag1], -mean * beta[..., lag0])
    offset = design.y_center - (beta * design.centers) @ design.by_equation
    return beta + offset[..., design.equation_index] * (design.column_index == 0)


def _taken(values: Floats, slots: Integers) -> Floats:
    """Without a copy where the slots are the first ones, as they are in a large constant VAR."""
    if np.array_equal(slots, np.arange(len(slots))):
        return values[..., : len(slots)]
    return values.take(slots, -1)


@dataclass(eq=False)
class CoefficientBlock(Block):
    """The constant parts, any drifts, and the parameters of their priors."""

    design: Design
    note: Coefficients
    prior: Prior
    restrictions: Mapping[str, Flags]
    loadings: Shrinkage | None
    """Those of any factors, which the priors' moves serve too."""

    @property
    def drifting(self) -> bool:
        return self.note.drift is not None

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for shrinkage in self.note.shrinkages for parameter in shrinkage.parameters]

    @property
    def equation_moves(self) -> list[str]:
        return ["scales", "jointly"]

    @property
    def _parts(self) -> dict[str, Integers]:
        """The slots of the constant parts and of any drifts."""
        priors = self.slots.priors
        return {LEVEL: priors.level_slot, **({DRIFT: priors.drift_slot} if self.drifting else {})}

    def extend(self, arrays: Arrays) -> Arrays:
        design = self.design
        self.slots = Slots(self.note.shrinkages, design.equation_index, self.drifting, self.loadings)
        self.units = Units(
            factor=design.units,
            center=design.centers,
            y_center=np.array(design.y_center),
            first_lag=int(design.first_lag),
            own_lag_mean=np.array(design.own_lag_mean),
            carried=design.own_lag_mean * (design.same_date == "responses"),
        )
        return self.slots.added_to(arrays)

    def scatter(self, rng: Rng, spread: Floats) -> None:
        """Start from little drift, and from scales that differ between chains."""
        state, design = self.arrays.state, self.design.rough
        state.hyper[:] += rng.uniform(-1, 1, state.hyper.shape) * ~np.isnan(self.slots.priors.powers)
        self.slots.link(state)
        if self.drifting:
            size = np.sqrt(np.mean(design.X_std**2, axis=0))[design.column_index]
            size[size == 0] = 1.0  # A column of zeros, whose drift may start anywhere.
            drift, slots = spread[design.equation_index] / (size * len(design.y)), self._parts[DRIFT]
            log_z = np.minimum(np.log(drift) - 0.5 * state.log_prior_variance[slots], 0.0)
            state.z[slots] = np.exp(log_z) * rng.standard_normal(len(slots))

    def load(self, point: Point, rng: Rng) -> None:
        self.slots.load(self.arrays.state, point, rng)

    def dump(self) -> dict[str, Floats]:
        return self.slots.dump(self.arrays.state)

    @property
    def restart_variables(self) -> list[str]:
        values = [shrinkage.value for shrinkage in self.note.shrinkages]
        priors = [parameter.name for parameter in self.parameters if parameter not in values]
        return [LEVEL, *filter(None, [self.note.drift]), *priors]

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        state, values = self.arrays.state, np.zeros(len(self.slots.slot))
        for place in self.slots.places:
            place.write(state, place.parameter.restarted(draw, place.read(state)))
        for name, slots in self._parts.items():
            values[slots] = draw[name].to_numpy()
        self.slots.draw_indicators(state, values, rng)
        self.slots.link(state)
        state.z[:] = standardise(values, state.log_prior_variance)

    def overflowed(self) -> list[int]:
        with np.errstate(all="ignore"):
            values = values_of(self.arrays.state)[self.slots.slot]
        return (self.slots.owner[~np.isfinite(values)] % self.slots.n_equations).tolist()

    def rooms(self) -> dict[str, Room]:
        state, n = self.arrays.state, self.slots.n
        beta = Room((n,), self.design.equation_index, large=True) if self.drifting else Room((1, n))
        return {
            **dict.fromkeys(["value", "log_prior_variance", NORM], Room(state.z.shape)),
            "local": Room(state.local.shape),
            "hyper": Room(state.hyper.shape),
            "beta": beta,
        }

    def records(self, window: Window, equations: range) -> list[Call]:
        first = self.slots.priors.first_group
        # The groups of any loadings follow those of the last equation.
        stop = -1 if equations.stop == self.slots.n_equations else equations.stop
        groups = int(first[equations.start]), int(first[stop])
        out = KeptCoefficients(*(window[name] for name in KeptCoefficients._fields))
        return [Call(record_coefficients, (self.units, (equations.start, equations.stop), groups, out))]

    def variables(self, window: Window) -> Variables:
        flat: tuple[str, ...] = ("coefficient",)
        variables = {name: (flat, _taken(window["value"], slots)) for name, slots in self._parts.items()}
        variables["beta"] = (
            (("time", *flat), window["beta"]) if self.drifting else (flat, window["beta"][..., 0, :])
        )
        for name, slots in self._parts.items():
            variables[f"{name}_log_prior_variance"] = (flat, _taken(window["log_prior_variance"], slots))
        return variables

    def further_variables(self, window: Window) -> Variables:
        variables = {
            parameter.name: (parameter.dims, parameter.constrain(window[field][(..., *where)]))
            for parameter, field, where in self.slots.places
        }
        for shrinkage in self.note.shrinkages:
            if shrinkage.scope._indicator == "explicit":  # PyMC takes whole numbers only.
                dims, included = variables[name := shrinkage.scope._locals[-1].name]
                variables[name] = (dims, included.astype(np.int64))
        for name, slots in self._parts.items():
            variables[f"{name}_norm"] = (("coefficient",), _taken(window[NORM], slots))
        return variables

    def describe(self, constant: xr.Dataset) -> None:
        constant.attrs["prior"] = repr(self.prior)
        for shrinkage in self.note.shrinkages:
            constant.attrs[f"{shrinkage.scope.name}_prior"] = repr(shrinkage.prior)
        for name, marked in self.restrictions.items():
            constant[name] = ("coefficient", marked.astype(np.int64))

    def watch(self, last: xr.Dataset, quantities: dict[str, xr.DataArray]) -> None:
        """The sign of a drift is not identified, and the paths are too many to check but for their ends."""
        quantities[LEVEL] = last[LEVEL]
        if self.drifting:
            quantities |= {f"|{DRIFT}|": abs(last[DRIFT]), "the last beta": last["beta"]}
