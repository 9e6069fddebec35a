"""Static functions of one signal, such as the basis functions g_j of a Hammerstein model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseid.errors import InputError, suggestion

Array = NDArray[np.float64]
Formula = Callable[[Any], Any]


def _relu(x: Array) -> Array:
    return np.maximum(x, 0.0)


def _signed_root(x: Array) -> Array:
    """Odd, like the flow through an orifice, so that noise around zero does not give NaN."""
    return np.where(x < 0, -1.0, 1.0) * np.sqrt(np.abs(x))


STANDARD: dict[str, Formula] = {
    "abs": np.abs,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "relu": _relu,
    "sign": np.sign,
    "sin": np.sin,
    "sqrt": _signed_root,
    "tanh": np.tanh,
}


@dataclass(frozen=True)
class Function:
    """A named function, applied sample by sample."""

    name: str
    formula: Formula

    @property
    def is_standard(self) -> bool:
        """Whether the name alone defines it, so that a file can hold it."""
        return STANDARD.get(self.name) is self.formula

    def __call__(self, samples: Array) -> Array:
        # NumPy may round differently on strided arrays, and a user's formula may write to its argument.
        with np.errstate(all="ignore"):
            try:
                return np.asarray(self.formula(samples.copy()), dtype=float).reshape(samples.shape)
            except (TypeError, ValueError):
                return self._one_by_one(samples)

    def _one_by_one(self, samples: Array) -> Array:
        try:
            return np.array([float(self.formula(x)) if np.isfinite(x) else np.nan for x in samples])
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"The function {self.name!r} must map each sample to one number: {error}") from error


def named_function(name: str, own: Mapping[str, Formula] | None = None) -> Function:
    """The standard function, or the one among the user's `own`, that bears this name."""
    own = own or {}
    if name in own:
        if not (isinstance(name, str) and name.isidentifier() and callable(own[name])):
            raise InputError(f"A function needs a plain name and a callable, but {name!r} is {own[name]!r}.")
        if STANDARD.get(name, own[name]) is not own[name]:
            raise InputError(f"{name!r} is the name of a standard function. Give yours another name.")
        return Function(name, own[name])
    if name not in STANDARD:
        raise InputError(
            f"Unknown function {name!r}. {suggestion(name, [*own, *STANDARD])} "
            f"Pass one of your own as functions={{{name!r}: ...}}."
        )
    return Function(name, STANDARD[name])


def function_of(formula: Formula, fallback_name: str) -> Function:
    """A callable under its standard name if it has one, else under its own, else under the fallback."""
    for name, standard in STANDARD.items():
        if formula is standard:
            return Function(name, formula)
    name = getattr(formula, "__name__", "")
    return Function(name if name.isidentifier() and name not in STANDARD else fallback_name, formula)
