"""The smallest and largest eigenvalue of Σφφᵀ."""

import numpy as np

from sparseid.regression.arrays import Floats
from sparseid.regression.triangle import DEPENDENT


def extreme_eigenvalues(triangles: Floats) -> Floats:
    """λmin and λmax, in two rows, for a stack of triangles."""
    regressors = triangles[:, :-1, :-1]
    values = np.linalg.svd(regressors, compute_uv=False)
    independent = (np.abs(np.diagonal(regressors, axis1=1, axis2=2)) > DEPENDENT * np.abs(regressors).max(1)).all(1)
    with np.errstate(all="ignore"):
        return np.array([values[:, -1] * independent, values[:, 0]]) ** 2
