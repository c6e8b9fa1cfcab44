"""Choose the annulus, the order of the series, and how far beyond it the corrections are found."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitting.basics.crack import Crack, Tip, tip_coordinates
from fitting.basics.field import Field, FitError, Real
from fitting.basics.potentials import higher_terms
from fitting.basics.setup import SHORT, Annulus, Setup, strength_in, sways
from fitting.basics.yielding import irwin_zone
from fitting.model import corrected, fit_far_field, full_model
from fitting.solving.corrections import Corrected
from fitting.solving.points import SEARCH_POINTS
from fitting.solving.solver import Solution, solve
from fitting.terms.branches import is_networked
from fitting.terms.series import Series
from fitting.terms.tip import search_tip

#: The orders that are tried in the annulus, and in the wider fit.
LOWEST, _HIGHEST, _HIGHEST_WIDE = 7, 11, 17
#: Annuli are compared at this order, so that a wide one is not blamed for too few terms.
AMPLE_ORDER = LOWEST + 2
#: The series converges slowly this close to a corner, with a misfit too faint to choose by.
CORNER_ORDER = 13
#: A misfit below this share of the deformation is harmless, however small the noise.
HARMLESS_MISFIT = 0.005
#: A field with this many independent values pays little for a higher order.
_WIDE = 800
#: An annulus is not narrowed below this ratio of its radii, where the terms grow too much alike.
_THINNEST = 4
#: A wider annulus fits as well as a narrower one if its residual is within this factor.
_AS_WELL = 1.2


def plastic_radius(setup: Setup, k: float) -> float:
    """A radius about the fitted tip that holds the whole von Mises zone, mm; 0 if not known.

    That zone reaches 4/3 of Irwin's (K/σy)²/2π in plane stress, and less in plane strain.
    """
    strength = strength_in(setup)
    return 1.5 * float(irwin_zone(k, strength)) if strength else 0.0


def coverage(field: Field, crack: Crack, tip: Tip, radii: np.ndarray) -> np.ndarray:
    """At each radius, the measured share of four sectors, from one face round to the other."""
    theta = (np.arange(64) + 0.5) * np.pi / 32 - np.pi
    probes = tip.origin + tip.axis * radii[:, None] * np.exp(1j * theta)
    seen = field.places.distance(probes) < np.maximum(1.3 * field.spacing, 0.05 * radii[:, None])
    wanted = tip_coordinates(crack, tip, probes)[2] > crack.clearance
    seen, wanted = (a.reshape(len(radii), 4, -1).sum(axis=2) for a in (seen & wanted, wanted))
    return np.asarray(np.where(wanted > 0, seen / np.maximum(wanted, 1), 1.0))


def widest(field: Field, crack: Crack, tip: Tip, inner: float) -> float:
    """The largest radius that stays inside the specimen and alongside the known crack."""
    length = abs(tip.origin - crack.nodes[0]) * (0.5 if crack.embedded else 1.0)
    if np.isfinite(tip.span):
        length = float(np.abs(field.positions - tip.origin).max())
    length = min(length, crack.room)
    radii = np.geomspace(inner, max(length, min(3 * inner, crack.room), 1.5 * inner), 48)
    short = np.flatnonzero(coverage(field, crack, tip, radii).mean(axis=1) < 0.85)
    short = short[radii[short] > 3 * inner]
    return float(radii[short[0] - 1] if short.size else radii[-1])


def trial(frame: Corrected, setup: Setup) -> Solution:
    """A quick fit on thinned points, moving the tip if it is free."""
    model = full_model(frame.raw, setup)
    if setup.tip_fitted:
        return search_tip(frame, setup, model, trial=True)
    return solve(frame.sample(setup, SEARCH_POINTS), model, trial=True)


def _past_misfit(fit: Solution, distance: Real, start: float, most: float) -> float:
    """Step outwards past the points, at a ``distance`` from something, that a fit cannot follow."""
    miss = np.abs(fit.residual)
    limit = max(2 * float(np.median(miss)), HARMLESS_MISFIT * fit.signal)
    while start < most:
        ring = (distance >= start) & (distance < max(1.3 * start, start + fit.sample.field.spacing))
        if ring.sum() < 10 or np.median(miss[ring]) < limit:
            break
        start *= 1.3
    return start


def clear_of_faces(
    field: Field, setup: Setup, fit_of: Callable[[Corrected, Setup], Solution]
) -> Crack:
    """Return the crack with a clearance past the rows that another program has smeared."""
    crack = setup.crack
    if field.window or (crack.embedded and abs(crack.chord) < SHORT * crack.clearance):
        return crack
    with suppress(FitError):
        fit = fit_of(corrected(field, setup, seeking=True), setup)
        beside = np.where(np.abs(fit.sample.theta) > np.pi / 2, fit.sample.beside, np.inf)
        clearance = _past_misfit(fit, beside, crack.clearance, setup.annulus.outer / 10)
        return replace(crack, clearance=clearance) if clearance > crack.clearance else crack
    return crack


def inner_radius(fit: Solution) -> float:
    """Step outwards past the plastic zone, and past rings that the series cannot follow."""
    annulus, radius = fit.sample.setup.annulus, fit.sample.radius
    zone = plastic_radius(fit.sample.setup, float(np.hypot(fit["K_F"], fit["K_II"])))
    inner = _past_misfit(fit, radius, max(annulus.inner, zone), annulus.outer / 3)
    return max(min(inner, annulus.outer / 2), annulus.inner)


def outer_radius(fit_of: Callable[[Setup], Solution], setup: Setup) -> float:
    """Return the widest of a few outer radii at which the series fits about as well as at any."""
    inner, widest = setup.annulus.inner, setup.annulus.outer
    radii = [r for r in (widest / np.sqrt(2) ** np.arange(5)).tolist() if r >= _THINNEST * inner]
    fits = dict[float, Solution]()
    for outer in radii if len(radii) > 1 else ():
        with suppress(FitError):
            fits[outer] = fit_of(replace(setup, annulus=Annulus(inner, outer)))
    best = min((fit.rms for fit in fits.values()), default=0.0)
    for outer, fit in fits.items():
        if fit.rms <= max(_AS_WELL * best, np.hypot(best, HARMLESS_MISFIT * fit.signal)):
            return outer
    return widest


def _two_orders_more(fit: Solution, order: int) -> Solution:
    """Return the fit with the terms up to ``order`` added, on the same points and weights."""
    return fit.extended(Series(higher_terms(order)))


def _enough(
    fit: Solution, richer: Callable[[Solution, int], Solution], last: int, wide: float
) -> tuple[Solution, int]:
    """Return the fit of the lowest order that two more do not clearly improve on, and its order.

    A misfit too faint to see can still bend a dilation, so with ``wide`` values it takes two more.
    """
    field, setup = fit.sample.field, fit.sample.setup
    inside = np.count_nonzero(np.abs(field.positions - setup.tip.origin) < setup.annulus.outer)
    independent = fit.components * min(
        inside / max(field.window / field.spacing, 4) ** 2, fit.sample.z.size
    )
    order = setup.order
    while order + 2 <= last and independent > 20 * (order + 2):
        better = richer(fit, order + 2)
        # By chance alone, four more parameters remove 4 / independent of the variance.
        if better.rms**2 > fit.rms**2 * (1 - 12 / independent):
            return (better, order + 2) if independent > wide else (fit, order)
        fit, order = better, order + 2
    return fit, order


def with_enough_terms(fit: Solution) -> tuple[Solution, int]:
    """Add terms to a fit in an annulus while they clearly improve it; return it and its order."""
    return _enough(fit, _two_orders_more, _HIGHEST, np.inf)


def order_for(frame: Corrected, setup: Setup) -> int:
    """Return the order of the series in the annulus."""
    if setup.crack.neighbours is not None and setup.annulus.outer > 0.6 * setup.crack.room:
        return CORNER_ORDER
    fit = solve(frame.sample(setup, SEARCH_POINTS), full_model(frame.raw, setup), trial=True)
    return with_enough_terms(fit)[1]


def has_network(field: Field, setup: Setup) -> bool:
    """Whether the camera's motion is to be found with all the branches of a crack."""
    branched = setup.crack.neighbours is not None and setup.material.is_classical
    return branched and field.w is None and sways(setup)


def with_far_field(frame: Corrected, setup: Setup, highest: int = _HIGHEST_WIDE) -> Setup:
    """Choose the widest reach, and its order, at which the series fits as well as in the annulus.

    A reach that calls for an order above the ``highest`` is too wide.
    """
    field, inner, outer = frame.raw, setup.annulus.inner, setup.annulus.outer
    first = replace(setup, order=max(setup.order, LOWEST))
    length = abs(setup.tip.origin - setup.crack.nodes[0]) * (0.7 if setup.crack.embedded else 1.6)
    reach = float(np.abs(field.positions - setup.tip.origin).max())
    if not has_network(field, setup):
        reach = min(reach, np.inf if np.isfinite(setup.tip.span) else length, setup.crack.room)

    def richer(fit: Solution, order: int) -> Solution:
        # Outliers may be misfit that the higher order takes up, so they must be judged again.
        if is_networked(fit.sample.setup) or not fit.weight.all():
            return fit_far_field(frame, replace(fit.sample.setup, order=order))
        return _two_orders_more(fit, order)

    try:
        own = fit_far_field(frame, first)
        while reach > 1.1 * outer:
            lowest = fit_far_field(frame, replace(first, annulus=Annulus(inner, reach)))
            fit, order = _enough(lowest, richer, min(highest + 2, _HIGHEST_WIDE), _WIDE)
            outliers = np.mean(fit.weight == 0) - np.mean(own.weight == 0)
            if fit.rms < 1.15 * own.rms and outliers < 0.02 and order <= highest:
                return replace(setup, surround=(reach, order))
            reach /= 1.3
    except FitError:
        return setup
    return replace(setup, surround=(outer, first.order))
