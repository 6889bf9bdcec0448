"""One set of coefficients or paths of a user's model, in the kernels' arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...blocks import Block, attached, block_of
from ...blocks.motion import Motion
from ...gibbs.law import PRIOR
from ...gibbs.loop import Arrays, Call, blank_arrays
from ...gibbs.moves import located_moves
from ...gibbs.observations import Equation, Observations, Reach, move_coefficients
from ...gibbs.scratch import make_work
from ...gibbs.state import Regression, aligned, round_up
from ...kinds import Floats, Integers, Point, Rng
from ...priors.base import Coefficients
from ...priors.slots import Slots, values_of
from .bends import Bend, bent
from .corrected import corrected, move_corrected
from .likelihoods import Likelihoods
from .probes import DatedRows, find_slopes, regressors, rows_by_date
from .surrogate import Surrogate
from .volatility_moves import VolatilityMoves

_NOWHERE = Reach(0, *np.zeros((2, 0), np.int64), *np.zeros((4, 0)))


class _Laid(NamedTuple):
    """An equation, with where its columns and rows come from."""

    columns: Integers
    rows: DatedRows
    by_date: Integers  # A row of each date.
    arguments: Equation


def new_equation(
    arrays: Arrays,
    rows: DatedRows,
    columns: Floats,
    slots: tuple[Integers, Integers | None],
    new_steps: Callable[[Floats], Floats],
    moves: list[str],
) -> Equation:
    """A regression on the `columns` (K, rows), with its levels and any drifts in these `slots`."""
    size, count = columns.shape
    x, paths = aligned(2, size, round_up(count))
    steps, *dated = aligned(6, round_up(count))
    x[:, :count], steps[:count] = columns, rows.step_variance
    (level_slot, drift_slot), state = slots, arrays.state
    model = Regression(
        equation=0,
        x=x,
        paths=paths,
        level_slot=level_slot,
        drift_slot=level_slot if drift_slot is None else drift_slot,
        **dict(zip(("residual", "weight", "coupling", "gap", "lean"), dated, strict=True)),
        information=aligned(2 * size),
        n_dates=count,
        drifting=drift_slot is not None,
        steps=new_steps(steps),
    )
    # Of the data, the moves read only what concerns the volatility and the steps.
    precision, rounding = aligned(2, 1, round_up(count))
    data = arrays.data._replace(
        precision=precision,
        rounding=rounding,
        n_dates=count,
        step_variance=steps,
        volatility_priors=np.zeros(1, PRIOR),
        moves=located_moves(moves),
    )
    work = make_work(count, size, state.local.shape[1], state.hyper.shape[1])
    return Equation(rows.observation, model, arrays.priors, state, work, data, _NOWHERE)


class CoefficientMoves(Block):
    def __init__(self, note: Coefficients, shape: tuple[int, ...], bend: int) -> None:
        self.note, self.shape, self.drifting = note, shape, note.drift is not None
        self.name, self.bend_kind = note.name, bend
        self.unit = np.broadcast_to(note.unit, note.equation_index.shape).flatten()
        self.slots = Slots(note.shrinkages, note.equation_index.ravel(), self.drifting)
        self.n_dates = shape[0] if self.drifting else 1
        blocks, self.arrays = attached([note.motion], self.slots.added_to(blank_arrays(self.n_dates)))
        self.motion, self.state = block_of(blocks, Motion), self.arrays.state
        self.equations: list[_Laid] = []

    def _lend(self) -> None:
        for columns, rows, _, arguments in self.equations:
            self.motion.lend(arguments.model, columns, rows.date, arguments.data.step_variance)

    def take_back(self) -> None:
        """After the equations have moved."""
        for columns, _, by_date, arguments in self.equations:
            self.motion.take_back(arguments.model, columns, by_date)

    def load(self, point: Point, rng: Rng) -> None:
        self.slots.load(self.state, point, rng)
        self.motion.load(point, rng)
        self._lend()

    def dump(self) -> dict[str, Floats]:
        return self.slots.dump(self.state) | self.motion.dump()

    def value(self) -> Floats:
        """As the predictors read them."""
        return bent(self.bend_kind, self.unbent())

    def unbent(self) -> Floats:
        values, priors = values_of(self.state), self.slots.priors
        moving = values[priors.drift_slot] * self.state.paths[:, : self.n_dates].T if self.drifting else 0.0
        return (self.unit * (values[priors.level_slot] + moving)).reshape(self.shape)

    def parts(self) -> dict[str, Floats]:
        """The constant parts, any drifts, and the component itself, by name."""
        values, shape = values_of(self.state)[self.slots.slot], self.note.equation_index.shape
        parts = self.note.unit * values.reshape(-1, *shape)
        return dict(zip([self.note.level, self.note.drift or ""], parts, strict=False)) | {
            self.name: self.unbent()
        }

    @property
    def normal_slots(self) -> Integers:
        """(parts, K): where `state.z` has the standard normals to which each coefficient is proportional."""
        return self.slots.slot.reshape(-1, self.slots.n)

    def probe(self, likelihoods: Likelihoods, inputs: Point) -> None:
        self._found = find_slopes(likelihoods, inputs, self.note.name, self.slots.n)
        self.linear = aligned(len(self._found.x), round_up(self.slots.n))
        self.linear[:, : self.slots.n] = self._found.x * self.unit
        self.slopes = self._found._replace(x=self.linear[:, : self.slots.n])
        """On the scale that the prior sees."""
        self.equations = [self._equation(i) for i in range(self.slots.n_equations)]
        self._lend()

    def _equation(self, i: int) -> _Laid:
        priors, columns = self.slots.priors, np.flatnonzero(self.slots.equation_index == i)
        rows = rows_by_date(self.slopes, columns, self.n_dates, self.motion.initial_variance)
        arguments = new_equation(
            self.arrays._replace(priors=priors._replace(first_group=priors.first_group[i:])),
            rows,
            regressors(self.slopes, columns, rows),
            (priors.level_slot[columns], priors.drift_slot[columns] if self.drifting else None),
            lambda unit: self.motion.new_steps(len(columns), unit),
            ["scales", "jointly", *self.motion.equation_moves],
        )
        return _Laid(columns, rows, rows.date.searchsorted(np.arange(self.n_dates)), arguments)

    def constant_parts(self) -> Equation:
        """Their regression given any walks, with a row for each observation."""
        count, still = len(self.slopes.x), Motion()
        return new_equation(
            self.arrays,
            DatedRows(np.arange(count), np.zeros(count, np.int64), np.zeros(count)),
            self.slopes.x.T,
            (self.slots.priors.level_slot, None),
            lambda unit: still.new_steps(self.slots.n, unit),
            ["scales", "jointly", *still.equation_moves],
        )

    def pair(self, volatilities: Sequence[VolatilityMoves]) -> None:
        """Let a log variance move with the paths where it has just their observations, one for each date."""
        for k, equation in enumerate(self.equations if self.drifting else ()):
            arguments = equation.arguments._replace(reach=_NOWHERE)
            for moves in volatilities:
                for i, reach in enumerate(series.reach for series in moves.series):
                    if moves.n_dates == len(arguments.rows) == self.n_dates and _covers(
                        reach, arguments.rows
                    ):
                        theirs = moves.arrays
                        data = arguments.data._replace(volatility_priors=theirs.data.volatility_priors[i:])
                        data.precision[:] = 0.0
                        state = self.state._replace(
                            log_variance=theirs.state.log_variance[i:],
                            volatility=theirs.state.volatility[i:],
                            mean_shift=theirs.state.mean_shift[i:],
                            step_width=theirs.state.step_width[i:],
                        )
                        arguments = arguments._replace(state=state, data=data, reach=reach)
            self.equations[k] = equation._replace(arguments=arguments)

    def moves(self, equations: range) -> list[Call]:
        return [Call(move_coefficients, equation.arguments) for equation in self.equations]

    def tuning_starts(self) -> dict[str, Floats]:
        return {f"{self.name} centre": np.zeros((self.n_dates * bool(self.bend_kind), self.slots.n))}

    def bend(self, tuned: Mapping[str, Floats]) -> Bend:
        laid, kind = self.equations[0], self.bend_kind
        row, filled = np.full(len(self.linear) * bool(kind), -1), np.flatnonzero(laid.rows.observation >= 0)
        if kind:
            row[laid.rows.observation[filled]] = filled
        unit = self.unit[: len(self.unit) * bool(kind)]
        by_observation = np.ascontiguousarray(self._found.x), row, self.slopes.date
        room = np.zeros((2, len(unit), len(row))), np.zeros((2, len(row)))
        centre = tuned[f"{self.name} centre"]
        return Bend(kind, laid.arguments.model, self.state, unit, *by_observation, centre, self.linear, *room)

    def corrected_moves(self, surrogate: Surrogate, bend: Bend) -> list[Call]:
        return [Call(move_corrected, corrected(own.arguments, surrogate, bend)) for own in self.equations]

    def randomise(self, rng: Rng) -> None:
        """Once the slopes are known, go to random coefficients that add about 1 to the predictor."""
        self.slots.randomise(self.state, rng)
        self.motion.randomise(rng)
        self._lend()
        if self.equations:
            self.state.z[:] /= max(1.0, np.abs(self._found.fit(self.unbent())).max(initial=0.0))

    def log_prior(self) -> float:
        """As the kernels have it."""
        total = sum(self.slots.log_density(self.state, shrinkage) for shrinkage in self.note.shrinkages)
        return total + self.motion.log_prior()

    def moved(self, seen: Observations, old: Floats) -> Observations:
        """The observations, as the kernels would have them after a change from the value `old`."""
        return seen._replace(predictor=seen.predictor + self._found.fit(self.value() - old))


def _covers(reach: Reach, rows: Integers) -> bool:
    return (
        reach.size == np.count_nonzero(rows >= 0)
        and np.array_equal(rows[reach.date], reach.row)
        and len(np.unique(reach.date)) == reach.size
        and bool((reach.power[: reach.size] == 1).all())
    )
