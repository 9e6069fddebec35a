"""The recursions that NumPy cannot vectorise, as plain scalar loops that numba can compile."""

import numpy as np
from numpy.typing import NDArray

from sparseid.models.functions import Array

Indices = NDArray[np.int64]


def one_step(
    values: Array, k: int, first: int, last: int, coefficients: Array, starts: Indices, columns: Indices, lags: Indices
) -> float:
    """θᵀφ[k] over the terms `first <= j < last` of a `TermTables`."""
    total = 0.0
    for j in range(first, last):
        term = coefficients[j]
        for i in range(starts[j], starts[j + 1]):
            term *= values[k - lags[i], columns[i]]
        total += term
    return total


def free_run(
    values: Array,
    begin: int,
    end: int,
    bounds: Indices,
    coefficients: Array,
    starts: Indices,
    columns: Indices,
    lags: Indices,
) -> None:
    """Fill in the outputs of rows `begin <= k < end`. Output i has the terms `bounds[i] <= j < bounds[i + 1]`."""
    for k in range(begin, end):
        for i in range(len(bounds) - 1):
            values[k, i] = one_step(values, k, bounds[i], bounds[i + 1], coefficients, starts, columns, lags)


def divide_by_noise(series: Array, noise: Array) -> None:
    """Filter each column by 1/C(q) in place, from rest: x[k] ← x[k] − c₁x[k-1] − c₂x[k-2] − …"""
    for k in range(len(series)):
        for lag in range(1, min(k, len(noise)) + 1):
            for column in range(series.shape[1]):
                series[k, column] -= noise[lag - 1] * series[k - lag, column]
