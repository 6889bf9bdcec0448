"""Shocks that are recursive in their lasting effects."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..data.inputs import check_unique
from ..forms.system import System
from ..kinds import Floats
from ..notices import IdentificationWarning, warn
from ..periods import describe
from ..predict.draws import Batch, Draws
from ..predict.identification import Identification, Identifier, Shock, full_order, triangulating
from ..weights import resampled
from .dynamics import long_run

_FEW_LOST = 0.01

NO_LONG_RUN = "has a unit root or an explosive one, and so no long run. Fit series in differences"


@dataclass(frozen=True)
class LongRun(Identification):
    """No shock has a lasting effect on the sum of a variable before its own (Blanchard and Quah 1989).

    The sum of a variable in differences is its level. Each shock raises its own variable's in the long run.
    Draws that are not stable have no long run, and are left out.

    Parameters
    ----------
    order
        All variables. By default in the order of the data.
    names
        Of the shocks, in that order. By default the variables'.

    Examples
    --------
    >>> scheme = models.LongRun(names=["supply", "demand"])
    >>> models.impulse_responses(idata, 40, identification=scheme, cumulative="gdp_growth")
    """

    order: Sequence[str] | None = None
    _: KW_ONLY
    names: Sequence[str] | None = None

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return _LongRun(draws, self, seed)


class _LongRun(Identifier):
    def __init__(self, draws: Draws, scheme: LongRun, seed: int) -> None:
        super().__init__(draws)
        self.order, self.seed = full_order(scheme.order, self.variables), seed
        names = [self.variables[i] for i in self.order] if scheme.names is None else scheme.names
        if isinstance(names, str) or len(names) != len(self.order):
            raise ValueError(f"names must hold one for each of the {len(self.order)} shocks, got {names!r}.")
        check_unique(tuple(names), "names")
        self.shocks = [Shock(str(name), i) for name, i in zip(names, self.order, strict=True)]
        self.stable: dict[int, int] = {}

    def select(self, position: int, advance: Callable[[float], None]) -> Draws | None:
        stable = np.empty(self.draws.count)
        for batch in self.draws.batches():
            system = batch.at(position)
            stable[batch.rows] = ~np.isnan(long_run(batch, system, system.impact[..., :1])[:, 0, 0])
        self.stable[position] = int(stable.sum())
        return self.draws.taken(resampled(stable, len(stable), self.seed)) if stable.any() else None

    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        effects = long_run(batch, system, system.impact)
        stable, impact = ~np.isnan(effects[:, 0, 0]), np.full(effects.shape, np.nan)
        impact[stable] = system.impact[stable] @ triangulating(effects[stable], self.order)[0]
        return impact[..., self.order]

    def report(self) -> dict[str, object]:
        if not any(self.stable.values()):
            raise ValueError(f"Every draw {NO_LONG_RUN}.")
        worst = min(self.stable, key=self.stable.__getitem__)
        share = self.stable[worst] / self.draws.count
        warn_of_unstable(self.draws, worst, 1 - share)
        return {"effective_draws": self.stable[worst], "acceptance_rate": share}


def warn_of_unstable(draws: Draws, position: int, share: float) -> None:
    if share > _FEW_LOST:
        warn(
            IdentificationWarning,
            f"With the parameters of {describe(draws.design.dates, position)}, {share:.0%} of the draws are "
            f"left out, as each {NO_LONG_RUN}.",
        )
