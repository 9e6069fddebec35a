"""The default estimator's search for the support with the best score, as scalar loops.

Columns and target have unit length here, so nothing depends on their units.
"""

import math

import numpy as np

from sparseid.regression.arrays import Floats, Indices, Mask
from sparseid.regression.path import pass_knot
from sparseid.regression.triangle import (
    DEPENDENT,
    least_squares,
    move,
    normalise,
    restore_units,
    take_independent,
    unexplained,
)

ROUNDING = 1e-12  # a residual below this share of the terms that cancel in it is rounding, not noise

Criterion = tuple[float, float, float]  # the rows N, the price of one term, and the least RSS that counts


def score(rss: float, size: int, criterion: Criterion) -> float:
    """N·log RSS + (log N + 2·log r)·size·N/(N − size). The last factor matters only when rows are few."""
    rows, price, floor = criterion
    if size >= rows:
        return math.inf
    return rows * math.log(max(rss, floor)) + price * size * rows / (rows - size)


def note(triangle: Floats, order: Indices, size: int, criterion: Criterion, scores: Floats, supports: Mask) -> float:
    """Score the present terms, and keep them if they are the best of their size so far."""
    value = score(unexplained(triangle, size, len(triangle) - 1), size, criterion)
    if value < scores[size]:
        scores[size] = value
        for column in range(len(triangle) - 1):
            supports[size, order[column]] = column < size
    return value


def restore_best(triangle: Floats, order: Indices, scores: Floats, supports: Mask) -> int:
    """Make the best support so far the triangle's terms. Returns its size."""
    best = size = 0
    for other in range(len(scores)):
        if scores[other] < scores[best]:
            best = other
    for column in range(len(triangle) - 1):
        if supports[best, order[column]]:
            move(triangle, order, column, size)
            size += 1
    return size


def sensitivities(triangle: Floats, size: int) -> Floats:
    """R⁻¹ for the terms, and beside it the coefficients of every other column on the terms."""
    table = np.zeros((size, len(triangle)))
    for row in range(size - 1, -1, -1):
        line = table[row]
        line[row] = 1.0
        for column in range(size, len(line)):
            line[column] = triangle[row, column]
        for later in range(row + 1, size):
            part, known, multiple = line[later:], table[later, later:], triangle[row, later]
            for k in range(len(part)):
                part[k] -= multiple * known[k]
        for column in range(row, len(line)):
            line[column] /= triangle[row, row]
    return table


def best_step(triangle: Floats, order: Indices, size: int, criterion: Criterion) -> tuple[int, int]:
    """The columns to drop and to add (−1 for none) that lower the score most."""
    target = len(triangle) - 1
    table, rss = sensitivities(triangle, size), unexplained(triangle, size, target)
    variances = np.zeros(size)
    least_after_drop = least_after_add = least_after_exchange = math.inf
    drop = add = leaves = enters = -1
    for term in range(size):
        for column in range(term, size):
            variances[term] += table[term, column] * table[term, column]
        after = rss + table[term, target] * table[term, target] / variances[term]
        if after < least_after_drop:
            least_after_drop, drop = after, term
    for column in range(size, target):
        distance = correlation = 0.0
        for row in range(size, column + 1):
            distance += triangle[row, column] * triangle[row, column]
            correlation += triangle[row, column] * triangle[row, target]
        if distance <= DEPENDENT * DEPENDENT:
            continue
        gain = correlation / distance
        added = rss - gain * correlation
        if added < least_after_add:
            least_after_add, add = added, column
        for term in range(size):
            share = table[term, column]
            left = table[term, target] - share * gain
            after = added + left * left / (variances[term] + share * share / distance)
            if after < least_after_exchange:
                least_after_exchange, leaves, enters = after, term, column
    best, step = score(rss, size, criterion) - 1e-6, (-1, -1)
    for after, change, option in (
        (least_after_drop, -1, (drop, -1)),
        (least_after_exchange, 0, (leaves, enters)),
        (least_after_add, 1, (-1, add)),
    ):
        if score(after, size + change, criterion) < best:
            best, step = score(after, size + change, criterion), option
    return step


def improve(triangle: Floats, order: Indices, size: int, criterion: Criterion, scores: Floats, supports: Mask) -> None:
    """Add, drop or exchange one term while the score falls."""
    previous, present = math.inf, note(triangle, order, size, criterion, scores, supports)
    while present < previous:
        drop, add = best_step(triangle, order, size, criterion)
        if drop >= 0:
            size -= 1
            move(triangle, order, drop, size)
        if add >= 0:
            move(triangle, order, add, size)
            size += 1
        previous, present = present, note(triangle, order, size, criterion, scores, supports)


def search(source: Floats, rows: float, full: Floats, estimate: Floats, scores: Floats, supports: Mask) -> None:
    """Write least squares on all independent candidates into `full`, and on the best support into `estimate`."""
    candidates = len(source) - 1
    triangle, order = np.zeros(source.shape), np.zeros(len(source), np.int64)
    lengths = normalise(source, triangle, order)
    rank = take_independent(triangle, order, DEPENDENT)
    coefficients, least_rss = least_squares(triangle, rank), unexplained(triangle, rank, candidates)
    restore_units(coefficients, order, lengths, full)
    weights, cancelled = np.zeros(candidates), 1.0
    for column in range(candidates):
        scores[column] = math.inf
        size_of_term = abs(coefficients[column]) if column < rank < rows - 1 else 0.0
        cancelled += size_of_term
        weights[order[column]] = 1 / (size_of_term + math.sqrt(least_rss / max(rows, 1.0)) + ROUNDING)
    scores[candidates] = math.inf
    floor = ROUNDING * cancelled * ROUNDING * cancelled
    criterion = (rows, math.log(max(rows, 2.0)) + 2 * math.log(candidates), floor)
    size = rank - rank
    best = note(triangle, order, size, criterion, scores, supports)
    for _ in range(8 * candidates):
        before, size = size, pass_knot(triangle, order, size, weights, -1.0, 0.0)
        best = min(best, note(triangle, order, size, criterion, scores, supports))
        if size == before or score(least_rss, size + 1, criterion) > best:
            break
    improve(triangle, order, restore_best(triangle, order, scores, supports), criterion, scores, supports)
    size = restore_best(triangle, order, scores, supports)
    restore_units(least_squares(triangle, size), order, lengths, estimate)


def search_each(
    triangles: Floats, rows: Floats, full: Floats, estimates: Floats, scores: Floats, supports: Mask
) -> None:
    for k in range(len(triangles)):
        search(triangles[k], rows[k], full[k], estimates[k], scores, supports)
