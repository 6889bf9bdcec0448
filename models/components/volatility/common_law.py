"""A log variance that all equations share beside their own, as a result describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .law import LOG_VARIANCE, Law, NormalMixture

COMMON = "common"
"""The law's name, and the prefix of the variables of the shared log variance."""

COMMON_VARIANCE = f"{COMMON}_{LOG_VARIANCE}"


@dataclass(frozen=True)
class CommonLaw(Law):
    """log_variance[t, i] = own[t, i] + common[t], for stationary AR(1) paths of which `common` has mean 0.

    Each step of each path is, with chance `jump_probability`, `jump_size` times as large as usual.
    """

    name: str = field(default=COMMON, init=False)
    mean: str = field(default="mean", init=False)
    persistence: str = field(default="persistence", init=False)
    scale: str = field(default="scale", init=False)
    prefixes: tuple[str, ...] = field(default=("", f"{COMMON}_"), init=False)
    jump_probability: float = 0.05
    jump_size: float = 6.0
    n_shared = 1

    @property
    def step(self) -> NormalMixture:
        weights = np.array([1.0 - self.jump_probability, self.jump_probability])
        return NormalMixture(weights[weights > 0], np.array([1.0, self.jump_size])[weights > 0])

    def attributes(self) -> dict[str, str | float]:
        jumps = {"jump_probability": float(self.jump_probability), "jump_size": float(self.jump_size)}
        return super().attributes() | jumps

    def as_recorded(self, attributes: Mapping[str, str | float]) -> Self:
        return type(self)(float(attributes["jump_probability"]), float(attributes["jump_size"]))
