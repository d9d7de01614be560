"""Arithmetic on vectors and matrices of the state's size.

At that size a loop runs faster than a call to LAPACK, and compiles faster than an array expression.
Loops take their length from an array: with a constant one they are unrolled, not vectorised.
"""

import numpy as np

from fleetgauge.estimation.jit import inlined, inner, kernel
from fleetgauge.estimation.telemetry import Floats


@kernel
def invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    inverse, row = matrix.copy(), np.empty(len(matrix))
    log_determinant = 0.0
    for k in range(len(matrix)):
        pivot = inverse[k, k]
        log_determinant += np.log(pivot)
        inverse[k, k] = 1.0
        for j in range(len(matrix)):
            row[j] = inverse[k, j] / pivot
        for i in range(len(matrix)):
            factor = inverse[i, k]
            for j in range(len(matrix)):
                inverse[i, j] -= factor * row[j]
            inverse[i, k] = -factor * row[k]
        for j in range(len(matrix)):
            inverse[k, j] = row[j]
    return inverse, log_determinant


@inner
def copy_into(target: Floats, source: Floats) -> None:
    """target[:] = source."""
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@inner
def plus(first: Floats, second: Floats, weight: float) -> Floats:
    """first + weight second."""
    out = np.empty(first.shape)
    for index in range(first.size):
        out.flat[index] = first.flat[index] + weight * second.flat[index]
    return out


@inner
def times(matrix: Floats, vector: Floats) -> Floats:
    """matrix @ vector."""
    out = np.empty(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j] * vector[j]
        out[i] = total
    return out


@inner
def dot(first: Floats, second: Floats) -> float:
    """first @ second."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner
def times_transposed(first: Floats, second: Floats) -> Floats:
    """first @ second'."""
    out = np.empty(first.shape)
    for i in range(len(first)):
        for j in range(len(first)):
            out[i, j] = dot(first[i], second[j])
    return out


@inlined
def transformed(covariance: Floats, by: Floats) -> Floats:
    """by @ covariance @ by', for a symmetric covariance."""
    return times_transposed(times_transposed(by, covariance), by)


@inner
def add_outer(matrix: Floats, vector: Floats, weight: float) -> None:
    """matrix += weight vector vector'."""
    for i in range(len(vector)):
        for j in range(len(vector)):
            matrix[i, j] += weight * vector[i] * vector[j]


@inner
def symmetric(matrix: Floats) -> Floats:
    """(matrix + matrix') / 2, which removes the asymmetry that rounding leaves."""
    out = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            out[i, j] = 0.5 * (matrix[i, j] + matrix[j, i])
    return out
