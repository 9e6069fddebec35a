"""A model's equations as one recursion over the array of its signals, [y u]."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from sparseid.models.equation import Equation
from sparseid.models.functions import Array
from sparseid.models.loops import divide_by_noise, free_run
from sparseid.models.tables import TermTables
from sparseid.regression.kernel import Kernel

_FREE_RUN, _DIVIDE_BY_NOISE = Kernel(free_run), Kernel(divide_by_noise)


class Recursion:
    """The terms of all the outputs in one table: output i has those from `bounds[i]` up to `bounds[i + 1]`."""

    def __init__(self, equations: Sequence[Equation], inputs: Sequence[str]) -> None:
        terms = [term for equation in equations for term in equation.terms]
        self.equations = tuple(equations)
        self.tables = TermTables(terms, [*(equation.output for equation in equations), *inputs])
        self.bounds = np.array([0, *accumulate(len(equation.terms) for equation in equations)], dtype=np.int64)
        self.coefficients = np.array([value for equation in equations for value in equation.coefficients], dtype=float)
        self.max_lag = max((term.max_lag for term in terms), default=0)

    def simulate(self, signals: Array, first: int) -> Array:
        """The outputs, as given before row `first`, and in free run from there."""
        tables, outputs = self.tables, len(self.equations)
        values = np.ascontiguousarray(tables.values(signals))
        arguments = (self.bounds, self.coefficients, tables.starts, tables.columns, tables.lags)
        steps = 2 * (len(tables.lags) + len(self.coefficients) + outputs)
        derived = enumerate(tables.derived, start=signals.shape[1])
        if fed_back := [(column, source, function) for column, (source, function) in derived if source < outputs]:
            for k in range(first, len(values)):  # functions of the outputs are Python's to evaluate
                _FREE_RUN(steps, values, k, k + 1, *arguments)
                for column, source, function in fed_back:
                    values[k : k + 1, column] = function(values[k : k + 1, source])
        else:
            _FREE_RUN(steps * len(values), values, first, len(values), *arguments)
        return values[:, :outputs]

    def prediction_errors(self, signals: Array, first: int) -> Array:
        """w[k] for k = first … n−1 of an unbroken record: what is left of y[k] after the one-step prediction."""
        with np.errstate(over="ignore", invalid="ignore"):
            regressors = self.tables.regressors(signals, first)
            errors = [
                signals[first:, i] - regressors[:, begin:end] @ self.coefficients[begin:end]
                for i, (begin, end) in enumerate(pairwise(self.bounds))
            ]
        return np.hstack([whitened(e[:, None], eq.noise) for e, eq in zip(errors, self.equations, strict=True)])


def whitened(series: Array, noise: Sequence[float] | Array) -> Array:
    """The columns of `series` filtered by 1/C(q), where C(q) = 1 + noise[0]·q⁻¹ + …"""
    if not len(noise):
        return series
    series = np.array(series, order="C")
    _DIVIDE_BY_NOISE(series.size * len(noise), series, np.array(noise, dtype=float))
    return series


def unbroken_stretches(signals: Array, longer_than: int) -> list[slice]:
    """The runs of rows in which no sample is missing."""
    edges = np.flatnonzero(np.diff(np.isfinite(signals).all(axis=1), prepend=False, append=False))
    return [slice(begin, end) for begin, end in edges.reshape(-1, 2).tolist() if end - begin > longer_than]
