"""Crack length from a specimen's compliance, and from the potential drop across its crack."""

from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from fitting.basics.field import Real
from fitting.basics.specimens import Specimen

GaugePosition = Literal["front_face", "load_line"]

#: a/W of a C(T) as a polynomial in u = 1 / (1 + √(E B v/P)), by where the opening v is measured.
COMPLIANCE_TERMS = {
    "front_face": (1.0010, -4.6695, 18.460, -236.82, 1214.9, -2143.6),
    "load_line": (1.0002, -4.0632, 11.242, -106.04, 464.33, -650.68),
}
#: The values of a/W between which those polynomials hold.
COMPLIANCE_RANGE = 0.2, 0.975
#: The half-height of the standard C(T), over its width.
_STANDARD_HEIGHT = 0.6


def length_from_compliance(
    compliance: ArrayLike, specimen: Specimen, E: float, position: GaugePosition
) -> Real:
    """Return the crack length of a standard C(T) specimen from its elastic compliance.

    Parameters
    ----------
    compliance
        The opening for each unit of load, mm/N.
    specimen
        A C(T) of the standard height.
    E
        Young's modulus, MPa.
    position
        Where the opening is measured: "front_face" or "load_line".

    Returns
    -------
    ndarray
        The length from the load line, mm. It is NaN where a/W is outside 0.2 to 0.975.
    """
    if (specimen.kind, specimen.half_height) != ("CT", _STANDARD_HEIGHT):
        raise ValueError("compliance is converted only for a C(T) of the standard height")
    with np.errstate(invalid="ignore"):
        u = 1 / (1 + np.sqrt(E * specimen.thickness * np.asarray(compliance, float)))
    relative = polyval(u, COMPLIANCE_TERMS[position])
    low, high = COMPLIANCE_RANGE
    return np.where((relative >= low) & (relative <= high), relative * specimen.width, np.nan)


def johnson_potential(a: ArrayLike, specimen: Specimen, probe_spacing: float) -> Real:
    """Return the potential drop across a crack by Johnson's formula, up to a constant factor.

    Parameters
    ----------
    a
        The crack length, mm. For an M(T) it is the half-length.
    specimen
        Gives the width.
    probe_spacing
        The whole distance between the two probes, which lie either side of the crack, mm.

    Returns
    -------
    ndarray
        The potential, without a unit. It is NaN for a length outside the specimen.
    """
    per_mm = np.pi / (2 * specimen.longest)
    a = np.asarray(a, float)
    a = np.where((a >= 0) & (a < specimen.longest), a, np.nan)
    return np.asarray(np.arccosh(np.cosh(per_mm * probe_spacing / 2) / np.cos(per_mm * a)))


def length_from_potential(potential: ArrayLike, specimen: Specimen, probe_spacing: float) -> Real:
    """Return the crack length at which `johnson_potential` has a value.

    Parameters
    ----------
    potential
        V/V0 times the `johnson_potential` of the length a0 at which V0 was read.
    specimen, probe_spacing
        As for `johnson_potential`.

    Returns
    -------
    ndarray
        The length, mm. It is NaN where the potential is below that of an uncracked specimen.
    """
    per_mm = np.pi / (2 * specimen.longest)
    potential = np.asarray(potential, float)
    with np.errstate(invalid="ignore", over="ignore"):
        angle = np.arccos(np.cosh(per_mm * probe_spacing / 2) / np.cosh(potential))
    return np.where((potential > 0) & (angle < np.pi / 2), angle / per_mm, np.nan)
