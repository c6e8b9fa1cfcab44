"""Bring a field to the state in which the series is fitted, and choose its negative terms."""

import numpy as np

from fitting.field import Field, FitError, Real
from fitting.levelling import levelled
from fitting.rebasing import rebased
from fitting.series.noise import measure_noise, propagate
from fitting.series.sample import Sample, Solution
from fitting.setup import NEGATIVE, Setup, full_model, is_short, negative_of, sample_of, sways
from fitting.sway import Sway, steadied

#: Noise alone gives six negative terms, or two, a χ² this large once in a thousand times.
SIGNIFICANT, _PAIR_SIGNIFICANT = 22.5, 13.8


def prepared(field: Field, setup: Setup) -> tuple[Field, Sway | None]:
    """The field without an old tip or motion out of its plane, and the sway if one was fitted."""
    field = rebased(levelled(field), setup)
    return steadied(field, setup) if sways(setup) else (field, None)


def chi_square(values: Real, covariance: Real) -> float:
    """How far values are from zero."""
    return float(values @ np.linalg.lstsq(covariance, values, rcond=None)[0])


def _negative_fit(sample: Sample, setup: Setup, start: Solution | None = None) -> tuple[Real, Real]:
    """The values of `NEGATIVE` and their covariance; zeros if the points cannot tell."""
    if is_short(setup):
        return np.zeros(len(NEGATIVE)), np.eye(len(NEGATIVE))
    try:
        solution = sample.solve(NEGATIVE + full_model(setup), start, reweight=start is None)
        rows = solution.equations.influence(slice(len(NEGATIVE)))
    except FitError:
        return np.zeros(len(NEGATIVE)), np.eye(len(NEGATIVE))
    return solution.values[: len(rows)], propagate(sample, rows, measure_noise(sample, solution))


def has_yielded(sample: Sample, setup: Setup, start: Solution | None = None) -> bool:
    """Whether n = -2 and -3 show a plastic zone, which makes am2 > 0 and am3 < 0."""
    values, covariance = _negative_fit(sample, setup, start)
    pair = [NEGATIVE.index("am2"), NEGATIVE.index("am3")]
    clear = chi_square(values[pair], covariance[np.ix_(pair, pair)]) > _PAIR_SIGNIFICANT
    return clear and bool(values[pair[0]] > 0 > values[pair[1]])


def negative_for(field: Field, setup: Setup) -> list[str]:
    """The negative terms. They cost precision, so they go in where needed or where a dilation is.

    A dilation without them would turn a plastic zone into K_R.
    """
    if setup.optics is None:
        return []
    always = sways(setup) or setup.dilation or setup.yielded or np.isfinite(setup.tip.span)
    needed = always or chi_square(*_negative_fit(sample_of(setup, field), setup)) > SIGNIFICANT
    return negative_of(setup) if needed else []
