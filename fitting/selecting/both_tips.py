"""Set a straight crack with both tips in view up for a series that holds them both."""

from dataclasses import replace

import numpy as np

from fitting.basics.crack import Tip
from fitting.basics.field import Field, FitError
from fitting.basics.potentials import williams_terms
from fitting.basics.setup import Annulus, Setup, dilates, is_short, sways
from fitting.solving.corrections import Corrected
from fitting.terms.camera import LocalCamera
from fitting.terms.series import Rigid, Series
from fitting.terms.tip import search_tip, settled


def _fitted(field: Field, setup: Setup) -> Tip:
    """The position, angle and span that fit best, with the covariance of the first three."""
    inner, frame, moves = setup.annulus.inner, Corrected(field), ("ahead", "aside", "turn", "span")
    outer = max(1.5 * setup.tip.span, 12 * inner)
    setup = replace(
        setup, annulus=Annulus(setup.crack.clearance if is_short(setup) else inner, outer)
    )
    model = [Series(williams_terms(7)), Rigid(), *[LocalCamera(3)] * sways(setup)]
    return settled(frame, search_tip(frame, setup, model, moves), moves)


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
        tip = _fitted(field, setup)
    except FitError:
        return replace(setup, tip_fitted=False) if is_short(setup) else None
    if not is_short(setup):
        return replace(setup, tip=tip)
    # K_R would trade against its length too, so Williams's series or the pixels settle that.
    both = tip.covariance.copy()
    both[:2, :2] += 3 * (variance := along @ both[:2, :2] @ along) * np.outer(along, along)
    best = replace(tip, covariance=both) if variance < crack.tip_std**2 / 2 else seen
    return replace(setup, tip=best, tip_fitted=False)
