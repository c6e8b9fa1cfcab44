"""The radial distortion of a lens that was not calibrated.

A point that is seen at q from the axis is truly at q (1 - k1 |q|² - k2 |q|⁴). That bends rigid
motion into strain, and bends the crack's own field too; either reads as K_R.
"""

from typing import Self

import numpy as np

from fitting.basics.field import Complex, Field, Real
from fitting.basics.optics import Optics, view_of
from fitting.basics.setup import Setup
from fitting.solving.corrections import Correction
from fitting.solving.errors import Estimate
from fitting.solving.solver import Solution

#: The usual size of each term at the corners of the view, and one that is no lens's.
_USUAL, _MOST = (0.005, 0.001), 0.1
#: Once the specimen has moved this share of the view's half-diagonal, even a distortion too slight
#: to show would matter.
_FAR = 0.02


class Lens(Correction):
    """k1 in 1/mm² and k2 in 1/mm⁴. ``corners`` turns them into the distortion there."""

    name, parameters, scope = "lens", ("k1", "k2"), "test"
    needs_both_components = True

    def __init__(self, field: Field, optics: Optics, tip: complex) -> None:
        self._centre, size = view_of(field, optics)
        self.corners, self._at_tip = size ** np.array([2, 4]), self._distortion(np.array([tip]))
        self.expected = bool(abs(field.motions.mean()) > _FAR * size)

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self | None:
        if (optics := setup.optics) is None or optics.lens != "perspective" or optics.calibrated:
            return None
        return cls(field, optics, setup.tip.origin)

    def _distortion(self, z: Complex) -> Complex:
        q = z - self._centre
        square = q.real**2 + q.imag**2
        return np.array([q * square, q * square**2])

    def patterns(self, z: Complex, motions: Complex) -> Complex:
        return self._distortion(z + motions) - self._distortion(z)

    def about(self, fit: Solution) -> Complex:
        """The points are also not where they seem, for the series or for its rotation."""
        off = self._distortion(fit.sample.positions) - self._at_tip
        return super().about(fit) + off * np.expm1(-1j * np.radians(fit.turned)) - fit.change(off)

    def prior(self, values: Real) -> Real:
        return np.asarray(_USUAL / self.corners)

    def enters(self, found: Estimate) -> bool:
        return super().enters(found) and np.abs(found.values) @ self.corners < _MOST

    def removed(self, z: Complex, motions: Complex, values: Real) -> tuple[Complex, Complex]:
        """The tip keeps its position."""
        if not values.any():
            return z, motions
        before, after = (values @ self._distortion(at) for at in (z, z + motions))
        return z - before + values @ self._at_tip, motions - after + before
