"""A few named dates whose errors are larger by learned factors (Lenza and Primiceri 2022)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..components.errors.law import decayed
from ..kinds import Integers, Label, Tensor
from ..notices import DataWarning, warn
from ..periods import describe, locate, side

SCALES = "extreme_scale"
"""The variable of the graph. Each scale is Pareto(1, 1)."""

DECAY_PRIOR = (3.0357, 1.5089)
"""The Beta distribution of mode 0.8 and standard deviation 0.2."""


class Extremes(NamedTuple):
    positions: Integers  # Ascending, among the fitted dates.
    n_dates: int

    def error_scale(self, scales: Tensor, decay: Tensor) -> Tensor:
        """Of every date: 1 up to the first that is named, and then what is left of the latest one's."""
        dates = np.arange(self.n_dates)
        latest = np.maximum(self.positions.searchsorted(dates, side="right") - 1, 0)
        steps = dates - self.positions[latest]
        return 1 + (steps >= 0) * (decayed(scales[latest], decay, np.maximum(steps, 0)) - 1)

    @property
    def alone(self) -> Integers:
        """The dates whose scale is no other date's."""
        return self.positions[np.isin(self.positions + 1, [*self.positions, self.n_dates])]


def find_extremes(time: pd.Index, labels: Label) -> Extremes | None:
    """Dates after the sample are left out, so that one model serves every origin of a backtest."""
    if labels is None:
        return None
    labels = list(labels) if np.ndim(labels) else [labels]
    if later := [label for label in labels if side(time, label) > 0]:
        warn(
            DataWarning,
            f"extreme_dates {[str(label) for label in later]} lie after the sample, which ends at "
            f"{describe(time, -1)}. They get no factor of their own in forecasts.",
        )
    positions = sorted(locate(time, label, "extreme_dates") for label in labels if label not in later)
    if len(set(positions)) < len(positions):
        raise ValueError(f"extreme_dates names a date twice: {labels}.")
    return Extremes(np.array(positions), len(time)) if positions else None
