"""The opening between the crack faces, from the points beside them."""

import numpy as np

from fitting.crack import Crack, path_coordinates
from fitting.field import Complex, Field, Real


def position_on(crack: Crack, along: Real) -> Complex:
    """Points of the path, by distance ahead of the visible tip; it runs on straight past it."""
    stations = path_coordinates(crack, crack._nodes)[0]
    back = min(4 * crack.clearance, -stations[0])
    heading = (crack._nodes[-1] - np.interp(-back, stations, crack._nodes)) / back
    return np.asarray(np.interp(along, stations, crack._nodes) + np.maximum(along, 0) * heading)


def face_jump(field: Field, crack: Crack, along: Real, near: float, far: float) -> Complex:
    """Left face's displacement minus the right's, mm, at distances ahead of the visible tip.

    Each face is a plane through the points from ``near`` to ``far`` off the path; NaN if too few.
    """
    s, across = path_coordinates(crack, field._z)
    band = (np.abs(across) >= near) & (np.abs(across) <= far)
    s, across, w = s[band], across[band], field._w[band]
    half = max((far - near) / 4, 1.1 * field.spacing)
    jump = np.zeros(along.size, complex)
    for k, station in enumerate(along):
        for face in (1, -1):
            own = (np.abs(s - station) <= half) & (across * face > 0)
            design = np.column_stack([np.ones(own.sum()), s[own] - station, across[own]])
            terms, _, rank, _ = np.linalg.lstsq(design, w[own], rcond=None)
            jump[k] += face * terms[0] if rank == 3 and own.sum() > 4 else np.nan
    return jump
