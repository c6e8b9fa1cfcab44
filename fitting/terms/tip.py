"""The tip's own place as a family of terms, and the search that moves it to where a series fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.basics.crack import Tip
from fitting.basics.field import Complex, FitError, Real
from fitting.basics.setup import Setup
from fitting.bodies import body_at
from fitting.solving.corrections import Corrected
from fitting.solving.points import SEARCH_POINTS, choose_points
from fitting.solving.solver import Family, Solution, solve
from fitting.terms.plastic_zone import MOVING

#: In inner radii: a tip has settled once it moves by less than the first. Its points are chosen
#: afresh only after the second, or they would flicker in and out.
_SETTLED, _LONG = 0.01, 0.15


class TipMove(Family):
    """Any of "ahead" and "aside" in mm, "turn" in degrees, and the "span" to a second tip in mm."""

    name, scope = "tip", "cycle"

    def __init__(self, *parameters: str) -> None:
        self.parameters = parameters or ("ahead", "aside")

    def about(self, fit: Solution) -> Complex:
        sample, tip, material = fit.sample, fit.sample.tip, fit.sample.setup.material

        def column(name: str) -> Complex:
            if name in ("ahead", "aside"):
                return -fit.change(tip.axis * (1 if name == "ahead" else 1j))
            own = sample.body.displacement(fit.by_name)
            if name == "turn":
                return np.pi / 180 * (1j * tip.axis * own - fit.change(1j * sample.z))
            longer = body_at(
                sample.radius, sample.theta, material, replace(tip, span=1.001 * tip.span)
            )
            gain = longer.displacement(fit.by_name) - own
            return np.asarray(gain * tip.axis / (0.001 * tip.span))

        return np.array([column(name) for name in self.parameters])


def to_specimen(tip: Tip) -> Real:
    """The matrix from ahead, aside and turn to x, y and angle."""
    cos, sin = tip.axis.real, tip.axis.imag
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def moved(tip: Tip, by: dict[str, float]) -> Tip:
    """Any other tip stays where it was, unless the span is among the moves."""
    at, span = (
        tip.origin + tip.axis * complex(by["ahead"], by["aside"]),
        by.get("span", by["ahead"]),
    )
    return replace(
        tip, x=at.real, y=at.imag, angle=tip.angle + by.get("turn", 0), span=tip.span + span
    )


def _free_in(setup: Setup, moves: Sequence[str]) -> TipMove:
    """Return the moves that are asked for or, by default, all those that the field determines.

    The kink along a bond shows the crack's direction far better than its traced path does.
    """
    if moves or not setup.material.is_mismatched:
        return TipMove(*moves)
    return TipMove("ahead", "aside", "turn")


def search_tip(
    frame: Corrected,
    setup: Setup,
    model: Sequence[Family],
    moves: Sequence[str] = (),
    points: int = SEARCH_POINTS,
    tolerance: float = _SETTLED,
    trial: bool = False,
) -> Solution:
    """Move a rough tip by Gauss-Newton steps, and return the fit about the last place.

    The search ends with a step shorter than ``tolerance`` inner radii, which `settled` then takes.
    ``trial`` is as for `solve`.
    """
    free, inner, outer = _free_in(setup, moves), setup.annulus.inner, setup.annulus.outer
    chosen_at, fit, last, damping = np.inf + 0j, None, np.zeros(len(free.parameters)), 1.0
    for _ in range(25):
        if abs(setup.tip.origin - chosen_at) > _LONG * inner:
            index, chosen_at, fit = choose_points(frame.raw, setup, points), setup.tip.origin, None
        fit = solve(frame.sample(setup, index), model, fit, without=MOVING, trial=trial)
        both = fit.extended(free)
        step = both.values[-last.size :]
        lever = setup.tip.span if np.isfinite(setup.tip.span) else outer
        lengths = step * [np.radians(lever) if n == "turn" else 1 for n in free.parameters]
        size, noise = (
            np.linalg.norm(lengths),
            fit.rms * np.linalg.norm(both.rows(free.parameters[:2])),
        )
        if size < max(tolerance * inner, noise / 2):
            return fit
        damping *= 0.6 if lengths @ last < 0 else 1  # it overshot
        last, share = lengths, min(damping, max(inner, outer / 8) / 2 / float(size))
        by = dict(zip(free.parameters, (share * step).tolist(), strict=True))
        setup = replace(setup, tip=moved(setup.tip, by))
        if abs(setup.tip.origin - setup.crack.nodes[-1]) > outer or setup.tip.span < inner / 2:
            break
    raise FitError("the series fits no tip near the end of the opening")


def settled(frame: Corrected, fit: Solution, moves: Sequence[str] = ()) -> Tip:
    """The tip that a search's last fit points to, with the covariance of what was free."""
    free, tip = _free_in(fit.sample.setup, moves), fit.sample.tip
    step, spread = frame.estimate(fit.extended(free), free.parameters)
    count, covariance = min(step.size, 3), tip.covariance.copy()
    turn = to_specimen(tip)[:count, :count]
    covariance[:count, :count] = turn @ spread[:count, :count] @ turn.T
    by = dict(zip(free.parameters, step.tolist(), strict=True))
    return replace(moved(tip, by), covariance=covariance)
