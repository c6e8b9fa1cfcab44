"""Solve a banded system of which only a few columns of nodes ever differ from the elastic one.

The elastic matrix is factorised once from each end. Any leading part of a Cholesky factor is the
factor of that part, so both sides of any window condense on to its edges for the price of a
triangular solve, and only the window is factorised anew.
"""

import numpy as np
from scipy.linalg import blas, cho_solve_banded, cholesky_banded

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

    def link(self, count: int) -> Real:
        """The factor's block that joins the first ``count`` unknowns to the next."""
        at = np.minimum(self._offset, self._width), count - self._block + self._column
        return np.asarray(self._factor[at] * (self._offset <= self._width))

    def reduce(self, count: int, force: Real) -> Real:
        """L⁻¹ force, over the first ``count`` unknowns."""
        return np.asarray(blas.dtbsv(self._width, self._factor[:, :count], force[:count], lower=1))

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
        """Solve with the band ``window``, which is overwritten, for the unknowns from ``start``.

        ``force`` is one vector, or one in each row. The result has the same shape.
        """
        m, (i, j), size = self._block, self._lower, window.shape[1]
        end = start + size
        beyond = force.shape[-1] - end
        if start:
            link = self._before.link(start)
            window[i - j, j] -= (link @ link.T)[i, j]
        if beyond:
            far_link = self._after.link(beyond)
            window[i - j, size - m + j] -= (far_link @ far_link.T)[m - 1 - i, m - 1 - j]
        factor = cholesky_banded(window, overwrite_ab=True, lower=True, check_finite=False)

        results = np.empty(force.shape)
        for own, result in zip(np.atleast_2d(force), np.atleast_2d(results), strict=True):
            inner = own[start:end].copy()
            if start:
                reduced = self._before.reduce(start, own)
                inner[:m] -= link @ reduced[-m:]
            if beyond:
                far_reduced = self._after.reduce(beyond, own[::-1])
                inner[-m:] -= (far_link @ far_reduced[-m:])[::-1]
            inner = cho_solve_banded((factor, True), inner, check_finite=False)
            result[start:end] = inner
            if start:
                result[:start] = self._before.expand(link, reduced, inner[:m])
            if beyond:
                result[end:] = self._after.expand(far_link, far_reduced, inner[::-1][:m])[::-1]
        return results
