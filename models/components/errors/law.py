"""The scales of the errors, as a result describes them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...kinds import Floats
from .base import ErrorModel

SCALE = "error_scale"
"""The variable of a result that multiplies each date's error standard deviation."""


class Tails(NamedTuple):
    """An error model as a result records it."""

    kind: type[ErrorModel]
    fixed: float | None
    per_date: int
    """The number of factors: one for each equation, or one for all."""

    @property
    def variables(self) -> list[str]:
        return [SCALE, *[self.kind._variable] * (self.fixed is None)]

    def attributes(self) -> dict[str, Any]:
        fixed = {} if self.fixed is None else {self.kind._variable: self.fixed}
        return {"errors": self.kind._name, "error_variables": " ".join(self.variables), **fixed}

    def parameters(self, read: Callable[[str], Floats], draws: int) -> Floats:
        """(draws, per_date), from a result of which `read` gives a variable's draws by name."""
        if self.fixed is not None:
            return np.full((draws, self.per_date), self.fixed)
        return read(self.kind._variable).reshape(draws, self.per_date)
