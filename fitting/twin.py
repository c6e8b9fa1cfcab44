"""Set a straight crack with both tips in view up for a series that holds them both."""

from dataclasses import replace

import numpy as np

from fitting.crack import Tip, crack_behind
from fitting.field import Field, FitError
from fitting.levelling import levelled
from fitting.series.noise import measure_noise, propagate
from fitting.series.points import Annulus, choose_points
from fitting.series.potentials import williams_terms
from fitting.series.sample import CAMERA, NUISANCE, RIGID, Sample
from fitting.setup import Setup, dilates, is_short, sways


def _fitted(field: Field, setup: Setup) -> Tip:
    """The position, angle and span that fit best, with the covariance of the first three."""
    tip, crack, inner = setup.tip, setup.crack, setup.annulus.inner
    ring = Annulus(crack.clearance if is_short(setup) else inner, max(1.5 * tip.span, 12 * inner))
    index, solution = choose_points(field, crack, tip, ring, 2500), None
    names = williams_terms(7) + RIGID + CAMERA[:3] * sways(setup)
    for _ in range(12):
        line = crack_behind(tip, tip.span, crack.clearance)
        sample = Sample(field, line, tip, setup.material, index)
        solution = sample.solve(names, solution)
        elastic = [name for name in names if name not in NUISANCE]
        longer = Sample(field, line, replace(tip, span=1.001 * tip.span), setup.material, index)
        change = longer.design(elastic) - sample.design(elastic)
        by_span = [solution[name] for name in elastic] @ change / (0.001 * tip.span)
        more = np.vstack([sample.tip_design(solution), by_span])
        rows = solution.equations.with_more(more).influence(slice(-4, None))
        move = (rows.conj() @ solution.residual).real
        sizes = np.abs(move) * [1, 1, np.radians(tip.span), 1]
        move *= min(1, crack.clearance / 2 / (sizes.max() + 1e-300))
        x, y, angle, span = np.add(move, [tip.x, tip.y, tip.angle, tip.span]).tolist()
        tip = Tip(x, y, angle, span=span)
        if tip.span < crack.clearance / 2:
            break
        if sizes.max() < 0.01 * crack.clearance:
            return replace(
                tip, covariance=propagate(sample, rows[:3], measure_noise(sample, solution))
            )
    raise FitError("the series fits no pair of tips")


def with_both_tips(field: Field, setup: Setup) -> Setup | None:
    """The set-up with a `Tip.span`; None unless its crack is embedded, straight and alone."""
    crack = setup.crack
    span, axis = abs(setup.tip.origin - crack.nodes[0]), crack.chord / abs(crack.chord)
    off_line = np.abs(((crack.nodes - crack.nodes[-1]) / axis).imag)
    if (
        not crack.embedded
        or crack.room < span
        or off_line.max() > max(crack.clearance / 2, span / 50)
    ):
        return None
    # The other tip's doubt counts as this one's, and the two err together.
    along = np.array([axis.real, axis.imag])
    covariance = np.diag([1, 1, 2 * np.degrees(1 / span) ** 2]) * crack.tip_std**2 / 4
    covariance[:2, :2] += 3 * crack.tip_std**2 * np.outer(along, along)
    seen = Tip(setup.tip.x, setup.tip.y, float(np.angle(axis, deg=True)), 0.0, covariance, span)
    setup = replace(setup, tip=seen)
    # A dilation and a short crack's length trade against each other, so they are fitted together.
    setup = replace(setup, dilation=setup.dilation or (is_short(setup) and dilates(setup)))
    if not setup.tip_fitted:
        return setup
    try:
        tip = _fitted(levelled(field), setup)
    except FitError:
        return replace(setup, tip_fitted=False) if is_short(setup) else None
    if not is_short(setup):
        return replace(setup, tip=tip)
    # K_R would trade against its length too, so Williams's series or the pixels settle that.
    both = tip.covariance.copy()
    both[:2, :2] += 3 * (variance := along @ both[:2, :2] @ along) * np.outer(along, along)
    best = replace(tip, covariance=both) if variance < crack.tip_std**2 / 2 else seen
    return replace(setup, tip=best, tip_fitted=False)
