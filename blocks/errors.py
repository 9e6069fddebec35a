"""What can go wrong with a diagram, before a run and during one."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sparseid.errors import InputError

if TYPE_CHECKING:
    from blocks.log import Log


class DiagramError(InputError):
    """A fault in a block, a diagram or a file, found before anything has run."""


class ParameterError(DiagramError):
    """A value that `parameter` may not take."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class SimulationError(RuntimeError):
    """A run stopped at `time` because of `block`. `log` holds every sample up to then."""

    def __init__(self, message: str, block: str | None = None, time: float | None = None) -> None:
        super().__init__(message)
        self.block = block
        self.time = time
        self.log: Log | None = None


class DivergenceError(SimulationError):
    """A signal grew past the simulation's limit, or stopped being a number."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `log` holds every sample up to then."""

    def __init__(self, log: Log) -> None:
        super().__init__("The run was interrupted; the log so far is in this exception's `log`.")
        self.log = log


class EndOfRun(Exception):
    """Raised by a block's `update` to end the run after the present tick, or by its `output` to end it before.

    The run returns the log so far, with a warning.
    """


class SimulationWarning(UserWarning):
    """Something about a run that its user should know."""
