"""What one camera adds to the motion of a plane that it sees.

A plane that moves rigidly is seen through a homography. With q measured from the optical axis, a
point that would be at q is seen at (1 + approach) M q / (1 - keystone · q). M is the foreshortening
along the tilt. Its shear across the crack is fitted, since no free crack allows one; its stretch
along the crack is the same as T, so that is known only with the camera's distance. A rolling
shutter adds a stretch and a shear, which the same terms take up, all but that part like T.
"""

from typing import Self

import numpy as np

from fitting.basics.field import Complex, Field, Real
from fitting.basics.optics import USUAL_DISTANCE, Optics, view_of
from fitting.basics.setup import Setup, expands, sways
from fitting.solving.corrections import Correction
from fitting.solving.errors import Estimate
from fitting.solving.sample import Sample
from fitting.solving.solver import Family, Solution

#: The doubt of a camera's axis, in half-diagonals of the view.
_OFF_CENTRE = 0.1
#: A wake stresses the faces, which a fit takes partly for a dilation. Over simulated wakes that
#: scatters K_R by this share of K.
WAKE_SCATTER = 0.075
#: A plastic wake by itself leaves a dilation of up to this.
FEIGNED_DILATION = 1.5e-4
#: A specimen that sways nearly always tilts too, and tapers by over this share of its dilation.
_USUAL_TAPER = 0.1


def is_untapered(dilation: float, keystone: complex, setup: Setup) -> bool:
    """Tell whether a dilation is too uniform over the annulus to be motion out of the plane."""
    return bool(abs(keystone) * setup.annulus.outer < _USUAL_TAPER * abs(dilation))


def _homography(q: Complex, axis: complex) -> Complex:
    return np.array([q, q * q.real, q * q.imag, 1j * axis**2 * q.conj()])


class LocalCamera(Family):
    """The first ``count`` of the camera's terms, fitted within the annulus beside the series.

    The first alone is a uniform dilation, which is what a set-up's ``dilation`` asks for. Unlike
    `Camera`, they are taken up to first order, and are not taken out of the field.
    """

    name = "dilation"

    def __init__(self, count: int) -> None:
        self.parameters = ("dilation", *Camera.parameters[1:])[:count]

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self | None:
        if field.direction is not None and sways(setup):  # in place of `Camera`
            return cls(3)
        return cls(1) if setup.dilation else None

    def columns(self, sample: Sample) -> Complex:
        return _homography(sample.z, sample.tip.axis)[: len(self.parameters)]


class Camera(Correction):
    """It is offered even where the settings rule it out, so that the data can contradict them.

    If they show a uniform expansion, its dilation alone is taken out, under the name "expansion".
    """

    name, parameters = "camera", ("approach", "keystone_x", "keystone_y", "shear")
    needs_both_components = True

    def __init__(self, field: Field, setup: Setup) -> None:
        self._setup, self._optics, self.expected = setup, setup.optics or Optics(), sways(setup)
        self._centre, self._size = view_of(field, self._optics)
        self._axis = setup.tip.axis * field.turn
        if expands(setup):
            self.name = "expansion"

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self:
        return cls(field, setup)

    def patterns(self, z: Complex, motions: Complex) -> Complex:
        return _homography(z + motions - self._centre, self._axis)

    def _foreshortening(self, values: Real, tilt_per_slope: float) -> float:
        """What a tilt may add to a stretch or a shear, given the keystone that it makes."""
        slope = float(np.hypot(*values[1:3])) * self._size
        return float(np.hypot((slope * tilt_per_slope) ** 2 / 4, slope * _OFF_CENTRE / 2))

    def prior(self, values: Real) -> Real:
        optics, prior = self._optics, np.full(4, np.inf if self.expected else 0.0)
        if self._setup.dilation or optics.steadiness:
            prior[0] = optics.steadiness or np.inf
        if expands(self._setup):
            prior[0] = np.inf
        # Only a branch's own short faces show the shear, so a slight tilt bounds it far better.
        if (
            self.expected
            and self._setup.crack.neighbours is not None
            and not optics.rolling_shutter
        ):
            distance = optics.distance / self._size if optics.distance else 4 * USUAL_DISTANCE
            prior[3] = self._foreshortening(values, distance)
        return prior

    def enters(self, found: Estimate) -> bool:
        """Of the terms that are ruled out or bounded."""
        return self.expected and found.is_significant

    def removed(self, z: Complex, motions: Complex, values: Real) -> tuple[Complex, Complex]:
        """The homography is inverted exactly."""
        if not values.any():
            return z, motions
        approach, keystone, shear = values[0], complex(*values[1:3]), values[3]
        q = (z + motions - self._centre) * (1 / (1 + approach))
        q -= shear * 1j * self._axis**2 * q.conj()
        if 0 < (sine := abs(keystone) * (self._optics.distance or 0)) < 0.5:
            along = keystone / abs(keystone)
            q += (q / along).real * along * (1 / np.sqrt(1 - sine**2) - 1)
        q *= 1 / (1 + (q * keystone.conjugate()).real)
        return z, q - z + self._centre

    def doubts(self, fit: Solution, values: Real) -> Complex:
        """The stretch along the crack. A rolling shutter's is about as large as what it shows."""
        tilted = self._foreshortening(values, 0 if self._optics.distance else USUAL_DISTANCE)
        rolled = np.hypot(values[0], values[3]) * bool(self._optics.rolling_shutter)
        stretch = fit.sample.positions.conj()[None] * self._setup.tip.axis**2
        return np.asarray(stretch * np.hypot(tilted, rolled))
