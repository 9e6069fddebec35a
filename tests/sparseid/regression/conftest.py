import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def example_one():
    """The paper's Example I, whose Gram matrix has a condition number near 1e8: regressors, targets and θ."""

    def make(rows, seed=0, noise=1.0):
        random = np.random.default_rng(seed)
        powers = random.uniform(-5, 5, (rows + 2, 1)) ** np.arange(1, 7)
        d = np.array([1, 0, 0.2, 0, 0.009, 0])
        y = lfilter([1], [1, -1.5, 0.56], lfilter([0, 1, -2], [1], powers @ d) + random.normal(0, noise, rows + 2))
        return np.column_stack([y[1:-1], y[:-2], powers[1:-1], powers[:-2]]), y[2:], np.r_[1.5, -0.56, d, -2 * d]

    return make


@pytest.fixture(scope="session")
def sparse_problem():
    """Independent Gaussian regressors, of which the second, third and sixth matter."""

    def make(rows, candidates=8, seed=0, noise=0.1):
        random = np.random.default_rng(seed)
        regressors, theta = random.normal(size=(rows, candidates)), np.zeros(candidates)
        theta[[1, 2, 5]] = 2.0, -1.0, 1.5
        return regressors, regressors @ theta + random.normal(0, noise, rows), theta

    return make
