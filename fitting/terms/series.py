"""The Williams and CJP series, and the rigid motion that every fit has beside them."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fitting.basics.crack import Crack, Tip, crack_behind, tip_coordinates
from fitting.basics.field import Complex, Field, Real
from fitting.basics.material import Material
from fitting.basics.potentials import is_elastic
from fitting.basics.setup import Plate, Setup
from fitting.bodies import body_at
from fitting.solving.sample import Sample
from fitting.solving.solver import Family


class Series(Family):
    """Any of the elastic terms that `Basis` names."""

    def __init__(self, parameters: Sequence[str], name: str = "series") -> None:
        self.parameters, self.name = parameters, name

    def columns(self, sample: Sample) -> Complex:
        return sample.points.elastic_columns(self.parameters)


class Rigid(Family):
    """Translation in mm, and rotation about the tip in degrees."""

    name, parameters = "rigid", ("u0", "v0", "rotation")

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self:
        return cls()

    def columns(self, sample: Sample) -> Complex:
        return np.array([sample.z**0, 1j * sample.z**0, 1j * np.pi / 180 * sample.z])


def about_tip(tip: Tip, z: np.ndarray, crack: Crack | None = None) -> tuple[Real, Real]:
    """The radius and angle of specimen positions x + iy; by default, the path is the tip's own."""
    if crack is None:
        reach = float(np.nanmax(np.abs(z - tip.origin))) + 1
        crack = crack_behind(tip, min(reach, 1 / (abs(tip.curvature) + 1e-300)), 0.0)
    radius, theta, _ = tip_coordinates(crack, tip, z)
    return np.maximum(radius, 1e-12), theta


def series_displacement(
    x: ArrayLike,
    y: ArrayLike,
    tip: Tip,
    material: Material,
    values: Mapping[str, float],
    *,
    r0: float = 1.0,
    crack: Crack | None = None,
    plate: Plate | None = None,
) -> tuple[Real, Real]:
    """Displacements u and v in mm, at positions in mm, of a series with named ``values``.

    The names are those of `SeriesFit.values`, rigid motion included; any left out is zero.
    ``crack`` says where the faces part, if not straight behind the tip. With a ``plate``, they are
    those of its surface.
    """
    if unknown := [
        n for n in values if not is_elastic(n) and n not in (*Rigid.parameters, "dilation")
    ]:
        raise ValueError(f"{unknown[0]!r} is not a parameter of a series")
    z = np.asarray(x, float) + 1j * np.asarray(y, float)
    body = body_at(*about_tip(tip, z, crack), material, tip, r0, plate)
    elastic = body.displacement(values) * tip.axis
    lever = z - tip.origin
    moved = lever * (1 + values.get("dilation", 0)) + elastic
    moved = moved * np.exp(1j * np.radians(values.get("rotation", 0)))
    w = moved - lever + complex(values.get("u0", 0), values.get("v0", 0))
    return w.real, w.imag
