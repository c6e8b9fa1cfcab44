"""Carry a specimen's stress and plastic work from frame to frame, and integrate J from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, nan
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from fitting.basics.faces import Faces
from fitting.basics.field import Complex, Field, FitError, Real
from fitting.plasticity.balance import Motion, motion_from_balance, without_motion
from fitting.plasticity.flow import Metal, State
from fitting.plasticity.kinematics import Tensor, logarithmic_strain
from fitting.plasticity.lattice import Lattice
from fitting.plasticity.rings import Front, Ring, widest_ring

#: Motion out of the plane is taken off once it is this many variances from none. With three
#: parameters, noise does that in one frame of a thousand.
_SIGNIFICANT = 16.0
#: A ring is cut into this many, whose scatter shows its noise and its dependence on the path.
_PARTS = 4
#: Windows and a lattice get J of an exact field wrong by up to about this share.
_DISCRETISATION = 0.005


@dataclass(frozen=True, slots=True)
class PlasticJ:
    """J from the plastic history and its deviation, N/mm, over a ring between two radii, mm.

    ``note`` says why there is no value, or what the value leaves out.
    """

    J: float = nan
    std: float = nan
    inner: float = nan
    outer: float = nan
    note: str = ""


class Profile(NamedTuple):
    """J, N/mm, over thin rings between radii in mm; and the length of the wake, mm."""

    inner: Real
    outer: Real
    J: Real
    wake: float


@dataclass(frozen=True, eq=False)
class History:
    """A specimen after some frames. Its size does not depend on how many there were.

    Attributes
    ----------
    state, before
        Of the lattice's nodes, in the last frame and in the one before it.
    gradient
        In the last frame, less any motion out of the plane that was taken off.
    passed
        Whether a crack's tip has ever been at each node.
    motion
        What is still unknown of the motion out of the plane: any that was found and not taken
        off, and its covariance.
    """

    metal: Metal
    lattice: Lattice
    state: State
    before: State
    gradient: Tensor
    passed: np.ndarray
    fronts: Sequence[Front] = ()
    motion: Motion | None = None

    @classmethod
    def start(cls, metal: Metal, field: Field) -> Self:
        """Return the unstrained specimen that a field is of."""
        lattice = Lattice.over(field)
        count = lattice.nodes.size
        virgin, still = State.virgin(count), Tensor(np.ones(count), np.zeros(count))
        return cls(metal, lattice, virgin, virgin, still, np.zeros(count, bool))

    def after(
        self, field: Field, faces: Faces, fronts: Sequence[Front], *, one_camera: bool
    ) -> "History":
        """Return the history with one more frame.

        Parameters
        ----------
        field
            Displacements from the unloaded specimen.
        faces, fronts
            Its cracks, and those of their tips that are known.
        one_camera
            Whether motion out of the plane can have stretched the picture.
        """
        metal, lattice, passed = self.metal, self.lattice, self.passed.copy()
        gradient = lattice.gradient(field, faces)
        for front in fronts:
            passed |= np.abs(lattice.nodes - front.tip) < lattice.pitch
        seen = History(metal, lattice, self.state, self.state, gradient, passed, fronts)
        motion = seen._motion()
        if motion and one_camera and motion.chi_squared > _SIGNIFICANT:
            gradient = without_motion(gradient, self._from_middle, motion.values)
            motion = motion._replace(values=np.zeros(3))
        state = metal.strained(self.state, logarithmic_strain(gradient))
        return History(metal, lattice, state, self.state, gradient, passed, fronts, motion)

    @property
    def known(self) -> np.ndarray:
        """Whether the last frame measured each node."""
        return np.asarray(np.abs(self.gradient.a) > np.abs(self.gradient.b))

    @property
    def torn(self) -> np.ndarray:
        """Whether a tip has been in each node's window, or in the subsets of its points.

        Its strain has then jumped for no physical reason, so its stress is not known.
        """
        reach = 2 * self.lattice.reach
        passed = self.passed.reshape(self.lattice.shape)
        return np.asarray(ndimage.maximum_filter(passed, 2 * reach - 1).ravel())

    @property
    def _from_middle(self) -> Complex:
        return np.asarray(self.lattice.nodes - self.lattice.nodes.mean())

    def wake(self, front: Front) -> float:
        """Return how far from a tip its earlier positions have left the metal yielded, mm."""
        left = self.lattice.nodes[self.passed & ((self.state.equivalent > 0) | ~self.known)]
        distance = np.abs(left - front.tip)
        for other in self.fronts:
            distance[np.abs(left - other.tip) < distance] = 0.0
        longest = float(distance.max(initial=0.0))
        return longest if longest > self.lattice.pitch else 0.0

    def _ring(self, front: Front, wake: float) -> Ring:
        others = [other for other in self.fronts if other is not front]
        rooms = [abs(other.tip - front.tip) - self.wake(other) for other in others]
        rooms += [abs(front.crack.chord)] * front.crack.embedded
        room = min([front.crack.room, *(each - self.lattice.window for each in rooms)])
        return widest_ring(self.lattice, self.known, front, wake, room)

    def _motion(self) -> Motion | None:
        """Return the motion out of the plane that balances the first ring, if there is any."""
        for front in self.fronts:
            try:
                ring = self._ring(front, 0.0)  # stresses balance in a wake too
            except FitError:
                continue
            gradient, before = self.gradient.at(ring.nodes), self.before.at(ring.nodes)
            z = self._from_middle[ring.nodes]
            return motion_from_balance(self.metal, ring, gradient, before, z)
        return None

    def _flux(self, ring: Ring) -> Real:
        gradient, state = self.gradient.at(ring.nodes), self.state.at(ring.nodes)
        return ring.radial_flux(self.metal, gradient, state)

    def _error_from_motion(self, ring: Ring, j: float) -> float:
        """Return the error of J, N/mm, from what is unknown of the motion out of the plane."""
        if self.motion is None:
            return 0.0
        values, covariance = self.motion
        gradient, before = self.gradient.at(ring.nodes), self.before.at(ring.nodes)
        variances, directions = np.linalg.eigh(covariance + np.outer(values, values))
        shifts = []
        for shift in (directions * np.sqrt(np.maximum(variances, 0))).T:
            own = without_motion(gradient, self._from_middle[ring.nodes], shift)
            state = self.metal.strained(before, logarithmic_strain(own))
            flux = ring.radial_flux(self.metal, own, state)
            shifts.append(ring.j_between(flux, ring.inner, ring.outer) - j)
        return float(np.linalg.norm(shifts))

    def j(self, front: Front) -> PlasticJ:
        """Return J of one of the last frame's ``fronts``, over a ring that holds its wake."""
        try:
            ring = self._ring(front, self.wake(front))
        except FitError as reason:
            return PlasticJ(note=str(reason))
        flux = self._flux(ring)
        j = ring.j_between(flux, ring.inner, ring.outer)
        edges = np.linspace(ring.inner, ring.outer, _PARTS + 2)
        parts = [ring.j_between(flux, *radii) for radii in zip(edges, edges[2:], strict=False)]
        errors = np.std(parts, ddof=1), self._error_from_motion(ring, j), _DISCRETISATION * j
        note = ""
        if self.state.equivalent[ring.nodes].max() > self.metal.curve.plastic_strain[-1]:
            note = "strains in the ring pass the end of the hardening curve, which is continued"
        return PlasticJ(j, hypot(*errors), ring.inner, ring.outer, note)

    def profile(self, front: Front) -> Profile:
        """Return J over thin rings of every radius in view, including those that cross the wake.

        Raises
        ------
        FitError
            If no ring goes round the tip.
        """
        widest, window = self._ring(front, 0.0), self.lattice.window
        radius = np.abs(self.lattice.nodes - front.tip)
        nodes = np.flatnonzero(self.known & (radius > window / 2) & (radius < widest.outer))
        ring = Ring(self.lattice, front, window / 2, widest.outer, nodes)
        width = max(window, 6 * self.lattice.pitch)
        inner = np.arange(ring.outer - width, ring.inner, -width / 2)[::-1]
        flux = self._flux(ring)
        values = np.array([ring.j_between(flux, start, start + width) for start in inner])
        return Profile(inner, inner + width, values, self.wake(front))
