"""The shock that explains most of one variable."""

from dataclasses import KW_ONLY, dataclass
from itertools import islice

import numpy as np

from ..checks import check_flag
from ..forms.system import System
from ..kinds import Floats
from ..predict.arguments import choose
from ..predict.draws import Batch, Draws
from ..predict.identification import Identification, Identifier, Shock
from .dynamics import lag_slopes, propagate
from .sizes import checked_horizon


@dataclass(frozen=True)
class MaxShare(Identification):
    """The one shock with the largest share in a variable's forecast error variance (Francis et al. 2014).

    Its sign is such that the variable's responses up to the horizon have a positive sum.

    Parameters
    ----------
    variable
        One of the model's.
    horizon
        Of the forecast, as in `variance_decomposition`: 1 is the impact alone.
    cumulative
        Take the sum of the variable, which is the level of one in differences.
    name
        The shock's. By default the variable's.

    Examples
    --------
    >>> models.impulse_responses(idata, 40, identification=models.MaxShare("productivity", horizon=40))
    """

    variable: str
    horizon: int = 40
    _: KW_ONLY
    cumulative: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        checked_horizon(self.horizon, "horizon", 1)
        check_flag(self.cumulative, "cumulative")

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return _MaxShare(draws, self)


class _MaxShare(Identifier):
    def __init__(self, draws: Draws, scheme: MaxShare) -> None:
        super().__init__(draws)
        (self.variable,), self.scheme = choose([scheme.variable], self.variables, "MaxShare"), scheme
        self.shocks = [Shock(str(scheme.name or scheme.variable), self.variable)]
        self.horizon = scheme.horizon

    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        responses = propagate(lag_slopes(batch, system), system.impact, self.scheme.cumulative)
        squares, total = np.zeros(system.impact.shape), np.zeros(system.impact[:, :1].shape)
        for response in islice(responses, self.horizon):
            row = response[:, [self.variable]]
            squares += row.mT @ row
            total += row
        direction = np.linalg.eigh(squares)[1][:, :, -1:]
        return system.impact @ np.where(total @ direction < 0, -direction, direction)
