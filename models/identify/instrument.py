"""One shock, from a series that moves with it and with no other."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.design import Design, Floats
from ..data.inputs import as_table, check_finite
from ..forms.system import System
from ..notices import warn
from ..periods import describe
from ..predict.arguments import choose
from ..predict.draws import Block, Draws
from ..predict.identification import Identification, Identifier, Shock
from .dynamics import errors_at

_FEWEST_DATES, _STRONG = 10, 10.0


@dataclass(frozen=True, eq=False)
class Instrument(Identification):
    """The shock whose impact is in proportion to the errors' covariance with an external instrument.

    Each draw takes that covariance from its own errors, under a Bayesian bootstrap of the dates, so that the
    bands carry the instrument's noise. The proportions are the same at every date. Answers have the first
    stage among their attributes: ``first_stage_f``, ``first_stage_robust_f`` and ``first_stage_r2``.

    Parameters
    ----------
    series
        The instrument, by date. It may cover only part of the sample, and have NaN. Without dates, it must
        have the rows of the data. Dates at which one of the VAR's series is missing are left out, so it
        cannot go with ``aggregate=``.
    variable
        The one that the shock raises, and that the first stage explains.
    name
        The shock's. By default the variable's.

    Examples
    --------
    >>> policy = models.Instrument(surprises["1991":], variable="gs1", name="policy")
    >>> models.impulse_responses(idata, 48, identification=policy, random_seed=1)
    """

    series: Any
    variable: str
    _: KW_ONLY
    name: str | None = None

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return _Instrument(draws, self, seed)


def _aligned(series: Any, design: Design) -> Floats:
    """At the fitted dates."""
    table = as_table(series, "The instrument", "z", end=design.time[-1])
    if len(table.names) != 1:
        raise ValueError(f"The instrument must be one series, but has {len(table.names)} columns.")
    check_finite(table, allow_missing=True)
    if table.indexed:
        _check_dates(table.time, design.time)
        values = pd.Series(table.values[:, 0], table.time).reindex(design.time).to_numpy()
    elif len(table.time) == len(design.series):
        values = table.values[design.lags :, 0]
    else:
        raise ValueError(
            f"The instrument has no dates, so it needs the data's {len(design.series)} rows, not "
            f"{len(table.time)}. Fill those that it lacks with NaN."
        )
    values = _at_whole_dates(values, design)
    if (count := np.count_nonzero(~np.isnan(values))) < _FEWEST_DATES:
        raise ValueError(
            f"The instrument has {count} values at the fitted dates, {describe(design.time, 0)} to "
            f"{describe(design.time, -1)}, and needs {_FEWEST_DATES}. Date it as the data are dated."
        )
    if np.nanmin(values) == np.nanmax(values):
        raise ValueError("The instrument is constant over the fitted dates.")
    return values


def _at_whole_dates(values: Floats, design: Design) -> Floats:
    """A missing value was drawn without the instrument, so its error lacks the part that moves with that."""
    missing = np.isnan(design.y) & ~np.isnan(values)[:, None]
    if not (lost := np.count_nonzero(missing, axis=1) > 0).any():
        return values
    name, left = design.variables[missing.sum(axis=0).argmax()], np.where(lost, np.nan, values)
    fault = f"{lost.sum()} of the instrument's dates, as a series such as {name!r} has no value there"
    if np.count_nonzero(~np.isnan(left)) < _FEWEST_DATES:
        raise ValueError(
            f"Too few are left without {fault}. Fit all series at one frequency, or drop that one."
        )
    warn(f"Identification leaves out {fault}.")
    return left


def _check_dates(given: pd.Index, fitted: pd.Index) -> None:
    """Of a monthly instrument, a quarterly VAR would otherwise take every third value."""
    if given.dtype.kind != fitted.dtype.kind or not len(given):
        return
    odd = given.symmetric_difference(fitted)
    if len(odd := odd[(odd >= max(given[0], fitted[0])) & (odd <= min(given[-1], fitted[-1]))]):
        raise ValueError(
            f"The instrument must have the data's frequency and dates, but only one of them has "
            f"{describe(odd, 0)}. Sum it over each period, and date it as the data are dated."
        )


class _Instrument(Identifier):
    def __init__(self, draws: Draws, scheme: Instrument, seed: int) -> None:
        super().__init__(draws)
        (i,) = choose([scheme.variable], self.variables, "Instrument")
        self.shocks = [Shock(str(scheme.name or scheme.variable), i)]
        values = _aligned(scheme.series, draws.design)
        z, positions = values[~np.isnan(values)], np.flatnonzero(~np.isnan(values))
        weights = np.random.default_rng(seed).standard_exponential((draws.count, len(z)))
        weights *= z - (weights @ z / weights.sum(axis=1))[:, None]
        self.direction, mean_error = np.zeros((draws.count, len(self.variables))), np.zeros(len(z))
        for block in draws.blocks():
            for k, (position, system) in enumerate(block.each(positions.tolist())):
                errors = errors_at(block, system, position)
                self.direction[block.rows] += weights[block.rows, k, None] * errors
                mean_error[k] += errors[:, i].sum() / draws.count
        self.direction *= np.where(self.direction[:, [i]] < 0, -1, 1)
        self.first_stage = _first_stage(mean_error, z)

    def impact(self, block: Block, system: System, position: int) -> Floats:
        direction = self.direction[block.rows, :, None]
        return direction / np.linalg.norm(np.linalg.solve(system.impact, direction), axis=1, keepdims=True)

    def report(self) -> dict[str, Any]:
        plain, robust = self.first_stage["first_stage_f"], self.first_stage["first_stage_robust_f"]
        if min(plain, robust) < _STRONG:
            warn(
                f"The instrument is weak: its first-stage F is {plain:.1f}, and {robust:.1f} allowing for "
                f"heteroskedasticity, where {_STRONG:g} is the usual least. The shock may be another than "
                "you mean, and its bands too narrow."
            )
        return super().report() | self.first_stage


def _first_stage(errors: Floats, z: Floats) -> dict[str, float]:
    """The regression on the instrument and a constant. The robust variance is White's (1980)."""
    errors, z, degrees = errors - errors.mean(), z - z.mean(), len(z) - 2
    slope = z @ errors / (z @ z)
    left = errors - slope * z
    return {
        "first_stage_f": float(degrees * slope**2 * (z @ z) / (left @ left)),
        "first_stage_robust_f": float((z @ errors) ** 2 / np.sum((z * left) ** 2)),
        "first_stage_r2": float(1 - left @ left / (errors @ errors)),
    }
