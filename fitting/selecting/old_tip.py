"""Find the tip that the crack had in a reference under load."""

from dataclasses import replace

import numpy as np

from fitting.basics.crack import Crack, Tip, path_coordinates, tip_on_path
from fitting.basics.field import Field, FitError
from fitting.basics.material import Material
from fitting.basics.opening import position_on
from fitting.basics.optics import Optics
from fitting.basics.potentials import SHIFT
from fitting.basics.setup import SHORT, Annulus, OldTip, Setup
from fitting.basics.tilt import levelled
from fitting.model import fit_far_field, uncorrected
from fitting.selecting.request import Request, first_guess
from fitting.solving.corrections import Corrected
from fitting.solving.solver import Columns, Solution
from fitting.terms.old_tip import TERMS, fields_about
from fitting.terms.tip import moved

#: An old tip must stand this many standard deviations clear, and hold this share of the present K.
_CLEAR, _LEAST = 8.0, 0.04
#: Bridged faces end in a like singularity, but leave a K_R near K. A wake's is under a fifth of K.
_BRIDGED = 0.5
_OLD = ["K_old", "K_old_II", "shift_old"]


def _behind(setup: Setup, distance: float) -> Tip:
    """The point of the path at a distance behind the tip, heading as the path does there."""
    along = path_coordinates(setup.crack, np.array([setup.tip.origin]))[0][0] - distance
    size = 2 * setup.crack.clearance
    before, at, after = position_on(setup.crack, along + np.array([-size, 0, min(size, distance)]))
    return Tip(at.real, at.imag, float(np.angle(after - before, deg=True)))


def _scan(fit: Solution) -> float | None:
    """The distance at which a negative singularity explains the most, if that is anything."""
    sample, setup, inner = fit.sample, fit.sample.setup, fit.sample.setup.annulus.inner
    far = min(0.85 * abs(setup.crack.chord), setup.annulus.outer - inner)
    distances = np.linspace(1.2 * inner, far, int(np.clip(3 * far / inner, 2, 30)))
    places = (_behind(setup, distance) for distance in distances)
    fields = [fields_about(at, ["K_I"], sample.positions, sample.field, setup) for at in places]
    fit.learn([tips := Columns("old", np.vstack(fields))])
    fit = fit.weighted(np.maximum(fit.weight, 0.05))  # its own points were taken for outliers
    k_old, taken_up = fit.each_added(tips)
    taken_up[k_old >= 0] = 0
    return float(distances[taken_up.argmax()]) if taken_up.max() > 0.03 * fit.squares else None


def _refined(frame: Corrected, setup: Setup, distance: float) -> OldTip | None:
    """Move both tips by Gauss-Newton steps.

    The old field's n = 3 could hardly be told from a dilation, so it is taken to stand to its K as
    the present field's does.
    """
    inner, shape = setup.annulus.inner, 0.0
    for round_ in range(8):
        fit, old = fit_far_field(frame, setup), _behind(setup, distance)
        first, second, third, shift = fields_about(
            old, TERMS, fit.sample.positions, frame.raw, setup
        )
        fit = fit.extended(Columns("old", -np.array([first + shape * third, second, shift]), _OLD))
        fit = fit.reweighted(reject=False).reweighted()
        k_old, k_now = fit["K_old"], fit["K_F"]
        if not (k_old > _LEAST * abs(k_now) and k_now > 0):
            return None
        back, ahead = fit["shift_old"] / (SHIFT * k_old), fit["am1"] / (SHIFT * k_now)
        back, ahead = np.clip([back, ahead], -inner / 2, inner / 2)
        if settled := round_ > 0 and max(abs(back), abs(ahead)) < 0.03 * inner * (1 + round_ / 3):
            break
        shape, distance = fit["a3"] / k_now, distance + ahead - back
        if not 0.8 * inner < distance < abs(setup.crack.chord):
            return None
        setup = replace(setup, tip=moved(setup.tip, {"ahead": ahead, "aside": 0}))
    std, _, place = fit.estimate(_OLD).std
    if not settled or k_old < _CLEAR * std or abs(fit["K_R"]) > _BRIDGED * k_now:
        return None
    at, place = old.origin + back * old.axis, place / abs(SHIFT * k_old)
    values = at.real, at.imag, old.angle, k_old, fit["K_old_II"], shape * k_old, std, place
    return OldTip(*map(float, values))


def find_old_tip(field: Field, crack: Crack, material: Material, optics: Optics) -> OldTip | None:
    """The reference's tip, if it shows: a singularity of opposite sign, behind the present one.

    The crack must have grown by about two subsets. Less than that only moves the fitted tip.
    """
    if crack.embedded and abs(crack.chord) < SHORT * crack.clearance:
        return None
    field = levelled(field)
    setup = first_guess(field, crack, material, Request(order=9, optics=optics))
    inner, outer = setup.annulus.inner, setup.annulus.outer
    reach = max(outer, abs(crack.chord) * (0.5 if crack.embedded else 1))
    reach = min(reach, max(crack.room, outer))
    tip = tip_on_path(crack, setup.tip.origin, reach, bend=False)
    setup = replace(setup, tip=tip, annulus=Annulus(inner, reach))
    frame = uncorrected(field, setup)
    possible = Corrected(field, [f for f in frame.families if f.expected or f.scope == "test"])
    try:  # a dilation can pass for an old tip, so it is free in the scan even if it is ruled out
        distance = _scan(fit_far_field(frame, setup)) if reach > 3 * inner else None
        return _refined(possible, setup, distance) if distance else None
    except FitError:
        return None
