"""K_III from the displacement out of the plane."""

from dataclasses import replace

import numpy as np

from fitting.field import Real
from fitting.material import ROOT_MM_PER_M
from fitting.series.equations import Equations
from fitting.series.noise import measure_noise, propagate
from fitting.series.sample import (
    Sample,
    Solution,
    robust_weight,
)


def _design(sample: Sample) -> Real:
    """Mode III first, then all else that w holds, with r in outer radii."""
    outer, theta = sample.radius.max(), sample.theta
    r, x, y = sample.radius / outer, sample.z.real / outer, sample.z.imag / outer
    unit = 2 * ROOT_MM_PER_M * np.sqrt(outer / (2 * np.pi)) / sample.material.shear_modulus
    odd = [r ** (n / 2) * np.sin(n * theta / 2) for n in (1, 3, 5, -1)]
    # Thinning goes as σx + σy. That is even in θ, but for the n = -1 of mode II above.
    even = [r ** (n / 2) * np.cos(n * theta / 2) for n in (-3, -1, 1, 3, 5)]
    bending = [r**1.5 * np.sin(theta / 2), r**1.5 * np.cos(theta / 2), x * x, x * y, y * y]
    return np.array([unit * odd[0], *odd[1:], *even, *bending, x, y, r**0])


def mode_three(sample: Sample) -> tuple[float, float]:
    """K_III and its standard deviation, MPa√m: w = (2 K_III / G) √(r/2π) sin(θ/2) + ..."""
    assert sample.field.w is not None
    design = _design(sample).astype(complex)
    target, weight = sample.field.w[sample.field.valid][sample.index] + 0j, np.ones(sample.z.size)
    for reject in (False, True, True):
        residual = target - Equations(design, weight).values(target) @ design
        # The weights are made for vectors, whose median length is larger than one component's.
        floor = max(1.5 * float(np.median(np.abs(residual))), 1e-4 * float(np.std(target)))
        weight = robust_weight(residual, floor, reject=reject)
    names = [f"w{number}" for number in range(len(design))]
    equations = Equations(design, weight)
    solution = Solution(names, equations.values(target), equations, target, 0.0)
    noise = measure_noise(sample, solution)
    scatter = float(np.hypot(*noise.scatter))
    rows = equations.influence([0])
    variance = propagate(sample, rows, replace(noise, scatter=(scatter, scatter), bias=0.0))[0, 0]
    by_tip = (
        solution.values[0] ** 2
        * np.trace(sample.tip.covariance[:2, :2])
        / (2 * sample.radius.mean()) ** 2
    )
    return float(solution.values[0]), float(np.sqrt(variance + by_tip))
