"""A reference in which the crack was loaded, and shorter than it is now.

Displacement from such a reference is the present field less the one about the old tip. With that
added back, and the same taken off about the present tip, one tip is left and K is still relative.
"""

from typing import Self

import numpy as np

from fitting.basics.crack import Tip, tip_coordinates
from fitting.basics.field import Complex, Field, Real
from fitting.basics.potentials import SHIFT
from fitting.basics.setup import OldTip, Setup
from fitting.bodies import body_of
from fitting.solving.corrections import Correction
from fitting.solving.solver import Solution

#: The old field's terms. The last moves its tip along the crack.
TERMS = ["K_I", "K_II", "a3", "am1"]


def fields_about(tip: Tip, names: list[str], z: Complex, field: Field, setup: Setup) -> Complex:
    """The displacement from a unit of each term about a point of the crack, as [term, point]."""
    radius, theta, _ = tip_coordinates(setup.crack, tip, z)
    radius, plain = np.maximum(radius, setup.crack.clearance / 2), Tip(tip.x, tip.y, tip.angle)
    return body_of(setup, radius, theta, plain).columns(names, field.blur) * tip.axis


class LoadedReference(Correction):
    """While the present tip is sought it is made ``absolute``: the reference's K is left added."""

    name, scope, absolute = "old_tip", "test", False

    def __init__(self, field: Field, setup: Setup, old: OldTip) -> None:
        self._field, self._setup, self._old = field, setup, old

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self | None:
        return cls(field, setup, setup.old_tip) if setup.old_tip else None

    def _fields(self, z: Complex) -> Complex:
        then, now = Tip(self._old.x, self._old.y, self._old.angle), self._setup.tip
        fields = fields_about(then, TERMS, z, self._field, self._setup)
        if not self.absolute:
            fields[:2] -= fields_about(now, TERMS[:2], z, self._field, self._setup)
        return fields

    def removed(self, z: Complex, motions: Complex, values: Real) -> tuple[Complex, Complex]:
        amounts = np.array([self._old.K_I, self._old.K_II, self._old.a3, 0]) * self._field.turn
        return z, motions + amounts @ self._fields(z)

    def doubts(self, fit: Solution, values: Real) -> Complex:
        """Of its K, and of its place."""
        sizes = np.array([[self._old.std], [self._old.place_std * self._old.K_I * SHIFT]])
        return np.asarray(sizes * self._fields(fit.sample.positions)[[0, 3]])
