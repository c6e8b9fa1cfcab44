"""Choose what the user left open: the tip, the annulus and the order of the series."""

from contextlib import suppress
from dataclasses import astuple, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fitting.crack import Crack, Tip, tip_coordinates, tip_on_path
from fitting.field import Field, FitError, as_xy
from fitting.levelling import levelled
from fitting.material import Material
from fitting.optics import Optics
from fitting.preparing import has_yielded, negative_for, prepared
from fitting.rebasing import rebased
from fitting.series.points import Annulus
from fitting.series.sample import Sample, Solution
from fitting.series.tip import SEARCH_POINTS, search_tip, settle_tip
from fitting.setup import (
    OldTip,
    Setup,
    full_model,
    is_short,
    is_sparse,
    negative_of,
    sample_of,
    searched,
    sways,
)
from fitting.surround import has_network, widest_surround
from fitting.twin import with_both_tips
from fitting.yielding import irwin_zone

_ORDERS = (7, 9, 11)
#: The series converges slowly this close to a corner, with a misfit too faint to choose by.
_BRANCH_ORDER = 13
#: A misfit below this share of the deformation is harmless, however small the noise.
HARMLESS_MISFIT = 0.005
#: The scatter of a branch's direction, degrees, which its straightened path does not show.
_BRANCH_ANGLE = 0.25


def plastic_radius(material: Material, k: float) -> float:
    """A radius about the fitted tip that holds the whole von Mises zone, mm; 0 if not known.

    That zone reaches 4/3 of Irwin's (K/σy)²/2π in plane stress, and less in plane strain.
    """
    if material.yield_strength is None:
        return 0.0
    return 1.5 * float(irwin_zone(k, material.yield_strength))


def coverage(field: Field, crack: Crack, tip: Tip, radii: np.ndarray) -> np.ndarray:
    """At each radius, the measured share of four sectors, from one face round to the other."""
    theta = (np.arange(64) + 0.5) * np.pi / 32 - np.pi
    probes = tip.origin + tip.axis * radii[:, None] * np.exp(1j * theta)
    seen = field.places.distance(probes) < np.maximum(1.3 * field.spacing, 0.05 * radii[:, None])
    wanted = tip_coordinates(crack, tip, probes)[2] > crack.clearance
    seen, wanted = (a.reshape(len(radii), 4, -1).sum(axis=2) for a in (seen & wanted, wanted))
    return np.asarray(np.where(wanted > 0, seen / np.maximum(wanted, 1), 1.0))


def _widest(field: Field, crack: Crack, tip: Tip, inner: float) -> float:
    """The largest radius that stays inside the specimen and alongside the known crack."""
    length = abs(tip.origin - crack.nodes[0]) * (0.5 if crack.embedded else 1.0)
    if np.isfinite(tip.span):
        length = float(np.abs(field.positions - tip.origin).max())
    length = min(length, crack.room)
    radii = np.geomspace(inner, max(length, min(3 * inner, crack.room), 1.5 * inner), 48)
    short = np.flatnonzero(coverage(field, crack, tip, radii).mean(axis=1) < 0.85)
    short = short[radii[short] > 3 * inner]
    return float(radii[short[0] - 1] if short.size else radii[-1])


def _searched(setup: Setup) -> list[str]:
    """The terms with which the tip is searched for. Those of n = -1 would only move it."""
    return full_model(setup, searched(negative_of(setup)) if setup.optics else ())


def _trial(field: Field, setup: Setup) -> tuple[Setup, Sample, Solution]:
    """A quick fit on thinned points, moving the tip if it is free."""
    if not setup.tip_fitted:
        sample = sample_of(setup, field, SEARCH_POINTS)
        return (
            setup,
            sample,
            sample.solve(full_model(setup, negative_of(setup) if setup.optics else ())),
        )
    sample, solution = search_tip(
        field,
        setup.crack,
        setup.tip,
        setup.material,
        setup.annulus,
        _searched(setup),
        sparse=is_sparse(setup),
    )
    return replace(setup, tip=sample.tip), sample, solution


def _aligned(field: Field, setup: Setup) -> Setup:
    """Take the tip's direction from the path in the annulus; curved only if that fits better."""
    crack, origin = setup.crack, setup.tip.origin
    branched = crack.neighbours is not None
    outer = min(setup.annulus.outer, 0.8 * crack.room if branched else np.inf)  # corners are round
    tips = [tip_on_path(crack, origin, outer)]
    tips += [tip_on_path(crack, origin, outer / 2, bend=False)] if tips[0].curvature else []
    least = np.diag([0, 0, _BRANCH_ANGLE**2 * branched])
    tips = [replace(tip, covariance=tip.covariance + least) for tip in tips]
    if len(tips) == 1:
        return replace(setup, tip=tips[0])
    trials = []
    for tip in tips:
        try:
            trials.append(_trial(field, replace(setup, tip=tip)))
        except FitError:
            continue
    return min(trials, key=lambda trial: trial[2].rms)[0] if trials else setup


def _inner_radius(setup: Setup, sample: Sample, solution: Solution) -> float:
    """Step outwards past the plastic zone, and past rings that the series cannot follow."""
    inner, outer = setup.annulus.inner, setup.annulus.outer
    k = float(np.hypot(solution["K_F"], solution["K_II"]))
    inner = max(inner, plastic_radius(setup.material, k))
    miss = np.abs(solution.residual)
    limit = max(2 * float(np.median(miss)), HARMLESS_MISFIT * solution.signal)
    while inner < outer / 3:
        ring = (sample.radius >= inner) & (sample.radius < 1.3 * inner)
        if ring.sum() < 10 or np.median(miss[ring]) < limit:
            break
        inner *= 1.3
    return max(min(inner, outer / 2), setup.annulus.inner)


def _outer_radius(field: Field, setup: Setup, order: int) -> float:
    """The widest of a few annuli that fits about as well as the narrowest."""
    inner = setup.annulus.inner
    trials: list[tuple[float, Solution]] = []
    for outer in setup.annulus.outer / np.sqrt(2) ** np.arange(5):
        if trials and outer < 4 * inner:
            break
        narrower = replace(setup, annulus=Annulus(inner, outer), order=order)
        try:
            trials.append((float(outer), _trial(field, narrower)[2]))
        except FitError:
            continue
    if not trials:
        return setup.annulus.outer
    best = min(solution.rms for _, solution in trials)
    return next(
        outer
        for outer, solution in trials
        if solution.rms <= max(1.2 * best, np.hypot(best, HARMLESS_MISFIT * solution.signal))
    )


def _order(field: Field, setup: Setup) -> int:
    """The lowest order that two more do not clearly improve on."""
    if setup.crack.neighbours is not None and setup.annulus.outer > 0.6 * setup.crack.room:
        return _BRANCH_ORDER
    sample = sample_of(setup, field, SEARCH_POINTS)
    area = np.pi * (setup.annulus.outer**2 - setup.annulus.inner**2)
    independent = 2 * min(area / max(field.window, 4 * field.spacing) ** 2, sample.z.size)
    solution = sample.solve(_searched(replace(setup, order=_ORDERS[0])))
    for order, higher in pairwise(_ORDERS):
        if independent < 20 * higher:
            return order
        richer = sample.solve(_searched(replace(setup, order=higher)), solution)
        # By chance alone, four more parameters remove 4 / independent of the variance.
        if richer.rms**2 > solution.rms**2 * (1 - 12 / independent):
            return order
        solution = richer
    return _ORDERS[-1]


def _settled(field: Field, setup: Setup) -> tuple[Setup, Sample, Solution]:
    names = full_model(setup, searched(negative_for(field, setup)))
    tip, sample, solution = settle_tip(
        field, setup.crack, setup.tip, setup.material, setup.annulus, names, sparse=is_sparse(setup)
    )
    return replace(setup, tip=tip), sample, solution


def _corrected(field: Field, raw: Field, setup: Setup) -> Setup:
    """With the wider fit and the negative terms chosen, and a free tip settled under them."""
    if optics := setup.optics:
        if (optics.lens or raw.w is not None) and not setup.surround:
            with suppress(FitError):
                setup = replace(setup, surround=widest_surround(raw, setup))
        field = prepared(raw, replace(setup, old_tip=None))[0]
        setup = replace(setup, yielded=has_yielded(sample_of(setup, field), setup))
        if setup.yielded and sways(setup):
            field = prepared(raw, replace(setup, old_tip=None))[0]
    return _settled(field, setup)[0] if setup.tip_fitted else setup


def first_guess(
    field: Field,
    crack: Crack,
    material: Material,
    tip: Tip | tuple[float, float] | None = None,
    r_inner: float | None = None,
    r_outer: float | None = None,
) -> Setup:
    """The given or the visible tip, in the widest annulus that there is room for."""
    origin = tip.origin if isinstance(tip, Tip) else complex(*(tip or crack.visible_tip))
    inner = r_inner or max(1.7 * crack.clearance, 3 * field.spacing, 2 * crack.tip_std)
    if not r_inner:
        inner = min(inner, (r_outer or crack.room) / 2)
    reach = max(8 * inner, r_outer or 0)
    start = tip if isinstance(tip, Tip) else tip_on_path(crack, origin, reach, bend=False)
    annulus = Annulus(inner, r_outer or _widest(field, crack, start, inner))
    return Setup(material, crack, start, annulus, tip_fitted=tip is None)


def set_up(
    field: Field,
    crack: Crack,
    material: Material,
    *,
    tip: Tip | tuple[float, float] | None = None,
    r_inner: float | None = None,
    r_outer: float | None = None,
    order: int | None = None,
    r0: float = 1.0,
    dilation: bool = False,
    optics: Optics | None = None,
    old_tip: OldTip | None = None,
) -> Setup:
    """Fit the tip and choose the annulus and order, wherever they are not given.

    Parameters
    ----------
    tip
        A position in mm, such as ``crack.visible_tip``, or a `Tip` to give the angle as well.
    r_inner, r_outer
        Radii in mm. By default the annulus starts outside the plastic zone and the subsets that
        touch the tip, and ends where the specimen, the known crack or the fit's quality does.
    optics
        What measured the field. Give it for any real test: without it, a plastic zone and motion
        towards the camera both read as K_R.
    old_tip
        From `find_old_tip`, if the reference was under load and the crack has grown since.

    Raises
    ------
    FitError
        If the field does not determine a tip or a series.
    """
    if order is not None and order < 2:
        raise ValueError(f"order must be 2 or more, not {order}")
    given = isinstance(tip, Tip)
    setup = first_guess(field, crack, material, tip, r_inner, r_outer)
    setup = replace(setup, order=order or _ORDERS[0], r0=r0, dilation=dilation)
    setup = replace(setup, optics=optics, old_tip=old_tip)
    narrow = r_outer is not None and r_outer < 0.6 * abs(crack.chord)
    if optics and not given and not narrow and (twin := with_both_tips(field, setup)):
        setup, inner = twin, r_inner or (crack.clearance if is_short(twin) else twin.annulus.inner)
        setup = replace(
            setup, annulus=Annulus(inner, r_outer or _widest(field, crack, setup.tip, inner))
        )
    widest = setup.annulus.outer
    position = setup.tip.covariance[:2, :2]
    if tip is not None and setup.tip.origin == crack.nodes[-1] and not is_short(setup):
        direction = as_xy(np.asarray(setup.tip.axis))
        position = crack.tip_std**2 * (np.outer(direction, direction) + np.eye(2) / 16)
    raw = rebased(levelled(field), setup, absolute=True)
    if has_network(raw, setup):  # a branch by itself leaves the camera's motion too vague
        with suppress(FitError):
            setup = replace(setup, surround=widest_surround(raw, setup))
    field = prepared(raw, replace(setup, old_tip=None))[0]

    def aligned(setup: Setup) -> Setup:
        return setup if given or np.isfinite(setup.tip.span) else _aligned(field, setup)

    setup, sample, solution = _trial(field, aligned(setup))
    inner = r_inner or _inner_radius(setup, sample, solution)
    setup = replace(setup, annulus=Annulus(inner, widest))
    if not r_outer:
        outer = _outer_radius(field, setup, order or _ORDERS[1])
        setup = replace(setup, annulus=Annulus(inner, outer))
        if max(outer, 12 * inner) < setup.tip.span < np.inf:  # one tip's series is the surer then
            alone = replace(crack, room=min(crack.room, 0.7 * setup.tip.span))
            others: dict[str, Any] = {"order": order, "r0": r0, "dilation": dilation}
            others |= {"optics": optics, "old_tip": old_tip}
            return set_up(field, alone, material, tip=tip, r_inner=r_inner, **others)
    setup, sample, solution = _trial(field, aligned(setup))
    inner = r_inner or _inner_radius(setup, sample, solution)
    setup = _trial(field, replace(setup, annulus=Annulus(inner, setup.annulus.outer)))[0]
    setup = replace(setup, order=order or _order(field, setup))
    setup = _corrected(field, raw, setup)
    if setup.tip_fitted:
        return setup
    covariance = setup.tip.covariance.copy()
    covariance[:2, :2] = position
    return replace(setup, tip=replace(setup.tip, covariance=covariance))


def set_up_like(field: Field, crack: Crack, earlier: Setup) -> Setup | None:
    """An earlier frame's choices about this frame's own tip; None unless they still hold."""
    move, (inner, outer) = crack.nodes[-1] - earlier.crack.nodes[-1], astuple(earlier.annulus)
    plain = earlier.tip_fitted and not (earlier.old_tip or earlier.tip.curvature or crack.embedded)
    plain = plain and crack.neighbours is None
    if not plain or abs(move) > 0.25 * outer or crack.room < 0.9 * earlier.crack.room:
        return None
    tip = tip_on_path(crack, earlier.tip.origin + move, outer)
    if tip.curvature or _widest(field, crack, tip, inner) < 0.9 * outer:
        return None
    setup = replace(earlier, crack=crack, tip=tip)
    field = prepared(levelled(field), setup)[0]
    setup, sample, solution = _settled(field, setup)
    if abs(setup.tip.origin - tip.origin) > inner / 2:
        return None
    inside = _inner_radius(setup, sample, solution) > 1.1 * inner
    return None if inside or has_yielded(sample, setup, solution) != setup.yielded else setup
