"""Orthogonal operations on a triangular factor, as scalar loops that Python and numba run alike.

A model is a triangle whose first `size` columns are the model's terms and whose last column is the target; `order`
says which candidate stands in each column. Adding or dropping a term is then one move of a column, and least squares
on the terms is one back substitution.
"""

import math

import numpy as np

from sparseid.regression.arrays import Floats, Indices, Mask

DEPENDENT = 1e-10  # a unit column this close to the span of others lies in it, but for rounding
BARELY_EXCITED = 1e-5  # and this close, it can hardly be told from them


def length(a: float, b: float) -> float:
    """√(a² + b²) without overflow or underflow. Python's own hypot rounds differently from numba's."""
    square = a * a + b * b
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    scale = 1e-200 if square > 1 else 1e200
    a, b = a * scale, b * scale
    return math.sqrt(a * a + b * b) / scale


def move(triangle: Floats, order: Indices, source: int, destination: int) -> None:
    """Move a column, shifting those in between, and make the matrix triangular again by Givens rotations."""
    if source == destination:
        return
    step = 1 if destination > source else -1
    for row in range(source + 1 if step < 0 else destination + 1):
        moved, column = triangle[row, source], source
        while column != destination:
            triangle[row, column] = triangle[row, column + step]
            column += step
        triangle[row, destination] = moved
    while source != destination:
        order[source], order[source + step] = order[source + step], order[source]
        row, pivot = (source, source) if step > 0 else (source - 1, destination)
        hypotenuse = length(triangle[row, pivot], triangle[row + 1, pivot])
        if hypotenuse > 0:
            cosine, sine = triangle[row, pivot] / hypotenuse, triangle[row + 1, pivot] / hypotenuse
            triangle[row, pivot], triangle[row + 1, pivot] = hypotenuse, 0.0
            upper, lower = triangle[row, row + 1 :], triangle[row + 1, row + 1 :]
            for k in range(len(upper)):
                above, below = upper[k], lower[k]
                upper[k], lower[k] = cosine * above + sine * below, cosine * below - sine * above
        source += step


def unexplained(triangle: Floats, size: int, column: int) -> float:
    """The squared distance of a column from the span of the terms. For the target, that is the RSS."""
    total = 0.0
    for row in range(size, column + 1):
        total += triangle[row, column] * triangle[row, column]
    return total


def leftovers(triangle: Floats, size: int) -> tuple[Floats, Floats]:
    """For all columns at once: what is `unexplained`, and the inner product with the residual."""
    distances, correlations = np.empty(len(triangle)), np.empty(len(triangle))
    distances.fill(0.0)
    correlations.fill(0.0)
    for row in range(size, len(triangle)):
        residual = triangle[row, -1]
        for column in range(row, len(triangle)):
            distances[column] += triangle[row, column] * triangle[row, column]
            correlations[column] += triangle[row, column] * residual
    return distances, correlations


def gather(triangle: Floats, order: Indices, wanted: Mask, tolerance: float) -> int:
    """Make terms of the wanted candidates, passing over any that depends on earlier ones. Returns how many."""
    skipped = 0
    for candidate in range(len(wanted)):
        size = column = candidate - skipped
        if wanted[candidate]:
            while order[column] != candidate:
                column += 1
            if unexplained(triangle, size, column) > tolerance * tolerance:
                move(triangle, order, column, size)
                continue
        skipped += 1
    return len(wanted) - skipped


def back_substitute(triangle: Floats, values: Floats) -> None:
    """Replace the values v by the solution x of R·x = v, where R is the triangle's leading part."""
    for row in range(len(values) - 1, -1, -1):
        total, entries = values[row], triangle[row]
        for column in range(len(values) - 1, row, -1):
            total -= entries[column] * values[column]
        values[row] = total / entries[row]


def least_squares(triangle: Floats, size: int) -> Floats:
    """The coefficients of the terms, in the order of the triangle's columns."""
    coefficients = np.empty(size)
    for row in range(size):
        coefficients[row] = triangle[row, -1]
    back_substitute(triangle, coefficients)
    return coefficients
