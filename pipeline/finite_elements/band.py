"""Solve a banded system of which only a few columns of nodes ever differ from the elastic one.

The elastic matrix is factorised once from each end. Any leading part of a Cholesky factor is the
factor of that part, so both sides of any window condense on to its edges for the price of a
triangular solve, and only the window is factorised anew.
"""

import numpy as np
from scipy.linalg import blas, cholesky_banded, solveh_banded

from fitting.basics.field import Real


def _reversed(band: Real) -> Real:
    """The lower band of the same matrix with its unknowns in the opposite order."""
    return np.array([np.roll(row[::-1], -k) for k, row in enumerate(band)])


class _Side:
    """The elastic unknowns before a window, in blocks of ``block``."""

    def __init__(self, band: Real, block: int) -> None:
        self._factor = np.asfortranarray(cholesky_banded(band, lower=True))
        self._block, self._width = block, len(band) - 1
        row, self._column = np.indices((block, block))
        self._offset = block + row - self._column

    def condense(self, count: int, force: Real) -> tuple[Real, Real]:
        """The factor's block that joins the first ``count`` unknowns to the next, and L⁻¹ force."""
        at = np.minimum(self._offset, self._width), count - self._block + self._column
        link = self._factor[at] * (self._offset <= self._width)
        return link, blas.dtbsv(self._width, self._factor[:, :count], force[:count], lower=1)

    def expand(self, link: Real, reduced: Real, edge: Real) -> Real:
        """This side's unknowns, given those at the edge of the window."""
        reduced[-self._block :] -= link.T @ edge
        factor = self._factor[:, : reduced.size]
        return np.asarray(blas.dtbsv(self._width, factor, reduced, lower=1, trans=1))


class Condenser:
    """``before`` and ``after`` are the lower bands that hold on the two sides of every window."""

    def __init__(self, before: Real, after: Real, block: int) -> None:
        self._before, self._after = _Side(before, block), _Side(_reversed(after), block)
        self._block, self._lower = block, np.tril_indices(block)

    def solve(self, window: Real, start: int, force: Real) -> Real:
        """Solve with the band ``window``, which is overwritten, for the unknowns from ``start``."""
        m, (i, j), size = self._block, self._lower, window.shape[1]
        end = start + size
        inner, result = force[start:end].copy(), np.empty(force.size)
        if start:
            link, reduced = self._before.condense(start, force)
            window[i - j, j] -= (link @ link.T)[i, j]
            inner[:m] -= link @ reduced[-m:]
        if end < force.size:
            far_link, far_reduced = self._after.condense(force.size - end, force[::-1])
            window[i - j, size - m + j] -= (far_link @ far_link.T)[m - 1 - i, m - 1 - j]
            inner[-m:] -= (far_link @ far_reduced[-m:])[::-1]
        result[start:end] = inner = solveh_banded(
            window, inner, overwrite_ab=True, lower=True, check_finite=False
        )
        if start:
            result[:start] = self._before.expand(link, reduced, inner[:m])
        if end < force.size:
            result[end:] = self._after.expand(far_link, far_reduced, inner[::-1][:m])[::-1]
        return result
