"""Slips that only a whole test shows: in the unit or the timing of its loads, or in its scale."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.basics.doubt import Doubt
from fitting.basics.field import Real
from pipeline.inputs.loads.join import Clock
from pipeline.inputs.plan import Plan
from pipeline.inputs.units import NEWTONS
from pipeline.results.contradictions import CONTRADICTIONS
from pipeline.results.monotonic import as_one_pull
from pipeline.results.step import Fits, Step

OF_THE_TEST = "odd_scale", "load_mismatch", "handbook_differs", "handbook_contradicts"
#: Closure lowers a measured K, and yielding raises it, within these shares of the handbook's.
_EXPLAINED = 0.65, 1.3
#: Beyond this factor nothing but a slip can be the cause.
_GROSS = 2.0
#: The measured K over the handbook's that each slip gives, and how near it must be to be named.
_SLIPS = {
    1e3: "the loads are in kN and were read as N: correct the column's name or loads.unit",
    1e-3: "the loads are in N and were read as kN: correct the column's name or loads.unit",
    NEWTONS[
        "lbf"
    ]: "the loads are in lbf and were read as N: correct the column's name or loads.unit",
    1
    / NEWTONS[
        "lbf"
    ]: "the loads are in N and were read as lbf: correct the column's name or loads.unit",
    NEWTONS[
        "kip"
    ]: "the loads are in kip and were read as N: correct the column's name or loads.unit",
    10: "the loads are in kgf or daN and were read as N",
    0.1: "specimen.thickness_mm is in cm",
    1 / 25.4: "specimen.thickness_mm is in inches",
    2.9: "the modulus is steel's and the specimen aluminium",
    1 / 2.9: "the modulus is aluminium's and the specimen steel",
}
_NEAR = 1.18
#: K follows the load if their changes correlate this well. A crack that is shut for half of its
#: cycle gives 0.85.
_FOLLOWS = 0.7
#: That is judged only if K changes from frame to frame by this share of its greatest.
_CHANGES = 0.1
_MOST_FRAMES, _MOST_OFFSETS = 200, 20_000


class _Measured(NamedTuple):
    step: Step
    fits: Fits
    K: float
    std: float


def _handbook(measured: Sequence[_Measured], plan: Plan) -> Doubt | None:
    """From the highest loads, which closure affects least."""
    top = max((m.step.load for m in measured if m.step.load > 0), default=math.inf)
    ratios = [
        m.K / (nominal * (1 - max(np.nan_to_num(m.step.reference_load), 0) / m.step.load))
        for m in measured
        if m.step.load > max(top / 2, 1.5 * np.nan_to_num(m.step.reference_load))
        and 5 * m.std < m.K
        and (nominal := m.step.tips[0].length.K_nominal if m.step.tips[0].length else 0) > 0
    ]
    if not ratios or _EXPLAINED[0] < (ratio := float(np.median(ratios))) < _EXPLAINED[1]:
        return None
    named = [words for own, words in _SLIPS.items() if 1 / _NEAR < ratio / own < _NEAR]
    thickness, modulus = plan.settings.thickness_mm or math.nan, plan.settings.material.build().E
    cause = (
        f"most likely {named[0]}"
        if named
        else "check the loads' unit, the scale, the datum and that the reference is unloaded; a "
        f"thickness of {thickness / ratio:.3g} mm or a modulus of {modulus / ratio:.3g} MPa "
        "would mend it too"
    )
    times = f"{ratio:.0f}" if ratio > 100 else f"{ratio:.2g}"
    words = f"the measured K is {times} times the handbook's, so it or dK is wrong: {cause}"
    if 1 / _GROSS < ratio < _GROSS:
        return Doubt("handbook_differs", words)
    return Doubt("handbook_contradicts", words)


def _correlation(changes: Real, loads: Real, same: np.ndarray) -> Real:
    """Of K's changes with those of loads, whose last axis is the frames. Only tension counts."""
    rises = np.nan_to_num(np.diff(np.maximum(loads, 0))[..., same])
    return np.asarray(
        rises @ changes / (np.linalg.norm(rises, axis=-1) * np.linalg.norm(changes) + 1e-300)
    )


def _offset(clock: Clock, steps: list[int], changes: Real, same: np.ndarray) -> str:
    """Advice on the offset at which K follows the load best."""
    times = clock.frames[steps]
    low, high = clock.time[0] - np.nanmin(times), clock.time[-1] - np.nanmax(times)
    offsets = np.append(
        clock.own_start, np.linspace(low, high, min(4 * clock.time.size, _MOST_OFFSETS))
    )
    loads = np.interp(offsets[:, None] + times, clock.time, clock.load, np.nan, np.nan)
    fits = np.where(np.isfinite(loads).all(axis=1), _correlation(changes, loads, same), -1)
    if fits.max() < 0.95:
        return "no loads.time_offset_s mends it, so check the frames' times and the load's column"
    if fits[0] > fits.max() - 0.01:
        words = "it does if the frames' times are on the log's own clock"
        return f"{words}, so set loads.time_offset_s = {offsets[0]:.9g}"
    best = float(f"{offsets[fits.argmax()]:.3f}")
    return f"it does with loads.time_offset_s = {best:.9g}, though whole cycles from that may too"


def _following(measured: Sequence[_Measured], plan: Plan) -> Doubt | None:
    """Between frames whose tips are about the same, K must change as the load does."""
    some = [m for m in measured if math.isfinite(m.step.load)][:_MOST_FRAMES]
    if not some or plan.per_cycle:
        return None
    tips = np.array([complex(m.fits.tip.x.value, m.fits.tip.y.value) for m in some])
    same = np.append(plan.load_at_reference == 0, abs(np.diff(tips)) < some[0].fits.annulus.inner)
    k, std, loads = np.array(
        [(0, 0, plan.load_at_reference), *((m.K, m.std, m.step.load) for m in some)]
    ).T
    changes = np.diff(k)[same]
    if not changes.size or np.sqrt(np.mean(changes**2)) < max(
        _CHANGES * np.abs(k).max(), 10 * np.median(std)
    ):
        return None
    if _correlation(changes, loads, same) > _FOLLOWS:
        return None
    mend = "check that each row of the log belongs to its frame"
    if _correlation(changes, -loads, same) > _FOLLOWS:
        mend = "it rises as the load falls, so give the loads that open the crack as positive"
    elif plan.clock:
        first = int(plan.reference is not None)
        mend = _offset(plan.clock, [0, *(m.step.number - 1 + first for m in some)], changes, same)
    return Doubt(
        "load_mismatch", f"K does not follow the load, so the loads and cycles are wrong: {mend}"
    )


def with_test_doubts(cycles: list[list[Step]], plan: Plan) -> list[list[Step]]:
    """Each step that has a tip gets the doubts of its whole test.

    A step that is contradicted has no say, or its wrong K would be blamed on the loads. The steps
    of a monotonic test are first made to agree with that.
    """
    cycles = as_one_pull(cycles, plan)
    measured = [
        _Measured(step, step.tip.fits, *step.tip.fits.williams.K_I)
        for cycle in cycles
        for step in cycle
        if step.tip and step.tip.fits and math.isfinite(step.tip.fits.williams.K_I.value)
        if not any(warning.code in CONTRADICTIONS for warning in step.tip.warnings)
    ]
    if not (doubt := plan.scale_doubt or _following(measured, plan) or _handbook(measured, plan)):
        return cycles
    return [
        [replace(s, warnings=(*s.warnings, doubt)) if s.tips else s for s in own] for own in cycles
    ]
