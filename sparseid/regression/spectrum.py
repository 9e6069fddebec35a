"""The smallest and largest eigenvalue of Σφφᵀ, as the squares of the factor's singular values."""

import numpy as np

from sparseid.regression.arrays import Floats
from sparseid.regression.triangle import DEPENDENT

_RESOLVED = 1e-6  # the SVD's error is relative to the largest value, so far smaller ones need another way
_LARGE = 600  # candidates, from which iterating is quicker than the SVD


def extreme_eigenvalues(triangles: Floats) -> Floats:
    """λmin and λmax, in two rows, for a stack of triangles. λmin is exactly 0 if candidates are dependent."""
    regressors = triangles[:, :-1, :-1]
    extremes = np.zeros((2, len(triangles)))
    if regressors.shape[1] < _LARGE:
        values = np.linalg.svd(regressors, compute_uv=False)
        extremes[0], extremes[1] = values[:, -1], values[:, 0]
    else:
        extremes[1] = [_norm(triangle) for triangle in regressors]
    for k in np.flatnonzero(extremes[0] <= _RESOLVED * extremes[1]):
        extremes[0, k] = _smallest_singular_value(regressors[k])
    with np.errstate(over="ignore", under="ignore"):
        return extremes * extremes


def _smallest_singular_value(triangle: Floats) -> float:
    """1/‖R⁻¹‖, which is as exact in any units of the columns."""
    from scipy.linalg.lapack import dtrtri

    if not (np.abs(np.diag(triangle)) > DEPENDENT * np.hypot.reduce(triangle, axis=0)).all():
        return 0.0
    inverse = dtrtri(triangle)[0]
    return 1 / _norm(inverse) if np.isfinite(inverse).all() else 0.0


def _norm(triangle: Floats) -> float:
    if len(triangle) < _LARGE:
        return float(np.linalg.svd(triangle, compute_uv=False)[0])
    from scipy.linalg.blas import dtrmv
    from scipy.sparse.linalg import LinearOperator, eigsh

    scale = float(np.abs(triangle).max())
    if not scale:
        return 0.0
    lower = np.asfortranarray(triangle.T / scale)
    gram = LinearOperator(lower.shape, lambda x: dtrmv(lower, dtrmv(lower, x, lower=1, trans=1), lower=1), dtype=float)
    start = np.random.default_rng(0).normal(size=len(lower))
    return scale * float(np.sqrt(eigsh(gram, k=1, v0=start, tol=1e-7, return_eigenvectors=False)[0]))
