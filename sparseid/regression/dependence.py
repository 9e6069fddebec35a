"""Find the candidates that the data cannot tell apart, and say so in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparseid.regression.factor import Factor
from sparseid.regression.triangle import BARELY_EXCITED, DEPENDENT
from sparseid.regression.units import UnitTriangles

_MOST_SHOWN = 6


class Dependence(NamedTuple):
    """A column that is a combination of earlier ones (of none, if it is zero), exactly or very nearly."""

    column: int
    on: tuple[int, ...]
    exact: bool


def dependences(factor: Factor) -> list[Dependence]:
    """Every candidate that earlier candidates explain, in any units."""
    from scipy.linalg import solve_triangular

    columns = UnitTriangles.of(factor.triangle[None, : factor.candidates, : factor.candidates]).triangles[0]
    if (np.abs(np.diag(columns)) > BARELY_EXCITED).all():
        return []
    kept: list[int] = []
    basis = np.zeros_like(columns)
    coordinates, distances = np.zeros_like(columns), np.zeros(len(columns))
    for j, column in enumerate(columns.T):
        known, rest = basis[: len(kept), : j + 1], column[: j + 1].copy()
        for _ in range(2):  # Gram-Schmidt needs a second pass to be orthogonal
            part = known @ rest
            rest -= part @ known
            coordinates[: len(kept), j] += part
        distances[j] = np.linalg.norm(rest)
        if distances[j] > BARELY_EXCITED:
            basis[len(kept), : j + 1] = rest / distances[j]
            coordinates[len(kept), j] = distances[j]
            kept.append(j)
    explained = np.flatnonzero(distances <= BARELY_EXCITED)
    shares = coordinates[: len(kept), explained]
    if kept:
        shares = np.abs(solve_triangular(coordinates[: len(kept), kept], shares))
    found = []
    for j, share in zip(explained, shares.T, strict=True):
        matters = share > max(1e3 * distances[j], 1e-8) * share.max(initial=0.0)
        found.append(Dependence(int(j), tuple(np.compress(matters, kept).tolist()), bool(distances[j] <= DEPENDENT)))
    return found


def excitation_message(factor: Factor, names: Sequence[str]) -> str | None:
    """What an `ExcitationWarning` should say about this data, if anything."""
    found = dependences(factor)
    if factor.rows < factor.candidates:
        return (
            f"There are fewer rows ({factor.rows}) than candidates ({factor.candidates}), so the data cannot tell "
            f"{_listing([names[each.column] for each in found])} from the others, and other terms may fit as well "
            "as those chosen. Use more data or fewer candidates."
        )
    if not found:
        return None
    zero = [names[each.column] for each in found if not each.on]
    groups = [each for each in found if each.on]
    faults = [f"{_listing(zero)} {'is' if len(zero) == 1 else 'are'} always zero"] if zero else []
    for column, on, exact in groups[:_MOST_SHOWN]:
        group = _listing([names[j] for j in (*on, column)])
        faults.append(f"{group} {'cannot' if exact else 'can hardly'} be told apart")
    if rest := [names[each.column] for each in groups[_MOST_SHOWN:]]:
        faults.append(f"the same goes for {_listing(rest)}")
    return (
        f"The data does not excite every candidate: {'; '.join(faults)}. Where terms fit equally well, the fewest and "
        "earliest are chosen. Excite the system more (under feedback, add dither), or leave these candidates out."
    )


def _listing(names: Sequence[str]) -> str:
    if len(names) > 2 * _MOST_SHOWN:
        names = [*names[: 2 * _MOST_SHOWN - 2], names[-1], f"{len(names) - 2 * _MOST_SHOWN + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
