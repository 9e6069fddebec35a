"""The recursions that NumPy cannot vectorise, as plain scalar loops that numba can compile."""

import numpy as np
from numpy.typing import NDArray

from sparseid.models.functions import Array, standard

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
    fed_back: Indices,
    limits: Array,
    bounds: Indices,
    coefficients: Array,
    starts: Indices,
    columns: Indices,
    lags: Indices,
) -> None:
    """Fill in the outputs of rows `begin <= k < end`. Output i has the terms `bounds[i] <= j < bounds[i + 1]`.

    Each row of `fed_back` has a column to fill in as well, the output that it is a function of, and that function's code.
    """
    for k in range(begin, end):
        for i in range(len(bounds) - 1):
            y = one_step(values, k, bounds[i], bounds[i + 1], coefficients, starts, columns, lags)
            values[k, i] = limits[i, 0] if y < limits[i, 0] else limits[i, 1] if y > limits[i, 1] else y
        for i in range(len(fed_back)):
            values[k, fed_back[i, 0]] = standard(fed_back[i, 2], values[k, fed_back[i, 1]])


def divide_by_noise(series: Array, noise: Array) -> None:
    """Filter each column by 1/C(q) in place, from rest: x[k] ← x[k] − c₁x[k-1] − c₂x[k-2] − …"""
    for k in range(len(series)):
        for lag in range(1, min(k, len(noise)) + 1):
            for column in range(series.shape[1]):
                series[k, column] -= noise[lag - 1] * series[k - lag, column]


def propagate(
    table: Array,
    values: Array,
    slopes: Array,
    sources: Indices,
    limits: Array,
    bounds: Indices,
    coefficients: Array,
    starts: Indices,
    columns: Indices,
    lags: Indices,
) -> None:
    """Add to each row of `table` its share of the earlier rows: S[k] += Σ ∂y[k]/∂y[k-lag]·S[k-lag].

    `table[row, output]` belongs to the last rows of the free run `values`. Column c of `values` is a function of
    signal `sources[c]`, with the derivative `slopes[k, c]`.
    """
    rows, outputs, width = table.shape
    first = len(values) - rows
    gains = np.zeros((first + 1, outputs))
    for row in range(rows):
        k = first + row
        for output in range(outputs):
            if not limits[output, 0] < values[k, output] < limits[output, 1]:
                table[row, output] = 0.0
                continue
            for j in range(bounds[output], bounds[output + 1]):
                for i in range(starts[j], starts[j + 1]):
                    if sources[columns[i]] < outputs and lags[i] <= row:
                        gain = coefficients[j] * slopes[k - lags[i], columns[i]]
                        for other in range(starts[j], starts[j + 1]):
                            if other != i:
                                gain *= values[k - lags[other], columns[other]]
                        gains[lags[i], sources[columns[i]]] += gain
            for lag in range(1, first + 1):
                for source in range(outputs):
                    gain, gains[lag, source] = gains[lag, source], 0.0
                    if gain != 0:
                        for column in range(width):
                            table[row, output, column] += gain * table[row - lag, source, column]
