"""The geometry of a tearing crack in a store: its advance, δ5 and the crack-tip opening angle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import fitting
from fitting.basics.field import Real
from fitting.locating.initial_length import before_tearing, never_shortening, pooled
from fitting.measures.opening_angle import opening_angle
from pipeline.results.step import End, Estimate
from pipeline.results.table import Table
from pipeline.stages.near_tip import gauge_behind
from pipeline.store.stored import Stored
from pipeline.study.probes import extensometer
from pipeline.study.step_field import read_for_history

#: The two points of δ5 lie this far either side of the first tip, mm (ISO 22889).
_HALF_GAUGE = 2.5
_NO_TIP = "no step has a crack tip"


@dataclass(frozen=True)
class _Tips:
    """The first tip of every step, as distances along the direction of growth.

    Attributes
    ----------
    ends
        Each step's tip, or None where it has none.
    axis
        The direction of growth, as a unit x + iy.
    along, std
        Each tip's distance along the axis and its standard deviation, mm; NaN where there is none.
        The distance is the crack length if the store ``has_lengths``.
    """

    ends: list[End | None]
    axis: complex
    along: Real
    std: Real
    has_lengths: bool


class _Start(NamedTuple):
    """The crack before it tore: which steps show it, and its tip's distance along the axis, mm."""

    steps: np.ndarray
    along: float
    std: float


def _tips(store: Stored) -> _Tips:
    """Read the tip of every step."""
    results = store.table()
    tips = (store.findings(int(step)).tip for step in results["step"])
    ends = [tip.end if tip else None for tip in tips]
    heading = sum(end.heading for end in ends if end) or 1.0
    axis = store.settings.symmetry or heading
    axis = complex(axis / abs(axis) * np.sign((heading / axis).real or 1.0))
    if np.isfinite(results["a_mm"]).any():
        return _Tips(ends, axis, results["a_mm"], results["a_mm_std"], has_lengths=True)
    along = np.array([(end.at / axis).real if end else np.nan for end in ends])
    std = np.array([np.hypot(end.std, end.unseen) if end else np.nan for end in ends])
    along, std = never_shortening(along, std, results["load_N"])
    return _Tips(ends, axis, along, std, has_lengths=False)


def _start(tips: _Tips) -> _Start:
    """Return the crack that the steps before tearing show."""
    steps = before_tearing(tips.along, tips.std)
    return _Start(steps, *pooled(tips.along[steps], tips.std[steps]))


def initial_length(store: Stored) -> Estimate:
    """Return the crack's length before it tore, as a mean over the steps that show no growth.

    Parameters
    ----------
    store
        A monotonic test.

    Returns
    -------
    Estimate
        The length and its standard deviation, mm. Both are NaN if the settings have no datum, or
        no step has a tip.
    """
    tips = _tips(store)
    start = _start(tips)
    return Estimate(start.along, start.std) if tips.has_lengths else Estimate()


def advance(store: Stored) -> Table:
    """Return how far the crack has torn at each step.

    Parameters
    ----------
    store
        A monotonic test.

    Returns
    -------
    Table
        A row for each step, with ``step``, ``a_mm``, ``a_mm_std``, ``advance_mm``,
        ``advance_mm_std``, ``torn`` and ``tip_std``, which is the deviation of the step's own tip
        in mm. The advance is from `initial_length`, and needs no datum.
        Until the crack is 2.5 deviations longer than that for good, ``torn`` is False and the
        advance is zero, with the deviation that says how much might be hidden. A step with no tip
        has NaN.
    """
    results, tips = store.table(), _tips(store)
    start = _start(tips)
    return {
        "step": results["step"],
        "a_mm": results["a_mm"],
        "a_mm_std": results["a_mm_std"],
        "advance_mm": np.where(start.steps, 0.0, tips.along - start.along),
        "advance_mm_std": np.hypot(tips.std, np.where(start.steps, 0.0, start.std)),
        "torn": np.isfinite(tips.along) & ~start.steps,
        "tip_std": tips.std,
    }


def _first_tip(tips: _Tips) -> complex | None:
    """Return where the tip was before the crack tore, as x + iy in mm."""
    start = _start(tips)
    early = [
        end.at for end, is_early in zip(tips.ends, start.steps, strict=True) if end and is_early
    ]
    return complex(np.median(np.real(early)), np.median(np.imag(early))) if early else None


def delta5(store: Stored) -> Table:
    """Return δ5: the opening between two points 2.5 mm either side of the crack's first tip.

    Parameters
    ----------
    store
        A monotonic test.

    Returns
    -------
    Table
        A row for each step, with ``step``, ``delta5_mm``, ``delta5_mm_std`` and a ``note`` that
        says why a value is NaN or in doubt. The deviation includes that of the first tip's place.
    """
    tips, steps = _tips(store), store.table()["step"]
    if (tip := _first_tip(tips)) is None:
        nothing, notes = np.full(steps.size, np.nan), np.full(steps.size, _NO_TIP, object)
        return {"step": steps, "delta5_mm": nothing, "delta5_mm_std": nothing, "note": notes}
    start, end = (tip + side * 1j * tips.axis * _HALF_GAUGE for side in (-1, 1))

    def gauge_moved(by: complex) -> Table:
        one, other = start + by, end + by
        return extensometer(store, (one.real, one.imag), (other.real, other.imag))

    # The arms turn, so a gauge that is misplaced along the crack reads another opening.
    gauge, beside = gauge_moved(0), gauge_moved(tips.axis * np.nan_to_num(_start(tips).std))
    misplaced = np.nan_to_num(beside["extension_mm"] - gauge["extension_mm"])
    return {
        "step": steps,
        "delta5_mm": gauge["extension_mm"],
        "delta5_mm_std": np.hypot(gauge["extension_mm_std"], misplaced),
        "note": gauge["note"],
    }


def _angle_at(store: Stored, step: int) -> tuple[float, float, str]:
    """Return a step's CTOA and its standard deviation in degrees, or NaN and the reason."""
    source = read_for_history(store, step)
    if isinstance(source, str):
        return np.nan, np.nan, source
    if (tip := source.findings.tip) is None or not source.cracks:
        return np.nan, np.nan, "this step has no crack tip"
    rotation = tip.fits.rotation if tip.fits else float(np.angle(source.field.turn, deg=True))
    gauge = gauge_behind(tip.end, source.cracks[0][0], 1.0, source.faces.cut)
    try:
        return *opening_angle(source.field, gauge, rotation), ""
    except fitting.FitError as error:
        return np.nan, np.nan, str(error)


def ctoa(store: Stored) -> Table:
    """Return the crack-tip opening angle, as a mean from 0.5 to 1.5 mm behind each step's tip.

    Parameters
    ----------
    store
        A monotonic test.

    Returns
    -------
    Table
        A row for each step, with ``step``, ``ctoa_deg``, ``ctoa_deg_std`` and a ``note`` that says
        why a value is NaN. The angle settles only once the crack has torn more than 1.5 mm.
    """
    steps = store.table()["step"]
    angles, stds, notes = zip(*(_angle_at(store, int(step)) for step in steps), strict=True)
    return {
        "step": steps,
        "ctoa_deg": np.array(angles),
        "ctoa_deg_std": np.array(stds),
        "note": np.array(notes, object),
    }
