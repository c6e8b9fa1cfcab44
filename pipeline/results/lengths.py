"""Compare other measures of crack length with a test's own, and take rates from one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from fitting.basics.field import Real
from pipeline.results import growth_columns as columns
from pipeline.results.load_history import LoadHistory
from pipeline.results.table import Table
from pipeline.results.validity import Test

#: The names under which a measure is that of the back face.
BACK_FACE = ("back", "back_face")
#: ASTM E647 lets the lengths on the two faces differ by this share of the thickness.
_FACES_APART = 0.25
#: Two cycles have the same loads if these differ by less than this share of the peak, which is
#: how closely ASTM E647 asks that a load be held.
_SAME_LOAD = 0.02
_LOADS = ("load_max_N", "load_min_N", "R")
#: What was measured in a test's own cycles, and changes smoothly while the load is held.
_SMOOTH = (*columns.DRIVING_FORCES, "K_max", "cyclic_zone_mm", "load_open_N")
#: The shape of the crack, which the checks of its path and its symmetry need at each reading.
_SHAPE = ("offset_mm", "asymmetry_mm")


@dataclass(frozen=True)
class Measure:
    """One way in which a test's crack was measured.

    Attributes
    ----------
    readings
        ``cycle``, rising, and ``a_mm``, both finite. It may also have ``a_mm_std`` and loads.
    """

    name: str
    readings: Table

    def at(self, cycles: Real) -> Real:
        """Return the length at some cycles, by a monotone cubic; NaN outside the readings."""
        return interpolated(self.readings["cycle"], self.readings["a_mm"], cycles)


def interpolated(cycles: Real, values: Real, at: Real) -> Real:
    """Return values at other cycles, by a monotone cubic; NaN outside the range of ``cycles``."""
    if cycles.size < 2:
        return np.where(np.isin(at, cycles), values.sum(), np.nan)
    return np.asarray(PchipInterpolator(cycles, values, extrapolate=False)(at))


def _between_known(cycles: Real, values: Real, at: Real) -> Real:
    """Return a column at other cycles, `interpolated` between its finite values."""
    known = np.isfinite(values)
    return interpolated(cycles[known], values[known], at)


def own_name(test: Test) -> str:
    """Return what a test's own lengths are from: "images" or "table"."""
    return "images" if np.isfinite(test.cycles["peak_step"]).any() else "table"


def own_measure(test: Test) -> Measure:
    """Return a test's own lengths, without those that are not to be used."""
    cycles, rows = test.cycles, test.rows
    rows = rows[np.isfinite(cycles["a_mm"][rows]) & (cycles["grade"][rows] != "do_not_use")]
    kept = ("cycle", "a_mm", "a_mm_std")
    return Measure(own_name(test), {name: cycles[name][rows].astype(float) for name in kept})


def differences(measure: Measure, own: Measure) -> tuple[Real, Real]:
    """Return the cycles at which two measures can be compared, and the first less the second.

    The one with more readings in the range that they share is interpolated to the other's cycles,
    so that wide gaps between readings do not pass for a difference.
    """
    shared = []
    for one, other in ((own, measure), (measure, own)):
        cycles = one.readings["cycle"]
        shared.append(cycles[np.isfinite(other.at(cycles))])
    cycles = min((some for some in shared if some.size), key=len, default=shared[0])
    return cycles, measure.at(cycles) - own.at(cycles)


def agreement(measure: Measure, own: Measure) -> dict[str, object]:
    """Return a measure's mean offset from a test's own, and the standard deviation about that."""
    cycles, apart = differences(measure, own)
    return {
        "measure": measure.name,
        "against": own.name,
        "offset_mm": apart.mean() if apart.size else np.nan,
        "scatter_mm": apart.std(ddof=1) if apart.size > 1 else np.nan,
        "points": apart.size,
        "first_cycle": cycles[0] if cycles.size else np.nan,
        "last_cycle": cycles[-1] if cycles.size else np.nan,
    }


def with_faces_checked(test: Test, front: Measure, back: Measure) -> Test:
    """Return a test with ASTM E647's check of its front face against its back face."""
    cycles, apart = differences(back, front)
    if test.specimen is None or not cycles.size:
        lack = "the thickness" if test.specimen is None else "cycles that both faces cover"
        return _noting(test, f"front and back are not checked: that needs {lack}")
    limit = _FACES_APART * test.specimen.thickness
    own_cycles = test.cycles["cycle"]
    failed = np.abs(interpolated(cycles, apart, own_cycles)) > limit
    # A difference that was seen between two of the test's readings counts against both.
    seen, read = cycles[np.abs(apart) > limit], own_cycles[test.rows]
    if read.size:
        seen = seen[(seen >= read[0]) & (seen <= read[-1])]
        for neighbours in _neighbours(read, seen):
            failed[test.rows[neighbours]] = True
    note = (
        f"front and back differ by up to {np.abs(apart).max():.3g} mm, where ASTM E647 allows "
        f"{limit:.3g} mm"
    )
    if unchecked := np.count_nonzero((read < cycles[0]) | (read > cycles[-1])):
        note += f"; {unchecked} readings lie outside the cycles compared, and are not checked"
    return _noting(replace(test, failed={**test.failed, "front and back": failed}), note)


def _noting(test: Test, *notes: str) -> Test:
    return replace(test, notes=[*test.notes, *notes])


def _neighbours(cycles: Real, at: Real) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of ``cycles`` on or before, and on or after, each of ``at``."""
    before, after = np.searchsorted(cycles, at, "right") - 1, np.searchsorted(cycles, at)
    return np.clip(before, 0, cycles.size - 1), np.clip(after, 0, cycles.size - 1)


def _blank(like: Table, size: int) -> Table:
    return {
        name: np.full(size, "", object) if values.dtype.kind in "OUT" else np.full(size, np.nan)
        for name, values in like.items()
    }


def _share_between(measure: Measure, start: Real, end: Real, cycles: Real) -> Real:
    """Return how far each cycle is from its ``start`` to its ``end``: in growth, else in cycles."""
    steady = isotonic_regression(measure.readings["a_mm"]).x
    first, last, here = (
        interpolated(measure.readings["cycle"], steady, at) for at in (start, end, cycles)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(
            last > first, (here - first) / (last - first), (cycles - start) / (end - start)
        )
    return np.where(end > start, share, 0.0)


def _on_cycles(history: LoadHistory, measure: Measure, cycles: Real) -> Table:
    """Return a test's columns at more cycles, interpolated only where the load was held."""
    own = history.steady.cycles  # an overload's load is that of its own cycle alone
    before, after = _neighbours(own["cycle"], cycles)
    start, end = own["cycle"][before], own["cycle"][after]
    changes = [np.abs(own[name][after] - own[name][before]) for name in _LOADS[:2]]
    changed = np.fmax(*changes) > _SAME_LOAD * np.abs(own["load_max_N"][before])
    is_brief = np.isin(own["cycle"], history.cycle[history.lone])
    changed |= is_brief[before] & is_brief[after]
    held = (start <= cycles) & (cycles <= end) & ~changed
    usable = own["grade"] != "do_not_use"
    share = _share_between(measure, start, end, cycles)

    table = _blank(own, cycles.size)
    for name in (*_LOADS, *_SMOOTH):
        known = held if name in _LOADS else held & usable[before] & usable[after]
        values = own[name][before] + share * (own[name][after] - own[name][before])
        table[name][known] = values[known]
    for name in own.keys() & _SHAPE:
        table[name] = _between_known(own["cycle"], own[name], cycles)
    table["dK_from"][held] = own["dK_from"][before][held]
    shared = start == cycles
    for name, values in history.test.cycles.items():
        table[name][shared] = values[before[shared]]
    return table | {"cycle": cycles}


def _with_own_loads(table: Table, readings: Table, rows: np.ndarray) -> None:
    """Fill in the loads that the readings state, where the test's own are not known."""
    for name in _LOADS:
        if name in readings:
            table[name][rows] = np.where(
                np.isnan(table[name][rows]), readings[name], table[name][rows]
            )
    high, low, ratio = (table[name] for name in _LOADS)
    table["load_min_N"] = np.where(np.isnan(low), high * ratio, low)
    with np.errstate(divide="ignore", invalid="ignore"):
        table["R"] = np.where(np.isnan(ratio), low / high, ratio)


def _with_handbook_range(table: Table, test: Test, rows: np.ndarray) -> None:
    """Put the handbook's ΔK at the new lengths, and scale what was derived from the old ΔK."""
    if test.specimen is None:
        return
    span = table["load_max_N"][rows] - np.maximum(table["load_min_N"][rows], 0)
    rows, span = rows[np.isfinite(span)], span[np.isfinite(span)]
    a = table["a_mm"][rows]
    dK = test.specimen.K(span, a)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = dK / table["dK"][rows]
        table["K_max"][rows] = dK / (1 - np.maximum(table["R"][rows], 0))
    table["dK_eff"][rows] *= scale
    table["cyclic_zone_mm"][rows] *= scale**2
    table["dK"][rows] = dK
    table["dK_std"][rows] = np.abs(test.specimen.K(span, a + table["a_mm_std"][rows]) - dK)
    table["dK_from"][rows] = "handbook"


def _with_overloads(measure: Measure, history: LoadHistory) -> Table:
    """Return a measure's readings and its length at each overload, which needs one to be seen."""
    readings, lone = measure.readings, history.cycle[history.lone]
    lone = np.setdiff1d(lone[np.isfinite(measure.at(lone))], readings["cycle"])
    added = _blank(readings, lone.size) | {"cycle": lone, "a_mm": measure.at(lone)}
    order = np.argsort(np.append(readings["cycle"], lone))
    return {name: np.append(values, added[name])[order] for name, values in readings.items()}


def measured_by(test: Test, measure: Measure) -> Test:
    """Return a test whose lengths, and so its rates and handbook ΔK, are another measure's.

    The rates come from the measure's own readings. The test keeps its own cycles, which have no
    length unless the measure was read there too, or they are overloads.
    """
    own, history = test.cycles, LoadHistory(test)
    readings = _with_overloads(measure, history)
    cycles = np.union1d(own["cycle"], readings["cycle"]).astype(float)
    table, rows = _on_cycles(history, measure, cycles), np.searchsorted(cycles, readings["cycle"])
    for name in ("a_mm", "a_mm_std", "bow_mm", "bow_mm_std"):
        table[name][:] = np.nan
        table[name][rows] = readings.get(name, np.nan)
    # One tip of an M(T) may outrun the mean of both, which the check of symmetry looks for.
    lead = own["advance_mm"] - test.lengths
    lead = _between_known(own["cycle"], lead - lead[test.rows[:1]].sum(), cycles)
    table["advance_mm"] = table["a_mm"] - readings["a_mm"][0] + np.nan_to_num(lead)
    _with_own_loads(table, readings, rows)
    _with_handbook_range(table, test, rows)

    unloaded = np.isfinite(table["a_mm"]) & np.isnan(table["dK"])
    for flags, words in (
        (np.isnan(table["a_mm"]), f"no a_mm: {measure.name} has no reading at this cycle"),
        (unloaded, "no dK: the loads at this cycle are not known"),
    ):
        table["notes"][flags] = [
            "; ".join(filter(None, [old, words])) for old in table["notes"][flags]
        ]
    notes = [f"da/dN is from the readings of {measure.name}"]
    if (table["dK_from"][rows] == "handbook").any():
        notes[0] += ", and dK is the handbook's at those lengths"
    if cycles.size > own["cycle"].size:
        notes.append(
            f"its loads and measured ranges are interpolated to the cycles of {measure.name}, only "
            "between its own cycles and where the load was held"
        )
        if np.isfinite(own["dK_I"]).any():
            notes[-1] += "; so the intervals of laws on measured ranges may be too narrow"
    if added := rows.size - measure.readings["cycle"].size:
        notes.append(f"{measure.name} is interpolated to {added} cycles of overload or underload")
    if unloaded.any():
        notes.append(
            f"{unloaded.sum()} readings of {measure.name} have no dK, as the loads at their cycles "
            "are not known: give its table of lengths the columns load_max_N and load_min_N"
        )
    before, after = _neighbours(own["cycle"], cycles)
    failed = {check: flags[before] | flags[after] for check, flags in test.failed.items()}
    return _noting(replace(test, cycles=table, failed=failed), *notes)


def length_table(measures: Sequence[Measure], used: str) -> Table:
    """Return one row for each reading of each measure, and whether it is the ``used`` one's."""
    sizes = [measure.readings["cycle"].size for measure in measures]
    names = np.repeat(np.array([measure.name for measure in measures], object), sizes)
    stacked = {
        column: np.concatenate([measure.readings[column] for measure in measures])
        for column in ("cycle", "a_mm")
    }
    return {"measure": names, **stacked, "used": np.asarray(names == used, bool)}
