"""Sharing a study's runs among workers. A thread serves each worker, and fetches it one batch after another."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from blocks.studies.trial import Outcome, Run, Trial
from blocks.studies.workers import ThisProcess, Worker, WorkerLostError
from sparseid.errors import InputError

BATCH_SECONDS = 0.5  # long beside the cost of a task, and short for the progress bar and for what Ctrl-C loses
STARTUP_SECONDS = 1.0  # roughly, until a new process has imported everything
KILLED = Outcome("failed", "The run killed its worker, twice. A block may crash in native code, or run out of memory.")

Keep: TypeAlias = Callable[[dict[Run, Outcome]], None]


class Backlog:
    """The runs that are still to be made. Cases take turns, so an unfinished study has some runs of each."""

    def __init__(self, runs: Iterable[Run], workers: int, keep: Keep) -> None:
        self._seeds: dict[int, deque[int]] = {}
        for case, seed in runs:
            self._seeds.setdefault(case, deque()).append(seed)
        self._turns, self._pace = deque(self._seeds), dict[int, float]()
        self._total = self._waiting = self._open = sum(map(len, self._seeds.values()))
        self._workers, self._keep, self._lock = workers, keep, threading.Lock()
        self._began: float | None = None
        self.error: BaseException | None = None
        self.over = threading.Event()

    def take(self) -> tuple[int, list[int]] | None:
        """A case and some seeds: one until the case's pace is known, and fewer again towards the end."""
        with self._lock:
            if self.over.is_set() or not self._turns:
                return None
            case, self._began = self._turns.popleft(), self._began or time.perf_counter()
            seeds, pace = self._seeds[case], self._pace.get(case, BATCH_SECONDS)
            size = max(1, min(int(BATCH_SECONDS / pace), len(seeds), self._waiting // (2 * self._workers)))
            batch = [seeds.popleft() for _ in range(size)]
            self._waiting -= size
            if seeds:
                self._turns.append(case)
            return case, batch

    def finish(self, case: int, seeds: Sequence[int], outcomes: Sequence[Outcome], seconds: float) -> None:
        with self._lock:
            if not self.over.is_set():
                self._keep({Run(case, seed): outcome for seed, outcome in zip(seeds, outcomes, strict=True)})
                self._pace[case] = max(seconds / len(seeds), 1e-6)
                self._open -= len(seeds)
                if not self._open:
                    self.over.set()

    def seconds_left(self) -> float:
        """For the runs that nobody has taken, at the pace so far."""
        if self._began is None or (elapsed := time.perf_counter() - self._began) < STARTUP_SECONDS / 4:
            return 0.0
        return elapsed * self._waiting / max(self._total - self._open, 1)

    def stop(self, error: BaseException | None = None) -> None:
        """Nothing is kept after this."""
        with self._lock:
            if not self.over.is_set():
                self.error = error
                self.over.set()


def dispatch(
    trials: Sequence[Trial], runs: Sequence[Run], workers: Sequence[Worker], keep: Keep, thrifty: bool
) -> None:
    """Make the runs, and `keep` their outcomes. If `thrifty`, each further worker starts only for enough work."""
    backlog, threads = Backlog(runs, len(workers), keep), []
    try:
        for rank, worker in enumerate(workers):
            if not isinstance(worker, ThisProcess):
                worthwhile = STARTUP_SECONDS * (1 + rank) if thrifty and rank else 0.0
                thread = threading.Thread(target=_employ, args=(worker, worthwhile, trials, backlog), daemon=True)
                thread.start()
                threads.append(thread)
        if isinstance(workers[0], ThisProcess):
            _serve(workers[0], trials, backlog)
        while not backlog.over.wait(0.2):  # on Windows, Ctrl-C cannot break an endless wait
            pass
    finally:
        backlog.stop()
        for worker in workers:
            worker.close()
        for thread in threads:
            thread.join(STARTUP_SECONDS)
    if backlog.error:
        raise backlog.error


def _employ(worker: Worker, worthwhile: float, trials: Sequence[Trial], backlog: Backlog) -> None:
    while backlog.seconds_left() < worthwhile:
        if backlog.over.wait(0.05):
            return
    try:
        worker.start()
    except Exception as error:  # some systems allow no further processes; a study can do without a helper
        if not worthwhile:
            backlog.stop(InputError(f"A worker cannot be started: {error} Run the study here, with workers=1."))
        return
    try:
        _serve(worker, trials, backlog)
    except BaseException as error:
        backlog.stop(error)


def _serve(worker: Worker, trials: Sequence[Trial], backlog: Backlog) -> None:
    while batch := backlog.take():
        case, seeds = batch
        if _attempt(worker, trials[case], case, seeds, backlog):
            continue
        for seed in seeds:  # the worker died: each run gets a second chance, alone
            if not backlog.over.is_set() and not _attempt(worker, trials[case], case, [seed], backlog):
                backlog.finish(case, [seed], [KILLED], BATCH_SECONDS)


def _attempt(worker: Worker, trial: Trial, case: int, seeds: Sequence[int], backlog: Backlog) -> bool:
    try:
        backlog.finish(case, seeds, *worker.run(trial, seeds))
    except WorkerLostError:
        return False
    return True
