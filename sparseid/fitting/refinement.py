"""Move coefficients, and add terms, to lower the free-run error."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparseid.fitting.free_run import Draft, FreeRun, Support
from sparseid.fitting.series import orthonormal_basis
from sparseid.models.functions import Array
from sparseid.models.scoring import root_mean_square
from sparseid.regression.arrays import Mask

MOST_STEPS = 8
MOST_RETREATS = 8
SETTLED = 1e-3  # a fall in the cost that is not worth another step
BATCHES = 24
LIGHTEST_ANCHOR = 0.01
_TINY = 1e-140  # stands in for an error of exactly zero


class Point(NamedTuple):
    """A draft with its cost, its free run, and its two kinds of errors, each at unit length."""

    cost: float
    draft: Draft
    simulated: Array
    free_run: Array
    one_step: Array
    lengths: tuple[float, float]


class Refiner:
    """Minimises log ‖free-run error‖ + anchor·log ‖one-step error‖ over some rows. The run itself covers all rows.

    Free-run errors are slow, so they hold few independent samples. The one-step error anchors what they leave open.
    """

    def __init__(self, run: FreeRun, rows: Mask) -> None:
        self._run, self._rows = run, rows
        floor, ceiling = run.equations[run.target].limits
        targets = run.measured[rows, run.target]
        self._unsaturated = (floor < targets) & (targets < ceiling)  # only there does the equation hold
        self._targets = targets * self._unsaturated

    def least_squares(self, support: Support) -> Draft:
        regressors = self._regressors(support)
        directions = _unit_directions(regressors)
        return Draft(support, directions @ ((regressors @ directions).T @ self._targets))

    def refine(self, draft: Draft, anchor: float) -> Draft:
        """Levenberg-Marquardt steps, damped by how far they move the one-step predictions."""
        regressors = self._regressors(draft.support)
        directions = _unit_directions(regressors)
        point, damping = self._point(draft, regressors, anchor), 1e-2
        for _ in range(MOST_STEPS if np.isfinite(point.cost) else 0):
            jacobian, errors = self._linearised(point, draft.support, regressors, anchor)
            with np.errstate(all="ignore"):
                jacobian = jacobian @ (directions * point.lengths[1])
                curvature, gradient = jacobian.T @ jacobian, jacobian.T @ errors
            if not np.isfinite(curvature).all():
                break
            sizes, axes = np.linalg.eigh(curvature)
            for _ in range(MOST_RETREATS):
                step = directions @ (axes @ (axes.T @ gradient / (np.abs(sizes) + damping))) * point.lengths[1]
                tried = self._point(Draft(draft.support, point.draft.coefficients + step), regressors, anchor)
                damping *= 0.1 if tried.cost < point.cost else 10
                if tried.cost < point.cost:
                    break
            last, point = point, min(point, tried, key=lambda each: each.cost)
            if last.cost - point.cost < SETTLED:
                break
        return point.draft

    def grow(self, start: Support, pool: Support, anchor: float) -> Iterator[Draft]:
        """Ever larger drafts. Each adds the candidate that promises the most, by the linearised cost."""
        regressors, draft = self._regressors(pool), self.least_squares(start)
        while True:
            yield (draft := self.refine(draft, anchor))
            inside = [pool.index(j) for j in draft.support]
            point = self._point(draft, regressors[:, inside], anchor)
            if not np.isfinite(point.cost):
                return
            jacobian, errors = self._linearised(point, pool, regressors, anchor)
            with np.errstate(all="ignore"):
                jacobian = np.nan_to_num(jacobian / np.abs(jacobian).max(axis=0))
                basis = orthonormal_basis(jacobian[:, inside])
                jacobian -= basis @ (basis.T @ jacobian)
                novelty = np.linalg.norm(jacobian, axis=0)
                promise = np.where(novelty > 1e-6, np.abs(errors @ jacobian) / novelty, 0.0)
            promise[inside] = 0.0
            if not promise.any():
                return
            draft = Draft((*draft.support, pool[promise.argmax()]), np.r_[draft.coefficients, 0.0])

    def standard_errors(self, draft: Draft, anchor: float) -> Array:
        """The spread of the coefficients, and the bias that the anchor may add.

        The errors are not white, so the spread is that of a jackknife over batches of consecutive rows. The bias is the
        step that a very light anchor would allow.
        """
        places = self._run.places[self._rows]
        batches = np.floor(BATCHES * np.r_[np.repeat(places, self._run.measured.shape[1]), places])
        steps = np.array(self._steps(draft, anchor, [batches == batch for batch in range(BATCHES)]))
        spread = np.array([root_mean_square(each - each.mean()) for each in steps.T])
        (bias,) = self._steps(draft, LIGHTEST_ANCHOR, [batches < 0])
        errors: Array = np.hypot(spread * np.sqrt(BATCHES - 1), bias)
        return errors

    def _steps(self, draft: Draft, anchor: float, left_out: Sequence[Mask]) -> list[Array]:
        """The Gauss-Newton step without each of some sets of errors."""
        regressors = self._regressors(draft.support)
        directions, point = _unit_directions(regressors), self._point(draft, regressors, anchor)
        jacobian, errors = self._linearised(point, draft.support, regressors, anchor)
        problem = np.column_stack([jacobian @ directions, errors])
        whole = problem.T @ problem
        grams = (whole - problem[rows].T @ problem[rows] for rows in left_out)
        return [directions @ np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0] for gram in grams]

    def _regressors(self, support: Support) -> Array:
        return self._run.regressors(support)[self._rows] * self._unsaturated[:, None]

    def _point(self, draft: Draft, regressors: Array, anchor: float) -> Point:
        simulated = self._run.simulate(draft)
        free_run, one_step = (
            self._run.errors(simulated)[self._rows].ravel(),
            self._targets - regressors @ draft.coefficients,
        )
        free, one = (max(root_mean_square(each), _TINY) * len(each) ** 0.5 for each in (free_run, one_step))
        with np.errstate(all="ignore"):
            cost = float(np.log(free) + anchor * np.log(one))
            return Point(cost, draft, simulated, free_run / free, one_step / one, (free, one))

    def _linearised(self, point: Point, columns: Support, regressors: Array, anchor: float) -> tuple[Array, Array]:
        """The least-squares problem whose solution is the Gauss-Newton step in these candidates' coefficients."""
        free_run = self._run.jacobian(point.draft, point.simulated, columns)[self._rows].reshape(-1, len(columns))
        jacobian = np.vstack([free_run / point.lengths[0], regressors * (anchor**0.5 / point.lengths[1])])
        return jacobian, np.r_[point.free_run, anchor**0.5 * point.one_step]


def _unit_directions(regressors: Array) -> Array:
    """Changes of the coefficients that move the predictions by orthonormal vectors."""
    triangle = np.linalg.qr(regressors, mode="r")
    sizes = np.abs(triangle).max(axis=0, initial=0.0)
    sizes[sizes == 0] = 1.0
    _, strengths, axes = np.linalg.svd(triangle / sizes, full_matrices=False)
    kept = strengths > 1e-10
    directions: Array = axes[kept].T / strengths[kept] / sizes[:, None]
    return directions
