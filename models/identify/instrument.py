"""One shock, from a series that moves with it and with no other."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..data.design import Design
from ..data.inputs import as_table, check_finite
from ..data.matching import matching_rows
from ..forms.system import System, solve_rows
from ..kinds import Floats, Table
from ..notices import IdentificationWarning, warn
from ..periods import describe
from ..predict.arguments import check_memory, choose
from ..predict.draws import Batch, Draws
from ..predict.identification import Identification, Identifier, Shock
from .dynamics import errors_at

_FEWEST_DATES, _STRONG = 10, 10.0


@dataclass(frozen=True, eq=False)
class Instrument(Identification):
    """The shock whose impact is in proportion to the errors' covariance with an external instrument.

    Each draw takes that covariance from its own errors, under a Bayesian bootstrap of the dates, so that the
    bands carry the instrument's noise. The proportions are the same at every date. The size of one standard
    deviation is corrected for that noise, which would otherwise make it too small. Answers have the first
    stage among their attributes: ``first_stage_f``, ``first_stage_robust_f`` and ``first_stage_r2``.

    Parameters
    ----------
    series
        The instrument, by date and at the data's frequency. Any day may date a period. It may cover only
        part of the sample, and have NaN. Without dates, it must have the rows of the data. Dates at which one
        of the VAR's series is missing are left out, so it cannot go with ``aggregate=``.
    variable
        The one that the shock raises, and that the first stage explains.
    name
        The shock's. By default the variable's.

    Examples
    --------
    >>> policy = models.Instrument(surprises["1991":], variable="gs1", name="policy")
    >>> models.impulse_responses(idata, 48, identification=policy, random_seed=1)
    """

    series: Table
    variable: str
    _: KW_ONLY
    name: str | None = None

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return _Instrument(draws, self, seed)


def _aligned(series: Table, design: Design) -> Floats:
    """At the fitted dates."""
    table = as_table(series, "The instrument", "z", end=design.time[-1])
    if len(table.names) != 1:
        raise ValueError(f"The instrument must be one series, but has {len(table.names)} columns.")
    check_finite(table, allow_missing=True)
    if table.indexed:
        rows = matching_rows(table.dates, design.dates, "The instrument")
        values = np.full(len(rows), np.nan)
        values[rows >= 0] = table.values[rows[rows >= 0], 0]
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
            f"The instrument has {count} values at the fitted dates, {describe(design.dates, 0)} to "
            f"{describe(design.dates, -1)}, and needs {_FEWEST_DATES}. Date it as the data are dated."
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
    warn(IdentificationWarning, f"Identification leaves out {fault}.")
    return left


class _Instrument(Identifier):
    def __init__(self, draws: Draws, scheme: Instrument, seed: int) -> None:
        super().__init__(draws)
        (i,) = choose([scheme.variable], self.variables, "Instrument")
        self.shocks = [Shock(str(scheme.name or scheme.variable), i)]
        values = _aligned(scheme.series, draws.design)
        z, positions = values[~np.isnan(values)], np.flatnonzero(~np.isnan(values))
        check_memory((3, draws.count, len(z)), "Thin the draws first.")
        weights = np.random.default_rng(seed).dirichlet(np.ones(len(z)), draws.count)
        weights *= z - (weights @ z)[:, None]
        plain = (z - z.mean()) / len(z)
        # The errors' covariances with the instrument (S, M): in the sample, and in a bootstrap of it.
        self.sample, self.bootstrap = np.zeros((2, draws.count, len(self.variables)))
        mean_error = np.zeros(len(z))
        for batch in draws.batches():
            for k, (position, system) in enumerate(batch.each(positions.tolist())):
                errors = errors_at(batch, system, position)
                self.sample[batch.rows] += plain[k] * errors
                self.bootstrap[batch.rows] += weights[batch.rows, k, None] * errors
                mean_error[k] += errors[:, i].sum() / draws.count
        self.variable, self.first_stage = i, _first_stage(mean_error, z)

    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        sample, bootstrap = self.sample[batch.rows], self.bootstrap[batch.rows]
        loading = _loading(system, self.variable, sample, bootstrap)
        return (bootstrap / np.copysign(loading, bootstrap[:, self.variable])[:, None])[..., None]

    def report(self) -> dict[str, object]:
        plain, robust = self.first_stage["first_stage_f"], self.first_stage["first_stage_robust_f"]
        if min(plain, robust) < _STRONG:
            warn(
                IdentificationWarning,
                f"The instrument is weak: its first-stage F is {plain:.1f}, and {robust:.1f} allowing for "
                f"heteroskedasticity, where {_STRONG:g} is the usual least. The shock may be another than "
                "you mean, and its bands too narrow.",
            )
        return super().report() | self.first_stage


def _loading(system: System, variable: int, sample: Floats, bootstrap: Floats) -> Floats:
    """Draws (S,) of the instrument's covariance with the shock, by which its covariances exceed the impacts.

    That is the length of the covariances with orthonormal errors. The first of those errors is the
    variable's own, on which the first stage is strong. On the others the covariances may be mostly noise.
    """
    sizes = system.error_sizes()
    own = system.impact[:, variable] / sizes[:, [variable]]
    white = solve_rows(system.impact, np.stack([sample, bootstrap], axis=2))
    first = own[:, None] @ white
    others = white - own[..., None] * first
    loading = np.hypot(first[:, 0, 1], _length_without_noise(others[..., 0], others[..., 1]))
    # No shock moves a series by more than the standard deviation of its whole error.
    return np.maximum(loading, np.abs(bootstrap / sizes).max(axis=1))


def _length_without_noise(estimate: Floats, bootstrap: Floats) -> Floats:
    """Draws (S,) from the confidence distribution of a vector's length, given an estimate (S, M) of it.

    Noise across a vector can only lengthen it: once in the estimate, and again in the bootstrap. So each draw
    is the length that its own bootstrap noise would have turned into the estimate's length, or else zero.
    """
    length, noise = np.linalg.norm(estimate, axis=1), estimate - bootstrap
    along = np.divide((noise * estimate).sum(axis=1), length, out=np.zeros(len(length)), where=length > 0)
    across = (noise**2).sum(axis=1) - along**2
    return np.maximum(np.sqrt(np.maximum(length**2 - across, 0)) - along, 0)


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
