"""The arguments of `sample`, once checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class _Default(int):
    """A number that can be told from the same one given by a user."""


DRAWS = _Default(1000)
DEFAULTS = {"gibbs": {"tune": 2000, "thin": 10}, "nuts": {"tune": 1000, "thin": 1}}


class Settings(NamedTuple):
    method: str
    seed: int
    progressbar: bool
    log_likelihood: bool
    check_convergence: bool
    extends: bool  # Whether a run that fails the checks is followed by a longer one.
    draws: int
    chains: int
    cores: int
    tune: int | None = None
    thin: int | None = None
    max_thin: int | None = None
    nuts: Mapping[str, float] | None = None  # The options of NUTS that the user gave.

    def options(self) -> dict[str, Any]:
        """Under the names that ``pm.sample`` uses, with the method's defaults, and `thin`."""
        given = {"draws": self.draws, "tune": self.tune, "thin": self.thin, "chains": self.chains}
        given |= {"cores": min(self.cores, self.chains), "random_seed": self.seed}
        given["progressbar"] = self.progressbar
        return DEFAULTS[self.method] | {name: value for name, value in given.items() if value is not None}
