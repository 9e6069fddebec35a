"""What the user asked to read."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read`."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...] | None
    time: str | Literal[False] | None
    sample_time: float | None
    resample: float | None
    decimal: str | None
    sheet: str | None

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the outputs, then of the inputs."""
        return self.outputs + (self.inputs or ())
