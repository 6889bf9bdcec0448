"""Coefficients and their priors as the kernels' arrays, and where each random variable lives in them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ..blocks import Parameter
from ..gibbs import callbacks
from ..gibbs.jit import address_of
from ..gibbs.loop import Arrays
from ..gibbs.state import GROUP, Priors, State, aligned
from ..kinds import Floats, Integers, Point, Rng
from .base import PriorKernel, Shrinkage


class Place(NamedTuple):
    """The parameter's unconstrained value is ``getattr(state, field)[where]``."""

    parameter: Parameter
    field: str
    where: tuple[Any, ...]

    def read(self, state: State) -> Floats:
        return getattr(state, self.field)[self.where]

    def write(self, state: State, value: Floats) -> None:
        getattr(state, self.field)[self.where] = value


class Group(NamedTuple):
    shrinkage: Shrinkage
    kernel: PriorKernel
    slots: slice


def _ragged(rows: list[Any], filler: float) -> Floats:
    out = np.full((len(rows), max(1, *map(len, rows))), filler)
    for target, row in zip(out, rows, strict=True):
        target[: len(row)] = row
    return out


def standardise(value: Floats, log_variance: Floats) -> Floats:
    """value / sd, which is 0 where the value underflowed or lies in a point mass."""
    with np.errstate(all="ignore"):  # In logs, since 1 / sd overflows before the value underflows.
        return np.where(value == 0, 0.0, np.sign(value) * np.exp(np.log(abs(value)) - 0.5 * log_variance))


class Slots:
    """It holds addresses of compiled code, so it must not leave the process."""

    def __init__(
        self,
        shrinkages: tuple[Shrinkage, ...],
        equation_index: Integers,
        drifting: bool,
        loadings: Shrinkage | None = None,
    ) -> None:
        self.shrinkages, self.equation_index = (*shrinkages, *filter(None, [loadings])), equation_index
        self.n, self.n_equations = len(equation_index), int(equation_index.max()) + 1
        self.drifting, self.owner = drifting, np.tile(equation_index, 1 + drifting)
        if loadings:  # Each row of them is an equation to the kernels.
            self.owner = np.append(self.owner, self.n_equations + np.indices(loadings.members.shape)[0])
        self.slot = np.zeros(len(self.owner), dtype=np.int64)
        self.groups: list[Group] = []
        self.priors = self._arrange_priors()
        self.places = [place for shrinkage in self.shrinkages for place in self._places(shrinkage)]

    def slots_of(self, shrinkage: Shrinkage) -> Integers:
        return self.slot[shrinkage.members]

    def _arrange_priors(self) -> Priors:
        feature, first_group, start = np.zeros(len(self.slot)), [0], 0
        for i in range(self.owner.max() + 1):
            for shrinkage in self.shrinkages:
                own = self.owner[shrinkage.members] == i
                if count := int(own.sum()):
                    self.slot[shrinkage.members[own]] = start + np.arange(count)
                    feature[start : start + count] = shrinkage.scope.feature[own]
                    kernel = shrinkage.prior.kernel(count, len(shrinkage.scope._hypers))
                    self.groups.append(Group(shrinkage, kernel, slice(start, start + count)))
                    start += count
            first_group.append(len(self.groups))
        table, powers = np.zeros(len(self.groups), GROUP), []
        for g, (shrinkage, kernel, slots) in enumerate(self.groups):
            scope = shrinkage.scope
            if len(kernel.global_powers) != len(scope._hypers):
                raise ValueError(f"{shrinkage.prior!r} must give one global power for each hyperparameter.")
            functions = (kernel.draw, kernel.density, kernel.link)
            addresses = map(address_of, functions, (callbacks.DRAW, callbacks.DENSITY, callbacks.LINK))
            continuous = len(scope._locals) - (scope._indicator == "explicit")
            kinds = (continuous, scope._indicator is not None, kernel.linear, kernel.local_power)
            table[g] = (slots.start, slots.stop, *addresses, *kinds)
            learned = [isinstance(hyper, Parameter) for hyper in scope._hypers]
            powers.append(np.where(learned, kernel.global_powers, np.nan))
        return Priors(
            level_slot=self.slot[: self.n],
            drift_slot=self.slot[self.n * self.drifting :][: self.n],
            group_of=np.repeat(np.arange(len(table), dtype=np.int64), table["stop"] - table["start"]),
            feature=feature,
            groups=table,
            first_group=np.array(first_group, dtype=np.int64),
            constants=_ragged([group.kernel.constants for group in self.groups], 0.0),
            powers=_ragged(powers, np.nan),
        )

    def _places(self, shrinkage: Shrinkage) -> list[Place]:
        groups: Any = np.flatnonzero([group.shrinkage is shrinkage for group in self.groups])
        groups = groups if shrinkage.scope._group_dims else groups[0]
        hypers = shrinkage.scope._learned().items()
        places = [Place(hyper, "hyper", (groups, list(h) if len(h) > 1 else h[0])) for h, hyper in hypers]
        slots = self.slots_of(shrinkage)
        return places + [Place(local, "local", (slots, p)) for p, local in enumerate(shrinkage.scope._locals)]

    def added_to(self, arrays: Arrays) -> Arrays:
        """With these priors. The state is zero, but for fixed hyperparameters and indicators in the slab."""
        n_local = int((self.priors.groups["continuous"] + self.priors.groups["discrete"]).max())
        size = len(self.slot)
        state = arrays.state._replace(
            z=aligned(size),
            log_prior_variance=aligned(size),
            local=aligned(size, max(n_local, 1)),
            hyper=aligned(*self.priors.powers.shape),
        )
        for g, (shrinkage, _, slots) in enumerate(self.groups):
            for h, fixed in enumerate(shrinkage.scope._hypers):
                state.hyper[g, h] = 0.0 if isinstance(fixed, Parameter) else fixed
            if shrinkage.scope._indicator:
                state.local[slots, self.priors.groups["continuous"][g]] = 1.0
        return arrays._replace(priors=self.priors, state=state)

    def link(self, state: State) -> None:
        """Bring the log prior variances in line with the other parameters."""
        for g, (_, kernel, slots) in enumerate(self.groups):
            arguments = (self.priors.constants[g], state.hyper[g], state.local[slots])
            kernel.link(*arguments, self.priors.feature[slots], state.log_prior_variance[slots])

    def _by_indicator(self, state: State, g: int, values: Floats) -> Floats:
        """The log density (2, slots) of a group's values and local parameters, under either indicator."""
        _, kernel, slots = self.groups[g]
        local = state.local[slots].copy()
        arguments = (self.priors.constants[g], state.hyper[g], local)
        density, log_variance = np.zeros((2, 2, len(local)))
        for k in range(2):
            local[:, self.priors.groups["continuous"][g]] = k
            kernel.density(*arguments, density[k])
            kernel.link(*arguments, self.priors.feature[slots], log_variance[k])
        return density - 0.5 * (log_variance + standardise(values[slots], log_variance) ** 2)

    def draw_indicators(self, state: State, values: Floats, rng: Rng) -> None:
        """The graph sums some indicators out. Draw them given the coefficients' values."""
        for g, (shrinkage, _, slots) in enumerate(self.groups):
            if shrinkage.scope._indicator == "summed":
                spike, slab = self._by_indicator(state, g, values)
                column = self.priors.groups["continuous"][g]
                state.local[slots, column] = rng.random(len(slab)) < expit(slab - spike)

    def load(self, state: State, point: Point, rng: Rng) -> None:
        """Set all of the state but its paths from the graph's value variables."""
        for place in self.places:
            place.write(state, point[place.parameter.value_name])
        for shrinkage in self.shrinkages:
            state.z[self.slots_of(shrinkage)] = point[shrinkage.value.value_name]
        self.draw_indicators(state, state.z, rng)
        self.link(state)
        for shrinkage, _, slots in self.groups:
            if shrinkage.scope._indicator == "summed":
                state.z[slots] = standardise(state.z[slots], state.log_prior_variance[slots])

    def dump(self, state: State) -> dict[str, Floats]:
        """The inverse of `load`."""
        point = {place.parameter.value_name: np.array(place.read(state)) for place in self.places}
        for shrinkage in self.shrinkages:
            slots, centred = self.slots_of(shrinkage), shrinkage.scope._indicator == "summed"
            sd = np.exp(0.5 * state.log_prior_variance[slots]) if centred else 1.0
            point[shrinkage.value.value_name] = state.z[slots] * sd
        return point

    def randomise(self, state: State, rng: Rng) -> None:
        """Go to a moderate point, at which to compare the kernels with the graph."""
        learned = ~np.isnan(self.priors.powers)
        state.hyper[learned] = rng.uniform(-1, 1, learned.sum())
        state.z[:] = rng.standard_normal(len(state.z))
        state.local[:] = rng.uniform(-1, 1, state.local.shape)
        for group, (shrinkage, _, slots) in zip(self.priors.groups, self.groups, strict=True):
            if shrinkage.scope._indicator:
                state.local[slots, group["continuous"]] = state.local[slots, group["continuous"]] > 0
        self.link(state)

    def log_density(self, state: State, shrinkage: Shrinkage) -> float:
        """The kernel's, of the shrinkage's variables as the graph has them."""
        total, values = 0.0, values_of(state)
        for g, (owner, kernel, slots) in enumerate(self.groups):
            if owner is not shrinkage:
                continue
            density = np.zeros(slots.stop - slots.start)
            total += kernel.density(self.priors.constants[g], state.hyper[g], state.local[slots], density)
            if shrinkage.scope._indicator == "summed":
                total += logsumexp(self._by_indicator(state, g, values), axis=0).sum()
            else:
                total += np.sum(density - 0.5 * state.z[slots] ** 2)
        return total


def values_of(state: State) -> Floats:
    """Of every slot."""
    return state.z * np.exp(0.5 * state.log_prior_variance)
