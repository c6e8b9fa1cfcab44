"""Allow for a reference in which the crack was loaded, and shorter than it is now.

Displacement from such a reference is the present field less the one about the old tip. With that
added back, and the same taken off about the present tip, one tip is left and K is still relative.
"""

from dataclasses import replace

import numpy as np

from fitting.crack import Tip, tip_coordinates
from fitting.field import Complex, Field
from fitting.series.corrected import Corrected, Doubted
from fitting.series.potentials import SHIFT, Basis
from fitting.setup import Setup


def fields_about(tip: Tip, names: list[str], z: Complex, field: Field, setup: Setup) -> Complex:
    """The displacement from a unit of each term about a point of the crack, as [term, point]."""
    radius, theta, _ = tip_coordinates(setup.crack, tip, z)
    basis = Basis(np.maximum(radius, setup.crack.clearance / 2), theta)
    window = field.window * field.averaged
    return tip.axis * np.array([basis.term(n).displacement(setup.material, window) for n in names])


def rebased(field: Field, setup: Setup, *, absolute: bool = False) -> Field:
    """The field with one tip. If ``absolute`` the reference's K is left added, to search for it."""
    if (old := setup.old_tip) is None:
        return field
    then, now, z = Tip(old.x, old.y, old.angle), replace(setup.tip, curvature=0), field.positions

    def patterns(z: Complex) -> Complex:
        before = fields_about(then, ["K_I", "K_II", "a3", "am1"], z, field, setup)
        if not absolute:
            before[:2] -= fields_about(now, ["K_I", "K_II"], z, field, setup)
        return before

    turn = np.vdot(z - z.mean(), z + field.motions)
    added = np.array([old.K_I, old.K_II, old.a3]) @ patterns(z)[:3] * turn / abs(turn)
    doubts = np.array([[old.std], [old.place_std * old.K_I * SHIFT]])
    unsure = Doubted("old_tip", lambda z: doubts * patterns(z)[[0, 3]])
    return Corrected.of(field, field.motions + added, unsure)
