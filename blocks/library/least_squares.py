"""Recursive least squares, for the self-tuning regulators and as a block of its own."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from blocks.block import Array, Block, Context, Widths
from blocks.errors import DiagramError
from blocks.library.lags import dot
from blocks.parameters import NUMBERS, Forgetting, Positive

Estimate = Annotated[Sequence[float] | None, NUMBERS.or_none()]
WIND_UP = 100.0  # forgetting pauses while the trace of P is this many times its first, as when nothing is excited


class Learning(NamedTuple):
    forgetting: float
    largest_trace: float


def start_learning(forgetting: float, covariance: float, size: int) -> Learning:
    return Learning(forgetting, WIND_UP * covariance * size)


class Recursion(NamedTuple):
    """θ, and a square root S of P = SSᵀ, which rounding cannot make indefinite (Potter's form).

    The gain depends on the regressor alone, so it is ready before the output that it will weigh has come.
    """

    estimate: list[float]
    root: list[list[float]]
    gain: list[float]
    prediction: list[float]  # θᵀφ, and the variance of its error for unit noise
    work: list[float]


def start_recursion(estimate: Sequence[float], covariance: float) -> Recursion:
    n = len(estimate)
    return Recursion(list(estimate), (math.sqrt(covariance) * np.eye(n)).tolist(), [0.0] * n, [0.0, 1.0], [0.0] * n)


def first_estimate(given: Sequence[float] | None, default: Sequence[float]) -> list[float]:
    if given is not None and len(given) not in (1, len(default)):
        raise DiagramError(f"estimate needs one number, or one for each of the {len(default)} regressors.")
    return list(default) if given is None else list(given) * (len(default) // len(given))


def expect(p: Learning, x: Recursion, regressors: Any) -> None:
    """Take in φ: gain ← Pφ/(λ + φᵀPφ), and P ← (P − gain·φᵀP)/λ."""
    n, root, seen = len(x.estimate), x.root, x.work
    for j in range(n):
        seen[j] = 0.0
    for i in range(n):
        row, regressor = root[i], regressors[i]
        for j in range(n):
            seen[j] += regressor * row[j]
    forgetting = p.forgetting if p.forgetting < 1 and _trace(root) < p.largest_trace else 1.0
    spread = forgetting + dot(seen, seen)
    shrink, grow = 1 / (spread + math.sqrt(spread * forgetting)), 1 / math.sqrt(forgetting)
    for i in range(n):
        x.gain[i] = dot(root[i], seen)
    for i in range(n):
        row, step = root[i], shrink * x.gain[i]
        for j in range(n):
            row[j] = (row[j] - step * seen[j]) * grow
        x.gain[i] /= spread
    x.prediction[0], x.prediction[1] = dot(x.estimate, regressors), spread / forgetting


def correct(x: Recursion, y: float, target: list[float]) -> None:
    """target ← θ + gain·(y − θᵀφ)"""
    surprise = y - x.prediction[0]
    for i in range(len(target)):
        target[i] = x.estimate[i] + x.gain[i] * surprise


def misfit(x: Recursion, y: float) -> float:
    """What y adds to the least sum of squares."""
    surprise = y - x.prediction[0]
    return surprise * surprise / x.prediction[1]


def explaining(estimate: list[float], regressors: list[float], y: float) -> list[float]:
    """The estimate nearest to this one with θᵀφ = y."""
    share = (y - dot(estimate, regressors)) / (dot(regressors, regressors) or math.inf)
    return [entry + share * regressor for entry, regressor in zip(estimate, regressors, strict=True)]


def _trace(root: list[list[float]]) -> float:
    total = 0.0
    for i in range(len(root)):
        total += dot(root[i], root[i])
    return total


class _Setting(NamedTuple):
    learning: Learning
    size: int


class RecursiveLeastSquares(Block):
    """θ in y = θᵀφ + w from the samples before the present one, starting from `estimate` and P = covariance·I.

    It minimises Σ forgettingᵏ·(y − θᵀφ)² over the samples k ago. Forgetting pauses while P is 100 times its first size.
    """

    forgetting: Forgetting = 1.0
    covariance: Positive = 1000.0
    estimate: Estimate = None
    inputs = ("y", "regressors")
    vectors = ("regressors", "out")
    feedthrough = False

    def widths(self, seen: Widths) -> tuple[Widths, Widths]:
        return (1, seen[1]), (seen[1],)

    def prepare(self, context: Context) -> _Setting:
        size = context.widths[1]
        return _Setting(start_learning(self.forgetting, self.covariance, size), size)

    def start(self, p: _Setting) -> Recursion:
        return start_recursion(first_estimate(self.estimate, [0.0] * p.size), self.covariance)

    @staticmethod
    def output(p: _Setting, x: Recursion, t: float, y: float, regressors: Array) -> list[float]:
        return x.estimate

    @staticmethod
    def update(p: _Setting, x: Recursion, t: float, y: float, regressors: Array) -> Recursion:
        expect(p.learning, x, regressors)
        correct(x, y, x.estimate)
        return x
