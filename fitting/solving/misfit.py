"""How much of what a fit leaves is no noise, judged against a surface that knows no elasticity."""

from contextlib import suppress
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fitting.basics.field import Complex, FitError, Real, as_xy
from fitting.solving.errors import responses, root_of
from fitting.solving.solver import Columns, Solution

#: Of the surface, in √r and θ.
DEGREES = (4, 11)
#: Misfit passes for shared noise, so a fit is taken to have no fewer independent values than this.
_FEWEST = 300
#: Noise alone leaves up to this many times what its second differences show.
_FLOOR_MARGIN = 1.6


@cache
def _derivatives(degree: int, order: int) -> Real:
    return np.asarray(legendre.legder(np.eye(degree + 1), order))


def polar_shapes(radial: Real, angular: Real, derivative: tuple[int, int] = (0, 0)) -> Real:
    """Products of Legendre polynomials, [shape, point], or their derivatives."""
    first, second = (
        legendre.legvander(x, degree - order) @ _derivatives(degree, order)
        for x, degree, order in zip((radial, angular), DEGREES, derivative, strict=True)
    )
    return np.asarray((first.T[:, None] * second.T).reshape(-1, radial.size))


def misfit(fit: Solution, beyond: float = 3) -> float:
    """The RMS of what the surface takes up of the residual, or of what stands above the noise; mm.

    What it would take up of noise is not counted, nor so many deviations ``beyond`` that.
    """
    sample, weight, root = fit.sample, fit.weight, np.sqrt(fit.sample.radius)
    floor = sample.points.layout(weight > 0).floor(fit.residual[weight > 0])
    rough = fit.rms**2 - (_FLOOR_MARGIN * floor) ** 2  # what no smooth surface can follow
    shapes = polar_shapes(np.interp(root, [root.min(), root.max()], [-1, 1]), sample.theta / np.pi)
    rooted, pairs = shapes * np.sqrt(weight), as_xy(weight * fit.residual)
    amounts = np.linalg.solve(rooted @ rooted.T + 1e-9 * np.eye(len(shapes)), shapes @ pairs)
    left = fit.residual - (shapes.T @ amounts).view(complex)[:, 0]
    noise, count = sample.points.layout(weight > 0).noise(left[weight > 0], 0), fit.count
    independent = max(count / max(noise.window / noise.spacing, 1) ** 2, _FEWEST)
    surface_terms = fit.components * len(shapes)
    more = max(surface_terms - len(fit.names) + len(fit.equations.held(fit.names)), 1)
    by_chance = (more + beyond * np.sqrt(2 * more)) / (independent - surface_terms)
    excess = fit.squares - (1 + by_chance) * (weight @ np.abs(left) ** 2)
    return float(np.sqrt(max(excess / count, rough, 0)))


def foreign_misfit(fit: Solution) -> float:
    """The root sum of squares of the misfit, mm, less what two more orders take up.

    Those are almost square to the first terms, so leaving them out does little harm.
    """
    if not misfit(fit):
        return 0.0
    sample, setup = fit.sample, fit.sample.setup
    names = [f"{part}{setup.order + n}" for n in (1, 2) for part in "ab"]
    more = sample.points.elastic_columns(names)
    with suppress(FitError):  # a network of branches holds them already
        fit = fit.extended(Columns("more", more))
    return misfit(fit) * float(np.sqrt(fit.count))


def misfit_shifts(size: float, rows: Complex) -> Real:
    """What a `foreign_misfit` may do to the values that rows give, as in `Errors.shifts`.

    The part that the series took up cannot be seen. It is taken to be as large as the rest, and to
    lie along each value's own weights, which holds the errors of welds, fibres and holes.
    """
    return size * root_of(responses(rows, rows)) if size else np.zeros((len(rows), 0))
