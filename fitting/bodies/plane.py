"""The terms of an isotropic body in plane stress or plane strain."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from fitting.basics.crack import Tip
from fitting.basics.crooked import basis_about
from fitting.basics.field import Complex, Real
from fitting.basics.material import Material

Values = Mapping[str, float]


class Body:
    """The elastic terms that `Basis` names, at some points round a tip and in its frame.

    This one is plane. The others replace its methods.
    """

    #: What the results call this body.
    name: ClassVar[str] = "plane"
    #: What a reader of the results must know about it.
    note: ClassVar[str] = ""
    #: What a warning calls a thick specimen of this kind, whose terms are not known.
    as_plate: ClassVar[str] = "a thick plate with this kind of crack"
    #: Whether K_F, K_R and K_S mean in this body what the CJP model says. If not, they are still
    #: fitted, to take up any load on the faces, but are not reported.
    has_cjp: ClassVar[bool] = True
    #: The terms whose fields have ridges or kinks that no smooth surface can follow.
    ridged: ClassVar[tuple[str, ...]] = ()

    def __init__(self, material: Material, tip: Tip, radius: Real, theta: Real, r0: float) -> None:
        #: The material whose plane field the terms tend to, far from the tip.
        self.material = material
        self._basis = basis_about(tip, radius, theta, r0)

    def columns(self, names: Sequence[str], window: float = 0.0) -> Complex:
        """u + iv from a unit of each term, as means over squares of side ``window``."""
        return self._basis.displacements(names, self.material, window)

    def displacement(self, values: Values) -> Complex:
        """u + iv of a series, mm."""
        return self._basis.total(values).displacement(self.material)

    def gradient(self, values: Values) -> tuple[Complex, Complex]:
        """Its derivatives along x and along y."""
        return self._basis.total(values).gradient(self.material)

    def stress(self, values: Values) -> tuple[Real, Real, Real]:
        """σx, σy and σxy in MPa."""
        return self._basis.total(values).stress()

    def off_plane(self, values: Values) -> Complex | float:
        """Return what the surface's u + iv has beyond the plane field of `material`, mm."""
        return 0.0

    def w(self, values: Values) -> Real | float:
        """Return the displacement out of the surface that goes with the in-plane terms, mm."""
        return 0.0
