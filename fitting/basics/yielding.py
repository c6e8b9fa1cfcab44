"""Plastic zones estimated from K alone."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from fitting.basics.field import Real
from fitting.basics.material import ROOT_MM_PER_M, Material

LEAD_SCATTER = 0.15


def constraint_nu(state: str, nu: float) -> float | None:
    """The ``plane_strain_nu`` of these functions, for a material's state."""
    return nu if state == "plane_strain" else None


def irwin_zone(K: ArrayLike, yield_strength: float, plane_strain_nu: float | None = None) -> Real:
    """Irwin's r_p = (K/σy)²/2π, mm, times (1 - 2ν)² in plane strain. Redistribution doubles it."""
    constraint = 1.0 if plane_strain_nu is None else (1 - 2 * plane_strain_nu) ** 2
    return constraint * (np.asarray(K, float) * ROOT_MM_PER_M / yield_strength) ** 2 / (2 * np.pi)


def dugdale_zone(K: ArrayLike, yield_strength: float) -> Real:
    """The length of the strip-yield zone, (π/8)(K/σy)², mm."""
    return irwin_zone(K, yield_strength) * np.pi**2 / 4


def dugdale_ctod(K: ArrayLike, yield_strength: float, E: float) -> Real:
    """The strip-yield model's opening at the tip, K²/(E σy), mm."""
    return (np.asarray(K, float) * ROOT_MM_PER_M) ** 2 / (E * yield_strength)


def cyclic_zone(
    K_max: ArrayLike, R: ArrayLike, yield_strength: float, plane_strain_nu: float | None = None
) -> Real:
    """The reversed zone, (1 - R)² r_p / 4, mm."""
    return (1 - np.asarray(R, float)) ** 2 * irwin_zone(K_max, yield_strength, plane_strain_nu) / 4


def ratcheting_zone(
    a: ArrayLike, width: float, plastic_strain: float, elastic_strain: float, yield_strain: float
) -> Real:
    """r_p with ratcheting, mm: Liu et al., J. Ship Mech. 29(1) (2025), for their C(T) steel."""
    shape = polyval(np.asarray(a, float) / width, (0.35, -2.94, 10.61, -17.69, 11.27))
    return np.asarray(width * shape * ((plastic_strain + elastic_strain / 2) / yield_strain) ** 2)


def cyclic_lead(K_range: float, material: Material) -> float:
    """Return how far reversed yielding puts a range's tip ahead of the physical one, mm.

    The cyclic zone is that of a metal twice as strong (Rice, 1967). Finite elements give about 0.8
    of the `tip_lead` that this implies. It is 0 if the yield strength is not known.
    """
    return 0.8 * tip_lead(K_range / 2, material)


def tip_lead(K: float, material: Material) -> float:
    """How far yielding puts the elastic field's tip ahead of the physical one, mm; 0 if unknown.

    Irwin's correction is the whole of r_p. Finite elements give 0.55 of it in plane stress, and a
    third of that in plane strain, with a scatter of `LEAD_SCATTER` over K, R and hardening.
    """
    share = 0.55 if material.state == "plane_stress" else 0.55 / 3
    return share * float(irwin_zone(K, material.yield_strength or np.inf))
