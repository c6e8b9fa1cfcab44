"""The view of a camera that is not square to the specimen, and was not calibrated.

A point that is seen at q from the optical axis is truly at

    (p - f conj(p)) / (1 - |f|),    where p = q / (1 + keystone · q).

The foreshortening f has the size tan²(angle / 2), and twice the direction of the axis that the view
is tilted about. The scale is taken to hold along that axis, in the middle of the view. Unlike
motion out of the plane, this is in the reference too, so it maps positions and displacements alike.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from fitting.basics.crack import Crack, Tip
from fitting.basics.field import Complex, Field, Real, as_xy
from fitting.basics.optics import USUAL_DISTANCE, Optics, view_of
from fitting.basics.setup import Setup
from fitting.solving.corrections import Corrected, Correction
from fitting.solving.errors import Estimate
from fitting.solving.solver import Solution
from fitting.terms.camera import Camera

#: Of a finite difference: small beside any foreshortening that shows, and large beside rounding.
_STEP = 1e-6
#: A scale that was measured across the tilt, and not along it, is this many deviations off.
_SCALE_DEVIATIONS = 2
#: How far a specimen usually tilts under load, degrees: about 20 µm of sway over 100 mm.
_USUAL_TILT = 0.01


def angle_of(foreshortening: complex) -> float:
    """Return the angle between the optical axis and the specimen's normal, degrees."""
    return float(np.degrees(2 * np.arctan(np.sqrt(abs(foreshortening)))))


def may_be_oblique(optics: Optics, crack: Crack) -> bool:
    """Tell whether one uncalibrated camera saw a crack whose series can show its angle."""
    return optics.lens is not None and not optics.calibrated and crack.neighbours is None


def first_estimate(optics: Optics, crack: Crack) -> Real | None:
    """Return the parameters of any oblique view. The whole test's word overrules one frame's."""
    if not may_be_oblique(optics, crack):
        return None
    if ObliqueView.name in optics.known:
        told = Estimate.of(*optics.known[ObliqueView.name]).part(np.arange(2))
        return np.array([*told.values, 0, 0]) if told.is_significant else None
    return np.array([*optics.foreshortening, 0, 0]) if optics.foreshortening else None


class ObliqueView(Correction):
    """The two parts of the foreshortening, and the two of the keystone in 1/mm.

    The tip keeps its position and its direction, so the crack stays on the path that was traced.

    Parameters
    ----------
    start
        A first estimate of the parameters, about which the map is made linear.
    """

    name, scope = "oblique", "test"
    parameters = ("foreshortening_0", "foreshortening_45", "view_keystone_x", "view_keystone_y")
    needs_both_components = True

    def __init__(self, field: Field, optics: Optics, tip: Tip, start: Real) -> None:
        self._optics, self._tip, self._start = optics, tip, start
        self._centre, self._size = view_of(field, optics)

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self | None:
        """Offer it once it has been found."""
        if setup.optics is None or (start := first_estimate(setup.optics, setup.crack)) is None:
            return None
        return cls(field, setup.optics, setup.tip, start)

    def start(self) -> Real:
        return self._start

    def _in_plane(self, seen: Complex, values: Real) -> Complex:
        """Return where seen points are in the specimen's plane, from the optical axis."""
        foreshortening, keystone = complex(*values[:2]), complex(*values[2:])
        q = seen - self._centre
        q = q / (1 + (q * keystone.conjugate()).real)
        return np.asarray((q - foreshortening * q.conj()) / (1 - abs(foreshortening)))

    def removed(self, z: Complex, motions: Complex, values: Real) -> tuple[Complex, Complex]:
        origin, axis = self._tip.origin, self._tip.axis
        tip, behind = self._in_plane(np.array([origin, origin - self._size * axis]), values)
        turn_back = axis * abs(tip - behind) / (tip - behind)
        before, after = (self._in_plane(at, values) for at in (z, z + motions))
        return origin + turn_back * (before - tip), turn_back * (after - before)

    def _slopes(self, z: Complex, motions: Complex) -> Complex:
        """Return what a unit of each parameter adds, as [position or motion, parameter, point]."""
        steps = _STEP / np.array([1, 1, self._size, self._size])
        at_start = np.array(self.removed(z, motions, self._start))
        stepped = [self.removed(z, motions, values) for values in self._start + np.diag(steps)]
        return np.asarray((at_start - stepped).swapaxes(0, 1) / steps[:, None])

    def patterns(self, z: Complex, motions: Complex) -> Complex:
        return np.asarray(self._slopes(z, motions)[1])

    def about(self, fit: Solution) -> Complex:
        """The points are also not where they seem, for the series or for its rotation."""
        seen = fit.sample.positions
        off = self._slopes(seen, 0 * seen)[0]
        return super().about(fit) + off * np.expm1(-1j * np.radians(fit.turned)) - fit.change(off)

    def prior(self, values: Real) -> Real:
        """The keystone is the sine of the angle over the distance, which may be either way."""
        distance = self._optics.distance or USUAL_DISTANCE * self._size
        sine = np.sin(np.radians(angle_of(complex(*self._start[:2]))))
        keystone = sine / distance * (self._optics.lens == "perspective")
        return np.array([np.inf, np.inf, keystone, keystone])

    def enters(self, found: Estimate) -> bool:
        """Of the keystone, which a telecentric lens does not have."""
        return self._optics.lens == "perspective" and found.is_significant

    def doubts(self, fit: Solution, values: Real) -> Complex:
        """The scale: no field shows in which direction that was measured."""
        across = np.cos(np.radians(angle_of(complex(*values[:2]))))
        deformation = fit.sample.body.displacement(fit.by_name) * fit.sample.tip.axis
        rescaled = deformation - fit.change(fit.sample.z)
        return np.asarray(rescaled[None] * np.log(across) / _SCALE_DEVIATIONS)


def foreshortening_of(frame: Corrected) -> complex:
    """Return the foreshortening that was taken out of a frame; 0 for a square view."""
    return complex(*(frame.values.get(name, 0.0) for name in ObliqueView.parameters[:2]))


def stretch_by_tilt(frame: Corrected, optics: Optics) -> float:
    """Return the standard deviation of the strain that a tilt of the specimen feigns.

    In an oblique view that is tan(angle) times the tilt, with a sign that no field shows. The tilt
    is a usual one, unless the frame's taper shows a larger.
    """
    tilt = np.radians(_USUAL_TILT)
    for camera in (f for f in frame.families if isinstance(f, Camera) and f.expected):
        taper = frame.found.part(frame.places(camera)[1:3])
        beyond_noise = np.sqrt(np.maximum(taper.values**2 - taper.std**2, 0).sum())
        distance = optics.distance or USUAL_DISTANCE * view_of(frame.raw, optics)[1]
        tilt = max(tilt, beyond_noise * distance)
    return float(tilt * np.tan(np.radians(angle_of(foreshortening_of(frame)))))


def squared(field: Field, crack: Crack, optics: Optics | None) -> tuple[Field, Crack]:
    """Return a field and its crack as a square camera would see them, by `first_estimate`."""
    if optics is None or (start := first_estimate(optics, crack)) is None:
        return field, crack
    tip = Tip(*crack.visible_tip, float(np.angle(crack.chord, deg=True)))
    view = ObliqueView(field, optics, tip, start)
    positions, motions = view.removed(field.positions, field.motions, start)
    x, y, u, v = np.full((4, *field.x.shape), np.nan)
    x[field.valid], y[field.valid] = positions.real, positions.imag
    u[field.valid], v[field.valid] = motions.real, motions.imag
    path = as_xy(view.removed(crack.nodes, 0 * crack.nodes, start)[0])
    return replace(field, x=x, y=y, u=u, v=v), replace(crack, path=path)
