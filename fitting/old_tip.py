"""Find the tip that the crack had in a reference under load."""

from dataclasses import replace

import numpy as np

from fitting.choices import first_guess
from fitting.crack import Crack, Tip, path_coordinates, tip_on_path
from fitting.field import Field, FitError
from fitting.levelling import levelled
from fitting.material import Material
from fitting.opening import position_on
from fitting.optics import Optics
from fitting.rebasing import fields_about
from fitting.series.points import Annulus
from fitting.series.potentials import SHIFT
from fitting.series.sample import CAMERA, Sample, Solution
from fitting.setup import OldTip, Setup, sways
from fitting.sway import std_of, trial_fit

#: An old tip must stand this many standard deviations clear, and hold this share of the present K.
_CLEAR, _LEAST = 8.0, 0.04
_OLD = ["K_old", "K_old_II", "shift_old"]
_TERMS = ["K_I", "K_II", "a3", "am1"]


def _behind(setup: Setup, distance: float) -> Tip:
    """The point of the path at a distance behind the tip, heading as the path does there."""
    along = path_coordinates(setup.crack, np.array([setup.tip.origin]))[0][0] - distance
    size = 2 * setup.crack.clearance
    before, at, after = position_on(setup.crack, along + np.array([-size, 0, min(size, distance)]))
    return Tip(at.real, at.imag, float(np.angle(after - before, deg=True)))


def _scan(field: Field, setup: Setup, sample: Sample, solution: Solution) -> tuple[float, float]:
    """The distance at which a negative singularity explains the most, and the share it leaves."""
    z, inner = field.positions[sample.index], setup.annulus.inner
    root = np.repeat(np.sqrt(np.maximum(solution.weight, 0.05)), 2)
    q = np.linalg.qr((solution.equations.design.view(float) * root).T)[0]
    far = min(0.85 * abs(setup.crack.chord), setup.annulus.outer - inner)
    distances = np.linspace(1.2 * inner, far, int(np.clip(3 * far / inner, 2, 30)))
    columns = [fields_about(_behind(setup, d), ["K_I"], z, field, setup)[0] for d in distances]
    rows = (np.array([solution.target * setup.tip.axis, *columns]) / setup.tip.axis).view(
        float
    ) * root
    left, *shapes = rows - rows @ q @ q.T
    explained = np.array([min(s @ left, 0) ** 2 / (s @ s) for s in shapes]) / (left @ left + 1e-300)
    return float(distances[explained.argmax()]), 1 - float(explained.max())


def _refined(field: Field, setup: Setup, distance: float, unwanted: list[str]) -> OldTip | None:
    """Move both tips by Gauss-Newton steps.

    The old field's n = 3 could hardly be told from a dilation, so it is taken to stand to its K as
    the present field's does.
    """
    inner, shape = setup.annulus.inner, 0.0
    for round_ in range(8):
        sample, first = trial_fit(field, setup)
        old, z = _behind(setup, distance), field.positions[sample.index]
        first_mode, second, third, shift = fields_about(old, _TERMS, z, field, setup)
        sample.add(_OLD, -np.array([first_mode + shape * third, second, shift]) / setup.tip.axis)
        solution = sample.solve([name for name in first.names + _OLD if name not in unwanted])
        k_old, k_now = solution["K_old"], solution["K_F"]
        if not (k_old > _LEAST * abs(k_now) and k_now > 0):
            return None
        back, ahead = solution["shift_old"] / (SHIFT * k_old), solution["am1"] / (SHIFT * k_now)
        back, ahead = np.clip([back, ahead], -inner / 2, inner / 2)
        if settled := round_ > 0 and max(abs(back), abs(ahead)) < 0.03 * inner * (1 + round_ / 3):
            break
        shape = solution["a3"] / k_now
        distance += ahead - back
        if not 0.8 * inner < distance < abs(setup.crack.chord):
            return None
        tip = setup.tip.origin + ahead * setup.tip.axis
        setup = replace(setup, tip=replace(setup.tip, x=tip.real, y=tip.imag))
    std, place = (std_of(sample, solution, name) for name in ("K_old", "shift_old"))
    if not settled or k_old < _CLEAR * std:
        return None
    at, place = old.origin + back * old.axis, place / abs(SHIFT * k_old)
    values = at.real, at.imag, old.angle, k_old, solution["K_old_II"], shape * k_old, std, place
    return OldTip(*map(float, values))


def find_old_tip(field: Field, crack: Crack, material: Material, optics: Optics) -> OldTip | None:
    """The reference's tip, if it shows: a singularity of opposite sign, behind the present one.

    The crack must have grown by about two subsets. Less than that only moves the fitted tip.
    """
    if crack.embedded and abs(crack.chord) < 13 * crack.clearance:
        return None
    field = levelled(field)
    setup = replace(first_guess(field, crack, material), optics=optics, order=9)
    inner, outer = setup.annulus.inner, setup.annulus.outer
    reach = max(outer, abs(crack.chord) * (0.5 if crack.embedded else 1))
    reach = min(reach, max(crack.room, outer))
    tip = tip_on_path(crack, setup.tip.origin, reach, bend=False)
    setup = replace(setup, tip=tip, annulus=Annulus(inner, reach))
    unwanted = [] if sways(setup) else CAMERA
    try:
        sample, solution = trial_fit(field, setup)
        distance, left = _scan(field, setup, sample, solution)
        return (
            _refined(field, setup, distance, unwanted)
            if left < 0.97 and reach > 3 * inner
            else None
        )
    except FitError:
        return None
