import pickle
import tomllib

import cvxpy
import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal

import sparseid as si
from sparseid.regression.penalties import Eigenvalue, Power, SelfTuning, as_penalty


def published_weights(X, y):
    """1/|θ̂| of equation 7, from the raw rows."""
    high, low = np.linalg.svd(X, compute_uv=False)[[0, -1]] ** 2
    return 1 / (np.abs(np.linalg.lstsq(X, y, rcond=1e-20)[0]) + np.sqrt(np.log(high) / low))


def assert_optimal(X, y, penalty, beta):
    bounds, gradient = penalty * published_weights(X, y), 2 * X.T @ (y - X @ beta)
    excess = np.where(beta != 0, np.abs(gradient - bounds * np.sign(beta)), np.abs(gradient) - bounds)
    rounding = 1e-12 * np.linalg.norm(X, axis=0) * np.linalg.norm(np.abs(y) + np.abs(X) @ np.abs(beta))
    assert (excess <= 1e-6 * bounds + rounding).all()


def random_problem(seed, condition, noise):
    random = np.random.default_rng(seed)
    candidates = random.integers(1, 18)
    left = np.linalg.qr(random.normal(size=(candidates + random.integers(0, 60), candidates)))[0]
    right = np.linalg.qr(random.normal(size=(candidates, candidates)))[0]
    X = left * np.geomspace(100, 100 / condition, candidates) @ right * 10 ** random.uniform(0, 2, candidates)
    theta = random.normal(size=candidates) * (random.random(candidates) < 0.5)
    return X, X @ theta + random.normal(0, noise, len(X)), 10 ** random.uniform(-3, 4)


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("condition", [1, 1e3, 1e6])
def test_estimate_meets_the_optimality_conditions(condition, noise):
    for seed in range(150):
        X, y, penalty = random_problem(seed, condition, noise)
        assert_optimal(X, y, penalty, si.AdaptiveLasso(penalty).fit(X, y).coef_)


def test_ties_between_candidates_do_not_mislead_the_solver():
    for seed in range(150):
        random = np.random.default_rng(seed)
        X, y = np.vstack([2 * np.eye(6), random.integers(-1, 2, (3, 6))]), random.integers(-1, 2, 9)
        for penalty in (0.5, 2.0):
            assert_optimal(X, y, penalty, si.AdaptiveLasso(penalty).fit(X, y).coef_)


@pytest.mark.parametrize("condition", [1, 1e2, 1e4])
def test_both_solvers_agree(condition):
    for seed in range(25):
        X, y, penalty = random_problem(seed, condition, noise=1.0)
        native, reference = (si.AdaptiveLasso(penalty, solver=solver).fit(X, y) for solver in ("native", "cvxpy"))
        weights = published_weights(X, y)
        assert_allclose(native.coef_ * weights, reference.coef_ * weights, atol=1e-6)
        assert_array_equal(native.support_, reference.support_)


@pytest.mark.parametrize("rows", [20, 500, 3000])
def test_example_one_agrees_with_equation_8_posed_on_the_raw_rows(example_one, rows):
    X, y, _ = example_one(rows)
    beta = cvxpy.Variable(14)
    objective = cvxpy.sum_squares(y - X @ beta) + rows**0.75 * published_weights(X, y) @ cvxpy.abs(beta)
    cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver=cvxpy.CLARABEL)
    for solver in ("native", "cvxpy"):
        assert_allclose(si.AdaptiveLasso(solver=solver).fit(X, y).coef_, beta.value, atol=1e-5)
    assert_optimal(X, y, rows**0.75, si.AdaptiveLasso().fit(X, y).coef_)


def test_orthogonal_columns_give_the_soft_threshold():
    theta = np.array([2.0, -1.0, 0.05, 0.0])
    modified = np.abs(theta) + np.sqrt(np.log(9) / 9)
    expected = np.sign(theta) * np.maximum(np.abs(theta) - 4 / (2 * 9 * modified), 0)
    fitted = si.AdaptiveLasso(penalty=4).fit(3 * np.eye(4), 3 * theta)
    assert_allclose(fitted.coef_, expected)
    assert fitted.support_.tolist() == [True, True, False, False]


def test_extreme_penalties_and_a_zero_target(sparse_problem):
    X, y, _ = sparse_problem(50)
    assert_allclose(si.AdaptiveLasso(0).fit(X, y).coef_, np.linalg.lstsq(X, y)[0])
    assert not si.AdaptiveLasso(1e300).fit(X, y).coef_.any()
    assert not si.AdaptiveLasso().fit(X, 0 * y).coef_.any()


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (None, 16**0.75),
        (3, 3.0),
        (lambda rows: rows / 2, 8.0),
        ({"schedule": "power", "exponent": 0.6}, 16**0.6),
        ({"schedule": "eigenvalue", "epsilon": 0.1}, 9**0.6),
        ("eigenvalue", 9**0.75),
        ({"schedule": "self_tuning", "epsilon": 1 / 15, "p": 1, "q": 1}, 16**0.8),
        (SelfTuning(epsilon=1 / 80, p=3, q=5), 16**0.85),
    ],
)
def test_penalty_schedules(penalty, expected):
    X, y = np.diag(np.arange(3.0, 19.0)), np.arange(16.0)
    fitted = si.AdaptiveLasso(penalty).fit(X, y)
    assert fitted.excitation_.penalty == pytest.approx(expected)
    assert_optimal(X, y, expected, fitted.coef_)


@pytest.mark.parametrize("schedule", [Power(0.6), Eigenvalue(0.1), SelfTuning(0.01, 2, 3)])
def test_schedules_are_plain_data(schedule):
    assert pickle.loads(pickle.dumps(schedule)) == schedule
    assert as_penalty(tomllib.loads(tomli_w.dumps(schedule.to_dict()))) == schedule


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": -1}, "from 0 up"),
        ({"penalty": np.nan}, "finite"),
        ({"penalty": [1]}, "a function of N or a schedule"),
        ({"penalty": lambda rows: "big"}, "at N = 4"),
        ({"penalty": "powr"}, "Did you mean 'power'"),
        ({"penalty": {"exponnent": 0.7}}, "Did you mean 'exponent'"),
        ({"penalty": {"schedule": "self_tuning"}}, "epsilon, p, q"),
        ({"penalty": {"schedule": "self_tuning", "epsilon": 0.1, "p": 2, "q": 2}}, "between 0 and 0.0625"),
        ({"solver": "cvx"}, "Did you mean 'cvxpy'"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(si.InputError, match=message):
        si.AdaptiveLasso(**settings).fit(2 * np.eye(4), np.ones(4))


@pytest.mark.parametrize("solver", ["native", "cvxpy"])
@pytest.mark.parametrize(
    ("X", "cause"),
    [
        ([[1, 2], [2, 4], [3, 6]], "λmin = 0.*x0 and x1 cannot be told apart"),
        ([[1, 2, 3]], "λmin = 0.*fewer rows"),
        ([[0.1, 0], [0, 0.2]], "λmax = 0.04 is below 1"),
        ([[1e200, 0], [0, 1]], "out of range"),
    ],
)
def test_an_undefined_first_step_is_said(X, cause, solver):
    with pytest.raises(si.InputError, match=f"undefined.*{cause}"):
        si.AdaptiveLasso(solver=solver).fit(X, np.ones(len(X)))


def test_partial_fit_keeps_the_rows_until_the_first_step_is_defined(sparse_problem):
    X, y, _ = sparse_problem(40)
    with pytest.warns(si.ExcitationWarning, match="undefined"):
        estimator = si.AdaptiveLasso().partial_fit(X[:3], y[:3])
    assert not estimator.defined_
    assert not estimator.coef_.any()
    assert estimator.partial_fit(X[3:], y[3:]).defined_
    assert_allclose(estimator.coef_, si.AdaptiveLasso().fit(X, y).coef_)
