"""Whether a field is that of a plate, and how far its hidden front is bowed."""

from dataclasses import replace

import numpy as np

from fitting.basics.field import Field, FitError
from fitting.basics.potentials import SHIFT
from fitting.basics.setup import USUAL_BOW, Plate, Setup, strength_in
from fitting.basics.yielding import irwin_zone
from fitting.bodies import body_at
from fitting.bodies.plate import BOWS
from fitting.model import corrected, fit_far_field
from fitting.solving.errors import Estimate, responses
from fitting.solving.misfit import foreign_misfit, misfit_shifts
from fitting.solving.solver import Columns, Solution
from fitting.terms.front import by_bow
from fitting.terms.tip import TipMove

#: By chance, a true plate looks plane by this many deviations once in 160 times.
_REFUTED = 2.5
#: In simulated zones, Irwin's radius is about this many times √(-c_-3 / c_1).
_ZONE_PER_ROOT = 3.6


def _zone(fit: Solution) -> float:
    """Irwin's radius of the plastic zone, mm: from the yield strength, or else from n = -3.

    Simulated zones pass for a bow of up to about that, so it counts as a deviation.
    """
    k, setup = fit["K_F"], fit.sample.setup
    if strength := strength_in(setup):
        return float(irwin_zone(k, strength))
    return _ZONE_PER_ROOT * float(np.sqrt(max(fit.by_name.get("am3", 0.0) / (2 * SHIFT * k), 0)))


def _seen(fit: Solution, plate: Plate, *others: Columns) -> Estimate:
    """The bow, and the amounts of other columns."""
    more = [Columns("bow", by_bow(fit)[None], ["bow"]), *others]
    fit, names = fit.extended(*more), [family.parameters[0] for family in more]
    rows, values = fit.rows(names), np.array([fit[name] for name in names])
    spread = fit.errors(rows).shifted("misfit", misfit_shifts(foreign_misfit(fit), rows)).covariance
    values[0] += plate.fitted_bow
    return Estimate(values, spread)


def _weighed(seen: Estimate, plate: Plate, zone: float) -> Estimate:
    """Given that a bow is usually slight, and that a plastic zone passes for one."""
    covariance = seen.covariance.copy()
    covariance[0, 0] += zone**2
    return Estimate(seen.values, covariance).with_prior(0, USUAL_BOW * plate.thickness)


def _is_plane(fit: Solution, plate: Plate) -> bool:
    """Whether the field is clearly not a plate's, and nearer to a plane one."""
    # Mode II, moved aside, is much like what tells a plate from a plane.
    sample, fit = fit.sample, fit.only([name for name in fit.names if name != "aside"])
    plane = body_at(sample.radius, sample.theta, sample.setup.material, sample.tip, sample.setup.r0)
    step = plane.displacement(fit.by_name) - sample.body.displacement(fit.by_name)
    seen = _seen(fit, plate, Columns("plane", step[None] * sample.tip.axis))
    share = _weighed(seen, plate, _zone(fit)).part(np.array([1]))
    return bool(share.values[0] > max(0.5, _REFUTED * share.std[0]))


def with_front(field: Field, setup: Setup, *, may_be_plane: bool = False) -> Setup | None:
    """With the bow that fits best, and the tip that goes with it; None for a plane field."""
    if (plate := setup.plate) is None:
        return setup
    try:
        frame = corrected(field, setup, seeking=True)
        fit = fit_far_field(replace(frame, families=frame.entered, errors=None), setup)
        if may_be_plane and _is_plane(fit, plate):
            return None
        seen = _seen(fit, plate)
    except FitError:  # from afar, a bow only moves the tip
        return setup

    def weighed(zone: float) -> Plate:
        found, (least, *_, most) = _weighed(seen, plate, zone), np.multiply(BOWS, plate.thickness)
        bow = found.values.clip(least, most).item()  # what lies beyond the table is in doubt
        return replace(plate, bow=bow, bow_std=np.hypot(found.std, found.values - bow).item())

    better = replace(weighed(_zone(fit)), straight=not weighed(0.0).is_measured)
    at = setup.tip.origin + (better.fitted_bow - plate.fitted_bow) * plate.lever * setup.tip.axis
    return replace(setup, tip=replace(setup.tip, x=at.real, y=at.imag), plate=better)


def with_lever(plate: Plate | None, fit: Solution) -> Plate | None:
    """As a search's last fit has it."""
    if plate is None or not fit.sample.setup.tip_fitted:
        return plate
    rows = fit.extended(TipMove()).rows(["ahead"])
    return replace(plate, lever=-float(responses(rows, by_bow(fit)[None])[0, 0]))
