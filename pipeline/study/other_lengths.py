"""Read other measures of crack length, and join each to its test by cycle."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.basics.field import Real
from fitting.growth import gauges
from pipeline.errors import InputError
from pipeline.inputs.gauge_logs import GaugeLog, find_gauge_logs
from pipeline.inputs.readings import read_readings
from pipeline.results import lengths as measures
from pipeline.results.lengths import BACK_FACE, Measure
from pipeline.results.table import Table
from pipeline.results.validity import Test
from pipeline.store.layout import find_stores, is_store
from pipeline.study.experiment import Experiment, stored

#: The keys of ``gauge`` without which each kind of raw signal cannot be converted.
_NEEDED = {"potential": ("probe_spacing_mm",), "compliance": ("position", "E_MPa")}
_GAUGE_KEYS = ("probe_spacing_mm", "initial_mm", "position", "E_MPa")


def names_a_store(path: Path) -> bool:
    """Tell whether a path is that of a store, and not of a table."""
    return is_store(path) or path.suffix.lower() in (".h5", ".hdf5")


def sources_apart_from(
    sources: str | Path | Iterable[str | Path], lengths: Mapping[str, str | Path]
) -> list[Path]:
    """Return the sources' files, without a folder's stores that are another measure of length."""
    named = [Path(own) for own in ([sources] if isinstance(sources, str | Path) else sources)]
    others = {Path(path).resolve() for path in lengths.values() if names_a_store(Path(path))}
    found = [path for path in find_stores(named) if path.resolve() not in others]
    twice = [path for path in named if path.resolve() in others or not found]
    if twice:
        raise InputError(f"{twice[0]}: it is both a source and one of `lengths`. Give it once.")
    return found


def _test_named(label: str, tests: Sequence[Test], origin: str) -> Test:
    """Return the test with a name, or else the one whose name ends in a specimen's label."""
    found = [test for test in tests if test.name == label]
    found = found or [test for test in tests if test.name.endswith(f" {label}")]
    if len(found) != 1:
        names = ", ".join(repr(test.name) for test in tests)
        raise InputError(f"{origin}: {label!r} does not name one test. The tests are {names}.")
    return found[0]


class _Gauge:
    """The constants that convert raw signals, with a record of which were used."""

    def __init__(self, given: Mapping[str, Any], tests: Sequence[Test]) -> None:
        self._values: dict[tuple[str, str], Any] = {}
        self.unused: dict[tuple[str, str], str] = {}
        for key, value in given.items():
            label, _, name = key.rpartition(":")
            origin = f"`gauge` {key}"
            if name not in _GAUGE_KEYS:
                raise InputError(f"{origin}: choose from {', '.join(_GAUGE_KEYS)}.")
            if name == "position":
                if value not in tuple(gauges.COMPLIANCE_TERMS):
                    raise InputError(f"{origin}: give front_face or load_line.")
            elif isinstance(value, bool) or not (
                isinstance(value, int | float) and 0 < value < math.inf
            ):
                raise InputError(f"{origin}: give a positive number.")
            owner = _test_named(label, tests, origin).name if label else ""
            self._values[owner, name], self.unused[owner, name] = value, key

    def has(self, test: Test, name: str) -> bool:
        """Tell whether a constant was given for a test, or for all tests."""
        return (test.name, name) in self._values or ("", name) in self._values

    def take(self, test: Test, name: str) -> Any:
        """Return a test's constant, or None, and count it as used."""
        key = (test.name, name) if (test.name, name) in self._values else ("", name)
        self.unused.pop(key, None)
        return self._values.get(key)


def _from_potential(cycles: Real, volts: Real, test: Test, gauge: _Gauge) -> tuple[Real, str]:
    """Return the lengths by Johnson's formula, and words on how it was calibrated."""
    specimen, spacing = test.specimen, gauge.take(test, "probe_spacing_mm")
    if specimen is None or specimen.kind == "custom":
        raise ValueError("Johnson's formula needs a standard specimen's type and size")
    with np.errstate(divide="ignore", invalid="ignore"):
        if initial := gauge.take(test, "initial_mm"):
            scale = float(gauges.johnson_potential(initial, specimen, spacing)) / volts[0]
            how = f"with {initial:g} mm at its first reading, cycle {cycles[0]:.0f}"
        else:
            own = measures.own_measure(test)
            expected = gauges.johnson_potential(own.readings["a_mm"], specimen, spacing)
            scales = expected / measures.interpolated(cycles, volts, own.readings["cycle"])
            if not np.isfinite(scales).any():
                raise ValueError(
                    "it covers none of the test's lengths, so `gauge` needs initial_mm"
                )
            scale = np.median(scales[np.isfinite(scales)])
            how = f"scaled to match the {own.name}, so that its mean offset is no check"
        a = gauges.length_from_potential(volts * scale, specimen, spacing)
    return a, f"Johnson's formula, {how}"


def _from_compliance(compliance: Real, test: Test, gauge: _Gauge) -> tuple[Real, str]:
    """Return the lengths of a C(T), and words on the formula."""
    if test.specimen is None:
        raise ValueError("that needs the specimen's type and size")
    position, modulus = gauge.take(test, "position"), gauge.take(test, "E_MPa")
    a = gauges.length_from_compliance(compliance, test.specimen, modulus, position)
    return a, f"the compliance of a C(T) at its {position.replace('_', ' ')}"


def _converted(log: GaugeLog, name: str, test: Test, gauge: _Gauge) -> tuple[Table, str]:
    """Return the lengths that a raw signal gives, and a note on how."""
    path = log.table.path
    if lacking := [key for key in _NEEDED[log.kind] if not gauge.has(test, key)]:
        raise InputError(f"{path}: to convert its {log.kind}, `gauge` needs {lacking[0]}.")
    cycles, signal = log.read()
    try:
        if log.kind == "potential":
            a, how = _from_potential(cycles, signal, test, gauge)
        else:
            a, how = _from_compliance(signal, test, gauge)
    except ValueError as error:
        raise InputError(
            f"{path}: its {log.kind} cannot be converted: {error}. Or give a column a_mm."
        ) from None
    known = np.isfinite(a)
    if known.sum() < 2:
        raise InputError(
            f"{path}: its {log.kind} gives no lengths within the formula's range. "
            "Check its unit, and the values of `gauge`."
        )
    note = f"{name} is converted by {how}"
    if not known.all():
        note += f"; {np.count_nonzero(~known)} readings outside the formula's range are left out"
    return {"cycle": cycles[known], "a_mm": a[known]}, note


def _from_store(path: Path) -> Table:
    """Return the lengths in a store's own analysis, without those that are not to be used."""
    cycles = stored(Experiment(path)).table("growth")
    kept = np.isfinite(cycles["a_mm"]) & (np.asarray(cycles.get("grade", "")) != "do_not_use")
    if not kept.any() or (np.diff(cycles["cycle"][kept]) <= 0).any():
        raise InputError(
            f"{path}: it has no crack lengths at rising cycles. Run it with a [specimen], a "
            "datum, and a loads.file that has cycles."
        )
    names = ("cycle", "a_mm", "a_mm_std", "load_max_N", "load_min_N")
    return {name: cycles[name][kept].astype(float) for name in names}


@dataclass
class _Joined:
    """The other measures of one test, and notes on them."""

    measures: dict[str, Measure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _read(
    key: str, path: Path, tests: Sequence[Test], gauge: _Gauge, decimal: str | None
) -> list[tuple[Test, Table, str]]:
    """Return each test that a file has readings of, with those and any note on them."""
    label, _, name = key.rpartition(":")

    def owner() -> Test:
        if label:
            return _test_named(label, tests, f"`lengths` {key}")
        if len(tests) > 1:
            raise InputError(
                f"{path}: there are {len(tests)} tests, so say which it belongs to. In `lengths`, "
                f"write '{tests[0].name}:{name}' for '{name}'."
            )
        return tests[0]

    if names_a_store(path):
        return [(owner(), _from_store(path), "")]
    logs = find_gauge_logs(path, decimal)
    if label or len(tests) == 1:
        asked = [log for log in logs if any(gauge.has(owner(), k) for k in _NEEDED[log.kind])]
        # A log with both signals is read as the one that the measure is named after.
        asked = [log for log in asked if log.kind in name] or asked
        if len(asked) > 1:
            raise InputError(f"{path}: it has two signals. Call it potential_drop or compliance.")
        if asked:
            return [(owner(), *_converted(asked[0], name, owner(), gauge))]
    try:
        found = read_readings(path, decimal)
    except InputError as error:
        if not logs:
            raise
        owner()
        needed = " and ".join(_NEEDED[logs[0].kind])
        raise InputError(
            f"{error} To convert its raw {logs[0].kind}, `gauge` needs {needed}."
        ) from None
    by_label = {own.removeprefix(path.stem).strip(): table for own, table in found.items()}
    if len(found) == 1 and (label or len(tests) == 1 or "" in by_label):
        return [(owner(), next(iter(found.values())), "")]
    joined = [(_test_named(own, tests, str(path)), table, "") for own, table in by_label.items()]
    if label:
        joined = [entry for entry in joined if entry[0] is owner()]
    if not joined:
        raise InputError(f"{path}: it has no readings of {label!r}. Check its specimen column.")
    return joined


def _gathered(
    tests: Sequence[Test],
    lengths: Mapping[str, str | Path],
    given: Mapping[str, Any],
    decimal: str | None,
) -> dict[str, _Joined]:
    """Return the other measures of each test, by the test's name."""
    gauge, joined = _Gauge(given, tests), {test.name: _Joined() for test in tests}
    for key, path in lengths.items():
        name = key.rpartition(":")[2]
        if not name.strip() or name in ("images", "table"):
            raise InputError(
                f"`lengths` {key!r}: give the measure a name of its own, like microscope or back."
            )
        name = name.lower() if name.lower() in BACK_FACE else name
        for test, readings, note in _read(key, Path(path), tests, gauge, decimal):
            own = joined[test.name]
            if name in own.measures or (name in BACK_FACE and own.measures.keys() & BACK_FACE):
                raise InputError(f"`lengths` gives {test.name} two measures {name!r}. Rename one.")
            if not readings["cycle"].size:
                raise InputError(f"{path}: it has no readings of {test.name}. Add some.")
            if test.specimen and readings["a_mm"].max() >= test.specimen.longest:
                raise InputError(
                    f"{path}: a crack of {readings['a_mm'].max():.4g} mm does not fit in "
                    f"{test.name}. Check its unit; an M(T)'s length is half the crack."
                )
            own.measures[name] = Measure(name, readings)
            own.notes += [note] * bool(note)
    if gauge.unused:
        raise InputError(
            f"`gauge` {next(iter(gauge.unused.values()))}: no file of `lengths` has a raw signal "
            "that needs it. Leave it out, or head the column Potential (V) or Compliance (mm/kN)."
        )
    return joined


def _in_words(row: Mapping[str, Any]) -> str:
    """Return a measure's agreement with its test's own lengths as a note."""
    if not row["points"]:
        return (
            f"{row['measure']} cannot be compared with the {row['against']}: no length of either "
            "lies within the other's range of cycles"
        )
    scatter = f", with a scatter of {row['scatter_mm']:.3f} mm" * (row["points"] > 1)
    return (
        f"{row['measure']} reads {row['offset_mm']:+.3f} mm against the {row['against']}{scatter} "
        f"(at {row['points']} cycles from {row['first_cycle']:.0f} to {row['last_cycle']:.0f}; "
        "lengths are interpolated between readings, and never beyond them)"
    )


def join_lengths(
    tests: Sequence[Test],
    lengths: Mapping[str, str | Path],
    *,
    length_from: str | None,
    gauge: Mapping[str, Any],
    decimal: str | None,
) -> tuple[list[Test], list[Table], list[dict[str, object]]]:
    """Join other measures of crack length to tests. `pipeline.growth` describes the arguments.

    Returns
    -------
    tests
        With the lengths of ``length_from``, the check of front against back, and notes.
    tables
        For each test, the readings of all its measures.
    agreements
        For each other measure of each test, its offset and scatter against the test's own.
    """
    joined = _gathered(tests, lengths, gauge, decimal)
    finished, tables, agreements = [], [], []
    for test in tests:
        own, others = measures.own_measure(test), joined[test.name].measures
        rows = [measures.agreement(measure, own) for measure in others.values()]
        agreements += [{"test": test.name} | row for row in rows]
        used = length_from or own.name
        if used != own.name and used not in others:
            raise InputError(
                f"`length_from` {used}: {test.name} has no such measure. Choose from "
                f"{', '.join([own.name, *others])}, or add it with `lengths`."
            )
        notes = [*test.notes, *joined[test.name].notes, *map(_in_words, rows)]
        test = replace(test, notes=notes)
        if used in others:
            if (np.diff(test.cycles["cycle"]) <= 0).any():
                raise InputError(
                    f"{test.name}: its cycles do not rise, so {used} cannot be joined."
                )
            test = measures.measured_by(test, others[used])
        for name in others.keys() & BACK_FACE:
            test = measures.with_faces_checked(test, own, others[name])
        finished.append(test)
        tables.append(measures.length_table([own, *others.values()], used))
    return finished, tables, agreements
