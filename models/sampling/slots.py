"""Coefficients and their priors as the kernels' arrays, and where each random variable lives in them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ..gibbs import callbacks
from ..gibbs.jit import address_of
from ..gibbs.state import GROUP, Priors, State, aligned
from ..kinds import Floats, Integers, Rng
from ..priors import PriorKernel
from ..priors.base import Block
from ..priors.scope import Parameter


class Place(NamedTuple):
    """The parameter's unconstrained value is ``getattr(state, field)[where] + offset``."""

    parameter: Parameter
    field: str
    where: tuple[Any, ...]
    offset: Any = 0.0

    def read(self, arrays: Any) -> Floats:
        """From a state, or from kept draws, which have leading axes."""
        return getattr(arrays, self.field)[(..., *self.where)] + self.offset

    def write(self, state: State, value: Floats) -> None:
        getattr(state, self.field)[self.where] = value - self.offset


class Group(NamedTuple):
    block: Block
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
        blocks: tuple[Block, ...],
        equation_index: Integers,
        drifting: bool,
        loadings: Block | None = None,
    ) -> None:
        self.blocks, self.equation_index = (*blocks, *filter(None, [loadings])), equation_index
        self.n, self.n_equations = len(equation_index), int(equation_index.max()) + 1
        self.drifting, self.owner = drifting, np.tile(equation_index, 1 + drifting)
        if loadings:  # Each row of them is an equation to the kernels.
            self.owner = np.append(self.owner, self.n_equations + np.indices(loadings.members.shape)[0])
        self.slot = np.zeros(len(self.owner), dtype=np.int64)
        self.groups: list[Group] = []
        self.priors = self._arrange_priors()
        self.places = [place for block in self.blocks for place in self._places(block)]

    def slots_of(self, block: Block) -> Integers:
        return self.slot[block.members]

    def _arrange_priors(self) -> Priors:
        feature, first_group, start = np.zeros(len(self.slot)), [0], 0
        for i in range(self.owner.max() + 1):
            for block in self.blocks:
                own = self.owner[block.members] == i
                if count := int(own.sum()):
                    self.slot[block.members[own]] = start + np.arange(count)
                    feature[start : start + count] = block.scope.feature[own]
                    kernel = block.prior.kernel(count, len(block.scope._hypers))
                    self.groups.append(Group(block, kernel, slice(start, start + count)))
                    start += count
            first_group.append(len(self.groups))
        table, powers = np.zeros(len(self.groups), GROUP), []
        for g, (block, kernel, slots) in enumerate(self.groups):
            scope = block.scope
            if len(kernel.global_powers) != len(scope._hypers):
                raise ValueError(f"{block.prior!r} must give one global power for each hyperparameter.")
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

    def _places(self, block: Block) -> list[Place]:
        groups: Any = np.flatnonzero([group.block is block for group in self.groups])
        groups = groups if block.scope._group_dims else groups[0]
        hypers = [(h, hyper) for h, hyper in enumerate(block.scope._hypers) if isinstance(hyper, Parameter)]
        places = [Place(hyper, "hyper", (groups, h)) for h, hyper in hypers]
        slots = self.slots_of(block)
        return places + [Place(local, "local", (slots, p)) for p, local in enumerate(block.scope._locals)]

    def empty_state(self) -> State:
        """Zeros, but for fixed hyperparameters, and indicators in the slab. It has no dates."""
        n_local = int((self.priors.groups["continuous"] + self.priors.groups["discrete"]).max())
        size, nothing = len(self.slot), aligned(1, 0)
        local, hyper = aligned(size, max(n_local, 1)), aligned(*self.priors.powers.shape)
        state = State(aligned(size), aligned(size), local, hyper, nothing, aligned(1, 1, 0), *[nothing] * 4)
        for g, (block, _, slots) in enumerate(self.groups):
            for h, fixed in enumerate(block.scope._hypers):
                state.hyper[g, h] = 0.0 if isinstance(fixed, Parameter) else fixed
            if block.scope._indicator:
                state.local[slots, self.priors.groups["continuous"][g]] = 1.0
        return state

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
        for g, (block, _, slots) in enumerate(self.groups):
            if block.scope._indicator == "summed":
                spike, slab = self._by_indicator(state, g, values)
                column = self.priors.groups["continuous"][g]
                state.local[slots, column] = rng.random(len(slab)) < expit(slab - spike)

    def load(self, state: State, point: Mapping[str, Floats], rng: Rng) -> None:
        """Set all of the state but its paths from the graph's value variables."""
        for place in self.places:
            place.write(state, point[place.parameter.value_name])
        for block in self.blocks:
            state.z[self.slots_of(block)] = point[block.value.value_name]
        self.draw_indicators(state, state.z, rng)
        self.link(state)
        for block, _, slots in self.groups:
            if block.scope._indicator == "summed":
                state.z[slots] = standardise(state.z[slots], state.log_prior_variance[slots])

    def dump(self, state: State) -> dict[str, Floats]:
        """The inverse of `load`."""
        point = {place.parameter.value_name: np.asarray(place.read(state)) for place in self.places}
        for block in self.blocks:
            slots, centred = self.slots_of(block), block.scope._indicator == "summed"
            sd = np.exp(0.5 * state.log_prior_variance[slots]) if centred else 1.0
            point[block.value.value_name] = state.z[slots] * sd
        return point

    def randomise(self, state: State, rng: Rng) -> None:
        """Go to a moderate point, at which to compare the kernels with the graph."""
        learned = ~np.isnan(self.priors.powers)
        state.hyper[learned] = rng.uniform(-1, 1, learned.sum())
        state.z[:] = rng.standard_normal(len(state.z))
        state.local[:] = rng.uniform(-1, 1, state.local.shape)
        for group, (block, _, slots) in zip(self.priors.groups, self.groups, strict=True):
            if block.scope._indicator:
                state.local[slots, group["continuous"]] = state.local[slots, group["continuous"]] > 0
        self.link(state)

    def log_density(self, state: State, block: Block) -> float:
        """The kernel's, of the block's variables as the graph has them."""
        total, values = 0.0, values_of(state)
        for g, (owner, kernel, slots) in enumerate(self.groups):
            if owner is not block:
                continue
            density = np.zeros(slots.stop - slots.start)
            total += kernel.density(self.priors.constants[g], state.hyper[g], state.local[slots], density)
            if block.scope._indicator == "summed":
                total += logsumexp(self._by_indicator(state, g, values), axis=0).sum()
            else:
                total += np.sum(density - 0.5 * state.z[slots] ** 2)
        return total


def values_of(state: State) -> Floats:
    """Of every slot."""
    return state.z * np.exp(0.5 * state.log_prior_variance)
