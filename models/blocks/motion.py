"""How coefficients move over time: not at all, or along random walks."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..gibbs.loop import Arrays
from ..gibbs.state import Regression, aligned, aligned_copy, round_up, unit_steps
from ..kinds import Floats, Integers, Point, Rng
from .base import Block
from .parameter import Parameter

RESOLUTION = 1e-11
"""A term that is a smaller share of a sum keeps under five of its digits."""


class Motion(Block):
    """As it stands, that of constant coefficients. It follows their block in the list."""

    cost: ClassVar[int] = 1
    """Of a sweep, for each coefficient and date, relative to constant coefficients."""
    innovations: Parameter | None = None
    initial_variance: float = 0.0

    @property
    def equation_moves(self) -> list[str]:
        return ["constants"]

    @property
    def walk_parameters(self) -> list[Parameter]:
        """Those that `walks` reads."""
        return []

    def extend(self, arrays: Arrays) -> Arrays:
        count, dates = len(arrays.priors.level_slot), arrays.data.n_dates
        unit, drifting = unit_steps(dates, self.initial_variance), self.innovations is not None
        paths = aligned(count, round_up(dates) if drifting else 0)
        return arrays._replace(
            data=arrays.data._replace(drifting=drifting, step_variance=unit),
            state=arrays.state._replace(paths=paths, steps=self.new_steps(count, unit)),
        )

    def new_steps(self, count: int, unit: Floats) -> Floats:
        """The `State.steps` of so many coefficients, from the variances of a unit walk's steps."""
        return aligned_copy(unit[None, None])

    def step_variances(self, point: Point, unit: Floats, columns: Integers | slice) -> Floats:
        """Of some coefficients at a point of the graph, as (columns or 1, len(unit))."""
        return unit[None]

    def walks(self, point: Point, count: int) -> Floats:
        """(dates, count), from a point of the graph."""
        assert self.innovations
        innovations = point[self.innovations.name].reshape(-1, count)
        return np.cumsum(self._step_sds(point, len(innovations)) * innovations, axis=0)

    def _step_sds(self, point: Point, dates: int) -> Floats:
        unit = unit_steps(dates, self.initial_variance)[:dates]
        return np.sqrt(self.step_variances(point, unit, slice(None))).T

    # In a user's model an equation has a row for each observation, and so arrays of its own.

    def lend(self, model: Regression, columns: Integers, dates: Integers, unit: Floats) -> None:
        """Copy the state of some coefficients to a regression whose rows lie at these dates."""

    def take_back(self, model: Regression, columns: Integers, rows: Integers) -> None:
        """The inverse of `lend`, from one row of each date."""

    def randomise(self, rng: Rng) -> None:
        """Go to a moderate point, at which to compare the kernels with the graph."""

    def log_prior(self) -> float:
        """As the kernels have it, but for a constant."""
        return 0.0

    def description(self) -> dict[str, Any]:
        """Its fields in the `Description` of a user's component."""
        return {}


@dataclass(eq=False)
class Walks(Motion):
    """Random walks with steps of variance one, from N(0, initial_variance) before the first date."""

    innovations: Parameter = field()
    shape: tuple[int, ...]
    """Of the coefficients at one date."""
    initial_variance: float = 0.0
    cost: ClassVar[int] = 8

    @property
    def parameters(self) -> list[Parameter]:
        return [self.innovations]

    @property
    def walk_parameters(self) -> list[Parameter]:
        return [self.innovations]

    @property
    def restart_variables(self) -> list[str]:
        return []  # The first sweep draws the paths anew.

    @property
    def equation_moves(self) -> list[str]:
        return ["paths", "each"]

    @property
    def paths(self) -> Floats:
        """(coefficients, dates), a view of the state."""
        return self.arrays.state.paths[:, : self.arrays.data.n_dates]

    def load(self, point: Point, rng: Rng) -> None:
        self.paths[:] = self.walks(point, len(self.paths)).T

    def dump(self) -> dict[str, Floats]:
        return self._innovations({})

    def _innovations(self, point: Point) -> dict[str, Floats]:
        walks = self.paths.T
        sds = self._step_sds(point, len(walks))
        innovations = np.diff(walks, axis=0, prepend=0.0) / sds
        # A step that is lost in the walk's rounding has no effect, so its posterior is its prior.
        if (lost := sds < RESOLUTION * np.abs(walks)).any():
            innovations[lost] = np.random.default_rng(walks[lost].view(np.uint64)).standard_normal(lost.sum())
        return {self.innovations.value_name: innovations.reshape(-1, *self.shape)}

    def lend(self, model: Regression, columns: Integers, dates: Integers, unit: Floats) -> None:
        model.paths[:, : len(dates)] = self.paths[columns][:, dates]

    def take_back(self, model: Regression, columns: Integers, rows: Integers) -> None:
        self.paths[columns] = model.paths[:, rows]

    def randomise(self, rng: Rng) -> None:
        self.paths[:] = rng.standard_normal(self.paths.T.shape).cumsum(axis=0).T

    def log_prior(self) -> float:
        return -0.5 * np.sum(self.dump()[self.innovations.value_name] ** 2)

    def description(self) -> dict[str, Any]:
        return {"innovations": self.innovations.name, "initial_variance": self.initial_variance}
