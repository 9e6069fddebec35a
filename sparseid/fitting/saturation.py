"""Find the hard limits of an output, such as a tank's brim or the end of a sensor's range."""

from dataclasses import replace

import numpy as np

from sparseid.fitting.dataset import Dataset
from sparseid.models.equation import Equation
from sparseid.models.functions import Array

EXAMINED_ROWS = 200_000
FEWEST_SAMPLES = 10
LEAST_SHARE = 0.005
COARSE = 0.25  # a signal that repeats its last sample this often elsewhere is merely quantised or at rest


def with_limits(equation: Equation, data: Dataset, target: int) -> Equation:
    """No polynomial has a corner, and one that is bent towards it fits everything else badly."""
    y = np.concatenate([signals[:, target] for signals in data.sample(EXAMINED_ROWS)])
    between = (y[1:] > y.min()) & (y[1:] < y.max())
    if not between.any() or np.mean(np.diff(y)[between] == 0) > COARSE:
        return equation
    return replace(equation, floor=_if_held(y, float(y.min())), ceiling=_if_held(y, float(y.max())))


def _if_held(y: Array, extreme: float) -> float | None:
    """The rest at the start of a record does not count: the output must have run into the limit."""
    arrived = y[np.argmax(y != extreme) :]
    return extreme if np.sum(arrived == extreme) >= max(FEWEST_SAMPLES, LEAST_SHARE * len(y)) else None
