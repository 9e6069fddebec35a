"""Tests that a model's one-step errors are white and independent of past inputs.

Under feedback, inputs depend on the present and earlier noise, so the usual cross-correlation test rejects even the
true model. But the true model's error w[k] is unpredictable from anything before k, in any loop. Both tests check only
that, by a score test (Breusch and Godfrey, with Wooldridge's variance for noise of changing size).
"""

from collections.abc import Sequence

import numpy as np

from sparseid.models.equation import Equation
from sparseid.models.evidence import ResidualTest
from sparseid.models.functions import Array
from sparseid.models.recursion import Recursion, whitened
from sparseid.models.scoring import root_mean_square
from sparseid.models.tables import TermTables

MOST_LAGS = 20
MOST_ROWS = 20_000  # with more, faults too small to matter fail the test
ROWS_PER_LAG = 10
ROUNDING = 1e-10  # errors below this share of the output are not noise


def residual_tests(
    equations: Sequence[Equation], inputs: Sequence[str], stretches: Sequence[Array], first: int
) -> tuple[ResidualTest, ...]:
    """For each output, a test of whiteness and one for each input; none where the fit is exact or the rows are few."""
    stretches = leading_rows(stretches, first, MOST_ROWS)
    recursion, names = Recursion(equations, inputs), [*(equation.output for equation in equations), *inputs]
    all_errors = [recursion.prediction_errors(signals, first) for signals in stretches]
    signals, tests = np.vstack([each[first:] for each in stretches]), []
    for i, equation in enumerate(equations):
        errors = [each[:, i] for each in all_errors]
        error = np.concatenate(errors)
        lags = min(MOST_LAGS, (len(error) - len(equation.terms)) // ROWS_PER_LAG)
        if lags < 1 or not ROUNDING * root_mean_square(signals[:, i]) < root_mean_square(error) < np.inf:
            continue
        tables = TermTables(equation.terms, names)
        fitted = [
            whitened(np.hstack([tables.regressors(stretch, first), past(w, len(equation.noise))]), equation.noise)
            for stretch, w in zip(stretches, errors, strict=True)
        ]
        basis = orthonormal_basis(np.vstack(fitted))
        probes = {equation.output: np.vstack([past(w, lags) for w in errors])}
        for column, name in enumerate(inputs, start=len(equations)):
            if np.ptp(signals[:, column]):
                centre = signals[:, column].mean()
                probes[name] = np.vstack([past(each[:, column] - centre, lags)[first:] for each in stretches])
        tests += [_test(equation.output, name, error, probe, basis) for name, probe in probes.items()]
    return tuple(tests)


def _test(output: str, signal: str, error: Array, probes: Array, fitted: Array) -> ResidualTest:
    error, probes = error / root_mean_square(error), probes / (root_mean_square(probes[:, 0]) or 1.0)
    correlations = error @ probes / len(error)
    lags = tuple(range(1, len(correlations) + 1))
    bound = 2.576 / len(error) ** 0.5
    return ResidualTest(output, signal, lags, tuple(correlations.tolist()), bound, p_value(error, probes, fitted))


def p_value(target: Array, probes: Array, known: Array) -> float:
    """The chance that `probes` seem to explain so much of `target`, beyond an orthonormal basis, when they do not."""
    from scipy.special import chdtrc

    rest = target - known @ (known.T @ target)
    news = orthonormal_basis(probes, beyond=known)
    scores = news * (rest / (root_mean_square(rest) or 1.0))[:, None]
    totals = scores.sum(axis=0)
    statistic = totals @ np.linalg.lstsq(scores.T @ scores, totals)[0] if len(totals) else 0.0
    return float(chdtrc(max(len(totals), 1), max(statistic, 0.0)))


def orthonormal_basis(columns: Array, beyond: Array | None = None) -> Array:
    """A basis of the columns' span, less the span of the orthonormal columns `beyond` and what is lost in rounding."""
    sizes = np.abs(columns).max(axis=0, initial=0.0)
    columns = columns / np.where(sizes > 0, sizes, 1.0)
    if beyond is not None:
        columns = columns - beyond @ (beyond.T @ columns)
    if not columns.size:
        return columns
    _, strengths, directions = np.linalg.svd(np.linalg.qr(columns, mode="r"), full_matrices=False)
    kept = strengths > 1e-9 * len(columns) ** 0.5
    basis: Array = columns @ (directions[kept].T / strengths[kept])
    return basis


def past(series: Array, lags: int) -> Array:
    """The columns x[k-1] … x[k-lags], with zeros before the start."""
    columns = np.zeros((lags, len(series)))
    for lag in range(1, lags + 1):
        columns[lag - 1, lag:] = series[:-lag]
    return columns.T


def leading_rows(stretches: Sequence[Array], first: int, most: int) -> list[Array]:
    """The stretches, cut off after `most` rows in all."""
    kept = []
    for stretch in stretches:
        if most > 0:
            kept.append(stretch[: first + most])
        most -= len(stretch) - first
    return kept
