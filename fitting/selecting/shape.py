"""Choose the shape that the series gives the crack: straight, curved, or along its corners.

The traced path offers the shapes, and the field decides. A trace can mislead: bad points lead it
astray, and a crack's zigzags at the surface need not go through the thickness.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitting.basics.corners import tip_on_corners
from fitting.basics.crack import Tip, tip_on_path
from fitting.basics.field import Field, FitError
from fitting.basics.opening import measured_shares
from fitting.basics.setup import Setup
from fitting.model import full_model
from fitting.selecting import annulus
from fitting.solving.corrections import Corrected
from fitting.solving.misfit import foreign_misfit
from fitting.solving.solver import Solution, solve

#: The scatter of a branch's direction, degrees, which its straightened path does not show.
_BRANCH_ANGLE = 0.25
#: One oblique component leaves a path's end aside by this share of the visible tip's deviation.
_PULL = 0.4
#: Corners are round, so a branch's direction is taken from this share of the way to one.
_SHORT_OF_CORNER = 0.8
#: Noise alone moves one shape's sum of squares against another's by up to this share.
_BY_CHANCE = 0.01


def _pull(field: Field, setup: Setup) -> float:
    """Return how far one oblique component may have turned the traced path, degrees."""
    if field.direction is None or np.isfinite(measured_shares(field, setup.tip.axis)[0]):
        return 0.0
    return float(np.degrees(_PULL * setup.crack.tip_std / abs(setup.crack.chord)))


def _smooth_shapes(field: Field, setup: Setup) -> list[Tip]:
    """List a straight crack or, if the path bends, a curved one and the line of its last half."""
    crack, origin = setup.crack, setup.tip.origin
    branched = crack.neighbours is not None
    reach = min(setup.annulus.outer, _SHORT_OF_CORNER * crack.room if branched else np.inf)
    tips = [tip_on_path(crack, origin, reach)]
    if tips[0].curvature:
        tips.append(tip_on_path(crack, origin, reach / 2, bend=False))
    scatter = np.diag([0, 0, _BRANCH_ANGLE**2 * branched + _pull(field, setup) ** 2])
    return [replace(tip, covariance=tip.covariance + scatter) for tip in tips]


def _trials(frame: Corrected, setup: Setup, tips: Sequence[Tip]) -> list[Solution]:
    """Fit a trial for each of some shapes, leaving out those that find no tip."""
    fits = []
    for tip in tips:
        with suppress(FitError):
            fits.append(annulus.trial(frame, replace(setup, tip=tip)))
    return fits


def _on_the_same_points(frame: Corrected, trials: Sequence[Solution]) -> list[Solution]:
    """Refit some trials on the first one's points, giving each point its highest robust weight."""
    index, setups = trials[0].sample.index, [trial.sample.setup for trial in trials]
    fits = [solve(frame.sample(own, index), full_model(frame.raw, own)) for own in setups]
    weight = np.max([fit.weight for fit in fits], axis=0)
    return [fit.weighted(weight) for fit in fits]


def _likeliest(frame: Corrected, trials: Sequence[Solution]) -> Solution:
    """Choose among the trials of a crooked path's shapes.

    Shapes are as good as the best if they come within chance, and within half of its misfit.
    A fatigue crack grows in mode I, so the one with least K_II is then taken, and the directions of
    the others widen its error bar.
    """
    fits = dict(zip(trials, _on_the_same_points(frame, trials), strict=True))
    best = min(trials, key=lambda trial: fits[trial].squares)
    misfit = foreign_misfit(fits[best])
    limit = (1 + _BY_CHANCE) * fits[best].squares + (misfit / 2) ** 2
    alike = [trial for trial in trials if fits[trial].squares <= limit]
    chosen = min(alike, key=lambda trial: abs(fits[trial]["K_II"]))
    setup, tip = chosen.sample.setup, chosen.sample.tip
    apart = max(abs(np.angle(trial.sample.tip.axis / tip.axis, deg=True)) for trial in alike)
    unsure = replace(tip, covariance=tip.covariance + np.diag([0, 0, (apart / 2) ** 2]))
    return annulus.trial(frame, replace(setup, tip=unsure)) if apart else chosen


def _departs(crooked: Tip, smooth: Tip, spacing: float) -> bool:
    """Tell whether a path's corners lie further from a straight crack than the points' spacing.

    Any nearer, they are only the trace's own steps from point to point.
    """
    aside = ((crooked.corners - smooth.origin) / smooth.axis).imag
    return bool(smooth.curvature or np.abs(aside).max(initial=0) > spacing)


def trial_along_path(frame: Corrected, setup: Setup) -> Solution:
    """Fit a trial with the shape of crack that suits the field within the annulus."""
    if not (fits := _trials(frame, setup, _smooth_shapes(frame.raw, setup))):
        return annulus.trial(frame, setup)
    smooth = min(fits, key=lambda fit: fit.rms)
    if setup.crack.neighbours is not None:  # its annulus stops short of any corner
        return smooth
    if (crooked := tip_on_corners(setup.crack, setup.tip.origin, setup.annulus)) is None:
        return smooth
    if not _departs(crooked, smooth.sample.tip, frame.raw.spacing):
        return smooth
    first_leg = replace(crooked, corners=crooked.corners[:0])
    others = [first_leg, crooked] if setup.material.is_classical else [first_leg]
    ample = replace(setup, order=max(setup.order, annulus.CORNER_ORDER))
    trials = _trials(frame, ample, [smooth.sample.tip, *others])
    return _likeliest(frame, trials) if trials else smooth
