"""Tell the steps before a crack tears from those after, and pool their lengths."""

import numpy as np
from numpy.typing import NDArray

from fitting.basics.field import Real

#: A crack has torn once it is longer than before by this many deviations, and stays so.
_TORN = 2.0
#: No length is taken to be surer than this, mm, which keeps the weights finite.
_SUREST = 1e-6


def pooled(lengths: Real, stds: Real) -> tuple[float, float]:
    """Return the weighted mean of readings of one length, and its standard deviation.

    The readings share one speckle and one reference, so their errors do not average out: the mean
    is taken to be as sure as the surest of them. Both values are NaN if there are no readings.
    """
    if not lengths.size:
        return np.nan, np.nan
    stds = np.fmax(stds, _SUREST)
    return float(np.average(lengths, weights=stds**-2)), float(stds.min())


def before_tearing(lengths: Real, stds: Real) -> NDArray[np.bool_]:
    """Tell which steps show the crack as it was before it tore.

    Parameters
    ----------
    lengths, stds
        The crack's length at each step in time order, and its standard deviation, mm. A step with
        no length has NaN.

    Returns
    -------
    ndarray of bool
        True for the steps with a length, up to the last that shows no growth beyond those before
        it. So one stray reading does not pass for tearing.
    """
    known = np.flatnonzero(np.isfinite(lengths))
    values, errors = lengths[known], np.fmax(stds[known], _SUREST)
    count = known.size
    for first in range(1, known.size):
        mean, _ = pooled(values[:first], errors[:first])
        spread = np.hypot(errors[first:], (errors[:first] ** -2).sum() ** -0.5)
        if (values[first:] - mean > _TORN * spread).all():
            count = first
            break
    early = np.zeros(lengths.size, bool)
    early[known[:count]] = True
    return early
