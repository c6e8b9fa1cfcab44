"""Terms made of two analytic potentials, each of its own skewed coordinate z_k = x + μ_k y.

Along the crack's line a plane body has σy + i σxy = conj(φ') + χ', with χ = ψ + z φ'. Each
potential here is a blend of φ and χ, chosen to give the same tractions on both faces and ahead of
the tip. Those define every K, so each plane term has its counterpart, CJP's among them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.basics.crack import Tip
from fitting.basics.field import Complex, Real
from fitting.basics.material import Material
from fitting.basics.potentials import Basis
from fitting.bodies.plane import Body, Values


class Skew(NamedTuple):
    """How a body's field follows from its two potentials F_k.

    Attributes
    ----------
    mu
        The two μ_k.
    shares
        How much of φ and of χ each F_k has, as [k, 2].
    u, v
        The displacements are Re Σ u_k F_k and Re Σ v_k F_k.
    stresses
        σx, σy and σxy are Re Σ stresses[:, k] F_k'.
    per_t
        Scales the term T to a σx of 1. That is no traction on the crack's line, so needs it.
    """

    mu: Complex
    shares: Complex
    u: Complex
    v: Complex
    stresses: Complex
    per_t: float


class SkewedBody(Body):
    """Its crack is straight. A subclass gives the `Skew`."""

    ridged = ("K_I", "K_II")

    def __init__(self, material: Material, tip: Tip, radius: Real, theta: Real, r0: float) -> None:
        self.material = material
        self._skew = self.skew_of(material.turned(tip.angle))
        ratios = (
            (np.cos(theta) + root * np.sin(theta)) * np.exp(-1j * theta) for root in self._skew.mu
        )
        self._bases = [
            Basis(radius * np.abs(ratio), theta + np.angle(ratio), r0=r0, span=tip.span)
            for ratio in ratios
        ]

    @staticmethod
    def skew_of(material: Material) -> Skew:
        """Return the constants of a material, which is given in the tip's frame."""
        raise NotImplementedError

    def _moved(self, potentials: Complex, by: Complex | float = 1.0) -> Complex:
        """Return u + iv from the F_k, as [k, ...], each multiplied ``by`` a number."""
        u, v = (np.tensordot(own * by, potentials, 1).real for own in (self._skew.u, self._skew.v))
        return np.asarray(u + 1j * v)

    def _total(self, values: Values, order: int) -> Complex:
        """Return the F_k of a series, or their first derivatives."""
        values = {**values, "T": values.get("T", 0.0) * self._skew.per_t}
        pairs = zip(self._bases, self._skew.shares, strict=True)
        return np.array([basis.total(values).blend(*shares)[order] for basis, shares in pairs])

    def columns(self, names: Sequence[str], window: float = 0.0) -> Complex:
        blurs = window**2 / 24 * (1 + self._skew.mu**2)
        each = zip(self._bases, self._skew.shares, blurs, strict=True)
        potentials = [[basis.blended(n, a, b, blur) for n in names] for basis, (a, b), blur in each]
        scales = np.where(np.array(names) == "T", self._skew.per_t, 1.0)
        return np.asarray(self._moved(np.array(potentials)) * scales[:, None])

    def displacement(self, values: Values) -> Complex:
        return self._moved(self._total(values, 0))

    def gradient(self, values: Values) -> tuple[Complex, Complex]:
        slopes = self._total(values, 1)
        return self._moved(slopes), self._moved(slopes, self._skew.mu)

    def stress(self, values: Values) -> tuple[Real, Real, Real]:
        xx, yy, xy = np.tensordot(self._skew.stresses, self._total(values, 1), 1).real
        return xx, yy, xy
