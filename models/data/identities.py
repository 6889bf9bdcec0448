"""Responses that the regressors and the other series fit exactly, or nearly."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kinds import Flags, Floats, Integers
from ..notices import DataWarning, warn
from .design import Design

EXACT = 1e-9
"""An error below this many standard deviations of its series is floating-point noise."""

_NEAR = 0.02  # An error this much smaller than that of the series' own lags is taken for rounding.
_SPARE = 10  # Dates beyond the number of regressors, so that chance cannot give a close fit.


def check_identities(design: Design) -> dict[int, Floats]:
    """Refuse an exact identity, and warn of a near one.

    Returns the errors, in the user's units, of those that hold exactly at many dates but not at all. An
    identity is found at the last of its series, whose error it takes away.
    """
    # Stand-ins would break an identity of their series, and an aggregate leaves no complete date.
    if design.gaps and _n_dates(design) > _SPARE:
        _refuse_exact(design)
    _refuse_exact(design := design.rough)
    seen = _complete(design)
    # Where both are found, the one without lags is the plainer.
    partial = dict(_partial_identities(design, 1)) | dict(_partial_identities(design, 0))
    for i, error in partial.items():
        holds = np.abs(error) < EXACT * design.y[seen, i].std()
        _warn(design, i, f"at {holds.sum()} of {len(holds)} dates", holds)
    if design.kind == "var":
        columns, first, _ = _candidates(design, design.lags, _n_dates(design) - _SPARE)
        for i, error in enumerate(_error_sds(columns)[first:]):
            if i not in partial and (share := error / _own_error_sd(design, i)) < _NEAR:
                _warn(design, i, f"up to {share:.1g} times the error of its own lags", None)
    return partial


def _refuse_exact(design: Design) -> None:
    columns, first, _ = _candidates(design, design.lags, _n_dates(design) - 3)
    errors = _error_sds(columns)[first:]
    exact = np.flatnonzero(errors < EXACT * design.y_std[_complete(design)].std(axis=0)[: len(errors)])
    if faults := [
        f"{design.variables[i]!r} is an exact linear combination of {_terms(design, i)}" for i in exact[:10]
    ]:
        raise ValueError(
            f"{'; '.join(faults)}. An identity leaves no error to model: drop one of its series."
        )


def rough_error_sds(design: Design) -> Floats:
    """The order of each equation's error, on the scale that the prior sees: the best of some simple fits."""
    design = design.rough
    y = design.y_std[_complete(design)]
    sds = np.minimum(y.std(axis=0), np.sqrt(np.mean(np.diff(y, axis=0) ** 2, axis=0)))
    columns, first, _ = _candidates(design, design.lags, len(y) - _SPARE)
    errors = _error_sds(columns)[first:]
    sds[: len(errors)] = np.minimum(sds[: len(errors)], errors)
    return sds


def _complete(design: Design) -> Any:
    """The dates at which neither a response nor a lag is missing."""
    return ~(np.isnan(design.y).any(axis=1) | np.isnan(design.X).any(axis=1))


def _n_dates(design: Design) -> int:
    return int(np.count_nonzero(_complete(design)))


def _candidates(design: Design, lags: int, room: int) -> tuple[Floats, int, list[str]]:
    """At most `room` columns: the regressors, to as many lags as fit, then the responses from `first` on."""
    size, seen = len(design.variables), _complete(design)
    first = design.first_lag + size * int(np.clip((room - design.first_lag) // size - 1, 0, lags))
    columns = np.hstack([design.X_std[seen, :first], design.y_std[seen]])[:, : max(room, 0)]
    return columns, first, [*design.columns[:first], *design.variables]


def _error_sds(columns: Floats) -> Floats:
    """Of each column's regression on those before it."""
    spare = len(columns) - np.arange(columns.shape[1])
    return np.abs(np.diagonal(np.linalg.qr(columns, mode="r"))) / np.sqrt(spare)


def _own_error_sd(design: Design, i: int) -> float:
    own = design.X_std[:, design.first_lag + i : design.n_common : len(design.variables)]
    columns = np.column_stack([np.ones(len(own)), own[:, : len(own) // 2], design.y_std[:, i]])
    return float(_error_sds(columns)[-1])


def _partial_identities(design: Design, lags: int) -> Iterator[tuple[int, Floats]]:
    """Identities with another series that hold at most dates, or over a stretch of them."""
    dates = _n_dates(design)
    columns, first, names = _candidates(design, min(lags, design.lags), dates // 2 - _SPARE)
    length = columns.shape[1] + _SPARE
    stretches = [np.arange(start, start + length) for start in range(dates - length, -1, -length // 2)]
    close = [_error_sds(columns[rows]) < EXACT * columns.std(axis=0) for rows in stretches]
    for k in range(first, columns.shape[1]):
        x, y, i = columns[:, :k], columns[:, k], k - first
        other = [name.removesuffix(".L1") not in ("intercept", names[k]) for name in names[:k]]
        found = [rows for rows, flags in zip(stretches, close, strict=True) if flags[k]]
        for rows in [_best_half(x, y), *found] if any(other) else []:
            slopes = np.linalg.lstsq(x[rows], y[rows])[0]
            error, noise = y - x @ slopes, 1e3 * EXACT * y.std()
            # A series that stands still is fitted by any other that does.
            moves = (x[rows] * slopes)[:, other].std(axis=0).max() > noise
            if moves and np.abs(error[rows]).max() < EXACT * y.std() < np.abs(error).max():
                yield i, error * design.y_scale[i]
                break


def _best_half(x: Floats, y: Floats) -> Any:
    """The half of the dates that fits best, by the steps of Rousseeuw and Van Driessen (2006)."""
    rows, worst = np.arange(len(y)), np.inf
    while True:
        error = np.abs(y - x @ np.linalg.lstsq(x[rows], y[rows])[0])
        rows = np.argsort(error)[: len(y) // 2]
        if not error[rows[-1]] < 0.9 * worst:
            return rows
        worst = error[rows[-1]]


def _terms(design: Design, i: int, rows: Flags | Integers | None = None) -> str:
    """The columns in the identity of variable `i`, at the fewest lags that come as close as all do."""
    fits = []
    for lags in range(design.lags + 1):
        columns, first, names = _candidates(design, lags, _n_dates(design) - 3)
        columns = columns if rows is None else columns[rows]
        x, y = columns[:, : first + i], columns[:, first + i]
        slopes = np.linalg.lstsq(x, y, rcond=EXACT)[0]
        fits.append((np.linalg.norm(y - x @ slopes), np.abs(slopes) * x.std(axis=0), names))
    limit = 3 * fits[-1][0] + EXACT * np.linalg.norm(y)
    _, sizes, names = next(fit for fit in fits if fit[0] <= limit)
    largest = [j for j in np.argsort(-sizes)[:8] if sizes[j] > 0.02 * sizes.max()]
    return ", ".join(repr(names[j]) for j in sorted(largest))


def _warn(design: Design, i: int, extent: str, rows: Flags | Integers | None) -> None:
    warn(
        DataWarning,
        f"{design.variables[i]!r} is nearly an identity: it is a linear combination of "
        f"{_terms(design, i, rows)} {extent}. Its error is then mere rounding, which distorts scores, and "
        "the coefficients of these series cannot be told apart. Drop one of them.",
    )
