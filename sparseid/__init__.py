"""Sparse system identification that works under feedback."""

from sparseid.errors import ExcitationWarning, InputError
from sparseid.recording import Recording
from sparseid.version import __version__

__all__ = [
    "ExcitationWarning",
    "InputError",
    "Recording",
    "__version__",
]
