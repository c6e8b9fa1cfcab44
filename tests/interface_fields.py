"""Exact fields of an interface crack, written from Rice's potentials and not from the body."""

import numpy as np

import fitting

ALUMINIUM, POLYMER = fitting.Material(72000, 0.33), fitting.Material(3200, 0.36)


def bonded(first=ALUMINIUM, second=POLYMER):
    return fitting.Material(first.E, first.nu, first.state, second=second)


def rice_displacement(z, k, t, first=ALUMINIUM, second=POLYMER, f1=0.0, g1=0.0):
    """Return u + iv in the tip's frame, for a complex K in MPa√m at r0 = 1 mm.

    ``f1`` and ``g1`` are the coefficients of z in the power series f and g.
    """
    (k1, m1), (k2, m2) = ((own.kappa, own.shear_modulus) for own in (first, second))
    eps = np.log((k1 / m1 + 1 / m2) / (k2 / m2 + 1 / m1)) / (2 * np.pi)
    upper = z.imag >= 0
    kappa, shear = np.where(upper, k1, k2), np.where(upper, m1, m2)
    weight = np.exp(np.where(upper, -np.pi, np.pi) * eps)
    share = shear / (kappa + 1) * (k1 + 1) / m1
    f0 = np.conj(k) * np.sqrt(1000) / (2 * np.sqrt(2 * np.pi) * np.cosh(np.pi * eps))
    phi = slope = omega = 0
    for n, (f, g) in enumerate([(f0, t / 4), (f1, g1)]):
        p = n + 0.5 - 1j * eps
        slope = slope + weight * f * z ** (p - 1) + share * g * z**n
        phi = phi + weight * f * z**p / p + share * g * z ** (n + 1) / (n + 1)
        omega = omega + np.conj(f / p) * z ** np.conj(p) / weight
        omega = omega - share * np.conj(g) * z ** (n + 1) / (n + 1)
    return (kappa * phi + (z.conj() - z) * slope.conj() - omega.conj()) / (2 * shear)


def interface_field(k=2 + 0.7j, t=20.0, *, angle=0.0, noise=0.0, seed=0, points=61, **terms):
    """Return a field 12 mm square, with its tip at the origin and ``noise`` in mm."""
    x, y = np.meshgrid(*[np.linspace(-6, 6, points)] * 2)
    x, y = x + 0.037, y + 0.071
    axis = np.exp(1j * np.radians(angle))
    w = rice_displacement((x + 1j * y) / axis, k, t, **terms) * axis
    u, v = np.random.default_rng(seed).normal([w.real, w.imag], noise)
    return fitting.Field(x, y, u, v)


def noisy_case(seed, first=ALUMINIUM, second=POLYMER):
    """Return a random field whose noise is about 0.2% of its opening, and its K_I, K_II and T."""
    rng = np.random.default_rng([seed, 1])
    size = min(first.E, second.E) / 2000
    k = size * np.exp(1j * rng.uniform(-0.7, 0.7))
    t = rng.uniform(-1, 1) * first.E / 2000
    f1, g1 = rng.normal(0, [0.2 * size, first.E / 1e5], (2, 2)).T @ [1, 1j]
    terms = {"first": first, "second": second, "f1": f1, "g1": g1}
    field = interface_field(k, t, angle=rng.uniform(0, 360), noise=1e-4, seed=seed, **terms)
    return field, {"K_I": k.real, "K_II": k.imag, "T": t}


def objections(field, crack, material):
    """Return why a field is refused in a material, or else the words of its warnings."""
    try:
        setup = fitting.set_up(field, crack, material, optics=fitting.Optics(None))
        return " ".join(fitting.analyse(field, setup).warnings)
    except fitting.FitError as error:
        return str(error)
