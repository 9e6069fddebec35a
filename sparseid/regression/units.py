"""Take the units out of triangular factors, and put them back into estimates."""

from typing import NamedTuple, Self

import numpy as np

from sparseid.regression.arrays import Floats, Indices

_SMALLEST = 1e-300  # below this, too few digits are left to tell a column from zero


class UnitTriangles(NamedTuple):
    """A stack of triangles whose columns have length one (or are zero), and the lengths that they had."""

    triangles: Floats
    lengths: Floats

    @classmethod
    def of(cls, triangles: Floats) -> Self:
        lengths = np.hypot.reduce(triangles, axis=1, initial=0.0)
        is_zero = lengths < _SMALLEST
        lengths[is_zero] = 1.0
        return cls(triangles * (~is_zero / lengths)[:, None], lengths)

    def orders(self) -> Indices:
        """Which candidate stands in each column, before any has been moved."""
        orders = np.empty(self.lengths.shape, np.int64)
        orders[:] = np.arange(self.lengths.shape[-1])
        return orders

    def in_own_units(self, estimates: Floats) -> Floats:
        """Coefficients of the unit columns as those of the original ones; zero if no float is that large."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = estimates * (self.lengths[:, -1:] / self.lengths[:, :-1])
        return np.where(np.isfinite(scaled), scaled, 0.0)
