"""`identify` and free-run simulation beside SysIdentPy and fastcan, on 20,000 rows with 286 candidates.

    python benchmarks/identify_speed.py

Needs the `benchmark` dependency group. Times are the least processor time of a few calls on one thread, after a first
call that loads the compiled code. The answers are checked first.
"""

import time
import warnings

import numpy as np
from fastcan.narx import make_narx
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares
from threadpoolctl import threadpool_limits

import sparseid as si

ROWS, LAGS, DEGREE, NOISE = 20_000, 5, 3, 0.05
TRUE = {"y[k-1]": 0.5, "u[k-2]": 0.8, "u[k-1]^2": 0.3, "u[k-1]*y[k-2]": -0.2, "u[k-4]^3": 0.25}


def measurements():
    rng = np.random.default_rng(0)
    u, w = rng.uniform(-1, 1, ROWS), rng.normal(0, NOISE, ROWS)
    plant = si.Model.from_terms({**TRUE, "w[k]": 1.0})
    return plant.simulate(np.column_stack([u, w])), u


def timed(function, repeats):
    answer, times = function() if repeats > 1 else None, []
    for _ in range(repeats):
        start = time.process_time()
        answer = function()
        times.append(time.process_time() - start)
    return answer, min(times)


def row(title, seconds, ours):
    print(f"{title:58}{seconds * 1e3:10.2f} ms{seconds / ours:10.1f}×")


def main():
    y, u = measurements()
    column_y, column_u = y[:, None], u[:, None]

    def identify(**options):
        return si.identify(si.Recording(y, u), lags=LAGS, degree=DEGREE, **options)

    def frols(**options):
        settings = {"ylag": LAGS, "xlag": LAGS, "basis_function": Polynomial(DEGREE), "estimator": LeastSquares()}
        return FROLS(**settings, **options).fit(X=column_u, y=column_y)

    def fastcan():
        return make_narx(column_u, y, len(TRUE), max_delay=LAGS, poly_degree=DEGREE, verbose=0).fit(column_u, y)

    turns = [(timed(identify, 2), timed(fastcan, 2)) for _ in range(5)]  # in turn, so that they share any noise
    (model, ours), (narx, canonical) = (min(column, key=lambda pair: pair[1]) for column in zip(*turns, strict=True))
    _, bare = timed(lambda: identify(test_fraction=0, noise_lags=0), 7)
    _, searching = timed(lambda: frols(order_selection=True, info_criteria="bic", n_info_values=15), 1)
    told, knowing = timed(lambda: frols(order_selection=False, n_terms=len(TRUE)), 1)
    assert model.coefficients().keys() == TRUE.keys(), model
    for coefficients in (told.theta.ravel(), narx.coef_):
        np.testing.assert_allclose(sorted(coefficients), sorted(model.coefficients().values()), atol=2e-3)
    row("identify, with held-out scores, noise terms and tests", ours, ours)
    row("identify, test_fraction=0 and noise_lags=0", bare, ours)
    row("SysIdentPy FROLS, BIC over up to 15 terms", searching, ours)
    row("SysIdentPy FROLS, told the number of terms", knowing, ours)
    row("fastcan, told the number of terms", canonical, ours)

    run, ours = timed(lambda: model.simulate(u, y[:LAGS]), 20)
    theirs, seconds = timed(lambda: told.predict(X=column_u, y=column_y[:LAGS]), 3)
    np.testing.assert_allclose(theirs.ravel(), run, atol=1e-6)
    row("free run, sparseid", ours, ours)
    row("free run, SysIdentPy", seconds, ours)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
