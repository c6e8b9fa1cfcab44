"""How the crack opens: the jump between its faces, and the way it would turn."""

import numpy as np
from numpy.typing import ArrayLike

from fitting.basics.crack import Crack, Tip, path_coordinates, places_along
from fitting.basics.field import Complex, Field, Real

#: The opening is extrapolated to the faces, which makes it about this much noisier than the field.
GAUGE_NOISE = 3
#: One component gives the opening, or the sliding, if it lies within this many degrees of it.
#: The other then leaks in by under a fifth of its own size.
ALIGNED = 10.0


def measured_shares(field: Field, heading: Complex | complex) -> tuple[Real, Real]:
    """Return how much of the opening and of the sliding lies along a field's one component.

    ``heading`` is the crack's direction, as a unit complex number. A share is NaN unless the
    component is `ALIGNED` with that jump, since it would otherwise hold a mixture of the two.
    """
    assert field.direction is not None
    local, least = np.asarray(field.direction * np.conj(heading)), np.cos(np.radians(ALIGNED))
    opening, sliding = (
        np.where(abs(part) > least, part, np.nan) for part in (local.imag, local.real)
    )
    return opening, sliding


def across_crack(field: Field, motions: Complex, heading: complex) -> Real:
    """Return the part of some displacements square to a crack; NaN if it was not measured."""
    if field.direction is None:
        return np.asarray((motions * heading.conjugate()).imag)
    return np.asarray((motions / field.direction).real / measured_shares(field, heading)[0])


def unmeasured_jump(field: Field, tip: Tip, jump: Real) -> complex:
    """Return the part of an (opening, sliding) that a field cannot show, as sliding + i opening."""
    whole = np.asarray(complex(jump[1], jump[0]) * tip.axis)
    return complex((whole - field.measured(whole)) / tip.axis)


def position_on(crack: Crack, along: Real) -> Complex:
    """Points of the path, by distance ahead of the visible tip; it runs on straight past it."""
    stations = path_coordinates(crack, crack.nodes)[0]
    back = min(4 * crack.clearance, -stations[0])
    heading = (crack.nodes[-1] - np.interp(-back, stations, crack.nodes)) / back
    return np.asarray(np.interp(along, stations, crack.nodes) + np.maximum(along, 0) * heading)


def _intercepts(group: np.ndarray, count: int, x: Real, y: Real, values: Complex) -> Complex:
    """Where x = y = 0, a plane through each group of points; NaN if they do not fix one."""

    def mean(part: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(part):
            return np.asarray(mean(part.real) + 1j * mean(part.imag))
        return np.asarray(np.bincount(group, part, count) / np.maximum(sizes, 1))

    sizes = np.bincount(group, minlength=count)
    x0, y0 = mean(x), mean(y)
    x, y = x - x0[group], y - y0[group]
    xx, xy, yy, by_x, by_y = map(mean, (x * x, x * y, y * y, x * values, y * values))
    sound = (sizes > 4) & ((spread := xx * yy - xy**2) > 1e-14)
    lever = (x0 * (yy * by_x - xy * by_y) + y0 * (xx * by_y - xy * by_x)) / np.where(
        sound, spread, 1
    )
    return np.where(sound, mean(values) - lever, complex(np.nan, np.nan))


def face_jump(field: Field, crack: Crack, along: Real, near: float, far: float) -> Complex:
    """Left face's displacement minus the right's, mm, at distances ahead of the visible tip.

    Each face is a plane through the points from ``near`` to ``far`` off the path; NaN if too few.
    """
    s, across = places_along(crack, field)
    band = (np.abs(across) >= near) & (np.abs(across) <= far)
    s, across, w = s[band], across[band], field.motions[band]
    half = max((far - near) / 4, 1.1 * field.spacing)
    beside = np.abs(s - (along.min() + along.max()) / 2) <= np.ptp(along) / 2 + 2 * half
    s, across, w = s[beside], across[beside], w[beside]
    jump = np.zeros(along.size, complex)
    for face in (1, -1):
        own = np.flatnonzero(across * face > 0)
        station, point = np.nonzero(np.abs(s[own] - along[:, None]) <= half)
        point = own[point]
        parts = (s[point] - along[station]) / half, across[point] / half, w[point]
        jump += face * _intercepts(station, along.size, *parts)
    return jump


def opening_profile(
    field: Field, crack: Crack, behind: ArrayLike, *, rotation: float = 0.0, cut: bool = False
) -> tuple[Real, Real]:
    """Opening and sliding of the faces, mm, at distances ``behind`` the visible tip.

    ``rotation`` is the specimen's rigid rotation in degrees, and ``cut`` says that subsets were
    cut at the crack, so that points right beside the faces can be used. NaN where too few are.
    A field of one component gives only the one of the two that lies along it.
    """
    along = -np.atleast_1d(np.asarray(behind, float))
    size = max(crack.clearance, 2 * field.spacing)
    near = 0.0 if cut else crack.clearance
    jump = face_jump(field, crack, along, near, near + 2 * size)
    heading = position_on(crack, along + size) - position_on(crack, along - size)
    jump[along < path_coordinates(crack, crack.nodes)[0][0]] = complex(np.nan, np.nan)
    with np.errstate(invalid="ignore"):
        back = np.exp(-1j * (np.angle(heading) + np.radians(rotation)))
        if field.direction is not None:
            seen = (jump * field.direction.conjugate()).real
            opening, sliding = measured_shares(field, back.conj())
            return seen / opening, seen / sliding
        local = jump * back
    return local.imag, local.real


def kink_angle(K_I: ArrayLike, K_II: ArrayLike) -> Real:
    """Degrees by which the crack would turn, anticlockwise, by the greatest hoop stress."""
    opening, sliding = np.asarray(K_I, float), np.asarray(K_II, float)
    return np.degrees(2 * np.arctan2(-2 * sliding, opening + np.sqrt(opening**2 + 8 * sliding**2)))
