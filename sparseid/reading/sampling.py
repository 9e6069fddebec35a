"""What the steps between time stamps say: the period, and how much a step may differ from it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparseid.recording import Array

MOST_JITTER = 0.15  # standard deviation of the steps, in periods
MOST_DRIFT = 0.1  # change of the mean step along the record, in periods
MOST_GAPS = 0.3  # share of the steps that skip samples
MOST_STRAYS = 0.05  # share of the steps that are no multiple of the period

_DRIFT_WINDOW = 50


@dataclass(frozen=True)
class Sampling:
    """Even sampling: a step from `shortest` to `longest` leads to the next sample, and any other breaks the record."""

    period: float
    shortest: float
    longest: float
    jitter: float = 0.0
    rounded: bool = False  # whether the stamps are too coarse to show the period step by step

    def is_even(self, steps: Array) -> NDArray[np.bool_]:
        return (steps >= self.shortest) & (steps <= self.longest)


def even_sampling(steps: Array) -> Sampling | None:
    """The sampling that these steps show, or None if it is irregular."""
    return _jittered(steps, exact=True) or _rounded(steps) or _jittered(steps, exact=False)


def _jittered(steps: Array, *, exact: bool) -> Sampling | None:
    """Steps that scatter a little about one period, with some gaps; if `exact`, with next to none."""
    forward = steps[steps > 0]
    if not forward.size:
        return None
    usual = float(np.quantile(forward, 0.5, method="lower"))
    bounds = Sampling(usual, 0.5 * usual, 1.499 * usual)
    is_even = bounds.is_even(steps)
    even, others = steps[is_even], steps[~is_even] / usual
    gaps = (others > 1) & (np.abs(others - others.round()) < 0.25)
    jitter = float(even.std() / even.mean())
    windows = even[: len(even) // _DRIFT_WINDOW * _DRIFT_WINDOW].reshape(-1, _DRIFT_WINDOW).mean(axis=1)
    if (
        jitter > MOST_JITTER
        or (windows.size and np.ptp(windows) > MOST_DRIFT * usual)
        or gaps.sum() > (0.02 if exact else MOST_GAPS) * len(steps) + 1
        or (~gaps).sum() > (0.02 if exact else MOST_STRAYS) * len(steps) + 1
        or _longest_run(~is_even) > _DRIFT_WINDOW / 2  # the rate changes
    ):
        return None
    return Sampling(_mean_step(even, stretches=len(others) + 1), bounds.shortest, bounds.longest, jitter)


def _rounded(steps: Array) -> Sampling | None:
    """Even samples under coarse stamps, as 60 Hz in hundredths of a second: two sizes of step, in a steady pattern."""
    low, high = (float(np.quantile(steps, share, method="nearest")) for share in (0.02, 0.995))
    tick = high - low
    if low < 0 or tick <= 0:
        return None
    is_even = (np.abs(steps - low) < 0.1 * tick) | (np.abs(steps - high) < 0.1 * tick)
    even = steps[is_even]
    if is_even.mean() < 0.98 or min(np.mean(even < low + tick / 2), np.mean(even > low + tick / 2)) < 0.005:
        return None
    if low > 0 and np.mean(even > low + tick / 2) < 0.15:  # rather a sample lost now and then
        return None
    stretches = int((~is_even).sum()) + 1
    if np.ptp(np.cumsum(even - even.mean())) > 2 * tick * stretches:
        return None
    return Sampling(_mean_step(even, stretches), low - 0.1 * tick, high + 0.1 * tick, rounded=True)


def _mean_step(steps: Array, stretches: int) -> float:
    """The mean step, with no more digits than the stamps support."""
    doubt = 3 * steps.std() * math.sqrt(stretches) / len(steps)
    return shortest_decimal(float(steps.mean()), float(doubt))


def shortest_decimal(value: float, doubt: float = 0.0) -> float:
    """The number with the fewest digits that lies within `doubt`, or rounding error, of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in rounded if abs(short - value) <= max(doubt, 1e-13 * value))


def _longest_run(flags: NDArray[np.bool_]) -> int:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))
