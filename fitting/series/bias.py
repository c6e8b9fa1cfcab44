"""Measure the bias of interpolating between pixels, so that it can be taken out of a field.

It is under a thousandth of a pixel. But at low load its fringes are as wide as the view, and then
they read as a dilation, and so as K_R.
"""

from dataclasses import replace

import numpy as np

from fitting.field import FitError
from fitting.series.noise import BIAS_PX, bias_pattern, measure_noise, propagate
from fitting.series.sample import Sample, Solution

#: The share by which the amplitude differs across the view, and between the axes.
_UNEVEN = 0.25
#: No interpolation is this bad, px, so a larger amplitude is some other misfit.
_MOST_PX = 0.03


def measured_bias(sample: Sample, solution: Solution) -> tuple[float, float | None]:
    """The amplitude, mm, and how much may be left after it; 0 and None unless the fit can tell."""
    field, axis = sample.field, sample.tip.axis
    if not field.pixel:
        return 0.0, None
    # The phase is the model's: the measured one would share the noise that it is to explain.
    pattern = bias_pattern(field, sample.index, solution.residual * axis) / axis
    try:
        row = solution.equations.with_more(pattern[None]).influence([-1])
    except FitError:  # it has hardly moved
        return 0.0, None
    amplitude = float(np.vdot(row, solution.residual).real)
    noise = replace(measure_noise(sample, solution), bias=0.0)
    std = float(np.sqrt(propagate(sample, row, noise)[0, 0]))
    if (
        std > max(BIAS_PX * field.pixel, abs(amplitude) / 2) / 2
        or abs(amplitude) > _MOST_PX * field.pixel
    ):
        return 0.0, None
    return amplitude, float(np.hypot(std, _UNEVEN * amplitude))
