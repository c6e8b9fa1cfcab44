"""Make a test from the readings of an a-N table and the options that complete them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

import fitting
from pipeline.inputs.readings import Readings, Record
from pipeline.inputs.tables.quantities import LOADS
from pipeline.results import growth_columns
from pipeline.results.cycles import Cycle
from pipeline.results.table import Table, tabulate
from pipeline.results.validity import Test

#: Each measure of the load, as weights on the maximum and the minimum load.
_WEIGHTS = {
    "load_max_N": (1.0, 0.0),
    "load_min_N": (0.0, 1.0),
    "load_range_N": (1.0, -1.0),
    "load_amplitude_N": (0.5, -0.5),
    "load_mean_N": (0.5, 0.5),
}
#: Handbook formulas and load cells agree far better than this share.
_SAME_DK = 0.05


@dataclass(frozen=True)
class Given:
    """What the user says of the tests, beside their files. Loads are in N and stresses in MPa."""

    specimen: fitting.Specimen | None = None
    load_max: float | None = None
    R: float | None = None
    yield_strength: float | None = None


def with_all_columns(cycles: Table) -> Table:
    """Return cycles with the columns that a table or an early store lacks."""
    table = tabulate([Cycle(0, np.nan)] * cycles["cycle"].size, growth_columns.GROWTH) | cycles
    with np.errstate(divide="ignore", invalid="ignore"):
        return table | {"K_max": table["dK"] / (1 - np.maximum(table["R"], 0))}


def _extremes(known: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's maximum and minimum load, from any two measures that fix them."""
    blank = np.full(known["cycle"].size, np.nan)
    high, low = known.get("load_max_N", blank), known.get("load_min_N", blank)
    # Each equation is: a * high + b * low = value.
    equations = [(*weights, known[name]) for name, weights in _WEIGHTS.items() if name in known]
    equations.append((known.get("R", blank), -1.0, np.zeros(blank.size)))  # type: ignore[arg-type]
    for (a, b, first), (c, d, second) in combinations(equations, 2):
        determinant = np.where(a * d == b * c, np.nan, a * d - b * c)
        high = np.where(np.isnan(high), (first * d - b * second) / determinant, high)
        low = np.where(np.isnan(low), (a * second - first * c) / determinant, low)
    return high, low


def _loads(readings: Readings) -> Readings:
    """Return the maximum load, the minimum load and R, as far as the readings fix them."""
    high, low = _extremes(readings)
    ratio = readings.get("R", np.full(high.size, np.nan))
    ratio = np.where(np.isnan(ratio), low / np.where(high == 0, np.nan, high), ratio)
    return {"load_max_N": high, "load_min_N": low, "R": ratio}


def _completed(record: Record, given: Given) -> tuple[Readings, list[str]]:
    """Return the loads, with the options where no column fixes them, and notes on the options."""
    known, notes = record.readings | _loads(record.readings), []
    columns = " and ".join(repr(h) for key, h in record.headings.items() if key in (*LOADS, "R"))
    for key, flag, value in (
        ("R", "--ratio", given.R),
        ("load_max_N", "--load-max", given.load_max),
    ):
        if value is None:
            continue
        if not np.isnan(known[key]).any():
            notes.append(f"{flag} is not used, as that comes from {columns}")
        known[key] = np.where(np.isnan(known[key]), value, known[key])
        known |= _loads(known)
    return {key: known[key] for key in ("load_max_N", "load_min_N", "R")}, notes


def _about_unused(record: Record, given: Given) -> Iterator[str]:
    """Yield a note for each option that was used while an unused column may hold its value."""
    own = _loads(record.readings)
    used = {
        "--load-max": given.load_max is not None and np.isnan(own["load_max_N"]).any(),
        "--ratio": given.R is not None and np.isnan(own["R"]).any(),
    }
    for flag, held, mend in (
        ("--load-max", "load", "Maximum load"),
        ("--ratio", "R" if "R" in record.unused else "load", "R, or Minimum load"),
    ):
        if used[flag] and held in record.unused:
            yield (
                f"{flag} is used for every row, but the unused column {record.unused[held]!r} may "
                f"hold the true values: if so, call it {mend}, with its unit"
            )
    for held, flags in (("yield", "--yield"), ("specimen", "--width-mm and --thickness-mm")):
        if held in record.unused:
            yield f"column {record.unused[held]!r} is not read: its value must be that of {flags}"


def _lacking_for_dK(record: Record, given: Given, loads: Readings) -> str:
    """Return a note of what ΔK still needs. A column that may hold it is named, not an option."""
    needs = ["--specimen, --width-mm and --thickness-mm"] * (given.specimen is None)
    has_a_load = any(name in record.readings for name in LOADS) or given.load_max is not None
    suspects = {"load": record.unused.get("load")}
    suspects["R"] = record.unused.get("R", suspects["load"])
    if not has_a_load:
        needs.append(
            f"the maximum load (if column {suspects['load']!r} holds it, call that Maximum load)"
            if suspects["load"]
            else "--load-max"
        )
    if np.isnan(loads["R"]).all():
        needs.append(
            f"the load ratio (if column {suspects['R']!r} gives it, call that R or Minimum load)"
            if suspects["R"]
            else "--ratio"
        )
    return f"dK needs {', '.join(needs) or 'loads that are not blank'}"


def _against_handbook(heading: str, own: np.ndarray, handbook: np.ndarray) -> Iterator[str]:
    """Yield a note if a table's ΔK is not what its specimen and loads give."""
    both = (own > 0) & (handbook > 0)
    if not both.any():
        yield f"dK is that of column {heading!r}: the specimen is used only for the checks"
    elif abs((ratio := np.median(own[both] / handbook[both])) - 1) > _SAME_DK:
        yield (
            f"dK is that of column {heading!r}, which is {ratio:.3g} times what the specimen and "
            "the loads give: check its unit, and them"
        )


def from_record(name: str, record: Record, given: Given) -> Test:
    """Return the test of one specimen's readings, with ΔK from its table or from the handbook."""
    loads, about_options = _completed(record, given)
    own = {key: values for key, values in record.readings.items() if key not in LOADS}
    table = with_all_columns(own | loads)
    table["advance_mm"] = table["a_mm"] - table["a_mm"][:1]
    notes = [*record.notes, *about_options, *_about_unused(record, given)]
    specimen, high = given.specimen, loads["load_max_N"]
    span = high - np.maximum(loads["load_min_N"], 0)
    if "dK" in own:
        table["dK_from"][:] = "table"
        if specimen is not None:
            handbook = specimen.K(span, table["a_mm"])
            notes += _against_handbook(record.headings["dK"], table["dK"], handbook)
    elif specimen is not None and np.isfinite(span).any():
        table["dK"] = specimen.K(span, table["a_mm"])
        table["dK_from"][:] = "handbook"
        for row in range(high.size):
            doubts = specimen.doubts(high[row], table["a_mm"][row], given.yield_strength)
            table["notes"][row] = "; ".join(doubts)
    else:
        notes.append(_lacking_for_dK(record, given, loads))
    if given.yield_strength:
        table["cyclic_zone_mm"] = fitting.cyclic_zone(table["dK"], 0, given.yield_strength)
    return Test(name, with_all_columns(table), specimen, notes, given.yield_strength)
