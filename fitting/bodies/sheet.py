"""The terms of an orthotropic sheet, from Lekhnitskii's potentials Φ_k(z_k), z_k = x + μ_k y.

    u = 2 Re Σ p_k Φ_k        v = 2 Re Σ q_k Φ_k        σx, σy, σxy = 2 Re Σ (μ_k², 1, -μ_k) Φ_k'

Along the crack's line an isotropic field has σy + i σxy = conj(φ') + χ', with χ = ψ + z φ'. So

    Φ_1 = ((μ_2 + i) φ + (μ_2 - i) χ) / 2(μ_2 - μ_1), and Φ_2 likewise,

has the same tractions there, on both faces and ahead of the tip.
Those tractions define every K, so each isotropic term has its counterpart, CJP's among them.
"""

from collections.abc import Sequence

import numpy as np

from fitting.basics.crack import Tip
from fitting.basics.field import Complex, Real
from fitting.basics.material import Material
from fitting.basics.potentials import Basis
from fitting.bodies.plane import Body, Values


class Sheet(Body):
    """Its crack is straight."""

    name = "orthotropic"
    note = "the classic CJP fit, K_III and the kink angle are for isotropic bodies, so are empty"

    def __init__(self, material: Material, tip: Tip, radius: Real, theta: Real, r0: float) -> None:
        self.material, material = material, material.turned(tip.angle)
        (s11, s12, s16), (_, s22, s26), _ = material.compliance
        self._mu = mu = material.roots
        self._p, self._q = s11 * mu**2 + s12 - s16 * mu, s12 * mu + s22 / mu - s26
        self._shares = np.array([mu[::-1] + 1j, mu[::-1] - 1j]).T / (mu[::-1] - mu)[:, None]
        self._per_t = 2 / mu.sum().imag  # σx is no traction on that line, so T is scaled
        skews = ((np.cos(theta) + root * np.sin(theta)) * np.exp(-1j * theta) for root in mu)
        self._bases = [
            Basis(radius * np.abs(skew), theta + np.angle(skew), r0=r0, span=tip.span)
            for skew in skews
        ]

    def _moved(self, potentials: Complex, by: Complex | float = 1.0) -> Complex:
        """From 2 Φ_k, as [k, ...], each multiplied ``by`` a number."""
        u, v = (np.tensordot(part * by, potentials, 1).real for part in (self._p, self._q))
        return np.asarray(u + 1j * v)

    def _total(self, values: Values, order: int) -> Complex:
        """2 Φ_k, or its first derivative."""
        values = {**values, "T": values.get("T", 0.0) * self._per_t}
        pairs = zip(self._bases, self._shares, strict=True)
        return np.array([basis.total(values).blend(*shares)[order] for basis, shares in pairs])

    def columns(self, names: Sequence[str], window: float = 0.0) -> Complex:
        each = zip(self._bases, self._shares, window**2 / 24 * (1 + self._mu**2), strict=True)
        potentials = [[basis.blended(n, a, b, blur) for n in names] for basis, (a, b), blur in each]
        scales = np.where(np.array(names) == "T", self._per_t, 1.0)
        return np.asarray(self._moved(np.array(potentials)) * scales[:, None])

    def displacement(self, values: Values) -> Complex:
        return self._moved(self._total(values, 0))

    def gradient(self, values: Values) -> tuple[Complex, Complex]:
        slopes = self._total(values, 1)
        return self._moved(slopes), self._moved(slopes, self._mu)

    def stress(self, values: Values) -> tuple[Real, Real, Real]:
        xx, yy, xy = np.tensordot([self._mu**2, [1, 1], -self._mu], self._total(values, 1), 1).real
        return xx, yy, xy
