"""Crack-tip fields from Muskhelishvili's potentials, in the tip frame, in mm and MPa.

    2G (u + iv) = κ φ - z conj(φ') - conj(ψ)
    σx + σy = 4 Re φ'          σy - σx + 2i σxy = 2 (conj(z) φ'' + ψ')

Every field is linear in its named parameter, so a series is a list of names.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitting.basics.field import Complex, Real
from fitting.basics.material import ROOT_MM_PER_M, Material

#: The Williams coefficient c_1, in MPa√mm, of a K of 1 MPa√m.
UNIT_K = ROOT_MM_PER_M / np.sqrt(2 * np.pi)
#: A tip moved ahead by d mm adds SHIFT · K_I · d to am1.
SHIFT = -UNIT_K / 2
_LEADING = {"K_I": (1, UNIT_K), "K_F": (1, UNIT_K), "K_II": (1, -1j * UNIT_K), "T": (2, 0.25)}

#: Of a finite difference, as a share of the radius.
_STEP = 1e-4

#: The second tip's negative terms, by the powers of √z and of g. The first moves that tip. None
#: has a stress at this tip, where K and T must stay the whole of theirs.
_FAR = {"am1_far": (3, -1), "am2_far": (4, -2), "am3_far": (3, -3)}


class Potentials(NamedTuple):
    """φ and ψ with their derivatives at the points z."""

    z: Complex
    phi: Complex
    phi1: Complex
    phi2: Complex
    psi: Complex
    psi1: Complex

    def displacement(self, material: Material, window: float = 0.0) -> Complex:
        """u + iv in mm; with a ``window``, its mean over a square of that side to second order."""
        w = material.kappa * self.phi - self.z * self.phi1.conj() - self.psi.conj()
        if window:
            w -= window**2 / 6 * self.phi2.conj()  # window²/24 times the Laplacian
        return np.asarray(w * (0.5 / material.shear_modulus))

    def gradient(self, material: Material) -> tuple[Complex, Complex]:
        """Derivatives of u + iv along x and along y."""
        by_z = (material.kappa * self.phi1 - self.phi1.conj()) / (2 * material.shear_modulus)
        by_conjugate = -(self.z * self.phi2.conj() + self.psi1.conj()) / (
            2 * material.shear_modulus
        )
        return by_z + by_conjugate, 1j * (by_z - by_conjugate)

    def stress(self) -> tuple[Real, Real, Real]:
        """σx, σy and σxy in MPa."""
        mean, deviator = 2 * self.phi1.real, self.z.conj() * self.phi2 + self.psi1
        return mean - deviator.real, mean + deviator.real, deviator.imag

    def blend(self, a: complex, b: complex) -> tuple[Complex, Complex]:
        """a φ + b χ and its derivative, where χ = ψ + z φ'."""
        chi, chi1 = self.psi + self.z * self.phi1, self.psi1 + self.phi1 + self.z * self.phi2
        return a * self.phi + b * chi, a * self.phi1 + b * chi1


def higher_terms(order: int) -> list[str]:
    """Names of the coefficients c_n = a_n + i b_n of z^(n/2), for n from 3 to ``order``."""
    return [f"{part}{n}" for n in range(3, order + 1) for part in "ab"]


def negative_terms(depth: int) -> list[str]:
    """Names of the coefficients of z^(n/2) for n from -1 down to -``depth``: am1, bm1, ..."""
    return [f"{part}m{n}" for n in range(1, depth + 1) for part in "ab"]


def _coefficient(name: str) -> tuple[int, complex]:
    """The n of a Williams parameter, and its c_n."""
    return _LEADING.get(name) or (int(name[1:].replace("m", "-")), 1 if name[0] == "a" else 1j)


class Form(NamedTuple):
    """A term on a straight crack: φ = (phi + log Λ) f and χ = ψ + z φ' = (chi + log Λ) f.

    Here f = z^(n/2) g^m and Λ = ln(z / r0 g²), with g as in `Basis`. About one tip g is 1.
    """

    n: int
    m: int
    phi: complex
    chi: complex
    log: float = 0.0


def _cjp_coefficients(k_r: float, k_s: float) -> tuple[float, float, float]:
    """Return A, B and E of Christopher, James, Patterson and Tee, Int. J. Fract. 148 (2007).

    K_F = √(π/2)(A - 3B - 8E) is 0 here, K_R = -(2π)^(3/2) E and K_S = √(π/2)(A + B).
    """
    e = -k_r * ROOT_MM_PER_M / (2 * np.pi) ** 1.5
    a_plus_b = k_s * ROOT_MM_PER_M / np.sqrt(np.pi / 2)
    b = a_plus_b / 4 - 2 * e
    return a_plus_b - b, b, e


def _cjp_form(k_r: float, k_s: float) -> Form:
    """Return the form of K_R and K_S, whose g³ lets the tractions die away at a second tip."""
    a, b, e = _cjp_coefficients(k_r, k_s)
    return Form(1, 3, -2 * b, a - b, -2 * e)


def form_of(name: str) -> Form:
    """Return the potentials of a unit of a named parameter, as a formula."""
    if name in _FAR:
        return Form(*_FAR[name], 1.0, 1.0 if name != "am2_far" else -1.0)
    if name in ("K_R", "K_S"):
        return _cjp_form(name == "K_R", name == "K_S")
    n, c = _coefficient(name)
    return Form(n, n % 2, c, c.conjugate() if n % 2 else -c.conjugate())


def williams_terms(order: int) -> list[str]:
    """Parameters of the Williams series."""
    return ["K_I", "K_II", "T", *higher_terms(order)]


def cjp_terms(order: int) -> list[str]:
    """Parameters of the mixed-mode CJP model; order 2 is the classic one."""
    return ["K_F", "K_R", "K_S", "K_II", "T", *higher_terms(order)]


def is_elastic(name: str) -> bool:
    """Whether a parameter is one of a series, and so has potentials."""
    return bool(re.fullmatch(r"K_(I|II|F|R|S)|T|[ab]m?\d+(_far)?", name))


def deforming(values: Mapping[str, float]) -> dict[str, float]:
    """Return those of a fit's values that strain the body: the elastic ones, and any dilation."""
    return {name: value for name, value in values.items() if is_elastic(name) or name == "dilation"}


def unit_of(name: str) -> str:
    """The unit of a parameter of any series."""
    if name in _FAR:
        return f"MPa mm^{1 - _FAR[name][0] / 2:g}"
    if name[0] in "ab" and is_elastic(name):
        return f"MPa mm^{1 - _coefficient(name)[0] / 2:g}"
    others = {"T": "MPa", "u0": "mm", "v0": "mm", "rotation": "deg", "dilation": "1"}
    return others.get(name, "MPa√m" if is_elastic(name) else "")


class Basis:
    """The field of each named parameter, at points given by radius and angle about the tip.

    On a crack of some ``curvature`` the Williams terms keep its faces free of traction: there
    conj(z) = S(z) = z / (1 + i curvature z), so φ = c z^(n/2) goes with
    ψ = -(-1)^n conj(c) S^(n/2) - S φ', which is the usual series when S = z.

    With a second tip a ``span`` L straight behind, each odd term is multiplied by g = √(1 + z/L).
    That closes the crack there, and leaves every value at this tip as it was. The second tip's own
    terms end in ``_far``.
    """

    def __init__(
        self,
        radius: Real,
        theta: Real,
        *,
        curvature: float = 0.0,
        r0: float = 1.0,
        span: float = np.inf,
    ):
        root, half = np.empty(np.broadcast(radius, theta).shape, complex), np.divide(theta, 2)
        root.real, root.imag = np.cos(half), np.sin(half)
        root *= np.sqrt(radius)
        self._z, self._made_with = root * root, (radius, theta, r0)
        self._inverse = self._z.conj() * (1 / np.square(radius))
        self._log = np.log(radius / r0) + 1j * theta
        self._bend = 1 / (1 + 1j * curvature * self._z) if curvature else 1.0
        self._powers, self._span, self._far = [np.ones_like(root), root], span, None
        if np.isfinite(span):  # ln(1 + z/L), on the branch that leaves only the crack as a cut
            ratio = self._z / (self._z + span)
            self._far = np.log(np.abs(1 + self._z / span)) + 1j * (theta - np.angle(ratio))
        self._mirrored = (
            [self._powers[0], root * np.sqrt(self._bend)] if curvature else self._powers
        )

    @staticmethod
    def _power(table: list[Complex], n: int) -> Complex:
        while len(table) <= abs(n):
            table.append(table[-1] * table[1])
        return table[n] if n >= 0 else 1 / table[-n]

    def _closed(self, n: int, m: int, phi: complex, chi: complex, log: complex = 0) -> Potentials:
        """With f = z^(n/2) g^m: φ = (phi + log Λ) f and ψ = (chi + log Λ) f - z φ'.

        Λ = ln(z / r0 g²) is the CJP logarithm, made single-valued outside the crack.
        """
        f, f1, f2 = self.power(n, m)
        own, own1, own2 = (log * part for part in self.logarithm)
        phi1 = (phi + own) * f1 + own1 * f
        phi2 = (phi + own) * f2 + 2 * own1 * f1 + own2 * f
        psi, psi1 = (
            (chi + own) * f - self._z * phi1,
            (chi + own) * f1 + own1 * f - phi1 - self._z * phi2,
        )
        return Potentials(self._z, (phi + own) * f, phi1, phi2, psi, psi1)

    def power(self, n: int, m: int) -> tuple[Complex, Complex, Complex]:
        """Return the f of a `Form`, with its first and second derivatives."""
        f, slope = self._power(self._powers, n), n / 2 * self._inverse
        bend = -slope * self._inverse
        if m and self._far is not None:
            far = 1 / (self._z + self._span)
            f, slope = f * np.exp(m / 2 * self._far), slope + m / 2 * far
            bend = bend - m / 2 * far**2
        return f, f * slope, f * (slope**2 + bend)

    @cached_property
    def logarithm(self) -> tuple[Complex, Complex, Complex]:
        """The Λ of a `Form`, with its first and second derivatives."""
        if self._far is None:
            return self._log, self._inverse, -(self._inverse**2)
        near, far = self._inverse, 1 / (self._z + self._span)
        return self._log - self._far, near - far, far**2 - near**2

    def _williams(self, n: int, c: complex) -> Potentials:
        if self._far is not None and n % 2:
            return self._closed(n, 1, c, np.conj(c))
        phi = c * self._power(self._powers, n)
        phi1 = n / 2 * phi * self._inverse
        phi2 = (n / 2 - 1) * phi1 * self._inverse
        mirror = -((-1) ** n) * np.conj(c) * self._power(self._mirrored, n)
        schwarz = self._power(self._mirrored, 2)
        psi1 = (n / 2 * mirror * self._inverse - self._bend * phi1) * self._bend - schwarz * phi2
        return Potentials(self._z, phi, phi1, phi2, mirror - schwarz * phi1, psi1)

    def _cjp(self, k_r: float, k_s: float) -> Potentials:
        """Return the field of the CJP model's K_R and K_S."""
        a, b, e = _cjp_coefficients(k_r, k_s)
        if self._far is not None:
            return self._closed(*_cjp_form(k_r, k_s))
        root, log = self._powers[1], self._log
        over_root = root * self._inverse
        return Potentials(
            self._z,
            phi=-2 * root * (b + e * log),
            phi1=-over_root * (b + e * (log + 2)),
            phi2=over_root * self._inverse * (b + e * log) / 2,
            psi=root * (a - e * log + 2 * e),
            psi1=over_root * (a - e * log) / 2,
        )

    def displacements(self, names: Sequence[str], material: Material, window: float) -> Complex:
        """`Potentials.displacement` of each term. On a straight crack, a and b share parts."""
        found = np.empty((len(names), self._z.size), complex)
        shared: dict[int, tuple[Complex, Complex]] = {}
        unturned, curl = 1 - self._z * self._inverse.conj(), self._inverse.conj() ** 2
        for row, name in zip(found, names, strict=True):
            if not self._is_plain or name in ("K_R", "K_S"):
                row[:] = self.term(name).displacement(material, window)
                continue
            n, c = _coefficient(name)
            if n not in shared:
                power = self._power(self._powers, n)
                mirrored, bent = power.conj(), unturned - window**2 / 6 * (n / 2 - 1) * curl
                shared[n] = material.kappa * power + (-1) ** n * mirrored, n / 2 * bent * mirrored
            (np.subtract if c.imag else np.add)(*shared[n], out=row)  # c is real or imaginary
            row *= c / (2 * material.shear_modulus)
        return found

    def blended(self, name: str, a: complex, b: complex, blur: complex) -> Complex:
        """`Potentials.blend` of one term, with ``blur`` times its second derivative added."""
        if self._is_plain and name not in ("K_R", "K_S"):
            n, c = _coefficient(name)
            size = a * c - (-1) ** n * b * np.conj(c)
            mean = size + (size * blur * n / 2 * (n / 2 - 1)) * self._inverse**2
            return np.asarray(mean * self._power(self._powers, n))
        value, slope = self.term(name).blend(a, b)
        if not blur:
            return value
        further = self._further.term(name).blend(a, b)[1]
        return np.asarray(value + (further - slope) * self._inverse * (blur / _STEP))

    @cached_property
    def _further(self) -> "Basis":
        radius, theta, r0 = self._made_with
        return Basis(radius * (1 + _STEP), theta, r0=r0, span=self._span)

    @property
    def _is_plain(self) -> bool:
        """Whether the crack is straight, with one tip."""
        return self._far is None and self._mirrored is self._powers

    def _sum(self, by_order: dict[int, complex]) -> Potentials:
        """Of Williams terms on a plain crack, where every potential is a sum of powers."""
        n, c = np.array(list(by_order)) / 2, np.array(list(by_order.values()), complex)
        psi = -np.where(n % 1, -1, 1) * c.conj() - n * c
        powers = np.array([self._power(self._powers, order) for order in by_order])
        amounts = np.array([c, n * c, n * (n - 1) * c, psi, n * psi])
        parts = (amounts @ powers.reshape(n.size, -1)).reshape(5, *self._z.shape)
        for part in (1, 2, 2, 4):
            parts[part] *= self._inverse
        return Potentials(self._z, *parts)

    def term(self, name: str) -> Potentials:
        """The field of one parameter with the value 1."""
        if name in _FAR:
            return self._closed(*form_of(name))
        if name in ("K_R", "K_S"):
            return self._cjp(name == "K_R", name == "K_S")
        return self._williams(*_coefficient(name))

    def total(self, values: Mapping[str, float]) -> Potentials:
        """The sum of the fields of those parameters that are elastic."""
        given = {name: value for name, value in values.items() if is_elastic(name)}
        k_r, k_s = given.pop("K_R", 0.0), given.pop("K_S", 0.0)
        parts = [self._cjp(k_r, k_s) if k_r or k_s else Potentials(*[0 * self._z] * 6)]
        for name in [name for name in given if name in _FAR]:
            parts.append(Potentials(*(given[name] * part for part in self.term(name))))
            del given[name]
        by_order: dict[int, complex] = {}
        for name, value in given.items():
            n, c = _coefficient(name)
            by_order[n] = by_order.get(n, 0) + c * value
        if by_order := {n: c for n, c in by_order.items() if c}:
            each = (self._williams(n, c) for n, c in by_order.items())
            parts += [self._sum(by_order)] if self._is_plain else each
        return Potentials(self._z, *(sum(part[k] for part in parts) for k in range(1, 6)))  # type: ignore[arg-type]
