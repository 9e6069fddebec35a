"""Update a triangular factor row by row, with a result that does not depend on how the rows arrive."""

import math

import numpy as np

from sparseid.regression.arrays import Floats, Indices
from sparseid.regression.kernel import Kernel
from sparseid.regression.triangle import length

LARGEST = 1e300  # sums of larger values could overflow
_BLOCK_ROWS = 64


def rotate_in(triangle: Floats, rows: Floats, decay: float) -> None:
    """Fold rows into the triangle by Givens rotations, scaling it by `decay` before each. The rows are used up.

    Going column by column does the same arithmetic as going row by row, but lets the processor overlap the rows.
    """
    for pivot in range(len(triangle)):
        upper = triangle[pivot, pivot + 1 :]
        diagonal = triangle[pivot, pivot]
        for row in range(len(rows)):
            lower = rows[row, pivot + 1 :]
            previous, diagonal = decay * diagonal, length(decay * diagonal, rows[row, pivot])
            cosine, sine = (previous / diagonal, rows[row, pivot] / diagonal) if diagonal > 0 else (1.0, 0.0)
            for k in range(len(upper)):
                kept = decay * upper[k]
                upper[k], lower[k] = cosine * kept + sine * lower[k], cosine * lower[k] - sine * kept
        triangle[pivot, pivot] = diagonal


def _advance(triangle: Floats, rows: Floats, decay: float, stops: Indices, snapshots: Floats) -> None:
    done = 0
    for k in range(len(stops)):
        for start in range(done, stops[k], _BLOCK_ROWS):
            rotate_in(triangle, rows[start : min(start + _BLOCK_ROWS, stops[k])], decay)
        done = stops[k]
        for row in range(len(triangle)):
            for column in range(len(triangle)):
                snapshots[k, row, column] = triangle[row, column]


_KERNEL = Kernel(_advance)


def triangles_at(stops: Indices, triangle: Floats, regressors: Floats, targets: Floats, forgetting: float) -> Floats:
    """The factor after each count of further rows. A row that is not finite, or nearly overflows, adds nothing."""
    rows = np.empty((len(regressors), len(triangle)))
    rows[:, :-1], rows[:, -1:] = regressors, targets
    if not -LARGEST < rows.min(initial=0.0) <= rows.max(initial=0.0) < LARGEST:
        rows[~(np.abs(rows) < LARGEST).all(axis=1)] = 0.0
    snapshots = np.empty((len(stops), *triangle.shape))
    steps = (2 * len(rows) + len(stops)) * triangle.size
    _KERNEL(steps, triangle.copy(), rows, math.sqrt(forgetting), stops, snapshots)
    return snapshots
