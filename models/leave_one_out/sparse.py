"""Score the stored sparse paths of independent equations.

A dense path b has seen y_t, but b + K (y* - y_t) has not, for the smoother's gain K and a y* from the
predictive distribution without that date. The sparse fit is linear in b, so y* can be integrated out.
A path that was cut into steps is linear in b given their dates, which are held.
"""

from typing import NamedTuple

import numpy as np

from ..gibbs.jit import Floats, entry
from ..gibbs.paths import compute_gains, make_filter, prediction_errors, smooth, spare_tables
from ..gibbs.scratch import Work, make_work, named_rows
from ..results.components import BREAKS
from ..results.missing import MISSING
from .equations import Errors, equation_steps, errors_of, weights_of
from .problem import Problem, packed


class _Dates(NamedTuple):
    precision: Floats
    effect: Floats


@entry
def _leverages(
    columns: Floats, theta: Floats, ratio: Floats, weight: Floats, steps: Floats, work: Floats, out: Floats
) -> None:
    """For each draw, the derivative by y_t of the smoothed sum over j of ratio_j x_tj b_tj."""
    _, dates, size = columns.shape
    gains, reach, matrix, vector = work[:dates], work[dates : 2 * dates], work[2 * dates : -1], work[-1]
    for s in range(len(out)):
        x = columns[s % len(columns)]
        matrix[:] = 0.0  # The filter's covariance.
        for t in range(dates):
            gain, variance = gains[t], 0.0
            for i in range(size):
                matrix[i, i] += theta[s, i] * steps[t]
                vector[i] = reach[t, i] = 0.0
            for i in range(size):
                for j in range(size):
                    vector[j] += matrix[i, j] * x[t, i]
            for j in range(size):
                variance += vector[j] * x[t, j]
            out[s, t] = weight[s, t] / (1.0 + weight[s, t] * max(variance, 0.0))
            for i in range(size):
                gain[i], share = out[s, t] * vector[i], ratio[s, i] * x[t, i]
                for j in range(size):
                    matrix[i, j] -= gain[i] * vector[j]
                    reach[t, j] += matrix[i, j] * share
        matrix[:] = 0.0  # What the later dates say.
        for t in range(dates - 1, -1, -1):
            gain, precision, out[s, t] = gains[t], out[s, t], 0.0
            vector[:] = 0.0
            for i in range(size):
                for j in range(size):
                    vector[j] += matrix[i, j] * gain[i]
            for j in range(size):
                precision += gain[j] * vector[j]
                out[s, t] += ratio[s, j] * x[t, j] * gain[j] - reach[t, j] * vector[j]
            for i in range(size):
                left, right = precision * x[t, i] - vector[i], x[t, i]
                for j in range(size):
                    matrix[i, j] += left * x[t, j] - right * vector[j]


@entry
def _step_leverages(
    columns: Floats,
    drift: Floats,
    ratio: Floats,
    weight: Floats,
    steps: Floats,
    breaks: Floats,
    work: Work,
    out: Floats,
) -> None:
    """The same with each b_tj replaced by its segment's weighted mean. `columns` and `breaks` end in time."""
    (gains, _), (precision, effect), dates = spare_tables(work), named_rows(_Dates, work.dates), out.shape[1]
    for s in range(len(out)):
        x = columns[s % len(columns)]
        model = make_filter(x, dates, steps[s], work)
        for j in range(model.size):
            model.drift[j] = drift[s, j]
        compute_gains(model, weight[s], gains, precision)
        for j in range(model.size):
            start, mass = 0, 0.0
            for stop in range(1, dates + 1 if ratio[s, j] else 0):
                mass += weight[s, stop - 1] * x[j, stop - 1] ** 2
                if stop < dates and not breaks[s, j, stop]:
                    continue
                left, covariance = mass, 0.0  # Of the segment's sum with the path at t.
                for t in range(dates):
                    covariance += drift[s, j] ** 2 * steps[s, j, t] * left * (t < stop)
                    left -= weight[s, t] * x[j, t] ** 2 * (t >= start)
                    effect[t] = covariance * x[j, t]
                prediction_errors(model, gains, effect)
                smooth(model, gains, precision, effect)
                for t in range(start, stop if mass else 0):
                    out[s, t] += ratio[s, j] * x[j, t] * effect[t] / mass
                start, mass = stop, 0.0


def _leverage(
    problem: Problem, sparse: dict[str, Floats], dense: dict[str, Floats], i: int, weight: Floats
) -> Floats:
    own, x, out = problem.design.equation_index == i, problem.columns(dense, i), np.zeros(weight.shape)
    drift, (_, dates, size) = packed(dense["sqrt_theta"][:, own]), x.shape
    ratio = np.divide(sparse["sqrt_theta"][:, own], drift, out=np.zeros(drift.shape), where=drift != 0)
    steps = equation_steps(problem, dense, i)
    if not problem.increments:
        _leverages(
            packed(x), drift**2, ratio, weight, steps[0, 0], np.empty((2 * dates + size + 1, size)), out
        )
        return out
    if BREAKS not in sparse:
        raise ValueError(
            "These sparse draws have no breaks. Make them with sparsify.project or sparsify.savs."
        )
    ratio[(ratio == 0) & (sparse["beta0"][:, own] != 0)] = 1.0  # A path without steps has kept its mean.
    breaks = packed(sparse[BREAKS][:, :, own].mT)
    _step_leverages(packed(x.mT), drift, ratio, weight, steps, breaks, make_work(dates, size), out)
    return out


def sparse_errors(problem: Problem, sparse: dict[str, Floats], i: int, dense: dict[str, Floats]) -> Errors:
    """Of equation i, to be weighted by the dense terms with only the paths integrated out."""
    design, theirs = problem.design, errors_of(problem, dense, i)
    own, size = design.equation_index == i, design.equation_sizes[i]
    weight = weights_of(problem, dense, theirs.volatility, i)
    leverage = _leverage(problem, sparse, dense, i, weight)
    given = design.completed(dense[MISSING]) if design.has_gaps else design
    fit = np.einsum("...tk,...tk->...t", sparse["beta"][:, :, own], given.X[..., :size])
    error = np.nan_to_num(given.y[..., i] - fit) / design.y_scale[i] + leverage * theirs.error
    variance = theirs.spread + np.divide(1, weight, out=np.zeros(weight.shape), where=weight > 0)
    volatility = problem.log_variances(sparse, np.s_[:, i])
    return theirs._replace(error=error, spread=leverage**2 * variance, volatility=volatility)
