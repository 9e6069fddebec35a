from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import sparseid as si

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
dependent_by_design = pytest.mark.filterwarnings("ignore::sparseid.ExcitationWarning")


def lagged(signal, lags, start):
    return [signal[start - lag : -lag] for lag in range(1, lags + 1)]


def dead_time_loop(seed, rows):
    """y[k] = 1.2y[k−1] − 0.35y[k−2] + 0.2u[k−7] + w under PI control with dither, on 10 + 20 lags."""
    random = np.random.default_rng(seed)
    y, u, integral = np.zeros(rows + 20), np.zeros(rows + 20), 0.0
    for k in range(20, rows + 20):
        y[k] = 1.2 * y[k - 1] - 0.35 * y[k - 2] + 0.2 * u[k - 7] + random.normal(0, 0.05)
        error = (1 if k % 300 < 150 else -1) - y[k]
        integral += error
        u[k] = 0.3 * error + 0.04 * integral + random.uniform(-0.3, 0.3)
    return np.column_stack(lagged(y, 10, 20) + lagged(u, 20, 20)), y[20:], np.isin(range(30), [0, 1, 16])


def polynomial_plant(seed, rows):
    """Six terms among the 84 products of three lags up to degree 3, under a coloured input."""
    random = np.random.default_rng(seed)
    y, u = np.zeros(rows + 3), lfilter([0.4, 0.35, 0.2], [1], random.uniform(-1, 1, rows + 3))
    for k in range(3, rows + 3):
        y[k] = 0.3 + 0.5 * y[k - 1] + 0.8 * u[k - 2] + 0.5 * u[k - 1] ** 2 - 0.15 * y[k - 2] ** 2
        y[k] += 0.2 * y[k - 1] * u[k - 3] + random.normal(0, 0.05)
    signals = np.column_stack(lagged(y, 3, 3) + lagged(u, 3, 3))
    terms = [term for degree in range(4) for term in combinations_with_replacement(range(6), degree)]
    true = [term in [(), (0,), (4,), (3, 3), (1, 1), (0, 5)] for term in terms]
    return np.column_stack([signals[:, list(term)].prod(axis=1) for term in terms]), y[3:], np.array(true)


def recovery_rate(problems):
    return np.mean([(si.SparseRegressor().fit(X, y).support_ == (true != 0)).all() for X, y, true in problems])


@pytest.mark.filterwarnings("error")  # badly conditioned, yet well excited
def test_recovers_example_one(example_one):
    assert recovery_rate(example_one(200, seed) for seed in range(40)) >= 0.95


@pytest.mark.parametrize("problem", [dead_time_loop, polynomial_plant])
def test_recovers_terms_among_strongly_correlated_candidates(problem):
    assert recovery_rate(problem(seed, 300) for seed in range(40)) >= 0.9


def test_keeps_a_dense_model_on_few_rows():
    X = np.random.default_rng(0).normal(size=(20, 11))
    assert si.SparseRegressor().fit(X[:, :10], X[:, :10].sum(axis=1) + 0.2 * X[:, 10]).support_.all()


def test_finds_nothing_in_noise():
    noises = np.random.default_rng(0).normal(size=(50, 200, 11))
    assert recovery_rate((each[:, :10], each[:, 10], np.zeros(10)) for each in noises) >= 0.95


@pytest.mark.parametrize("seed", range(10))
def test_same_terms_in_any_units(example_one, seed):
    X, y, _ = example_one(100, seed, noise=20.0)  # noisy enough for close decisions
    *scales, target_scale = 10 ** np.random.default_rng(seed).uniform(-12, 12, 15)
    plain, scaled = si.SparseRegressor().fit(X, y), si.SparseRegressor().fit(X * scales, y * target_scale)
    assert_allclose(scaled.coef_ * scales / target_scale, plain.coef_, rtol=1e-7)


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_units_whose_squares_leave_the_range_of_floats(sparse_problem, scale):
    X, y, _ = sparse_problem(50)
    assert_allclose(si.SparseRegressor().fit(X * scale, y * scale).coef_, si.SparseRegressor().fit(X, y).coef_)


def test_exact_on_noise_free_example_one(example_one):
    X, y, theta = example_one(300, noise=0.0)
    assert_allclose(si.SparseRegressor().fit(X, y).coef_, theta, rtol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_exact_on_noise_free_powers_with_terms_of_very_different_size(seed):
    random = np.random.default_rng(seed)
    X, theta = np.vander(random.uniform(0, 1, 300), 9, increasing=True), np.zeros(9)
    theta[random.choice(9, 4, replace=False)] = [1, -1e-1, 1e-3, 1e-5]
    assert_allclose(si.SparseRegressor().fit(X, X @ theta).coef_, theta, rtol=1e-5)


@dependent_by_design
@pytest.mark.parametrize(("a", "b"), [([0.99], [0.01]), ([0.5], [0, 0, 0.3]), ([1.1, 0, 0, -0.35], [1, 0, 0, 0, 0.4])])
def test_exact_on_noise_free_data_with_more_lags_than_the_plant_has(a, b):
    u = np.random.default_rng(0).normal(size=400)
    y = lfilter([0, *b], np.r_[1, np.negative(a)], u)
    fitted = si.SparseRegressor().fit(np.column_stack(lagged(y, 10, 10) + lagged(u, 10, 10)), y[10:])
    assert_allclose(fitted.coef_, np.r_[np.pad(a, (0, 10 - len(a))), np.pad(b, (0, 10 - len(b)))], rtol=1e-9)


@pytest.mark.parametrize(("error", "verdict"), [(0, "cannot"), (1e-7, "can hardly")])
@pytest.mark.parametrize("seed", range(8))
def test_dependent_columns_are_named_and_the_earlier_one_is_kept(seed, error, verdict):
    y, other, noise, rounding = np.random.default_rng(seed).normal(size=(4, 200))
    table = pd.DataFrame({"other": other, "y[k-1]": y, "u[k-1]": -0.4 * y + error * rounding})
    with pytest.warns(si.ExcitationWarning, match=rf"y\[k-1\] and u\[k-1\] {verdict} be told apart.*dither") as caught:
        fitted = si.SparseRegressor().fit(table, 0.38 * y + 0.1 * noise)
    assert fitted.support_[1:].tolist() == [True, False]
    assert caught[0].filename == __file__


@dependent_by_design
def test_a_dependent_column_is_chosen_when_it_saves_a_term():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 200))
    fitted = si.SparseRegressor().fit(np.column_stack([a, b, a + b]), a + b + 0.1 * noise)
    assert fitted.support_.tolist() == [False, False, True]


def test_zero_columns_and_a_zero_target():
    with pytest.warns(si.ExcitationWarning, match="a and b are always zero"):
        assert not si.SparseRegressor().fit(np.zeros((5, 2)), np.ones(5), names=["a", "b"]).coef_.any()
    assert not si.SparseRegressor().fit(np.eye(3), np.zeros(3)).coef_.any()


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_fewer_rows_than_candidates_warns_and_still_finds_late_columns(sparse_problem, noise):
    X, y, theta = sparse_problem(40, candidates=100, noise=noise)
    with pytest.warns(si.ExcitationWarning, match=r"fewer rows \(40\) than candidates \(100\).*x40"):
        fitted = si.SparseRegressor().fit(X[:, ::-1], y)
    assert_array_equal(fitted.support_, theta[::-1] != 0)


def test_standard_errors_cover_the_truth(sparse_problem):
    covered = []
    for seed in range(100):
        X, y, theta = sparse_problem(100, seed=seed)
        fitted = si.SparseRegressor().fit(X, y)
        covered += list((np.abs(fitted.coef_ - theta) < 1.96 * fitted.standard_errors_)[theta != 0])
    assert 0.91 < np.mean(covered) < 0.98


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_finds_many_terms_of_which_none_pays_alone(noise):
    X, theta = np.random.default_rng(0).normal(size=(250, 101)), np.arange(100) < 70
    assert_array_equal(si.SparseRegressor().fit(X[:, :100], X[:, :100] @ theta + noise * X[:, 100]).support_, theta)
