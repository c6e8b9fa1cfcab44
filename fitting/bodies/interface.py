"""The terms of a crack along the interface between two isotropic materials."""

from fitting.bodies.plane import Body


class InterfaceBody(Body):
    """The first material lies to the left of the direction of growth."""

    name = "interface"
