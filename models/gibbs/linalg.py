"""Dense algebra on small matrices, where a call into BLAS costs more than the work.

Vectors are padded with zeros to a multiple of eight. Matrices are flat, by rows of length `stride`.
"""

import numpy as np

from ..kinds import Floats
from .jit import kernel
from .lanes import WIDTH, Lanes, load, splat, sqrt, square_root, store, total


@kernel
def fill(out: Floats, value: float, size: int) -> None:
    for i in range(0, size, WIDTH):
        store(out, i, splat(value))


@kernel
def dot(a: Floats, a_start: int, b: Floats, b_start: int, size: int) -> float:
    value = splat(0.0)
    for i in range(0, size, WIDTH):
        value += load(a, a_start + i) * load(b, b_start + i)
    return total(value)


@kernel
def sum_of(values: Floats) -> float:
    value = splat(0.0)
    for i in range(0, len(values), WIDTH):
        value += load(values, i)
    return total(value)


@kernel
def gram(rows: Floats, n_rows: int, length: int, out: Floats, stride: int) -> None:
    """Write the upper triangle of I + rows rows', two rows by four at a time. `n_rows` is padded to four."""
    for i in range(0, n_rows, 2):
        for j in range(i // 4 * 4, n_rows, 4):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0.0)
            for k in range(0, length, WIDTH):
                a, b = load(rows, i * length + k), load(rows, (i + 1) * length + k)
                at = j * length + k
                c0, c1 = load(rows, at), load(rows, at + length)
                c2, c3 = load(rows, at + 2 * length), load(rows, at + 3 * length)
                s0, s1, s2, s3 = s0 + a * c0, s1 + a * c1, s2 + a * c2, s3 + a * c3
                t0, t1, t2, t3 = t0 + b * c0, t1 + b * c1, t2 + b * c2, t3 + b * c3
            at = i * stride + j
            out[at], out[at + 1], out[at + 2], out[at + 3] = total(s0), total(s1), total(s2), total(s3)
            at += stride
            out[at], out[at + 1], out[at + 2], out[at + 3] = total(t0), total(t1), total(t2), total(t3)
    for i in range(n_rows):
        out[i * stride + i] += 1.0


@kernel
def cholesky(matrix: Floats, size: int, stride: int) -> bool:
    """Overwrite the upper triangle with U, where U'U is the matrix. False if a pivot lost ten digits."""
    for i in range(size):
        before = matrix[i * stride + i]
        start = i // WIDTH * WIDTH
        for j in range(start, size, WIDTH):
            even, odd = load(matrix, i * stride + j), splat(0.0)
            for k in range(0, i - 1, 2):
                even -= matrix[k * stride + i] * load(matrix, k * stride + j)
                odd -= matrix[(k + 1) * stride + i] * load(matrix, (k + 1) * stride + j)
            if i % 2:
                odd -= matrix[(i - 1) * stride + i] * load(matrix, (i - 1) * stride + j)
            store(matrix, i * stride + j, even + odd)
        pivot = matrix[i * stride + i]
        if not pivot > 1e-10 * before:
            return False
        factor = 1.0 / square_root(pivot)
        for j in range(start, size, WIDTH):
            store(matrix, i * stride + j, factor * load(matrix, i * stride + j))
    return True


@kernel
def rotate_in(upper: Floats, size: int, stride: int, row: Floats) -> None:
    """Update U so that U'U grows by row row', by Givens rotations, which cannot fail. Destroys `row`."""
    for i in range(size):
        radius = np.hypot(upper[i * stride + i], row[i])
        if radius > 0.0:
            cosine, sine = upper[i * stride + i] / radius, row[i] / radius
            for j in range(i, size):
                old = upper[i * stride + j]
                upper[i * stride + j] = cosine * old + sine * row[j]
                row[j] = cosine * row[j] - sine * old


@kernel
def rotate_lanes(upper: Floats, size: int, row: Floats) -> Lanes:
    """The same in lanes, with a right-hand side: U is (size, size + 1, 8). Returns the row's residual."""
    for i in range(size):
        at = WIDTH * i * (size + 1)
        pivot, new = load(upper, at + WIDTH * i), load(row, WIDTH * i)
        inverse = 1.0 / sqrt(pivot * pivot + new * new)
        cosine, sine = pivot * inverse, new * inverse
        for j in range(WIDTH * i, WIDTH * (size + 1), WIDTH):
            old, other = load(upper, at + j), load(row, j)
            store(upper, at + j, cosine * old + sine * other)
            store(row, j, cosine * other - sine * old)
    return load(row, WIDTH * size)


@kernel
def solve_transposed(upper: Floats, size: int, stride: int, vector: Floats) -> None:
    """Overwrite the vector with the solution of U'x = vector."""
    for i in range(size):
        row = upper[i * stride : i * stride + size]
        value = vector[i] = vector[i] / row[i]
        for j in range(i + 1, size):
            vector[j] -= value * row[j]


@kernel
def solve(upper: Floats, size: int, stride: int, vector: Floats) -> None:
    """Overwrite the vector with the solution of Ux = vector."""
    for i in range(size - 1, -1, -1):
        value = vector[i] = vector[i] / upper[i * stride + i]
        for j in range(i):
            vector[j] -= value * upper[j * stride + i]
