"""Weighted least squares, with real coefficients on complex rows."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from fitting.field import Complex, FitError, Real


class Equations:
    """The normal equations of a design, [parameter, point], under one set of weights.

    Forming them is the costly part of a fit, so `some` and `with_more` keep what is formed.
    """

    def __init__(self, design: Complex, weight: Real) -> None:
        self.weight, self._root = weight, np.repeat(np.sqrt(weight), 2)
        self._rows = design.view(float)
        self._rooted = self._rows * self._root
        self._gram = self._rooted @ self._rooted.T
        self._at, self._factored = np.arange(len(design)), list[Real]()

    def reweighted(self, weight: Real) -> Self:
        """Those of the same parameters, under other weights."""
        whole = np.array_equal(self._at, np.arange(len(self._rows)))
        return type(self)(self._rows.view(complex) if whole else self.design, weight)

    def some(self, which: ArrayLike) -> Self:
        """Those of some parameters, by their places or by a mask."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _at=self._at[np.asarray(which)], _factored=[])
        return other

    def with_more(self, design: Complex) -> Self:
        """Those with more parameters after these."""
        other, count = self.some(np.arange(self._at.size)), len(self._rows)
        rooted = np.vstack([self._rooted, design.view(float) * self._root])
        gram = np.empty((len(rooted), len(rooted)))
        gram[:count, :count], gram[count:] = self._gram, rooted[count:] @ rooted.T
        gram[:count, count:] = gram[count:, :count].T
        rows, at = np.vstack([self._rows, design.view(float)]), np.arange(count, len(rooted))
        vars(other).update(_rows=rows, _rooted=rooted, _gram=gram, _at=np.append(self._at, at))
        return other

    @property
    def design(self) -> Complex:
        """The displacement from a unit of each parameter."""
        return self._rows[self._at].view(complex)

    @property
    def gram(self) -> Real:
        """The normal matrix."""
        return np.asarray(self._gram.take(self._at, 0).take(self._at, 1))

    def _solved(self, right: Real) -> Real:
        if not self._factored:
            gram = self.gram
            scale = np.sqrt(gram.diagonal())[:, None]
            if not (scale > 0).all():
                raise FitError("the points in the annulus do not determine the series")
            scaled = gram / scale / scale.T
            factor, failed = lapack.dpotrf(scaled)
            if failed or lapack.dpocon(factor, np.abs(scaled).sum(axis=0).max())[0] < 3e-14:
                raise FitError("the points in the annulus do not determine a series of this order")
            self._factored = [factor, scale]
        factor, scale = self._factored
        return np.asarray(lapack.dpotrs(factor, right / scale)[0] / scale)

    def _combined(self, amounts: Real, rows: Real) -> Real:
        spread = np.zeros((*amounts.shape[:-1], len(rows)))
        spread[..., self._at] = amounts
        return np.asarray(spread @ rows)

    def values(self, target: Complex) -> Real:
        """The coefficients that best fit a target."""
        right = self._rooted @ (target.view(float) * self._root)
        return self._solved(right[self._at, None])[:, 0]

    def model(self, values: Real) -> Complex:
        """The displacements that coefficients give."""
        return self._combined(values, self._rows).view(complex)

    def influence(self, which: Any = slice(None)) -> Complex:
        """Rows that turn displacements into some values: ``(rows.conj() @ target).real``."""
        inverse = self._solved(np.eye(self._at.size)[:, which]).T
        rows = self._combined(inverse, self._rooted)
        rows *= self._root
        return rows.view(complex)
