"""The bodies that supply the elastic terms: plane, a plate, or an orthotropic sheet."""

from fitting.basics.crack import Tip
from fitting.basics.field import Real
from fitting.basics.material import Material
from fitting.basics.setup import Plate, Setup
from fitting.bodies.plane import Body
from fitting.bodies.plate import Thick
from fitting.bodies.sheet import Sheet


def body_at(
    radius: Real,
    theta: Real,
    material: Material,
    tip: Tip,
    r0: float = 1.0,
    plate: Plate | None = None,
) -> Body:
    """The terms at some points round a tip."""
    if plate and material.grain:
        raise ValueError("a plate's terms are known only for an isotropic material")
    if plate:
        return Thick(material, tip, radius, theta, r0, plate)
    return (Sheet if material.grain else Body)(material, tip, radius, theta, r0)


def body_of(setup: Setup, radius: Real, theta: Real, tip: Tip | None = None) -> Body:
    """Return the terms of a set-up's body, at points round its own tip or round another."""
    return body_at(radius, theta, setup.material, tip or setup.tip, setup.r0, setup.plate)
