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


class Learning(NamedTuple):
    forgetting: float
    largest_trace: float  # forgetting pauses here, so that P cannot wind up while nothing is excited


class Recursion(NamedTuple):
    """θ, and a square root S of P = SSᵀ, which rounding cannot make indefinite (Potter's form).

    The gain depends on the regressor alone, so it is ready before the output that it will weigh has come.
    """

    estimate: list[float]
    root: list[list[float]]
    gain: list[float]
    prediction: list[float]
    work: list[float]


def start_recursion(estimate: Sequence[float], covariance: float) -> Recursion:
    n = len(estimate)
    return Recursion(list(estimate), (math.sqrt(covariance) * np.eye(n)).tolist(), [0.0] * n, [0.0], [0.0] * n)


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
    x.prediction[0] = dot(x.estimate, regressors)


def correct(x: Recursion, y: float, target: list[float]) -> None:
    """target ← θ + gain·(y − θᵀφ)"""
    surprise = y - x.prediction[0]
    for i in range(len(target)):
        target[i] = x.estimate[i] + x.gain[i] * surprise


def _trace(root: list[list[float]]) -> float:
    total = 0.0
    for i in range(len(root)):
        total += dot(root[i], root[i])
    return total


class _Setting(NamedTuple):
    learning: Learning
    size: int


class RecursiveLeastSquares(Block):
    """θ in y = θᵀφ + w from the samples before the present one, starting from `estimate` and P = covariance·I."""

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
        return _Setting(Learning(self.forgetting, size * self.covariance), size)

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
