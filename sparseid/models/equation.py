"""The equation of one output."""

import math
from dataclasses import dataclass

from sparseid.models.terms import Term


@dataclass(frozen=True)
class Equation:
    """output[k] = Σ coefficients[j]·terms[j] + w[k] + noise[0]·w[k-1] + noise[1]·w[k-2] + …

    w is white, with the standard deviation `noise_std`. The standard errors are conditional on the choice of
    terms. Either is None where it is not known. An output that saturates stays between its `floor` and `ceiling`.
    """

    output: str
    terms: tuple[Term, ...]
    coefficients: tuple[float, ...]
    standard_errors: tuple[float, ...] | None = None
    noise: tuple[float, ...] = ()
    noise_std: float | None = None
    floor: float | None = None
    ceiling: float | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return -math.inf if self.floor is None else self.floor, math.inf if self.ceiling is None else self.ceiling

    def by_name(self, numbers: tuple[float, ...]) -> dict[str, float]:
        """One number for each term, under the term's name, with the constant last."""
        pairs = sorted(zip(self.terms, numbers, strict=True), key=lambda pair: not pair[0].factors)
        return {term.name: number for term, number in pairs}

    def __str__(self) -> str:
        coefficients = self.by_name(self.coefficients)
        summands = [(value, "" if name == "1" else f"·{name}") for name, value in coefficients.items()]
        right = "".join(_signed(value) + name for value, name in summands)
        if self.noise:
            right += " + w[k]" + "".join(f"{_signed(c)}·w[k-{lag}]" for lag, c in enumerate(self.noise, start=1) if c)
        right = f"-{right[3:]}" if right.startswith(" - ") else right[3:] or "0"
        for bound, limit in (("max", self.floor), ("min", self.ceiling)):
            right = right if limit is None else f"{bound}({right}, {limit:.6g})"
        return f"{self.output}[k] = {right}"


def _signed(value: float) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.6g}"
