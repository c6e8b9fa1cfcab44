"""The terms of a crack that runs at a steady speed through an isotropic material."""

from fitting.bodies.plane import Body


class RunningBody(Body):
    """Its crack is straight."""

    name = "running"
