"""Displacement and strain at any position, from the measured points round it on its own face."""

from functools import cached_property

import numpy as np

from fitting.basics.faces import Faces, Mask
from fitting.basics.field import Complex, Field, Real, as_xy
from fitting.measures.strain import resolution

#: A position with no measured point within this many local spacings is in a hole, or off the field.
_GAP = 0.9
#: A fit is refused if it would be this many times noisier than one point: it is extrapolating.
_MOST_GAIN = 3.0
#: It keeps the equations of too few points solvable, with a gain that is then refused.
_RIDGE = 1e-10


def green_strain(by_x: Complex, by_y: Complex) -> dict[str, Real]:
    """Return the Green-Lagrange strains, given the slopes of u + iv along x and along y.

    No rigid rotation changes them, however large.
    """
    return {
        "exx": by_x.real + np.abs(by_x) ** 2 / 2,
        "eyy": by_y.imag + np.abs(by_y) ** 2 / 2,
        "exy": (by_y.real + by_x.imag + (by_x * by_y.conj()).real) / 2,
    }


class LocalFit:
    """Least-squares surfaces through the points round each of some ``probes``, x + iy in mm.

    Only points that a probe can see without looking through a crack are used, and at most
    ``neighbours`` of them. Values are given at the field's valid points, of which there must be
    five or more.

    Attributes
    ----------
    index
        The valid points round each probe, as [probe, neighbour].
    """

    def __init__(self, field: Field, faces: Faces, probes: Complex, neighbours: int = 48) -> None:
        count = min(neighbours, field.positions.size)
        distance, self.index = field.tree.query(as_xy(probes), k=count)
        around = field.positions[self.index]
        coarse = distance[:, min(12, count) - 1]  # which widens the fit where a mesh is coarse
        self._radius = np.maximum(1.2 * resolution(field), 1.05 * coarse)[:, None]
        self._lever = (around - probes[:, None]) / self._radius
        self._used = distance <= self._radius
        close = faces.near(probes, float(self._radius.max()) + _widest_clearance(faces))
        self._used[close] &= ~faces.between(probes[close, None], around[close])
        self._used[close] &= ~faces.mixed(around[close])
        # The spacing is that of the nearest point's own neighbours, so a hole does not widen it.
        nearest, inverse = np.unique(self.index[:, 0], return_inverse=True)
        spacing = field.tree.query(field.tree.data[nearest], k=[5])[0][inverse, 0]
        gap = np.where(self._used, distance, np.inf).min(axis=1)
        self._covered = gap < _GAP * np.maximum(spacing, field.spacing)

    def _weights(self, *, curved: bool) -> tuple[Real, Mask]:
        """Return each term's weights as [probe, term, neighbour], and which probes have a fit."""
        x, y = self._lever.real, self._lever.imag
        terms = [np.ones(x.shape), x, y, *([x * x, x * y, y * y] if curved else [])]
        design = np.stack(terms, axis=1) * self._used[:, None]
        inverse = np.linalg.inv(design @ design.swapaxes(1, 2) + _RIDGE * np.eye(len(terms)))
        judged = [0] if curved else [0, 1, 2]
        gain = inverse[:, judged, judged].max(axis=1)
        return inverse @ design, self._covered & (gain < _MOST_GAIN**2)

    @cached_property
    def _plane(self) -> Real:
        weights, sound = self._weights(curved=False)
        return np.where(sound[:, None, None], weights, np.nan)

    @cached_property
    def weights(self) -> Real:
        """What each point of `index` counts in a probe's value; NaN where there is no value.

        They are a quadratic surface's, as a plane would flatten the field near a tip. Where the
        points cannot fix one, they are a plane's.
        """
        weights, sound = self._weights(curved=True)
        return np.where(sound[:, None], weights[:, 0], self._plane[:, 0])

    def value(self, values: Complex) -> Complex:
        """Return the interpolated value at each probe."""
        return np.asarray((self.weights * values[self.index]).sum(axis=1))

    def plane(self, values: Complex) -> tuple[Complex, Complex, Complex]:
        """Return a plane's value at each probe, and its slopes along x and y, per mm."""
        value, by_x, by_y = np.einsum("ptn,pn->tp", self._plane, values[self.index])
        return value, by_x / self._radius[:, 0], by_y / self._radius[:, 0]


def _widest_clearance(faces: Faces) -> float:
    return max((crack.clearance for crack in faces.cracks), default=0.0)
