"""Signs that an input was computed from the outputs.

A record cannot prove it: a plant that answers within the sample, without noise, looks like a controller run backwards.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparseid.fitting.series import ROUNDING, orthonormal_basis, p_value, past, unexplained
from sparseid.models.functions import Array

MOST_LAGS = 8
ROWS_PER_COLUMN = 5
SIGNIFICANT = 5e-4
PURE = 0.01  # the largest share of an input's news that the outputs leave unexplained
FORETOLD = 1e-6  # a planned input, such as a sum of sines, has less news than this share of its variance


class Feedback(NamedTuple):
    """An input that follows the outputs. If it is `pure`, next to nothing else moves it."""

    input: str
    pure: bool


def find_feedback(stretches: Sequence[Array], outputs: int, inputs: Sequence[str]) -> Iterator[Feedback]:
    lags = min(MOST_LAGS, max(map(len, stretches)) // (ROWS_PER_COLUMN * (outputs + 2 * len(inputs) + 1)))
    if lags and inputs:
        record = Record(stretches, outputs, lags)
        for column, name in enumerate(inputs):
            if np.ptp(record.u[:, column]) and ((pure := record.is_pure(column)) or record.is_closed(column)):
                yield Feedback(name, pure)


class Record:
    """An input's news is the part of it that the inputs' own past does not foretell."""

    def __init__(self, stretches: Sequence[Array], outputs: int, lags: int) -> None:
        signals = np.vstack(stretches)
        extents = np.ptp(signals, axis=0)
        scaled = [(each - signals.mean(axis=0)) / np.where(extents > 0, extents, np.inf) for each in stretches]
        self.y, self.u = np.hsplit(np.vstack([each[2 * lags :] for each in scaled]), [outputs])
        pasts = np.vstack([np.stack([past(x, 2 * lags) for x in each.T], axis=1)[2 * lags :] for each in scaled])
        self._past_y, self._past_u = pasts[:, :outputs, :lags], pasts[:, outputs:]  # indexed [row, signal, lag]
        self._own = orthonormal_basis(self._columns(self._past_u))
        self._earlier = orthonormal_basis(self._columns(self._past_y), beyond=self._own)
        self._known = np.hstack([self._own, self._earlier])
        noise = _residual(self.y, np.hstack([self._known, orthonormal_basis(self.u, beyond=self._known)]))
        past_noise = np.stack([past(w * (w.std() > ROUNDING), lags) for w in noise.T], axis=1)
        self._noise = [orthonormal_basis(self._columns(past_noise[:, :, :n]), beyond=self._own) for n in (2, lags)]

    def is_closed(self, column: int) -> bool:
        return self._follows_the_noise(column) or self._opposes_the_plant(column)

    def is_pure(self, column: int) -> bool:
        """An exact law between u[k] and y[k] counts as a controller's if it is negative, or if u follows the noise."""
        u = self.u[:, column]
        constant = np.full((len(u), 1), len(u) ** -0.5)
        if _opposes(u, self.y, constant, PURE**2):
            return True
        present = orthonormal_basis(self.y, beyond=self._known)
        total, news, after_past, left = unexplained(u, [self._own, self._earlier, present])
        if self._follows_the_noise(column):
            return left < PURE * news or (left < PURE**2 * total and after_past < 0.9 * news)
        is_white = p_value(u, orthonormal_basis(self._own, constant), constant) > 0.01
        is_steps = np.mean(np.diff(u) == 0) > 0.3
        return news > FORETOLD * total and not is_white and not is_steps and _opposes(u, self.y, self._known, PURE)

    def _follows_the_noise(self, column: int) -> bool:
        """Granger's test, on the outputs' noise: in open loop it explains none of an input's later news."""
        u = self.u[:, column]
        news = _residual(u, self._own)
        usual = np.quantile(np.abs(news), 0.95)  # a few steps of the reference would drown all the rest
        chance = min(p_value(np.clip(news, -usual, usual), noise, self._own) for noise in self._noise)
        return bool(news @ news > FORETOLD * (u @ u)) and chance < SIGNIFICANT

    def _opposes_the_plant(self, column: int) -> bool:
        """Negative feedback shows as an instant effect of the input whose sign is opposite to its lasting effect."""
        others = np.hstack([self._columns(self._past_y), self._columns(np.delete(self._past_u, column, axis=1))])
        samples = np.column_stack([self.u[:, column], self._past_u[:, column]])
        news = orthonormal_basis(samples[:, :1], beyond=self._known)
        for y in (y for y in self.y.T if p_value(y, news, self._known) < 10 * SIGNIFICANT):
            b = np.linalg.lstsq(np.hstack([samples, others]), y)[0][: samples.shape[1]]
            if b[0] * b.sum() < -0.2 * b[0] ** 2 and abs(b[0]) > 1e-6 * np.abs(b).max():
                return True
        return False

    def _columns(self, table: Array) -> Array:
        """The table with a row for each sample, behind a column of ones."""
        return np.hstack([np.ones((len(self.y), 1)), table.reshape(len(self.y), -1)])


def _opposes(u: Array, y: Array, known: Array, share: float) -> bool:
    """Whether, beyond what is known, the outputs explain all but this share of u, with a negative gain."""
    u, y = _residual(u, known), _residual(y, known)
    gains = np.linalg.lstsq(y, u)[0]
    return bool(np.sum((u - y @ gains) ** 2) < share * (u @ u) and gains[np.abs(gains).argmax()] < 0)


def _residual(values: Array, basis: Array) -> Array:
    return values - basis @ (basis.T @ values)
