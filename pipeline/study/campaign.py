"""Gather tests from stores and a-N tables into one campaign."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

import fitting
from fitting.growth import LAWS, Conversion, Law, fit_conversion
from fitting.growth.curve import THRESHOLD_RATES, straight_range, threshold
from fitting.growth.rates import POINTS, Method
from pipeline.errors import InputError
from pipeline.inputs.readings import Readings, read_readings
from pipeline.results import growth_columns as columns
from pipeline.results.cycles import Cycle
from pipeline.results.plausibility import OF_THE_TEST
from pipeline.results.rates import (
    Outcome,
    check_table,
    fit_laws,
    law_table,
    rate_points,
    readings_of,
    with_rates,
)
from pipeline.results.summary import kinds_of_warning
from pipeline.results.table import Table, tabulate
from pipeline.results.validity import Test, remarks
from pipeline.store.layout import find_stores, is_store
from pipeline.study.experiment import Experiment, as_frame, stored


@dataclass(frozen=True, eq=False)
class Campaign:
    """The growth of one or more tests.

    Attributes
    ----------
    cycles
        One row for each cycle of each test.
    rates
        The growth rates, each ``valid`` by ASTM E647 or else ``invalid`` for a reason, and
        ``fitted`` or not.
    laws
        One row for each parameter, with its 95% interval, and one for each law that was refused.
    conversion
        From ΔK to ΔK_CJP, if the tests determine one.
    outcomes
        The laws as objects: each ``law`` and ``driving_force`` with its ``fit``, or ``refused``.
    checks
        For each test and check: its ``outcome``, how many of its ``rates`` ``failed``, and ``why``.
    thresholds
        ΔK at 1e-7 mm/cycle, by each test whose rates reach that.
    """

    cycles: pd.DataFrame
    rates: pd.DataFrame
    laws: pd.DataFrame
    conversion: Conversion | None
    notes: Sequence[str]
    outcomes: Sequence[Outcome] = field(repr=False)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    thresholds: Mapping[str, float] = field(default_factory=dict)

    def law(self, name: str = "paris", driving_force: str | None = None) -> Law:
        """A fitted law, ready for a life; a `fitting.FitError` says why it was refused."""
        for outcome in self.outcomes:
            if outcome.law == name and driving_force in (None, outcome.driving_force):
                if outcome.fit is None:
                    raise fitting.FitError(f"{name} was refused: {outcome.refused}")
                return outcome.fit.law
        raise ValueError(f"there is no law {name!r} on {driving_force or 'any driving force'}")


def _whole(cycles: Table) -> Table:
    """With the columns that a table or an early store lacks."""
    table = tabulate([Cycle(0, np.nan)] * cycles["cycle"].size, columns.GROWTH) | cycles
    with np.errstate(divide="ignore", invalid="ignore"):
        return table | {"K_max": table["dK"] / (1 - np.maximum(table["R"], 0))}


def _from_store(path: Path, analysis: str | None) -> Test:
    experiment = Experiment(path, analysis)
    cycles, settings = stored(experiment).table("growth"), stored(experiment).settings
    cycles = _whole(cycles)
    if not cycles["cycle"].size and stored(experiment).plan.is_monotonic:
        raise InputError(
            f"{path}: it has no cycles, as its loads are those of one slow pull. Use `cracktip "
            "toughness` on it. If it is a fatigue test, add a cycle column to loads.file."
        )
    if not cycles["cycle"].size:
        raise InputError(
            f"{path}: it has no cycles. Run it with loads.file, with cycle and load_N."
        )
    notes = []
    if stored(experiment).plan.cycles_inferred:
        notes.append(
            "its cycles were counted from the frames' loads, so da_dN is right only if every "
            "cycle was photographed"
        )
    if "measured" in cycles["dK_from"]:
        lacks = (
            "a crack length"
            if settings.handbook and np.isfinite(cycles["a_mm"]).any()
            else "[specimen] and a datum"
        )
        notes.append(f"dK is the measured range of K_I where the handbook's lacks {lacks}")
    kinds = kinds_of_warning(stored(experiment).table())
    notes += [kind.example for kind in kinds if kind.code in OF_THE_TEST]
    if warned := sum("has warnings" in note for note in cycles["notes"]):
        notes.append(f"{warned} of its {cycles['cycle'].size} cycles rest on steps with warnings")
    return Test(path.stem, cycles, settings.handbook, notes, settings.material.yield_MPa)


def _from_readings(
    name: str,
    readings: Readings,
    specimen: fitting.Specimen | None,
    given: Mapping[str, float | None],
) -> Test:
    table = _whole(readings)
    for key in ("load_max_N", "R"):
        table[key] = np.where(np.isnan(table[key]), np.array(given[key], float), table[key])
    high = table["load_max_N"]
    table["load_min_N"] = np.where(
        np.isnan(table["load_min_N"]), high * table["R"], table["load_min_N"]
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        table["R"] = np.where(np.isnan(table["R"]), table["load_min_N"] / high, table["R"])
    table["advance_mm"], notes = table["a_mm"] - table["a_mm"][:1], []
    if "dK" in readings:
        table["dK_from"][:] = "table"
    elif specimen is not None and np.isfinite(high + table["R"]).any():
        table["dK"] = specimen.K(high - np.maximum(table["load_min_N"], 0), table["a_mm"])
        table["dK_from"][:] = "handbook"
        for row in range(high.size):
            table["notes"][row] = "; ".join(
                specimen.doubts(high[row], table["a_mm"][row], given["yield"])
            )
    else:
        notes.append("dK needs --specimen, --width-mm, --thickness-mm, --load-max and --ratio")
    if given["yield"]:
        table["cyclic_zone_mm"] = fitting.cyclic_zone(table["dK"], 0, given["yield"])
    return Test(name, _whole(table), specimen, notes, given["yield"])


def _stacked(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _as_one(tests: Sequence[Test]) -> Test:
    cycles = _stacked([test.cycles for test in tests])
    order = np.argsort(cycles["cycle"], kind="stable")
    if np.isnan(cycles["a_mm"]).all():
        raise InputError(
            "--one-test needs crack lengths: give each store a [specimen] and a datum."
        )
    cycles["advance_mm"] = cycles["a_mm"] - np.nanmin(cycles["a_mm"])
    notes = [note for test in tests for note in test.notes]
    cycles["offset_mm"] *= np.nan if len(tests) > 1 else 1  # each counts from its own first tip
    return replace(tests[0], cycles={name: own[order] for name, own in cycles.items()}, notes=notes)


def _converted(test: Test, conversion: Conversion) -> Test:
    """Fill in ΔK_CJP where it was not measured."""
    lacking = np.isnan(test.cycles["dK_CJP"]) & np.isfinite(test.cycles["dK"])
    estimate = np.where(lacking, conversion.extrapolated(test.cycles["dK"]), test.cycles["dK_CJP"])
    notes = ["dK_CJP is converted from dK, not measured"] * bool(lacking.any())
    notes += filter(None, [conversion.doubt(test.cycles["dK"][lacking])])
    return replace(test, cycles=test.cycles | {"dK_CJP": estimate}, notes=[*test.notes, *notes])


def _notes(tests: Sequence[Test], method: Method, every: bool) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for test in tests:
        few = f"no rate: it needs crack lengths at {POINTS[method]} or more rising cycles"
        few += " (--one-test joins stores of one test)" * (len(tests) > 1)
        own = [*test.notes, *remarks(test), *[few] * (test.rows.size < POINTS[method])]
        if readings_of(test, method, every=every).size < test.rows.size:
            own.append("readings that are closer together than ASTM E647 allows are passed over")
        for note in own:
            sharing.setdefault(note, []).append(test.name)
    return [
        f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {note}"
        for note, names in sharing.items()
    ]


def _about_rates(rates: Table, checks: Table) -> Iterator[str]:
    if invalid := np.count_nonzero(~rates["valid"]):
        counts = Counter(why for own in rates["invalid"] if own for why in own.split("; "))
        kept = np.count_nonzero(rates["fitted"] & ~rates["valid"])
        fate = f"{kept} of them are fitted all the same" if kept else "are left out of the laws"
        yield (
            f"{invalid} of {rates['valid'].size} rates are invalid, and {fate}: "
            + ", ".join(f"for {count}, {why}" for why, count in counts.most_common())
        )
    if (rates["da_dN"] <= 0).any():
        yield "leaving out rates that are zero or negative biases the laws upwards"
    lacking = (checks["outcome"] == "not made") & (checks["why"] != "")
    if wants := dict(zip(checks["check"][lacking], checks["why"][lacking], strict=True)):
        yield "checks not made: " + ", ".join(f"{name} ({why})" for name, why in wants.items())


def _thresholds(rates: Table) -> tuple[dict[str, float], list[str]]:
    """Of each test whose rates come near one, or else why it has none."""
    found, notes = {}, []
    near = rates["fitted"] & (rates["da_dN"] <= THRESHOLD_RATES[1])
    for name in dict.fromkeys(rates["test"][near]):
        own = near & (rates["test"] == name)
        try:
            found[name] = threshold(rates["dK"][own], rates["da_dN"][own])
        except fitting.FitError as error:
            notes.append(f"{name}: no threshold: {error}")
    return found, notes


def growth(
    sources: str | Path | Iterable[str | Path],
    *,
    method: Method = "secant",
    analysis: str | None = None,
    one_test: bool = False,
    fix: Mapping[str, float] | None = None,
    conversion: Conversion | None = None,
    specimen: fitting.Specimen | None = None,
    load_max_N: float | None = None,
    R: float | None = None,
    yield_MPa: float | None = None,
    decimal: str | None = None,
    dK_min: float | None = None,
    dK_max: float | None = None,
    keep_invalid: bool = False,
    precision_mm: float | None = None,
) -> Campaign:
    """Growth rates of stores and a-N tables, with every law fitted to them all together.

    Parameters
    ----------
    sources
        Stores, folders of stores, or tables.
    method
        "secant", "poly5" or "poly7".
    one_test
        The sources are parts of one test, and not different specimens.
    fix
        Parameters to hold, in every law that has them.
    conversion
        Gives ΔK_CJP to cycles that have only ΔK.
    specimen, load_max_N, R, yield_MPa, decimal
        For tables, where they have no column that says.
    dK_min, dK_max
        Fit only the rates whose dK lies between these.
    keep_invalid
        Use every reading, and fit every positive rate.
    precision_mm
        Of a reading of length. By default it comes from the readings.
    """
    known = {name for form in LAWS.values() for name in form.parameters}
    if unknown := set(fix or {}) - known:
        raise InputError(
            f"--fix {min(unknown)}: no law has it. Choose from {', '.join(sorted(known))}."
        )
    if method not in POINTS:
        raise InputError(f"--method {method}: choose secant, poly5 or poly7.")
    if (R is not None and not R < 1) or any(
        v is not None and not v > 0 for v in (load_max_N, yield_MPa)
    ):
        raise InputError("--ratio must be below 1, and --load-max and --yield must be positive.")
    low, high = dK_min or 0.0, np.inf if dK_max is None else dK_max
    if not (0 <= low < high and (precision_mm is None or precision_mm > 0)):
        raise InputError("--dk-min must be below --dk-max, and --precision-mm must be positive.")
    given = {"load_max_N": load_max_N, "R": R, "yield": yield_MPa}
    tests: list[Test] = []
    for path in find_stores([sources] if isinstance(sources, str | Path) else sources):
        if is_store(path) or path.suffix.lower() in (".h5", ".hdf5"):
            test = _from_store(path, analysis)
            tests.append(
                replace(test, name=str(path)) if any(t.name == test.name for t in tests) else test
            )
        else:
            tests += [
                _from_readings(*named, specimen, given)
                for named in read_readings(path, decimal).items()
            ]
    tests = [_as_one(tests)] if one_test else tests
    tests = [_converted(test, conversion) for test in tests] if conversion else tests

    def labelled(test: Test, table: Table) -> Table:
        return table | {"test": np.full(len(next(iter(table.values()))), test.name, object)}

    tests = [replace(test, given_precision=precision_mm) for test in tests]
    cycles = _stacked([labelled(test, with_rates(test, method)) for test in tests])
    rates, checks = (
        _stacked([labelled(test, make(test, method, every=keep_invalid)) for test in tests])
        for make in (rate_points, check_table)
    )
    # Secants, as E647 advises for a falling K: a polynomial overstates a rate that dies away.
    secants = [labelled(test, rate_points(test, "secant", every=keep_invalid)) for test in tests]
    thresholds, notes = _thresholds(_stacked(secants))
    notes = [*_notes(tests, method, keep_invalid), *_about_rates(rates, checks), *notes]
    rates["fitted"] &= ~((rates["dK"] < low) | (rates["dK"] > high))
    if ends := straight_range(rates["dK"][rates["fitted"]], rates["da_dN"][rates["fitted"]]):
        notes.append(
            "the curve bends, so one Paris law does not hold throughout: it is straight from "
            "--dk-min {:.3g} to --dk-max {:.3g}".format(*ends)
        )
    outcomes = fit_laws(rates, LAWS, fix or {}, method)
    try:
        fitted = fit_conversion(cycles["dK"], cycles["dK_F"], cycles["dK_R"])
    except fitting.FitError as error:
        fitted = None
        notes += [f"no conversion to dK_CJP: {error}"] * bool(np.isfinite(cycles["dK_F"]).any())
    tables = as_frame(cycles), as_frame(rates), as_frame(law_table(outcomes))
    return Campaign(*tables, fitted, notes, outcomes, as_frame(checks), thresholds)
