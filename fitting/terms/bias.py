"""The bias of interpolating between pixels, which goes as sin(2π u) with u in pixels.

It is about a thousandth of a pixel. But at low load its fringes are as wide as the view, and then
they read as a dilation, and so as K_R.
"""

from typing import Self

import numpy as np

from fitting.basics.field import Complex, Field, Real
from fitting.basics.setup import Setup
from fitting.solving.corrections import Correction
from fitting.solving.errors import Estimate

#: The usual amplitude, and one that no interpolation reaches, px.
_USUAL, _MOST = 1e-3, 0.03


class Bias(Correction):
    """Its amplitude in pixels."""

    name, parameters, scope, expected = "bias", ("bias",), "cycle", False

    def __init__(self, pixel: float) -> None:
        self._pixel = pixel

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self | None:
        return cls(field.pixel) if field.pixel else None

    def patterns(self, z: Complex, motions: Complex) -> Complex:
        pixels = motions.view(float) / self._pixel
        phase = (2 * np.pi * (pixels - np.rint(pixels))).astype(np.float32)  # far quicker so
        return np.asarray(np.sin(phase), float).view(complex)[None] * self._pixel

    def prior(self, values: Real) -> Real:
        return np.array([_USUAL])

    def enters(self, found: Estimate) -> bool:
        return super().enters(found) and abs(found.values[0]) < _MOST
