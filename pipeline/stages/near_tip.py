"""What happens at the tip itself: the opening, the kink angle and the plastic zone."""

from functools import partial

import numpy as np

import fitting
from fitting.basics import yielding
from fitting.basics.crack import path_coordinates
from fitting.basics.tilt import levelled
from fitting.measures import zones
from fitting.measures.opening_gauge import OpeningGauge, Reading
from pipeline.results.step import End, Opening, Zones

#: Arrays to store beside a tip's fits, by name, each with its unit.
Arrays = dict[str, tuple[np.ndarray, str]]

#: The gauge that finds the opening load averages over these multiples of the CTOD's distance.
_GAUGE = np.linspace(0.6, 1.4, 5)
_PROFILE_POINTS = 16
_AT_PEAKS = "zones are outlined at peaks only, unless fit.check_every_step is true"


def gauge_behind(end: End, crack: fitting.Crack, distance: float, cut: bool) -> OpeningGauge:
    """Return the gauge at a distance in mm behind the point that crack length is measured to."""
    return OpeningGauge(crack, end.at, float(np.hypot(end.std, end.unseen)), distance, cut)


def opening_of(
    field: fitting.Field,
    crack: fitting.Crack,
    analysis: fitting.Analysis | None,
    end: End,
    distance: float | None,
    cut: bool,
) -> tuple[Opening, Arrays]:
    """Return a tip's CTOD, compliance gauge and kink angle, and a quick profile of its opening.

    Distances are from ``end``, which measures crack length. With no fit there is no kink.
    """
    size, length = max(crack.clearance, 2 * field.spacing), abs(crack.chord)
    if analysis:
        field, rotation = analysis.field, analysis.cjp["rotation"]
        far = min(analysis.setup.annulus.outer, length)
        kink = float(fitting.kink_angle(analysis.williams["K_I"], analysis.williams["K_II"]))
        kink = np.nan if analysis.setup.material.grain else kink
    else:
        field, far, kink = levelled(field), length, np.nan
        rotation = float(np.angle(field.turn, deg=True))
    distance = distance or min(3 * size, length / 2)
    ahead = path_coordinates(crack, np.array([end.at]))[0][0]
    behind = np.append(distance * _GAUGE, np.linspace(min(size, far), far, _PROFILE_POINTS))
    opening, sliding = fitting.opening_profile(
        field, crack, behind - ahead, rotation=rotation, cut=cut
    )
    try:
        (ctod, ctsd), note = gauge_behind(end, crack, distance, cut).read(field, rotation), ""
    except fitting.FitError as error:
        ctod, ctsd, note = Reading(), Reading(), str(error)
    compliance = opening[: _GAUGE.size].mean()
    found = Opening(ctod.value, ctsd.value, distance, compliance, kink, ctod.std, ctsd.std, note)
    profile = np.column_stack([behind, opening, sliding])[_GAUGE.size :]
    return found, {"opening": (profile, "mm: distance behind the tip, opening, sliding")}


def zone_outlines(
    analysis: fitting.Analysis, cut: bool
) -> tuple[dict[str, fitting.Zone], str, Arrays]:
    """Return the measured and predicted plastic zones, why any is missing, and their arrays."""
    setup = analysis.setup
    radii, strain = zones.strain_round_tip(analysis.field, setup, cut=cut)
    arrays: Arrays = {"zone_radii": (radii, "mm"), "zone_strain": (strain.astype(np.float32), "1")}
    makers = {"zone": partial(zones.zone_of_strain, setup, radii, strain)} | {
        f"zone_{model}_{criterion}": partial(zones.predicted_zone, fit, setup, criterion)
        for model, fit in (("williams", analysis.williams), ("cjp", analysis.cjp))
        for criterion in ("mises", "tresca")
    }
    found, note = {}, ""
    for name, make in makers.items():
        try:
            found[name] = make()
        except fitting.FitError as error:
            note = note or f"{name}: {error}"
    return found, note, arrays | {name: (zone.outline, "mm") for name, zone in found.items()}


def zones_of(
    analysis: fitting.Analysis, cut: bool, *, outlines: bool
) -> tuple[Zones | None, Arrays]:
    """Estimate the plastic zone from K and, with ``outlines``, from the field and the fits too.

    There are none without a yield strength.
    """
    material = analysis.setup.material
    if (strength := material.yield_strength) is None:
        return None, {}
    found, note, arrays = zone_outlines(analysis, cut) if outlines else ({}, _AT_PEAKS, {})
    sizes = {name: (zone.area, zone.ahead) for name, zone in found.items()}
    k = np.hypot(analysis.williams["K_I"], analysis.williams["K_II"])
    irwin = yielding.irwin_zone(k, strength, yielding.constraint_nu(material.state, material.nu))
    dugdale = yielding.dugdale_zone(k, strength)
    ctod = yielding.dugdale_ctod(k, strength, material.E)
    return Zones(float(irwin), float(dugdale), float(ctod), sizes, note), arrays
