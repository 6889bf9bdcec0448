"""One log variance of a user's model, in the kernels' arrays."""

import numpy as np

from ...blocks import Block, attached, block_of
from ...components.volatility.block import LogVariance
from ...gibbs.loop import Call, blank_arrays
from ...gibbs.observations import Observations, Reach, move_volatility
from ...gibbs.state import aligned, round_up
from ...kinds import Floats, Integers, Point, Rng
from .likelihoods import Likelihoods
from .probes import Scaling, find_scaling


def reach_of(scaling: Scaling, chosen: Integers, n_series: int, n_dates: int) -> Reach:
    """Of these rows of the scaling, which must be of one series."""
    count = len(chosen)
    numbers = aligned(4, round_up(max(count, n_dates)))
    numbers[:, :count] = scaling.factor[chosen], scaling.known[chosen], scaling.power[chosen], np.ones(count)
    return Reach(count, scaling.row[chosen], scaling.element[chosen] // n_series, *numbers)


class VolatilityMoves(Block):
    def __init__(self, note: LogVariance, shape: tuple[int, ...]) -> None:
        self.shape, self.n_dates, self.n_series = shape, shape[0], len(note.kernels)
        blocks, self.arrays = attached([note], blank_arrays(self.n_dates))
        self.name, self.note = note.name, block_of(blocks, LogVariance)

    def load(self, point: Point, rng: Rng) -> None:
        self.note.load(point, rng)

    def dump(self) -> dict[str, Floats]:
        return self.note.dump()

    def value(self) -> Floats:
        return (self.note.paths.T + self.note.units.offset).reshape(self.shape)

    def probe(self, likelihoods: Likelihoods, inputs: Point) -> None:
        self.scaling = scaling = find_scaling(likelihoods, inputs, self.note.name)
        series = scaling.element % self.n_series
        change = np.exp(scaling.power * self.note.units.offset[series])
        scaling = scaling._replace(factor=scaling.factor * change, known=scaling.known / change)
        copies = np.zeros(max((span.stop for span in likelihoods.spans), default=0), int)
        for member, span in zip(likelihoods.members, likelihoods.spans, strict=True):
            copies[span] = member.family.copies
        chosen = np.repeat(np.arange(len(series)), copies[scaling.row])
        self.series = []
        for i in range(self.n_series):
            reach = reach_of(scaling, chosen[series[chosen] == i], self.n_series, self.n_dates)
            self.series.append(self.note.series(i, reach))

    def moves(self, equations: range) -> list[Call]:
        return [Call(move_volatility, series) for series in self.series]

    def randomise(self, rng: Rng) -> None:
        self.note.values[:] = rng.uniform(-1, 1, self.note.values.shape) + np.array([0.0, 1.0, -2.0])
        steps = self.note.innovations
        self.note.set_paths({steps.value_name: rng.standard_normal(self.shape)} if steps else {})

    def log_prior(self) -> float:
        """As the kernels have it."""
        rows = zip(self.note.kernels, self.arrays.data.volatility_priors, self.note.values, strict=True)
        total = sum(kernel.density(prior, *values) for kernel, prior, values in rows)
        steps = self.note.innovations
        return total - (0.5 * np.sum(self.dump()[steps.value_name] ** 2) if steps else 0.0)

    def moved(self, seen: Observations, old: Floats) -> Observations:
        """The observations, as the kernels would have them after a change from the value `old`."""
        dispersion = seen.dispersion.copy()
        dispersion[self.scaling.row] = self.scaling.dispersion(self.value())
        return seen._replace(dispersion=dispersion)
