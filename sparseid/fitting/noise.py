"""Noise terms (ARMAX), by iterated extended least squares.

With y[k] = θᵀφ[k] + w[k] + c₁w[k-1] + …, least squares on φ alone is biased, and takes up false terms to imitate the
noise. So the errors of the last pass stand in for w[k-1], w[k-2], … as further candidates. Each pass filters its
columns by 1/C(q), which makes it a Gauss-Newton step on the prediction error: it needs no positive-real condition, and
its covariance is that of the estimate.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparseid.fitting.dataset import Dataset
from sparseid.fitting.from_factor import equation_of, least_squares
from sparseid.fitting.series import ROUNDING, past
from sparseid.models.candidates import Candidates
from sparseid.models.equation import Equation
from sparseid.models.functions import Array
from sparseid.models.linear import largest_pole
from sparseid.models.recursion import Recursion, whitened
from sparseid.models.scoring import free_run_errors, root_mean_square
from sparseid.models.tables import TermTables
from sparseid.models.terms import Term
from sparseid.regression.factor import Factor
from sparseid.regression.selection import Refit, refit, select

SEARCH_ROWS = 10_000  # the search runs on so many rows, and the last pass on all
ROWS_PER_COLUMN = 5
MOST_PASSES = 20
ENTRY_FEE = 2.0  # in prices of a term: near a tie, the plain model is the safer one
SPOILT = 1.5  # times the plain model's free-run error
LARGEST_ROOT = 0.995  # of C(q), so that the predictor forgets its start


class Trial(NamedTuple):
    """The default estimator's score for some coefficients: first those of the terms, then those of the noise."""

    score: float
    coefficients: Array


class ExtendedRegression:
    """One output, on some of the candidates and on its own past errors."""

    def __init__(self, data: Dataset, target: int, terms: Sequence[Term], noise_lags: int) -> None:
        self._candidates, self._target, self._terms, self._noise_lags = data.candidates, target, terms, noise_lags
        self._tables = TermTables(terms, data.candidates.outputs + data.candidates.inputs)
        self._sample = [self.rows_of(signals) for signals in data.sample(SEARCH_ROWS)]
        self.rows = sum(len(y) for _, y in self._sample)

    def rows_of(self, signals: Array) -> tuple[Array, Array]:
        first = self._candidates.max_lag
        return self._tables.regressors(signals, first), signals[first:, self._target]

    def trial(self, coefficients: Array) -> Trial:
        coefficients = np.r_[coefficients[: len(self._terms)], invertible(coefficients[len(self._terms) :])]
        errors = np.concatenate([self._errors(coefficients, *rows) for rows in self._sample])
        size = int(np.count_nonzero(coefficients))
        return Trial(score(root_mean_square(errors), self.rows, size, self._candidates), coefficients)

    def linearised(self, coefficients: Array, stretches: Iterable[tuple[Array, Array]] | None = None) -> Factor:
        """The factor of the pass that starts from these coefficients, by default on the rows of the search."""
        factor = Factor(len(coefficients))
        for regressors, y in self._sample if stretches is None else stretches:
            errors = self._errors(coefficients, regressors, y)
            columns = whitened(np.hstack([regressors, past(errors, self._noise_lags)]), self.noise(coefficients))
            factor.update(columns, errors + columns @ coefficients)
        return factor

    def starts(self, long_fit: Array) -> list[Array]:
        """First passes on the errors of a long ARX fit, each with another limit on the lags of the outputs.

        A factor common to A(q), B(q) and C(q) fits as well as none, and no change of a single term removes it.
        With few enough lags it has no room.
        """
        factor = self.linearised(np.r_[long_fit, np.zeros(self._noise_lags)])
        outputs = self._candidates.outputs
        lags = np.array([term.max_lag if term.reads(outputs) else 0 for term in self._terms] + [0] * self._noise_lags)
        starts = {}
        for limit in (1, 2, 3, 4, lags.max()):
            start = np.zeros(len(lags))
            start[lags <= limit] = select(factor.subset(np.flatnonzero(lags <= limit).tolist())).coefficients
            starts[tuple(start != 0)] = start
        return [start for start in starts.values() if self.noise(start)]

    def converge(self, start: Array) -> Trial:
        """Pass after pass, with new terms or a step on the same ones, while the score falls."""
        best = self.trial(start)
        for _ in range(MOST_PASSES):
            factor = self.linearised(best.coefficients)
            step = refit(factor, best.coefficients != 0).coefficients - best.coefficients
            options = select(factor).coefficients, best.coefficients + step, best.coefficients + step / 3
            last, best = best, min(best, *map(self.trial, options), key=lambda trial: trial.score)
            if not best.score < last.score - 0.1 or not self.noise(best.coefficients):
                break
        return best

    def noise(self, coefficients: Array) -> tuple[float, ...]:
        return tuple(np.trim_zeros(coefficients[len(self._terms) :], "b").tolist())

    def equation(self, coefficients: Array, fit: Refit) -> Equation:
        """The equation with these coefficients, and with the standard errors of a pass on their support."""
        support = fit.support[: len(self._terms)]
        part = replace(fit, support=support, covariance=fit.covariance[: support.sum(), : support.sum()])
        plain = equation_of(self._candidates.outputs[self._target], self._terms, part, coefficients[: len(support)])
        return replace(plain, noise=tuple(invertible(np.array(self.noise(coefficients))).tolist()))

    def _errors(self, coefficients: Array, regressors: Array, y: Array) -> Array:
        return whitened((y - regressors @ coefficients[: len(self._terms)])[:, None], self.noise(coefficients))[:, 0]


def with_noise_terms(
    plain: tuple[Equation, ...], data: Dataset, factor: Factor, noise_lags: int
) -> tuple[Equation, ...]:
    """The equations with noise terms where these are clearly needed, unless that spoils the free run."""
    extended = tuple(_extended(equation, data, factor, target, noise_lags) for target, equation in enumerate(plain))
    if extended == plain:
        return plain
    sample, candidates = data.sample(SEARCH_ROWS), data.candidates
    before, after = (
        free_run_errors(Recursion(equations, candidates.inputs), sample, candidates.max_lag)
        for equations in (plain, extended)
    )
    is_stable = not largest_pole(plain) > 1
    return plain if is_stable and (after > SPOILT * before).any() else extended


def _extended(plain: Equation, data: Dataset, factor: Factor, target: int, noise_lags: int) -> Equation:
    """The equation chosen anew with noise terms, if they earn their place in the default estimator's score."""
    candidates = data.candidates
    size_of_output = np.abs(factor.triangle[:, factor.candidates + target]).max() / math.sqrt(factor.rows)
    if plain.noise_std is None or plain.noise_std <= ROUNDING * size_of_output:
        return plain
    pool = {j: term for j, term in enumerate(candidates.terms) if len(term.factors) <= 1 or term in plain.terms}
    problem = ExtendedRegression(data, target, list(pool.values()), noise_lags)
    if not pool or problem.rows < ROWS_PER_COLUMN * (len(pool) + noise_lags):
        return plain
    weights = dict(zip(plain.terms, plain.coefficients, strict=True))
    without = problem.trial(np.r_[[weights.get(term, 0.0) for term in pool.values()], np.zeros(noise_lags)])
    starts = problem.starts(least_squares(factor.subset(list(pool), target)).coefficients)
    to_beat = Trial(without.score - ENTRY_FEE * price(problem.rows, candidates), without.coefficients)
    best = min([to_beat, *map(problem.converge, starts)], key=lambda trial: trial.score).coefficients
    if not problem.noise(best):
        return plain
    if problem.rows == factor.rows:
        return problem.equation(best, refit(problem.linearised(best), best != 0))
    last = select(problem.linearised(best, map(problem.rows_of, data.stretches())))
    after = score(math.sqrt(last.noise_variance), factor.rows, int(last.support.sum()), candidates)
    is_better = after < score(plain.noise_std, factor.rows, len(plain.terms), candidates)
    return problem.equation(last.coefficients, last) if is_better else plain


def score(deviation: float, rows: int, size: int, candidates: Candidates) -> float:
    """N·log RSS + (log N + 2·log r)·size, but for a constant."""
    return 2 * rows * math.log(deviation or math.ulp(0.0)) + price(rows, candidates) * size


def price(rows: int, candidates: Candidates) -> float:
    return math.log(rows) + 2 * math.log(len(candidates))


def invertible(noise: Array) -> Array:
    """C(q) with all its roots drawn in alike until they lie inside the unit circle. Zeros stay zeros."""
    radius = np.abs(np.roots(np.r_[1.0, noise])).max(initial=0.0)
    return noise if radius <= LARGEST_ROOT else noise * (LARGEST_ROOT / radius) ** np.arange(1, len(noise) + 1)
