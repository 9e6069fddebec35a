"""The estimator of Zhao, Yin and Bai: least squares, then a lasso weighted by it (equations 5 to 9)."""

import math

import numpy as np

from sparseid.regression.arrays import Floats, Mask
from sparseid.regression.kernel import Kernel
from sparseid.regression.path import lasso_coefficients, pass_knot
from sparseid.regression.triangle import least_squares, normalise, restore_units

_FEW_CANDIDATES = 64  # up to here the path is shorter from its least-squares end; beyond, from its empty end


def is_defined(smallest: Floats, largest: Floats) -> Mask:
    """Whether step 1 exists for these extreme eigenvalues of Σφφᵀ."""
    return (smallest > 0) & (largest >= 1) & (largest < math.inf)


def modified_estimate(estimate: float, smallest: float, largest: float) -> float:
    """Equation 7: θ̂ = θ + sgn(θ)·√(log λmax / λmin), with sgn(0) = +1."""
    margin = math.sqrt(math.log(largest)) / math.sqrt(smallest)
    return estimate + margin if estimate >= 0 else estimate - margin


def minimise(source: Floats, smallest: float, largest: float, penalty: float, estimate: Floats) -> None:
    """Equations 8 and 9: write the β that minimises Σ(y − βᵀφ)² + λ_N·Σ|β(j)|/|θ̂(j)| into an estimate of zeros."""
    candidates = len(source) - 1
    triangle, order = np.zeros(source.shape), np.zeros(len(source), np.int64)
    lengths = normalise(source, triangle, order)
    if lengths[-1] == math.inf:  # the target is zero
        return
    weights = least_squares(triangle, candidates)
    for j in range(candidates):
        modified = modified_estimate(weights[j] * (lengths[-1] / lengths[j]), smallest, largest)
        weights[j] = math.copysign(1 / max(abs(modified) * lengths[j] * lengths[-1], 1e-150), modified)
    size, direction = (candidates, 1.0) if candidates <= _FEW_CANDIDATES else (0, -1.0)
    for _ in range(100 * len(source)):
        before, size = size, pass_knot(triangle, order, size, weights, direction, penalty / 2)
        if size == before:
            break
    restore_units(lasso_coefficients(triangle, order, size, weights, penalty / 2), order, lengths, estimate)


def _minimise_each(triangles: Floats, smallest: Floats, largest: Floats, penalties: Floats, estimates: Floats) -> None:
    for k in range(len(triangles)):
        minimise(triangles[k], smallest[k], largest[k], penalties[k], estimates[k])


_KERNEL = Kernel(_minimise_each)


def published_estimates(triangles: Floats, smallest: Floats, largest: Floats, penalties: Floats) -> Floats:
    """β for each of a stack of triangles, on all of which step 1 is defined."""
    count, width, _ = triangles.shape
    estimates = np.zeros((count, width - 1))
    _KERNEL(count * (2 * width**3 + 200), triangles, smallest, largest, penalties, estimates)
    return estimates


def reference_estimate(triangle: Floats, smallest: float, largest: float, penalty: float) -> Floats:
    """The same β from cvxpy, which shares nothing with our solver but equation 7."""
    import cvxpy

    regressors, target = triangle[:-1, :-1], triangle[:-1, -1]
    scale = np.abs([modified_estimate(value, smallest, largest) for value in np.linalg.solve(regressors, target)])
    ratio = cvxpy.Variable(len(target))  # β/|θ̂|, which is of order one in any units
    misfit = cvxpy.sum_squares((regressors * scale) @ ratio - target)
    problem = cvxpy.Problem(cvxpy.Minimize(misfit + penalty * cvxpy.norm1(ratio)))
    problem.solve(solver=cvxpy.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return np.where(np.abs(ratio.value) > 1e-7, ratio.value * scale, 0.0)
