"""Robust ridge regression, learnt one sample at a time.

A regression is kept as its sums of products, and solved now and then. Unlike recursive least squares, the sums
cannot wind up or lose their symmetry, so float32 is enough; and one set of sums serves any ridge and any prior.

A sample is a vector that holds the target and then the features. Its sums are the lower triangle of the outer
product, row by row, so that a feature which turns up later only appends to them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kilocast.models.core.compiled import Floats, inner, kernel

# Covers the rounding in the sums, so that collinear features stay solvable.
_RELATIVE_RIDGE = 1e-4


def new_sums(regressions: int, features: int) -> Floats:
    return np.zeros((regressions, (features + 1) * (features + 2) // 2), np.float32)


def widened(array: NDArray[Any], width: int) -> NDArray[Any]:
    """`array` with zeros appended along its last axis."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])


@inner
def add_sample(sums: Floats, which: int, sample: Floats, weight: float) -> None:
    # Unsigned indexes spare numba's test for negative ones, which would keep the loop from being vectorised.
    start = np.uint64(0)
    for row in range(len(sample)):
        factor = np.float32(weight) * sample[row]
        for column in range(np.uint64(row + 1)):
            sums[which, start + column] += factor * sample[column]
        start += np.uint64(row + 1)


@inner
def predicted(weights: Floats, which: int, sample: Floats) -> float:
    total = np.float32(0)
    for feature in range(weights.shape[1]):
        total += weights[which, feature] * sample[1 + feature]
    return total  # type: ignore[return-value]


@inner
def median_weight(error: float, typical: float, day: int) -> float:
    """The weight that turns least squares into least absolute error. An hour of readings counts as one sample."""
    return min(24 / day, 1.0) / max(abs(error), 0.5 * typical, 0.02)


@kernel
def solve(sums: Floats, ridge: float, priors: Floats) -> Floats:
    """The weights of each regression, drawn towards its row of `priors`."""
    size = priors.shape[1]
    weights, factor, solution = np.empty_like(priors), np.empty((size, size)), np.empty(size)
    for which in range(len(sums)):
        for row in range(size):
            start = (row + 1) * (row + 2) // 2
            for column in range(row + 1):
                factor[row, column] = sums[which, start + 1 + column]
            pull = ridge + _RELATIVE_RIDGE * factor[row, row]
            factor[row, row] += pull
            solution[row] = sums[which, start] + pull * priors[which, row]
        _cholesky_solve(factor, solution, ridge)
        for row in range(size):
            weights[which, row] = solution[row]
    return weights


@inner
def _cholesky_solve(matrix: Floats, vector: Floats, least_pivot: float) -> None:
    for row in range(len(vector)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= matrix[row, earlier] * matrix[column, earlier]
            matrix[row, column] = (
                rest / matrix[column, column] if column < row else np.sqrt(max(rest, least_pivot))
            )
        for earlier in range(row):
            vector[row] -= matrix[row, earlier] * vector[earlier]
        vector[row] /= matrix[row, row]
    for row in range(len(vector) - 1, -1, -1):
        vector[row] /= matrix[row, row]
        for earlier in range(row):
            vector[earlier] -= matrix[row, earlier] * vector[row]
