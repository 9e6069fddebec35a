"""Orthogonal operations on a triangular factor, as scalar loops that Python and numba run alike.

A model is a triangle whose first `size` columns are the model's terms and whose last column is the target; `order`
says which candidate stands in each column. Adding or dropping a term is then one move of a column, and least squares
on the terms is one back substitution.
"""

import math

import numpy as np

from sparseid.regression.arrays import Floats, Indices

DEPENDENT = 1e-10  # a unit column this close to the span of others lies in it, but for rounding


def length(a: float, b: float) -> float:
    """√(a² + b²) without overflow or underflow. Python's own hypot rounds differently from numba's."""
    square = a * a + b * b
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    largest = max(abs(a), abs(b))
    if largest == 0:
        return 0.0
    a, b = a / largest, b / largest
    return largest * math.sqrt(a * a + b * b)


def normalise(source: Floats, triangle: Floats, order: Indices) -> Floats:
    """Fill `triangle` with the columns of `source`, in their order, at unit length. Returns their former lengths."""
    lengths = np.zeros(len(source))
    for row in range(len(source)):
        order[row] = row
        for column in range(row, len(source)):
            lengths[column] = length(lengths[column], source[row, column])
    for column in range(len(source)):
        if lengths[column] < 1e-300:  # too few digits are left to tell it from zero
            lengths[column] = math.inf
    for row in range(len(source)):
        for column in range(len(source)):
            triangle[row, column] = source[row, column] / lengths[column] if column >= row else 0.0
    return lengths


def move(triangle: Floats, order: Indices, source: int, destination: int) -> None:
    """Move a column, shifting those in between, and make the matrix triangular again by Givens rotations."""
    if source == destination:
        return
    step = 1 if destination > source else -1
    for row in range(max(source, destination) + 1):
        moved = triangle[row, source]
        for column in range(source, destination, step):
            triangle[row, column] = triangle[row, column + step]
        triangle[row, destination] = moved
    for column in range(source, destination, step):
        order[column], order[column + step] = order[column + step], order[column]
        row = min(column, column + step)
        pivot = min(column, destination)
        upper, lower = triangle[row], triangle[row + 1]
        if lower[pivot] != 0:
            hypotenuse = length(upper[pivot], lower[pivot])
            cosine, sine = upper[pivot] / hypotenuse, lower[pivot] / hypotenuse
            upper[pivot], lower[pivot] = hypotenuse, 0.0
            upper, lower = upper[row + 1 :], lower[row + 1 :]
            for k in range(len(upper)):
                upper[k], lower[k] = cosine * upper[k] + sine * lower[k], cosine * lower[k] - sine * upper[k]


def unexplained(triangle: Floats, size: int, column: int) -> float:
    """The squared distance of a column from the span of the terms. For the target, that is the RSS."""
    total = 0.0
    for row in range(size, column + 1):
        total += triangle[row, column] * triangle[row, column]
    return total


def take_independent(triangle: Floats, order: Indices, tolerance: float) -> int:
    """Make a term of every candidate that does not depend on earlier ones. Returns how many there are."""
    size = 0
    for column in range(len(triangle) - 1):
        if unexplained(triangle, size, column) > tolerance * tolerance:
            move(triangle, order, column, size)
            size += 1
    return size


def back_substitute(triangle: Floats, values: Floats) -> None:
    """Replace the values v by the solution x of R·x = v, where R is the triangle's leading part."""
    for row in range(len(values) - 1, -1, -1):
        total = values[row]
        for column in range(len(values) - 1, row, -1):
            total -= triangle[row, column] * values[column]
        values[row] = total / triangle[row, row]


def least_squares(triangle: Floats, size: int) -> Floats:
    """The coefficients of the terms, in the order of the triangle's columns."""
    coefficients = np.zeros(size)
    for row in range(size):
        coefficients[row] = triangle[row, -1]
    back_substitute(triangle, coefficients)
    return coefficients


def restore_units(coefficients: Floats, order: Indices, lengths: Floats, estimate: Floats) -> None:
    """Write the terms' coefficients into an estimate of zeros, in the candidates' own order and units."""
    for position in range(len(coefficients)):
        value = coefficients[position] * (lengths[-1] / lengths[order[position]])
        estimate[order[position]] = value if abs(value) < math.inf else 0.0
