"""A recipe as the kernels' arrays, and where each random variable of the graph lives in them."""

from typing import Any, NamedTuple

import numpy as np

from ..builders.recipe import Block, Recipe
from ..components.volatility.law import INNOVATIONS
from ..gibbs import callbacks, law
from ..gibbs.jit import Floats, Integers, address_of
from ..gibbs.record import Units
from ..gibbs.state import GROUP, Data, Priors, State, aligned, round_up
from ..priors import PriorKernel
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


def _by_date(values: Any) -> Floats:
    """(T, k) as the kernels' (k, padded T)."""
    out = aligned(values.shape[1], round_up(len(values)))
    out[:, : len(values)] = values.T
    return out


def _ragged(rows: list[Any], filler: float) -> Floats:
    out = np.full((len(rows), max(1, *map(len, rows))), filler)
    for target, row in zip(out, rows, strict=True):
        target[: len(row)] = row
    return out


def _volatility_priors(recipe: Recipe) -> Any:
    volatility, table = recipe.volatility, np.zeros(len(recipe.error_variance), law.PRIOR)
    table["changes"], table["stationary"] = volatility._law.changes, volatility._law.stationary
    for row, guess in zip(table, recipe.error_variance, strict=True):
        kernel = volatility._kernel(guess)
        row["mean"], row["sd"], row["shape"], row["rate"] = kernel.mean, kernel.sd, kernel.shape, kernel.rate
        row["density"] = address_of(kernel.density, law.LOG_PRIOR)
        row["constants"][: len(kernel.constants)] = kernel.constants
    return table


class Layout:
    """Shared by all chains. It holds addresses of compiled code, so it must not leave the process."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, design = recipe, recipe.design
        self.n_dates, self.n_equations = design.y.shape
        self.n = len(design.labels)
        self.law = recipe.volatility._law
        self.data = Data(
            x=_by_date(design.X_std),
            y=_by_date(np.nan_to_num(design.y_std)),
            observed=_by_date(~np.isnan(design.y)),
            rounding=_by_date(recipe.rounding / design.y_scale**2),
            first=np.concatenate([[0], np.cumsum(design.equation_sizes)]).astype(np.int64),
            n_dates=self.n_dates,
            n_common=int(design.n_common),
            drifting=recipe.drifting,
            initial_variance=recipe.initial_variance,
            volatility_priors=_volatility_priors(recipe),
        )
        self.units = Units(
            design.units, design.centers, np.array(design.y_center), 2 * np.log(design.y_scale)
        )
        self.slot = np.zeros(self.n * (1 + recipe.drifting), dtype=np.int64)
        self.groups: list[Group] = []
        self.priors = self._arrange_priors()
        self.places = [place for block in recipe.blocks for place in self._places(block)]
        series = np.arange(self.n_equations) if design.kind == "var" else 0
        for column, parameter in recipe.volatility_parameters.items():
            offset = self.units.log_variance[series] if column == law.MEAN else 0.0
            self.places.append(Place(parameter, "volatility", (series, column), offset))
        self.places += [Place(own, "dependence", where) for own, where in recipe.form_parameters.items()]

    @property
    def parameters(self) -> list[Parameter]:
        """Every random variable of the graph that the kernels hold."""
        walks = ["innovations"] * self.recipe.drifting
        walks += [INNOVATIONS] * self.law.changes
        values = [block.scope._value for block in self.recipe.blocks if block.scope._value]
        return [*(place.parameter for place in self.places), *values, *(Parameter(w, w, ()) for w in walks)]

    def parameters_of(self, block: Block) -> list[Parameter]:
        assert block.scope._value
        return [*(place.parameter for place in self._places(block)), block.scope._value]

    def slots_of(self, block: Block) -> Integers:
        return self.slot[block.members]

    def _arrange_priors(self) -> Priors:
        feature, first_group, start = np.zeros(len(self.slot)), [0], 0
        for i in range(self.n_equations):
            for block in self.recipe.blocks:
                own = self.recipe.design.equation_index[block.members % self.n] == i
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
            drift_slot=self.slot[-self.n :],
            group_of=np.repeat(np.arange(len(table), dtype=np.int64), table["stop"] - table["start"]),
            feature=feature,
            groups=table,
            first_group=np.array(first_group, dtype=np.int64),
            constants=_ragged([group.kernel.constants for group in self.groups], 0.0),
            powers=_ragged(powers, np.nan),
        )

    def _places(self, block: Block) -> list[Place]:
        groups: Any = np.flatnonzero([group.block is block for group in self.groups])
        groups = groups if self.recipe.design.kind == "var" else groups[0]
        hypers = [(h, hyper) for h, hyper in enumerate(block.scope._hypers) if isinstance(hyper, Parameter)]
        places = [Place(hyper, "hyper", (groups, h)) for h, hyper in hypers]
        slots = self.slots_of(block)
        return places + [Place(local, "local", (slots, p)) for p, local in enumerate(block.scope._locals)]

    def empty_state(self) -> State:
        """Zeros, but for fixed hyperparameters, and indicators in the slab."""
        size, dates = self.n_equations, round_up(self.n_dates)
        n_local = int((self.priors.groups["continuous"] + self.priors.groups["discrete"]).max())
        state = State(
            z=aligned(len(self.slot)),
            log_prior_variance=aligned(len(self.slot)),
            local=aligned(len(self.slot), max(n_local, 1)),
            hyper=aligned(*self.priors.powers.shape),
            paths=aligned(self.n, dates if self.recipe.drifting else 0),
            log_variance=aligned(size, dates),
            volatility=aligned(size, len(law.COLUMNS)),
            dependence=aligned(size, self.recipe.form.dependence_width(size)),
        )
        for g, (block, _, slots) in enumerate(self.groups):
            for h, hyper in enumerate(block.scope._hypers):
                state.hyper[g, h] = 0.0 if isinstance(hyper, Parameter) else hyper
            if block.scope._indicator:
                state.local[slots, self.priors.groups["continuous"][g]] = 1.0
        return state

    def link(self, state: State) -> None:
        """Bring the log prior variances in line with the other parameters."""
        for g, (_, kernel, slots) in enumerate(self.groups):
            arguments = (self.priors.constants[g], state.hyper[g], state.local[slots])
            kernel.link(*arguments, self.priors.feature[slots], state.log_prior_variance[slots])
