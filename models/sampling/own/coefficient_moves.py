"""One set of coefficients or paths of a user's model, in the kernels' arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...components.increments import KEYS
from ...gibbs import law
from ...gibbs.moves import located_moves, needed_moves
from ...gibbs.observations import Equation, Observations, Reach
from ...gibbs.scratch import make_work
from ...gibbs.state import (
    LOG_PSI,
    Data,
    IncrementPrior,
    Regression,
    aligned,
    make_steps,
    round_up,
    set_scales,
)
from ...kinds import Floats, Integers, Rng
from ...priors.base import Coefficients
from ..slots import Slots, values_of
from .likelihoods import Likelihoods
from .probes import Rows, find_slopes, regressors, rows_by_date
from .volatility_moves import VolatilityMoves

_NOWHERE = Reach(0, *np.zeros((2, 0), np.int64), *np.zeros((4, 0)))


class _Laid(NamedTuple):
    """An equation, with where its columns and rows come from."""

    columns: Integers
    rows: Rows
    by_date: Integers  # A row of each date.
    arguments: Equation


class CoefficientMoves:
    def __init__(self, note: Coefficients, shape: tuple[int, ...]) -> None:
        self.note, self.shape, self.drifting = note, shape, note.drift is not None
        self.slots = Slots(note.blocks, note.equation_index.ravel(), self.drifting)
        self.state = self.slots.empty_state()
        self.n_dates = shape[0] if self.drifting else 1
        self._walks = np.zeros((self.n_dates, self.slots.n))
        self._scales = np.zeros((self.slots.n, len(KEYS), self.n_dates))
        self._equations: list[_Laid] = []

    @property
    def walks(self) -> Floats:
        for columns, _, by_date, arguments in self._equations if self.drifting else ():
            self._walks[:, columns] = arguments.model.paths[:, by_date].T
        return self._walks

    @walks.setter
    def walks(self, walks: Floats) -> None:
        self._walks = walks
        for columns, rows, _, arguments in self._equations if self.drifting else ():
            arguments.model.paths[:, : len(rows.date)] = walks[:, columns][rows.date].T

    @property
    def scales(self) -> Floats:
        """Of the increments, as `Scales` reads them."""
        for columns, *_, arguments in self._equations if self.note.scales else ():
            self._scales[columns] = arguments.model.steps[:, LOG_PSI:, : self.n_dates]
        return self._scales

    @scales.setter
    def scales(self, values: Floats) -> None:
        self._scales = values
        for columns, *_, arguments in self._equations if self.note.scales else ():
            set_scales(arguments.model.steps, arguments.data.step_variance, values[columns])

    def load(self, point: Mapping[str, Any], rng: Rng) -> None:
        self.slots.load(self.state, point, rng)
        if self.drifting:
            self.walks = self.note.walks(point)
        if self.note.scales:
            self.scales = self.note.scales.read(point)

    def dump(self) -> dict[str, Floats]:
        point = self.slots.dump(self.state)
        if self.note.scales:
            point |= self.note.scales.point(self.scales, self.shape)
        if steps := self.note.innovations:
            point[steps.value_name] = self.note.innovations_of(self.walks, point).reshape(self.shape)
        return point

    def value(self) -> Floats:
        values, priors = values_of(self.state), self.slots.priors
        moving = values[priors.drift_slot] * self.walks if self.drifting else 0.0
        return (values[priors.level_slot] + moving).reshape(self.shape)

    def parts(self) -> dict[str, Floats]:
        """The constant parts and any drifts, by name."""
        values, shape = values_of(self.state)[self.slots.slot], self.note.equation_index.shape
        return dict(zip([self.note.level, self.note.drift or ""], values.reshape(-1, *shape), strict=False))

    def probe(self, likelihoods: Likelihoods, inputs: Mapping[str, Any]) -> None:
        walks, scales = self.walks, self.scales
        self.slopes = find_slopes(likelihoods, inputs, self.note.name, self.slots.n)
        self._equations = [self._equation(i) for i in range(self.slots.n_equations)]
        self.walks, self.scales = walks, scales

    def _equation(self, i: int) -> _Laid:
        priors, columns = self.slots.priors, np.flatnonzero(self.slots.equation_index == i)
        rows = rows_by_date(self.slopes, columns, self.n_dates, self.note.initial_variance)
        count, length = len(rows.date), round_up(len(rows.date))
        x, paths = aligned(2, len(columns), length)
        x[:, :count] = regressors(self.slopes, columns, rows)
        steps, residual, weight, coupling, gap, lean = aligned(6, length)
        steps[:count] = rows.step_variance
        slots = (priors.level_slot[columns], priors.drift_slot[columns])
        scales, dated = self.note.scales, (residual, weight, coupling, gap, lean)
        own_steps = make_steps(len(columns), steps, bool(scales))
        model = Regression(
            0, x, paths, *slots, *dated, aligned(2 * len(columns)), count, self.drifting, own_steps
        )
        # Of the data, the moves read only what concerns the volatility and the steps.
        precision, rounding = aligned(2, 1, length)
        unread: dict[str, Any] = {"x": x, "y": x, "observed": x, "first": columns, "tail_prior": steps}
        data = Data(
            precision=precision,
            rounding=rounding,
            n_dates=count,
            n_common=0,
            drifting=self.drifting,
            persistent=True,  # The response is not known here.
            step_variance=steps,
            increment_prior=scales.law._constants if scales else IncrementPrior(),
            volatility_priors=np.zeros(1, law.PRIOR),
            draw_scales=0,
            moves=located_moves(needed_moves(self.drifting, bool(scales))),
            **unread,
        )
        work = make_work(count, len(columns), self.state.local.shape[1], self.state.hyper.shape[1])
        own = priors._replace(first_group=priors.first_group[i:])
        arguments = Equation(rows.observation, model, own, self.state, work, data, _NOWHERE)
        return _Laid(columns, rows, rows.date.searchsorted(np.arange(self.n_dates)), arguments)

    def pair(self, volatilities: Sequence[VolatilityMoves]) -> None:
        """Let a log variance move with the paths where it has just their observations, one for each date."""
        for k, equation in enumerate(self._equations if self.drifting else ()):
            arguments = equation.arguments._replace(reach=_NOWHERE)
            for moves in volatilities:
                for i, reach in enumerate(series.reach for series in moves.series):
                    if moves.n_dates == len(arguments.rows) == self.n_dates and _covers(
                        reach, arguments.rows
                    ):
                        shared = {"log_variance": moves.paths[i:], "volatility": moves.parameters[i:]}
                        data = arguments.data._replace(volatility_priors=moves.priors[i:])
                        data.precision[:] = 0.0
                        state = self.state._replace(**shared)
                        arguments = arguments._replace(state=state, data=data, reach=reach)
            self._equations[k] = equation._replace(arguments=arguments)

    @property
    def equations(self) -> list[Equation]:
        return [equation.arguments for equation in self._equations]

    def randomise(self, rng: Rng) -> None:
        """Once the slopes are known, to coefficients that add about 1 to the predictor."""
        self.slots.randomise(self.state, rng)
        self.walks = rng.standard_normal(self._walks.shape).cumsum(axis=0)
        if self.note.scales:
            self.scales = rng.uniform(-1, 1, self._scales.shape)
        if self._equations:
            self.state.z[:] /= max(1.0, np.abs(self.slopes.fit(self.value())).max(initial=0.0))

    def log_prior(self) -> float:
        """As the kernels have it."""
        total = sum(self.slots.log_density(self.state, block) for block in self.note.blocks)
        if self.note.scales:
            total += self.note.scales.law._log_density(self.scales)
        return total - (
            0.5 * np.sum(self.dump()[steps.value_name] ** 2) if (steps := self.note.innovations) else 0.0
        )

    def moved(self, seen: Observations, old: Floats) -> Observations:
        """The observations, as the kernels would have them after a change from the value `old`."""
        return seen._replace(predictor=seen.predictor + self.slopes.fit(self.value() - old))


def _covers(reach: Reach, rows: Integers) -> bool:
    return (
        reach.size == np.count_nonzero(rows >= 0)
        and np.array_equal(rows[reach.date], reach.row)
        and len(np.unique(reach.date)) == reach.size
        and bool((reach.power[: reach.size] == 1).all())
    )
