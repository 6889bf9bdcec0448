"""Backward elimination on a Gram matrix G. Of n terms, the first `constants` are constant parts, and term
`constants + j` is the drift of term j."""

import numpy as np
from numpy.typing import NDArray

from ..models.kinds import Floats
from .lasso import inner, kernel, subtract

_DEPENDENT = 1e-11  # The share of a column's squared norm that the others must leave unexplained.
_SCREEN = 0.25  # Of its cost. A term may earn more beside later ones than it does when it is tried.


@kernel
def _next_term(
    score: Floats, left: Floats, cost: Floats, waiting: NDArray[np.bool_], constants: int, least: float
) -> int:
    """The one that adds most for its cost, if that is `least` or more, or else -1."""
    best = -1
    for j in range(len(waiting)):
        if not waiting[j]:
            continue
        if cost[j] == 0.0:
            return j
        gain = score[j] ** 2 / left[j] / cost[j]
        if gain >= least:
            best, least = j, gain
    return best - constants if best >= constants and waiting[best - constants] else best


@kernel
def _enter(
    gram: Floats, linear: Floats, cost: Floats, waiting: NDArray[np.bool_], constants: int, least: float
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Take in the waiting terms by a pivoted Cholesky factorisation, skipping the dependent ones.

    Returns the terms taken, the upper factor of their part of G, and their least squares values.
    """
    size = len(linear)
    rows, terms, values = np.empty((waiting.sum(), size)), np.empty(size, np.int64), np.empty(size)
    score, left, count = linear.copy(), np.diag(gram).copy(), 0
    floor = _DEPENDENT * left
    while True:
        waiting &= left > floor
        j = _next_term(score, left, cost, waiting, constants, least)
        if j < 0:
            break
        row, root = rows[count], np.sqrt(left[j])
        for k in range(size):
            row[k] = gram[j, k]
        for k in range(count):
            subtract(row, rows[k, j], rows[k])
        terms[count], values[count], waiting[j] = j, score[j] / root, False
        for k in range(size):
            row[k] /= root
            score[k] -= values[count] * row[k]
            left[k] -= row[k] ** 2
        count += 1
    upper = np.zeros((count, count))
    for a in range(count - 1, -1, -1):
        for b in range(a, count):
            upper[a, b] = rows[a, terms[b]]
        values[a] = (values[a] - inner(upper[a, a + 1 :], values[a + 1 :], count - a - 1)) / upper[a, a]
    return terms[:count], upper, values[:count]


@kernel
def _inverse(upper: Floats) -> Floats:
    """Of U'U."""
    size = len(upper)
    root, inverse = np.zeros((size, size)), np.empty((size, size))
    for a in range(size - 1, -1, -1):
        root[a, a] = 1.0
        for b in range(a + 1, size):
            subtract(root[a, b:], upper[a, b], root[b, b:])
        for b in range(a, size):
            root[a, b] /= upper[a, a]
        for b in range(a, size):
            inverse[a, b] = inverse[b, a] = inner(root[a, b:], root[b, b:], size - b)
    return inverse


@kernel
def _survivors(
    terms: NDArray[np.int64], inverse: Floats, values: Floats, cost: Floats, constants: int
) -> NDArray[np.bool_]:
    """Removing a term, and letting the others absorb it, adds value^2 / inverse to the distance."""
    alive = np.zeros(len(cost), np.bool_)
    for j in terms:
        alive[j] = True
    for last in range(len(terms) - 1, -1, -1):
        worst, lowest = -1, 1.0
        for a in range(last + 1):
            j = terms[a]
            drifts = j + constants < len(cost) and alive[j + constants]
            share = values[a] ** 2 / inverse[a, a] / cost[j]
            if share < lowest and not drifts:
                worst, lowest = a, share
        if worst < 0:
            break
        alive[terms[worst]], pivot = False, inverse[worst, : last + 1].copy()
        subtract(values[: last + 1], values[worst] / pivot[worst], pivot)
        for a in range(last + 1):
            subtract(inverse[a, : last + 1], pivot[a] / pivot[worst], pivot)
        # The last term takes the place of the one removed.
        terms[worst], values[worst] = terms[last], values[last]
        for a in range(last + 1):
            inverse[worst, a] = inverse[last, a]
        for a in range(last + 1):
            inverse[a, worst] = inverse[a, last]
    return alive


@kernel
def eliminate(
    gram: Floats, linear: Floats, cost: Floats, constants: int, screen: bool, values: Floats
) -> None:
    """Replace each row of `values` by its sparse projection. `linear` is G times the row.

    `gram` holds one matrix, or one for each row. A term that costs nothing stays. With `screen`, for
    more terms than observations, the elimination starts from a forward selection.
    """
    for d in range(len(values)):
        matrix, waiting = gram[d % len(gram)], np.ones(cost.shape[1], np.bool_)
        for j in range(constants, len(waiting) if screen else 0):
            # Or the selection would take a negligible drift for its shape alone, and blow it up.
            waiting[j] = values[d, j] ** 2 * matrix[j, j] >= cost[d, j]
        terms, upper, fitted = _enter(matrix, linear[d], cost[d], waiting, constants, _SCREEN * screen)
        alive = _survivors(terms, _inverse(upper), fitted, cost[d], constants)
        # Afresh, since each removal has cost some digits.
        terms, _, fitted = _enter(matrix, linear[d], cost[d], alive, constants, 0.0)
        values[d] = 0.0
        for a in range(len(terms)):
            values[d, terms[a]] = fitted[a]
