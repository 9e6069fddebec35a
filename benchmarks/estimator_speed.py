"""Time the estimators beside cvxpy, after checking that the answers agree.

Run: OPENBLAS_NUM_THREADS=1 python benchmarks/estimator_speed.py

Times are the least CPU time of several runs. cvxpy is given equation 8 on the raw rows, as the paper gave it to CVX.
"""

import time
import timeit
from functools import partial

import cvxpy
import numpy as np
from scipy.signal import lfilter

import sparseid as si

ROWS = 3000
RANDOM = np.random.default_rng(0)


def example_one():
    powers = RANDOM.uniform(-5, 5, (ROWS + 2, 1)) ** np.arange(1, 7)
    drive = lfilter([0, 1, -2], [1], powers @ [1, 0, 0.2, 0, 0.009, 0]) + RANDOM.normal(size=ROWS + 2)
    y = lfilter([1], [1, -1.5, 0.56], drive)
    return np.column_stack([y[1:-1], y[:-2], powers[1:-1], powers[:-2]]), y[2:]


def regulated_plant():
    """y[k] = 1.1y[k−1] − 0.35y[k−4] + u[k−1] + 0.4u[k−5] + w under minimum-variance control with dither, 8 + 8 lags."""
    theta = np.zeros(16)
    theta[[0, 3, 8, 12]] = 1.1, -0.35, 1, 0.4
    X, y = np.zeros((ROWS + 1, 16)), np.zeros(ROWS + 1)
    for k in range(1, ROWS + 1):
        X[k] = np.r_[y[k - 1], X[k - 1, :7], 0, X[k - 1, 8:-1]]
        X[k, 8] = (1 if k % 200 < 100 else -1) - X[k] @ theta + RANDOM.uniform(-0.3, 0.3)
        y[k] = X[k] @ theta + RANDOM.normal(0, 0.3)
    return X[1:], y[1:], theta


def with_cvxpy(X, y):
    estimate, _, _, singular_values = np.linalg.lstsq(X, y)
    largest, smallest = singular_values[[0, -1]] ** 2
    weights = 1 / (np.abs(estimate) + np.sqrt(np.log(largest) / smallest))
    beta = cvxpy.Variable(X.shape[1])
    objective = cvxpy.sum_squares(y - X @ beta) + len(y) ** 0.75 * weights @ cvxpy.abs(beta)
    cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver=cvxpy.CLARABEL)
    return beta.value


def history_of(X, y, stops=None):
    return si.EstimateHistory([f"x{j}" for j in range(X.shape[1])]).update(X, y, stops)


def seconds(function, *arguments, runs=7):
    return min(timeit.repeat(partial(function, *arguments), timer=time.process_time, number=1, repeat=runs))


def show(work, ours, theirs=None):
    against = f"{theirs * 1e3:9.1f} ms {theirs / ours:7.0f}×" if theirs else ""
    print(f"{work:66}{ours * 1e3:9.3f} ms{against}")


def against_cvxpy():
    X, y = example_one()
    estimator, reference = si.AdaptiveLasso(), si.AdaptiveLasso(solver="cvxpy")
    for each in estimator, reference:
        np.testing.assert_allclose(each.fit(X, y).coef_, with_cvxpy(X, y), atol=1e-5)
    theirs = seconds(with_cvxpy, X, y)
    show("AdaptiveLasso on Example I, N = 3000, before numba is loaded", seconds(estimator.fit, X, y), theirs)

    sampled = range(150, ROWS, 300)
    history = history_of(X, y)
    for rows in sampled:
        np.testing.assert_allclose(history.published[rows - 1], with_cvxpy(X[:rows], y[:rows]), atol=1e-5)
    ours = seconds(estimator.fit, X, y, runs=50)
    show("the same, compiled", ours, theirs)
    show("the same, against solver='cvxpy', which starts from our factor", ours, seconds(reference.fit, X, y))
    theirs = np.mean([seconds(with_cvxpy, X[:rows], y[:rows], runs=3) for rows in sampled])
    show("Example I's history, for each N (all three estimates)", seconds(history_of, X, y) / ROWS, theirs)


def on_their_own():
    X, y, theta = regulated_plant()
    stops = np.arange(100, ROWS + 1, 100)
    np.testing.assert_array_equal(history_of(X, y, stops).default[-1] != 0, theta != 0)
    show("history of 16 candidates, for 100 rows and their estimates", seconds(history_of, X, y, stops) / len(stops))

    X, theta = RANDOM.normal(size=(20_000, 286)), np.arange(286) % 30 == 0
    y = X @ theta + RANDOM.normal(size=len(X))
    np.testing.assert_array_equal(si.SparseRegressor().fit(X, y).support_, theta)
    show("SparseRegressor on 20,000 rows of 286 candidates", seconds(si.SparseRegressor().fit, X, y, runs=3))


if __name__ == "__main__":
    print(f"{'':66}{'sparseid':>12}{'cvxpy':>12}{'ratio':>9}")
    against_cvxpy()
    on_their_own()
