"""What a log's identifier found, against the number of samples."""

from typing import Any

from numpy.typing import NDArray

from blocks.log import Log
from blocks.truth import true_terms
from sparseid.plots import plot_history


def plot_identifier(log: Log, name: str | None, estimator: str, axes: Any) -> NDArray[Any]:
    history = log.history(name)
    true = true_terms(log.diagram, name or log.identifiers[0]) if log.diagram else None
    return plot_history(history, true=true, estimator=estimator, axes=axes)
