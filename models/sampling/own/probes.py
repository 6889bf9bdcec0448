"""Find by evaluation how a component enters the likelihoods, or that it does so in no way that is of use."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...kinds import Floats, Integers, Point
from .likelihoods import Likelihoods

_STEP = 2.0**20  # So long that the predictor's other terms cost the slopes no digits.
_FAR = 1e100
_MOST_PROBES = 256  # For one variable, since each is an evaluation of the graph.


class Unsuited(ValueError):
    """Its message completes the phrase "because ..."."""


NOT_LINEAR = "the predictor is not linear in it"
NOT_A_FACTOR = "the scale is not of the form sqrt(a + b exp(c h)) in it"


class Slopes(NamedTuple):
    """predictor[n] = x[n] @ coefficients[date[n]] + the rest. Constant coefficients have one date."""

    x: Floats
    date: Integers

    def fit(self, coefficients: Floats) -> Floats:
        return np.einsum("nk,nk->n", self.x, coefficients.reshape(-1, self.x.shape[1])[self.date])

    def with_exact_intercepts(self, rounding: float) -> "Slopes":
        """Probing leaves rounding errors in a constant column, and sparsifying knows an intercept by it."""
        first = self.x[(self.x != 0).argmax(axis=0), np.arange(self.x.shape[1])]
        constant = ((self.x == 0) | (np.abs(self.x - first) <= 16 * rounding * np.abs(first))).all(axis=0)
        return self._replace(x=np.where(constant & (self.x != 0), first, self.x))


def find_slopes(likelihoods: Likelihoods, inputs: Point, name: str, size: int) -> Slopes:
    """Of a component with `size` coefficients at each date."""
    shape = inputs[name].shape
    dates, rng = inputs[name].size // size, np.random.default_rng(0)

    trial = np.empty((dates, size))
    changed = {**inputs, name: trial.reshape(shape)}

    def predictor(values: Floats | float) -> Floats:
        trial[:] = values
        return likelihoods.predictor(changed)

    offset = predictor(0.0)
    with np.errstate(all="ignore"):
        x = np.array([(predictor(row) - offset) / _STEP for row in _STEP * np.eye(size)]).T
        if not np.isfinite(x).all():
            raise Unsuited(NOT_LINEAR if np.isfinite(offset).all() else "the predictor is not finite")
        # Of a size at which each coefficient adds about 1, whatever the units.
        unit = 1 / np.where(x.any(axis=0), np.abs(x).max(axis=0, initial=0.0), 1.0)

        def explains(slopes: Slopes, values: Floats) -> bool:
            room = likelihoods.tolerance * (
                np.abs(offset) + np.abs(x) @ np.abs(values).reshape(-1, size).max(axis=0) + 1
            )
            return bool((np.abs(predictor(values) - offset - slopes.fit(values)) <= room).all())

        slopes, mixture = Slopes(x, np.zeros(len(x), np.int64)), unit * rng.standard_normal(size)
        if not all(explains(slopes, reach * mixture) for reach in (1, -7, _STEP, -_STEP)):
            raise Unsuited(NOT_LINEAR)
        if dates > 1:
            ramp = (predictor(_STEP * np.arange(dates)[:, None] * mixture) - offset) / (_STEP * (x @ mixture))
            slopes = Slopes(x, np.nan_to_num(ramp).round().clip(0, dates - 1).astype(np.int64))
            if not explains(slopes, unit * rng.standard_normal((dates, size))):
                raise Unsuited("an observation depends on it at more than one date")
    return slopes


class SparseSlopes(NamedTuple):
    """predictor[n] = x[n] @ values.flat[element[n]] + the rest. Elements ascend where x is not zero."""

    x: Floats
    element: Integers

    def matrix(self, size: int) -> csr_array:
        """With a column for each of `size` elements."""
        row, place = self.x.nonzero()
        return csr_array((self.x[row, place], (row, self.element[row, place])), (len(self.x), size))


def find_sparse_slopes(likelihoods: Likelihoods, inputs: Point, name: str, *, single: bool) -> SparseSlopes:
    """With `single`, first try whether each observation reads one element, as it reads a path at one date."""
    size = inputs[name].size
    if single:
        with suppress(Unsuited):
            x, element = find_slopes(likelihoods, inputs, name, 1)
            return SparseSlopes(x, element[:, None])
    if size > _MOST_PROBES:
        raise Unsuited("an observation depends on several of its many elements")
    x = find_slopes(likelihoods, inputs, name, size).x
    element = np.argsort(x == 0, axis=1, kind="stable")[:, : max(np.count_nonzero(x, axis=1).max(), 1)]
    return SparseSlopes(np.take_along_axis(x, element, axis=1), element)


class Scaling(NamedTuple):
    """dispersion[row] = factor * (known + exp(power * h.flat[element])), for the rows that depend on h."""

    row: Integers
    element: Integers
    factor: Floats
    known: Floats
    power: Floats

    def dispersion(self, log_variance: Floats) -> Floats:
        return self.factor * (self.known + np.exp(self.power * log_variance.ravel()[self.element]))


def find_scaling(likelihoods: Likelihoods, inputs: Point, name: str) -> Scaling:
    shape, size = inputs[name].shape, inputs[name].size

    def dispersion(values: Floats | float) -> Floats:
        return likelihoods({**inputs, name: np.broadcast_to(values, size).reshape(shape)}).dispersion

    with np.errstate(all="ignore"):
        low, high = dispersion(-_FAR), dispersion(_FAR)
        values = np.random.default_rng(0).uniform(-3, 3, size)
        row = np.flatnonzero((low != high) | (dispersion(values) != low))
        floor = np.fmin(low, high)[row]
        base = np.log1p(floor.max(initial=0.0))  # Where h is not lost in the rounding of the known part.

        def log_excess(values: Floats | float) -> Floats:
            return np.log(dispersion(base + values)[row] - floor)

        start = log_excess(0.0)
        power = log_excess(1.0) - start
        element = np.nan_to_num((log_excess(np.arange(size) / size) - start) / power * size).round()
        power = np.where(np.abs(power - power.round()) < likelihoods.tolerance, power.round(), power)
        factor = np.exp(start - power * base)
        scaling = Scaling(row, element.clip(0, size - 1).astype(np.int64), factor, floor / factor, power)
        for trial in (base + values, base + 10 * values):
            if not (
                np.abs(scaling.dispersion(trial) / dispersion(trial)[row] - 1) < 100 * likelihoods.tolerance
            ).all():
                raise Unsuited(NOT_A_FACTOR)
    return scaling


class DatedRows(NamedTuple):
    """Observations in order of date, as the filter takes them. A date without any has a row of -1."""

    observation: Integers
    date: Integers
    step_variance: Floats


def rows_by_date(slopes: Slopes, columns: Integers, n_dates: int, initial_variance: float) -> DatedRows:
    """Of the observations in which any of these columns counts."""
    used = np.flatnonzero(slopes.x[:, columns].any(axis=1))
    empty = np.setdiff1d(np.arange(n_dates), slopes.date[used])
    date = np.concatenate([slopes.date[used], empty])
    order = date.argsort(kind="stable")
    steps = np.diff(date[order], prepend=-1.0)
    steps[0] += initial_variance
    return DatedRows(np.concatenate([used, np.full(len(empty), -1)])[order], date[order], steps)


def regressors(slopes: Slopes, columns: Integers, rows: DatedRows) -> Floats:
    """(K, rows), with zeros in the empty ones."""
    x, filled = slopes.x[:, columns], rows.observation >= 0
    out = np.zeros((x.shape[1], len(filled)))
    out[:, filled] = x[rows.observation[filled]].T
    return out
