"""The self-tuning regulator for ARX plants."""

import math
from typing import Any, NamedTuple

import numpy as np

from blocks.block import Block, Context, Handover, Kernels
from blocks.library.lags import Lags, dot, lag_counts, shift_in
from blocks.library.least_squares import Estimate, Learning, Recursion, correct, expect, first_estimate, start_recursion
from blocks.library.linear_model import ModelPlaces, model_places
from blocks.library.nonlinear import clip, limits_fault
from blocks.library.plants import ARX
from blocks.parameters import Count, Flag, Forgetting, Limit, NonNegative, Positive

NEGLIGIBLE = 0.1  # a leading b below this share of the largest counts as dead time
CAUTION = 0.01  # the gain that u is divided by is at least this share of √P for b₁
LEAST_GAIN = 1e-9


class _Setting(NamedTuple):
    """The control law works on a model (a₁ … a_p, b₁ … b_q, constant), filled from either estimate."""

    learning: Learning
    own: ModelPlaces
    offered: list[int]
    output_lags: int
    delay: int
    weight: float
    low: float
    high: float
    plant_zero: float  # the size of the true plant's largest zero, where the diagram shows it


class _State(NamedTuple):
    recursion: Recursion
    y: list[float]
    u: list[float]
    # Scratch space, which holds nothing between calls:
    regressors: list[float]
    model: list[float]
    free: list[float]
    step: list[float]


class SelfTuningRegulator(Block):
    """Equation 73: the u[k] with which the least-squares model would give y[k+delay] = r[k+delay].

    The model has `lags` samples of y, and of u from the known `delay` on. It starts from `estimate`, by default
    b₁ = 1, and P = covariance·I. With `sparse`, the identifier's model takes its place whenever that has an input term.

    With a `weight`, u minimises (y − r)² + weight·(u − ū)², where ū holds the model at r: this stabilises a stable
    plant that is not minimum phase. Where leading b are below a tenth of the largest, the regulator aims at the first
    sample that u really moves; and it never divides by less than a hundredth of √P for b₁.
    """

    lags: Lags = 2
    delay: Count = 1
    forgetting: Forgetting = 1.0
    weight: NonNegative = 0.0
    low: Limit = -math.inf
    high: Limit = math.inf
    covariance: Positive = 10.0
    estimate: Estimate = None
    sparse: Flag = False
    vectors = ("model",)
    timing = "sampled"

    def fault(self) -> str | None:
        return limits_fault(self.low, self.high)

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("r_next", "y", "u", "model") if self.sparse else ("r_next", "y", "u")

    @property
    def feedthrough(self) -> tuple[str, ...]:
        return tuple(port for port in self.inputs if port != "u")

    @property
    def preview(self) -> int:
        return self.delay

    def widths(self, seen: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return (1, 1, 1, *seen[3:]), (1,)

    def prepare(self, context: Context) -> _Setting:
        outputs, inputs = lag_counts(self.lags)
        reach = outputs, self.delay - 1 + inputs
        p, q, offered = model_places(context, *reach) if self.sparse else (*reach, [0])
        own = ModelPlaces(p, q, [*range(outputs), *range(p + self.delay - 1, p + reach[1])])
        plant = context.source("y").block
        zero = largest_zero(plant.b) if isinstance(plant, ARX) else 0.0
        learning = Learning(self.forgetting, (outputs + inputs) * self.covariance)
        return _Setting(learning, own, offered, outputs, self.delay, self.weight, self.low, self.high, zero)

    def start(self, p: _Setting) -> _State:
        n, (outputs, inputs, _) = len(p.own.places), p.own
        estimate = first_estimate(self.estimate, [float(i == p.output_lags) for i in range(n)])
        sizes = outputs, inputs, n, outputs + inputs + 1, inputs, inputs
        return _State(start_recursion(estimate, self.covariance), *([0.0] * size for size in sizes))

    def kernels(self, context: Context) -> Kernels:
        return Kernels(_from_either_model if self.sparse else _from_own_model, _update)

    def take_over(self, p: _Setting, x: _State, handover: Handover) -> _State:
        """Keep what a regulator has learnt. Else assume rest, and move θ the least for the old input to give r."""
        old = handover.block
        if isinstance(old, SelfTuningRegulator) and (old.lags, old.delay) == (self.lags, self.delay):
            y, u = (
                np.r_[past, np.zeros(len(new))][: len(new)].tolist()
                for past, new in zip(handover.state[1:3], x[1:3], strict=True)
            )
            return x._replace(recursion=handover.state.recursion, y=y, u=u)
        r, y, u = handover.inputs[:3]
        x.y[:], x.u[:] = [y] * len(x.y), [u] * len(x.u)
        regressors = [y if i < p.output_lags else handover.output for i in range(len(x.regressors))]
        if self.estimate is None:
            x.recursion.estimate[:] = explaining(x.recursion.estimate, regressors, r)
        return x

    def remarks(self, p: _Setting, x: _State) -> list[str]:
        zero = p.plant_zero or largest_zero(x.recursion.estimate[p.output_lags :], NEGLIGIBLE)
        if zero < 1 or self.weight:
            return []
        return [
            f"Condition C2 fails: the {'plant' if p.plant_zero else 'estimate'} has a zero of size {zero:.3g}, so "
            "it is not minimum phase and the input may grow without bound. Give the regulator a weight."
        ]


def largest_zero(b: Any, negligible: float = 0.0) -> float:
    sizes = np.abs(b)
    if not np.isfinite(sizes).all() or not sizes.any():
        return 0.0
    return float(np.abs(np.roots(b[np.argmax(sizes > negligible * sizes.max()) :])).max(initial=1e-300))


def explaining(estimate: list[float], regressors: list[float], y: float) -> list[float]:
    """The estimate nearest to this one with θᵀφ = y."""
    share = (y - dot(estimate, regressors)) / (dot(regressors, regressors) or math.inf)
    return [entry + share * regressor for entry, regressor in zip(estimate, regressors, strict=True)]


def _fill(model: list[float], places: list[int], estimate: Any) -> None:
    for i in range(len(model)):
        model[i] = 0.0
    for i in range(len(places)):
        model[places[i]] = estimate[i]


def _largest_b(p: _Setting, model: list[float]) -> float:
    largest = 0.0
    for i in range(p.own.p, p.own.p + p.own.q):
        largest = max(largest, abs(model[i]))
    return largest


def _from_own_model(p: _Setting, x: _State, t: float, r: float, y: float, u: float) -> float:
    correct(x.recursion, y, x.regressors)
    _fill(x.model, p.own.places, x.regressors)
    root = x.recursion.root[p.output_lags]
    return _control(p, x, r, y, CAUTION * math.sqrt(dot(root, root)))


def _from_either_model(p: _Setting, x: _State, t: float, r: float, y: float, u: float, model: Any) -> float:
    _fill(x.model, p.offered, model)
    return _control(p, x, r, y, 0.0) if _largest_b(p, x.model) else _from_own_model(p, x, t, r, y, u)


def _control(p: _Setting, x: _State, r: float, y: float, least_gain: float) -> float:
    """y[k+horizon] = free + gain·u, if u is applied from now on."""
    horizon, negligible = p.delay, NEGLIGIBLE * _largest_b(p, x.model)
    while horizon < p.own.q and abs(x.model[p.own.p + horizon - 1]) < negligible:
        horizon += 1
    _predict(p, x, y, horizon)
    free, gain, least_gain = x.free[horizon - 1], x.step[horizon - 1], max(least_gain, LEAST_GAIN)
    if abs(gain) < least_gain:
        gain = -least_gain if gain < 0 else least_gain
    if not p.weight:
        return clip((r - free) / gain, p.low, p.high)
    return clip(
        (gain * (r - free) + p.weight * _resting_input(p, x.model, r)) / (gain * gain + p.weight), p.low, p.high
    )


def _predict(p: _Setting, x: _State, y: float, horizon: int) -> None:
    """free[i] is y[k+1+i] with no further input, and step[i] is what a unit input from now on adds to it."""
    model, outputs, inputs = x.model, p.own.p, p.own.q
    for i in range(horizon):
        free, step = model[outputs + inputs], 0.0
        for j in range(outputs):
            if j < i:
                free += model[j] * x.free[i - j - 1]
                step += model[j] * x.step[i - j - 1]
            else:
                free += model[j] * (y if j == i else x.y[j - i - 1])
        for j in range(inputs):
            if j <= i:
                step += model[outputs + j]
            else:
                free += model[outputs + j] * x.u[j - i - 1]
        x.free[i], x.step[i] = free, step


def _resting_input(p: _Setting, model: list[float], r: float) -> float:
    """The constant input that holds the model at r, or 0 where the model has next to no gain at rest."""
    unexplained, gain = r - model[p.own.p + p.own.q], 0.0
    for j in range(p.own.p):
        unexplained -= model[j] * r
    for j in range(p.own.q):
        gain += model[p.own.p + j]
    return unexplained / gain if abs(gain) > NEGLIGIBLE * _largest_b(p, model) else 0.0


def _update(p: _Setting, x: _State, t: float, r: float, y: float, u: float, *model: Any) -> _State:
    correct(x.recursion, y, x.recursion.estimate)
    shift_in(x.y, y)
    shift_in(x.u, u)
    for i in range(len(x.regressors)):
        x.regressors[i] = x.y[i] if i < p.output_lags else x.u[i - p.output_lags + p.delay - 1]
    expect(p.learning, x.recursion, x.regressors)
    return x
