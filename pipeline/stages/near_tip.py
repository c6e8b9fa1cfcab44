"""What happens at the tip itself: the opening and the kink angle."""

import numpy as np

import fitting
from fitting.basics.crack import path_coordinates
from fitting.basics.tilt import levelled
from fitting.measures.opening_gauge import OpeningGauge, Reading
from pipeline.results.step import End, Opening

#: Arrays to store beside a tip's fits, by name, each with its unit.
Arrays = dict[str, tuple[np.ndarray, str]]

#: The gauge that finds the opening load averages over these multiples of the CTOD's distance.
_GAUGE = np.linspace(0.6, 1.4, 5)
_PROFILE_POINTS = 16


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
        kink = kink if analysis.setup.material.is_classical else np.nan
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
    if field.only_one and not note:
        unseen = "opening" if np.isnan(ctod.value) else "sliding"
        note = f"{field.only_one}, which does not show the {unseen}"
    compliance = opening[: _GAUGE.size].mean()
    found = Opening(ctod.value, ctsd.value, distance, compliance, kink, ctod.std, ctsd.std, note)
    profile = np.column_stack([behind, opening, sliding])[_GAUGE.size :]
    return found, {"opening": (profile, "mm: distance behind the tip, opening, sliding")}
