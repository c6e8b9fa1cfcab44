"""Plastic zones: predicted by a fitted field, and measured from strain."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import label

from fitting.basics.field import Field, FitError, Real, as_xy
from fitting.basics.material import Material
from fitting.basics.setup import Setup
from fitting.bodies import body_at
from fitting.measures.strain import resolution, strain_at
from fitting.series_fit import SeriesFit
from fitting.terms.series import about_tip

#: Rays from the tip. Their number is odd, so that the middle one points straight ahead.
_THETA = (np.arange(61) - 30) * 2 * np.pi / 61
_RADII = 48


@dataclass(frozen=True, eq=False)
class Zone:
    """A plastic zone: its outline as (x, y) rows, its area, and its size straight ahead; mm."""

    outline: Real
    area: float
    ahead: float


def _equivalent(material: Material, xx: Real, yy: Real, xy: Real, criterion: str = "mises") -> Real:
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    normal = 2 * material.nu * mean if material.state == "plane_strain" else 0.0
    if criterion == "tresca":
        return np.asarray(np.maximum(2 * radius, np.abs(mean - normal) + radius))
    return np.asarray(np.sqrt((mean - normal) ** 2 + 3 * radius**2))


def _rays(setup: Setup, radii: Real) -> np.ndarray:
    return np.asarray(setup.tip.origin + setup.tip.axis * radii[:, None] * np.exp(1j * _THETA))


def _zone(setup: Setup, radii: Real, level: Real) -> Zone:
    """The region joined to the tip in which ``level``, given as [radius, ray], passes 1."""
    # Unmeasured points count as yielded where they lie between the tip and a yielded one.
    known = np.isfinite(level)
    first = level[known.argmax(axis=0), np.arange(_THETA.size)]
    core = ~np.logical_or.accumulate(known, axis=0) & (first > 1)
    regions = label((level > 1) | core)[0]
    inside = np.isin(regions, regions[0][regions[0] > 0])
    if np.sqrt(np.mean((inside * radii[:, None]).max(axis=0) ** 2)) < 1.5 * radii[0]:
        raise FitError("the zone is too small for the field to resolve")
    last = len(radii) - 1 - inside[::-1].argmax(axis=0)
    rays = np.flatnonzero(inside.any(axis=0))
    last = last[rays]
    if last.max() == len(radii) - 1 or np.mean(~known[last + 1, rays]) > 0.15:
        raise FitError("the zone reaches the edge of the annulus or of the measured field")
    inner, outer = np.log(np.maximum([level[last, rays], level[last + 1, rays]], 1e-30))
    share = np.nan_to_num(inner / (inner - outer), nan=0.5)
    reach = np.zeros(_THETA.size)
    reach[rays] = radii[last] * (radii[last + 1] / radii[last]) ** share
    outline = setup.tip.origin + setup.tip.axis * reach * np.exp(1j * _THETA)
    area = float(np.sum(reach**2) * np.pi / _THETA.size)
    return Zone(as_xy(np.append(outline, outline[0])), area, float(reach[_THETA.size // 2]))


def _strength(setup: Setup) -> float:
    if setup.material.yield_strength is None:
        raise ValueError("a plastic zone needs the material's yield strength")
    return setup.material.yield_strength


def predicted_zone(
    fit: SeriesFit, setup: Setup, criterion: Literal["mises", "tresca"] = "mises"
) -> Zone:
    """The contour on which a fitted field's stress reaches yield; a `FitError` if it is open."""
    radii = np.geomspace(1e-4, 1, _RADII) * setup.annulus.outer
    values = {name: value for name, value in fit.values.items() if name[1:2] != "m"}
    places = about_tip(setup.tip, _rays(setup, radii))
    stress = body_at(*places, setup.material, setup.tip, setup.r0).stress(values)
    return _zone(setup, radii, _equivalent(setup.material, *stress, criterion) / _strength(setup))


def strain_round_tip(field: Field, setup: Setup, *, cut: bool = False) -> tuple[Real, Real]:
    """Radii, and the strains xx, yy, xy as [component, radius, ray], from one-sided planes.

    ``cut`` says that the points beside the faces can be trusted.
    """
    finest = resolution(field)
    radii = np.geomspace(finest, max(setup.annulus.outer, 2 * finest), _RADII)
    strain = strain_at(field, _rays(setup, radii).ravel(), setup, cut=cut)
    return radii, strain.reshape(3, _RADII, -1)


def zone_of_strain(setup: Setup, radii: Real, strain: Real) -> Zone:
    """Where von Mises equivalent strain passes σy / E; it equals σ_eq / E while elastic."""
    stress = setup.material.stress(*strain)
    return _zone(setup, radii, _equivalent(setup.material, *stress) / _strength(setup))


def measured_zone(
    field: Field, setup: Setup, *, unloaded: Field | None = None, cut: bool = False
) -> Zone:
    """The region joined to the tip in which measured strain passes the yield strain.

    With the ``unloaded`` field of the same cycle, the cyclic zone: where the range of strain
    passes twice that. ``cut`` says that subsets were cut at the crack.

    Raises
    ------
    FitError
        If the zone is too small to resolve, or is not closed within the annulus.
    """
    radii, strain = strain_round_tip(field, setup, cut=cut)
    if unloaded is not None:
        strain = (strain - strain_round_tip(unloaded, setup, cut=cut)[1]) / 2
    return zone_of_strain(setup, radii, strain)
