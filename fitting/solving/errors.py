"""How fitted values err, and the one covariance that follows.

Every value is linear in the measured displacements, so noise reaches it through one row of weights.
Treating the points as independent would shrink every error bar by about subset / step, so noise is
propagated through the overlap of subsets. Any other doubt shifts all the values together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import chdtri

from fitting.basics.field import Complex, Field, Real
from fitting.solving.noise import Noise, cells_of, pitch_for
from fitting.solving.points import Index

_CELLS_PER_WINDOW = 3
#: Values differ from zero if chance would put them so far off this seldom.
_BY_CHANCE = 1e-3


def inverse_of(covariance: Real) -> Real:
    """Of values in any units. Those with no variance count for nothing."""
    std = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    return np.asarray(np.linalg.pinv(covariance / std / std[:, None], 1e-13) / std / std[:, None])


def root_of(covariance: Real) -> Real:
    """Independent shifts, as [value, cause], that add up to a covariance."""
    std = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    sizes, directions = np.linalg.eigh(covariance / std / std[:, None])
    return np.asarray(std[:, None] * directions * np.sqrt(np.maximum(sizes, 0)))


def responses(rows: Complex, patterns: Complex) -> Real:
    """What each pattern of displacement adds to each value, as [value, pattern]."""
    return np.asarray(rows.view(float) @ np.ascontiguousarray(patterns, complex).view(float).T)


class Estimate(NamedTuple):
    """Some values and their covariance."""

    values: Real
    covariance: Real

    @classmethod
    def of(cls, values: ArrayLike, covariance: ArrayLike) -> "Estimate":
        """The inverse of `as_lists`."""
        return cls(np.array(values), np.array(covariance))

    def as_lists(self) -> tuple[list[float], list[list[float]]]:
        """As it is stored."""
        return self.values.tolist(), self.covariance.tolist()

    @property
    def std(self) -> Real:
        """Their standard deviations."""
        return np.sqrt(np.abs(self.covariance.diagonal()))

    def part(self, which: np.ndarray) -> "Estimate":
        """Of some of them."""
        return Estimate(self.values[which], self.covariance[np.ix_(which, which)])

    def with_prior(self, which: int, std: float) -> "Estimate":
        """Return the estimate, given that one of the values is usually within ``std`` of zero."""
        with_it = self.covariance[which]
        gain = with_it / (with_it[which] + std**2)
        values = self.values - gain * self.values[which]
        return Estimate(values, self.covariance - np.outer(gain, with_it))

    @property
    def is_significant(self) -> bool:
        """Whether they differ from zero."""
        chi_square = self.values @ inverse_of(self.covariance) @ self.values
        return bool(self.values.size and chi_square > chdtri(self.values.size, _BY_CHANCE))


@dataclass(frozen=True, eq=False)
class Errors:
    """``rows`` weigh the noise of the points ``index``, which may come twice.

    ``shifts`` are [value, cause] for one standard deviation of each cause, by the name of a family.
    """

    field: Field
    index: Index
    rows: Complex
    noise: Noise
    shifts: Mapping[str, Real]

    def mapped(self, matrix: Real) -> "Errors":
        """Those of linear combinations of the values."""
        shifts = {name: matrix @ own for name, own in self.shifts.items()}
        return replace(self, rows=(matrix @ self.rows.view(float)).view(complex), shifts=shifts)

    def shifted(self, name: str, shifts: Real) -> "Errors":
        """With more causes, which are independent of the others."""
        both = np.hstack([self.shifts[name], shifts]) if name in self.shifts else shifts
        return replace(self, shifts={**self.shifts, name: both})

    def __add__(self, other: "Errors") -> "Errors":
        """Those of the sum of two fits' values. This one's causes are the other's first."""
        scale = other.noise.strength / self.noise.strength if self.noise.strength else 1.0
        shifts = {name: own.copy() for name, own in other.shifts.items()}
        for name, own in self.shifts.items():
            shifts.setdefault(name, 0 * own)[:, : own.shape[1]] += own
        index, rows = np.append(self.index, other.index), np.hstack([self.rows, scale * other.rows])
        return replace(self, index=index, rows=rows, shifts=shifts)

    def _binning(self) -> tuple[np.ndarray, int, tuple[int, int]]:
        """Each point's cell, the cells across a window, and the shape of their lattice."""
        window, cell = self.noise.window, self.index
        if window > self.field.spacing:
            z = self.field.positions[self.index]
            wanted = min(_CELLS_PER_WINDOW, max(round(window / self.noise.spacing), 1))
            cells = max(round(window / pitch_for(z, window / wanted)), 1)
            cell, shape = cells_of(z, window / cells)
            if cells > 1 or shape[0] * shape[1] < 1.5 * z.size:
                return cell, cells, shape
        used, cell = np.unique(cell, return_inverse=True)  # empty cells add nothing
        return cell, 1, (used.size, 1)

    @cached_property
    def covariance(self) -> Real:
        """From the noise and every shift."""
        (cell, cells, shape), count = self._binning(), len(self.rows)
        entries = np.full(cell.size, 1 / cells), cell, np.arange(cell.size + 1)
        binning = sparse.csc_array(entries, shape=(shape[0] * shape[1], cell.size))
        causes = [shifts.T for shifts in self.shifts.values()]
        for part, scatter in zip((self.rows.real, self.rows.imag), self.noise.scatter, strict=True):
            lattice = (binning @ np.ascontiguousarray(part.T)).reshape(*shape, count)
            # The overlap of two squares is a box filter applied twice, so once to each factor.
            wider = np.zeros((shape[0] + cells - 1, shape[1] + cells - 1, count))
            for down, right in np.ndindex(cells, cells):
                wider[down : down + shape[0], right : right + shape[1]] += lattice
            # A point and its mirror image share their noise, which doubles the variance.
            shared = np.sqrt(2) if self.field.mirrored else 1.0
            causes.append(shared * scatter * wider.reshape(-1, count))
        return np.asarray(sum(cause.T @ cause for cause in causes))
