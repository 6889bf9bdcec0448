"""One log variance of a user's model, in the kernels' arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...components.volatility.base import LogVariance
from ...gibbs import law
from ...gibbs.observations import Observations, Reach, Series
from ...gibbs.scratch import make_work
from ...gibbs.state import aligned, round_up
from ...kinds import Floats, Integers, Rng
from .likelihoods import Likelihoods
from .probes import Scaling, find_scaling


def reach_of(scaling: Scaling, chosen: Integers, n_series: int, n_dates: int) -> Reach:
    """Of these rows of the scaling, which must be of one series."""
    count = len(chosen)
    numbers = aligned(4, round_up(max(count, n_dates)))
    numbers[:, :count] = scaling.factor[chosen], scaling.known[chosen], scaling.power[chosen], np.ones(count)
    return Reach(count, scaling.row[chosen], scaling.element[chosen] // n_series, *numbers)


class VolatilityMoves:
    def __init__(self, note: LogVariance, shape: tuple[int, ...]) -> None:
        self.note, self.shape, self.priors = note, shape, note.priors()
        self.n_dates, self.n_series = shape[0], len(self.priors)
        self.parameters = aligned(self.n_series, len(law.COLUMNS))
        self.paths = aligned(self.n_series, round_up(self.n_dates))
        # The kernels hold the log variance on the scale that its prior sees.
        self._offsets = {column: note.offset * (column == law.MEAN) for column in note.by_column}

    def load(self, point: Mapping[str, Any], rng: Rng) -> None:
        for column, parameter in self.note.by_column.items():
            self.parameters[:, column] = np.ravel(point[parameter.value_name]) - self._offsets[column]
        self.paths[:, : self.n_dates] = self.note.path(self.parameters, point, self.n_dates).T

    def dump(self) -> dict[str, Floats]:
        point = {
            parameter.value_name: (self.parameters[:, column] + self._offsets[column]).reshape(self.shape[1:])
            for column, parameter in self.note.by_column.items()
        }
        if self.note.innovations:
            innovations = self.note.innovations_of(self.parameters, self.paths[:, : self.n_dates].T)
            point[self.note.innovations.value_name] = innovations.reshape(self.shape)
        return point

    def value(self) -> Floats:
        return (self.paths[:, : self.n_dates].T + self.note.offset).reshape(self.shape)

    def probe(self, likelihoods: Likelihoods, inputs: Mapping[str, Any]) -> None:
        self.scaling = scaling = find_scaling(likelihoods, inputs, self.note.name)
        series = scaling.element % self.n_series
        change = np.exp(scaling.power * self.note.offset[series])
        scaling = scaling._replace(factor=scaling.factor * change, known=scaling.known / change)
        copies = np.zeros(max((span.stop for span in likelihoods.spans), default=0), int)
        for member, span in zip(likelihoods.members, likelihoods.spans, strict=True):
            copies[span] = member.family.copies
        chosen = np.repeat(np.arange(len(series)), copies[scaling.row])
        self.series = []
        for i in range(self.n_series):
            reach = reach_of(scaling, chosen[series[chosen] == i], self.n_series, self.n_dates)
            state = (self.paths[i], self.n_dates, self.parameters[i])
            self.series.append(Series(reach, self.priors[i:], *state, make_work(len(reach.power), 1)))

    def randomise(self, rng: Rng) -> None:
        self.parameters[:] = rng.uniform(-1, 1, self.parameters.shape) + np.array([0.0, 1.0, -2.0])
        steps = self.note.innovations
        point = {steps.value_name: rng.standard_normal(self.shape)} if steps else {}
        self.paths[:, : self.n_dates] = self.note.path(self.parameters, point, self.n_dates).T

    def log_prior(self) -> float:
        """As the kernels have it."""
        density = self.note.volatility._kernel(1.0).density
        total = sum(density(prior, *row) for prior, row in zip(self.priors, self.parameters, strict=True))
        steps = self.note.innovations
        return total - (0.5 * np.sum(self.dump()[steps.value_name] ** 2) if steps else 0.0)

    def moved(self, seen: Observations, old: Floats) -> Observations:
        """The observations, as the kernels would have them after a change from the value `old`."""
        dispersion = seen.dispersion.copy()
        dispersion[self.scaling.row] = self.scaling.dispersion(self.value())
        return seen._replace(dispersion=dispersion)
