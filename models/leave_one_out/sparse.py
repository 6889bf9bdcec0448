"""Score the stored sparse paths of independent equations.

A dense path b has seen y_t, but b + K (y* - y_t) has not, for the smoother's gain K and a y* from the
predictive distribution without that date. The sparse fit is linear in b, so y* can be integrated out.
"""

import numpy as np

from ..components.gaps.labels import MISSING
from ..gibbs.jit import entry
from ..gibbs.state import unit_steps
from ..kinds import Floats
from .equations import DeletedErrors, errors_of, weights_of
from .problem import Arrays, Problem, packed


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


def sparse_errors(problem: Problem, sparse: Arrays, i: int, dense: Arrays) -> DeletedErrors:
    """Of equation i, to be weighted by the dense terms with only the paths integrated out."""
    design, theirs = problem.design, errors_of(problem, dense, i)
    own, size = design.equation_index == i, design.equation_sizes[i]
    drift, weight = dense["sqrt_theta"][:, own], weights_of(problem, dense, i)
    ratio = np.divide(sparse["sqrt_theta"][:, own], drift, out=np.zeros(drift.shape), where=drift != 0)
    x, leverage = packed(problem.columns(dense, i)), np.empty(weight.shape)
    dates = len(design.y)
    steps, work = unit_steps(dates, problem.initial_variance), np.empty((2 * dates + size + 1, size))
    _leverages(x, np.array(drift**2, order="C"), ratio, weight, steps, work, leverage)
    given = design.completed(dense[MISSING]) if design.has_gaps else design
    fit = np.einsum("...tk,...tk->...t", sparse["beta"][:, :, own], given.X[..., :size])
    error = np.nan_to_num(given.y[..., i] - fit) / design.y_scale[i] + leverage * theirs.error
    variance = theirs.spread + np.divide(1, weight, out=np.zeros(weight.shape), where=weight > 0)
    return theirs._replace(error=error, spread=leverage**2 * variance)
