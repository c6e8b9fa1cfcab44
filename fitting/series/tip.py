"""Move the tip to where a series fits best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.crack import Crack, Tip
from fitting.field import Field, FitError
from fitting.material import Material
from fitting.series.noise import measure_noise, propagate
from fitting.series.points import Annulus, choose_points
from fitting.series.sample import Sample, Solution

#: Points are enough for a search at this number; the last steps use them all.
SEARCH_POINTS = 2500


def tip_step(sample: Sample, solution: Solution) -> tuple[complex, np.ndarray]:
    """The Gauss-Newton move of the tip, and the `influence` rows of its x and y.

    The series is linear in everything else, so that is solved for along with the move.
    """
    rows = solution.equations.with_more(sample.tip_design(solution)[:2]).influence([-2, -1])
    return complex(*(rows.conj() @ solution.residual).real), rows


def _moved(tip: Tip, move: complex) -> Tip:
    """The tip moved, with any other tip left where it was."""
    return replace(
        tip, x=tip.x + move.real, y=tip.y + move.imag, span=tip.span + (move / tip.axis).real
    )


def search_tip(
    field: Field,
    crack: Crack,
    tip: Tip,
    material: Material,
    annulus: Annulus,
    names: Sequence[str],
    *,
    sparse: bool = False,
) -> tuple[Sample, Solution]:
    """Iterate on thinned points from a rough tip; the sample returned holds the better one."""
    chosen_at, solution, last, damping = None, None, 0j, 1.0
    for _ in range(25):
        # Points are chosen afresh only after a long move, or they would flicker in and out.
        if chosen_at is None or abs(tip.origin - chosen_at) > 0.15 * annulus.inner:
            index = choose_points(field, crack, tip, annulus, SEARCH_POINTS, sparse=sparse)
            chosen_at, solution = tip.origin, None
        sample = Sample(field, crack, tip, material, index)
        solution = sample.solve(names, solution)
        move, rows = tip_step(sample, solution)
        if abs(move) < max(0.005 * annulus.inner, 0.5 * solution.rms * float(np.linalg.norm(rows))):
            return sample, solution
        if (move * last.conjugate()).real < 0:  # it overshot
            damping *= 0.6
        last = move = move * damping
        origin = tip.origin + move * min(1, max(annulus.inner, annulus.outer / 8) / 2 / abs(move))
        if abs(origin - crack.nodes[-1]) > annulus.outer:
            break
        tip = _moved(tip, origin - tip.origin)
    raise FitError("the series fits no tip near the end of the opening")


def settle_tip(
    field: Field,
    crack: Crack,
    tip: Tip,
    material: Material,
    annulus: Annulus,
    names: Sequence[str],
    *,
    sparse: bool = False,
) -> tuple[Tip, Sample, Solution]:
    """From a searched tip, the least-squares one on every point; and the last fit on the way."""
    index, solution = choose_points(field, crack, tip, annulus, sparse=sparse), None
    for _ in range(8):
        sample = Sample(field, crack, tip, material, index)
        solution = sample.solve(names, solution)
        move, rows = tip_step(sample, solution)
        move *= min(1, annulus.inner / 2 / (abs(move) + 1e-300))
        tip = _moved(tip, move)
        if abs(move) < 0.01 * annulus.inner:
            break
    assert solution is not None
    covariance = tip.covariance.copy()
    covariance[:2, :2] = propagate(sample, rows, measure_noise(sample, solution))
    return replace(tip, covariance=covariance), sample, solution
