"""Sparse system identification that works under feedback."""

from sparseid.errors import ExcitationWarning, InputError
from sparseid.models.candidates import Candidates
from sparseid.models.model import Model, load
from sparseid.recording import Recording
from sparseid.version import __version__

__all__ = [
    "Candidates",
    "ExcitationWarning",
    "InputError",
    "Model",
    "Recording",
    "__version__",
    "load",
]
