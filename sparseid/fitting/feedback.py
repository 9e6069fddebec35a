"""Signs that an input was computed from the outputs.

A record cannot prove it: a plant that answers within the sample, without noise, looks like a controller run backwards.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparseid.fitting.series import orthonormal_basis, p_value, past, unexplained
from sparseid.models.functions import Array

MOST_LAGS = 8
ROWS_PER_COLUMN = 5
PURE = 0.01  # what the outputs leave, at most, of the variance that the inputs' own past leaves
NOTABLE = 0.003  # the least share of that variance which past outputs must explain
SIGNIFICANT = 1e-3
FORETOLD = 1e-6  # a planned input, such as a sum of sines, has less news than this share of its variance


class Feedback(NamedTuple):
    """An input that follows the outputs. If it is `pure`, next to nothing else moves it."""

    input: str
    pure: bool


def find_feedback(stretches: Sequence[Array], outputs: int, inputs: Sequence[str]) -> Iterator[Feedback]:
    """Granger's test: in open loop, past outputs say nothing about an input that the inputs' own past does not."""
    lags = min(MOST_LAGS, max(map(len, stretches)) // (ROWS_PER_COLUMN * (outputs + 2 * len(inputs) + 1)))
    if not lags or not inputs:
        return
    stretches = [each for each in stretches if len(each) > 2 * lags]
    centre = np.vstack(stretches).mean(axis=0)

    def lagged(columns: range, count: int) -> Array:
        return np.vstack(
            [np.hstack([past(s[:, c] - centre[c], count) for c in columns])[2 * lags :] for s in stretches]
        )

    y, u = np.hsplit(np.vstack([each[2 * lags :] for each in stretches]) - centre, [outputs])
    constant, past_outputs = np.ones((len(y), 1)), lagged(range(outputs), lags)
    own = orthonormal_basis(np.hstack([constant, lagged(range(outputs, len(centre)), 2 * lags)]))
    earlier = orthonormal_basis(past_outputs, beyond=own)
    present = orthonormal_basis(y, beyond=np.hstack([own, earlier]))
    static = orthonormal_basis(np.hstack([constant, y]))
    for name, signal in zip(inputs, u.T, strict=True):
        if not np.ptp(signal):
            continue
        signal = (signal - signal.mean()) / np.ptp(signal)
        total, news, after_past, after_present = unexplained(signal, [own, earlier, present])
        is_proportional = unexplained(signal, [static])[1] < PURE**2 * total
        has_news = news > FORETOLD * total
        follows = has_news and after_past < (1 - NOTABLE) * news and p_value(signal, earlier, own) < SIGNIFICANT
        looks_designed = news > 0.9 * total or np.mean(np.diff(signal) == 0) > 0.3  # white noise, or steps
        is_pure = is_proportional or (has_news and after_present < PURE * news and (follows or not looks_designed))
        if follows or is_pure:
            yield Feedback(name, bool(is_pure))
