"""What one camera adds to the motion of a plane that it sees.

A plane that moves rigidly is seen through a homography. With q measured from the optical axis, a
point that would be at q is seen at (1 + dilation) M q / (1 - keystone · q). M is the foreshortening
along the tilt. Its shear across the crack is fitted, since no free crack allows one; its stretch
along the crack is the same as T, so that is known only with the camera's distance. A rolling
shutter adds a stretch and a shear, which the same terms take up, all but that part like T.
"""

from collections.abc import Sequence

import numpy as np

from fitting.field import Complex, Field, Real
from fitting.optics import Optics

#: A distortion is always fitted once the specimen has moved this share of the view's half-diagonal.
_FAR = 0.02
#: For the error bar of T: the usual distance, and the doubt of the axis, in half-diagonals.
_USUAL_DISTANCE, _OFF_CENTRE = 30, 0.1
_POINTS = 5000


class Picture:
    """The camera's terms for one field, with positions as x + iy."""

    def __init__(self, field: Field, optics: Optics, axis: complex) -> None:
        low, high = (complex(f(field.x), f(field.y)) for f in (np.nanmin, np.nanmax))
        self.centre = complex(*optics.centre) if optics.centre else (low + high) / 2
        self.size, self._axis, self._distance = abs(high - low) / 2, axis, optics.distance
        self._rolling = bool(optics.rolling_shutter)
        every = field.positions.size // _POINTS + 1
        z = field.positions[::every] - self.centre
        moved = z + field.motions[::every]
        self.turn = complex(np.exp(1j * np.angle(np.vdot(z - z.mean(), moved))))
        self.shift = complex(np.mean(moved - self.turn * z))
        self.far = bool(abs(self.shift) > _FAR * self.size)

    def _distorted(self, z: Complex, power: int = 2) -> Complex:
        """What a radial distortion of 1 at the corners adds to the rigid motion."""
        before = z - self.centre
        after = self.turn * before + self.shift
        return np.asarray(
            after * np.abs(after / self.size) ** power
            - self.turn * before * np.abs(before / self.size) ** power
        )

    def patterns(self, z: Complex) -> Complex:
        """The displacement from a unit of each of `CAMERA`, with the rigid rotation undone."""
        q = self.turn * (z - self.centre) + self.shift
        shear = 1j * (self._axis * self.turn) ** 2 * q.conj()
        return np.array([q, q * q.real, q * q.imag, shear, self._distorted(z)]) / self.turn

    def unmodelled(self, z: Complex, values: Real, distortion: Sequence[float]) -> Complex:
        """One standard deviation of the stretch along the crack, and of two radial terms."""
        slope = float(np.hypot(*values[1:3])) * self.size
        tilt = 0.0 if self._distance else slope * _USUAL_DISTANCE
        # A rolling shutter's stretch along the crack is unseen, and about as large as the rest.
        rolled = np.hypot(values[0], values[3]) * self._rolling
        unseen = np.hypot(np.hypot(tilt**2 / 4, slope * _OFF_CENTRE / 2), rolled)
        stretch = unseen * self._axis**2 * z.conj()
        radial = (size * self._distorted(z, n) for size, n in zip(distortion, (2, 4), strict=True))
        return np.array([stretch, *(pattern / self.turn for pattern in radial)])

    def foreshortening(self, values: Real) -> float:
        """The most shear that a tilt can give along with this keystone, from a distant camera."""
        slope = float(np.hypot(*values[1:3])) * self.size
        tilt = slope * (self._distance / self.size if self._distance else 4 * _USUAL_DISTANCE)
        return np.inf if self._rolling else tilt**2 / 4 + slope * _OFF_CENTRE

    def removed(self, z: Complex, motions: Complex, values: Real) -> Complex:
        """Displacements without the camera's part: the homography is inverted exactly."""
        dilation, keystone, shear, distortion = values[0], complex(*values[1:3]), *values[3:]
        q = z + motions - self.centre
        if distortion:
            q -= distortion * self._distorted(z)
        q *= 1 / (1 + dilation)
        q -= shear * 1j * (self._axis * self.turn) ** 2 * q.conj()
        if self._distance and 0 < (sine := abs(keystone) * self._distance) < 0.5:
            along = keystone / abs(keystone)
            q = q + (q / along).real * along * (1 / np.sqrt(1 - sine**2) - 1)
        q *= 1 / (1 + (q * keystone.conjugate()).real)
        q -= z
        return np.asarray(q + self.centre)
