"""Several recordings of the same signals, as the rows of one regression."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparseid.errors import InputError
from sparseid.models.arguments import signals_of
from sparseid.models.candidates import Candidates
from sparseid.models.functions import Array
from sparseid.models.recursion import unbroken_stretches
from sparseid.models.tables import TermTables
from sparseid.recording import Recording
from sparseid.regression.factor import Factor

SAMPLE_ROWS = 200_000  # the most that is held in memory, for the steps that a factor cannot serve
_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Dataset:
    """No row reaches across a gap, or from one recording into the next."""

    recordings: tuple[Recording, ...]
    candidates: Candidates

    def split(self, fraction: float) -> tuple["Dataset", "Dataset"]:
        """The earlier rows of each recording, and the last `fraction` of them."""
        lag = self.candidates.max_lag
        cuts = [(each, max(len(each) - round(fraction * len(each)), lag)) for each in self.recordings]
        earlier, later = tuple(each[:cut] for each, cut in cuts), tuple(each[cut - lag :] for each, cut in cuts)
        return Dataset(earlier, self.candidates), Dataset(later, self.candidates)

    @cached_property
    def sample(self) -> list[Array]:
        """Unbroken stretches of [y u]: all there are, or about `SAMPLE_ROWS` from the starts of the recordings."""
        total = sum(map(len, self.recordings))
        shares = [(each, math.ceil(len(each) * SAMPLE_ROWS / max(total, 1))) for each in self.recordings]
        lag = self.candidates.max_lag
        return [stretch for each, rows in shares for stretch in self._first_stretches(each, rows + lag)]

    @property
    def sample_rows(self) -> int:
        return sum(len(stretch) - self.candidates.max_lag for stretch in self.sample)

    def blocks(self) -> Iterator[tuple[Array, Array, bool]]:
        """All the rows, a few at a time: their regressors, their outputs, and whether they follow the rows before."""
        candidates, lag = self.candidates, self.candidates.max_lag
        tables = TermTables(candidates.terms, candidates.outputs + candidates.inputs)
        for recording in self.recordings:
            for chunk in recording.chunks(overlap=lag):
                for stretch in self._stretches(chunk):
                    for start in range(lag, len(stretch), _BLOCK_ROWS):
                        signals = stretch[start - lag : start + _BLOCK_ROWS]
                        yield tables.regressors(signals, lag), signals[lag:, : len(candidates.outputs)], start > lag

    def factor(self, earlier: Factor | None = None) -> Factor:
        """The factor of these rows, and of those in an `earlier` factor."""
        factor = earlier.copy() if earlier else Factor(len(self.candidates), len(self.candidates.outputs))
        for regressors, outputs, _ in self.blocks():
            try:
                factor.update(regressors, outputs)
            except InputError as error:
                if (finite := np.isfinite(regressors).all(axis=0)).all():
                    raise
                name = self.candidates.names[finite.argmin()]
                raise InputError(f"The candidate {name} is not finite on this data. Rescale, or omit it.") from error
        return factor

    def _first_stretches(self, recording: Recording, rows: int) -> list[Array]:
        for start in range(0, len(recording), max(rows, 1)):  # a log may begin with a long gap
            if stretches := self._stretches(recording[start : start + rows]):
                return stretches
        return []

    def _stretches(self, recording: Recording) -> list[Array]:
        signals = signals_of(recording, self.candidates.outputs, self.candidates.inputs)
        return [signals[rows] for rows in unbroken_stretches(signals, self.candidates.max_lag)]


def checked_recordings(given: Sequence[object]) -> tuple[Recording, ...]:
    """The recordings, given one by one or as a list."""
    recordings = []
    for entry in given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given:
        if not isinstance(entry, Recording):
            raise InputError(
                f"identify takes recordings, not {type(entry).__name__}. "
                "Make one with sparseid.Recording(y, u) or sparseid.read(file, outputs=..., inputs=...)."
            )
        recordings.append(entry)
    if not recordings:
        raise InputError("identify needs at least one recording.")
    if len({(frozenset(each.outputs), frozenset(each.inputs)) for each in recordings}) > 1:
        found = " and ".join(dict.fromkeys(f"{[*each.outputs]} from {[*each.inputs]}" for each in recordings))
        raise InputError(f"The recordings must have the same outputs and inputs, but they have {found}.")
    return tuple(recordings)


def common_sample_time(recordings: Sequence[Recording]) -> float | None:
    times = [each.sample_time for each in recordings if each.sample_time]
    if times and max(times) > 1.01 * min(times):
        raise InputError(f"The recordings have the sample times {min(times):g} and {max(times):g}. Resample to one.")
    return times[0] if times else None
