"""Gather tests from stores and a-N tables into one campaign."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fitting
from fitting.growth import LAWS, Conversion, Law, fit_conversion
from fitting.growth.curve import THRESHOLD_RATES, straight_range, threshold
from fitting.growth.rates import POINTS, Method
from pipeline.errors import InputError
from pipeline.results.overloads import overloads_of, transients_of
from pipeline.results.rates import (
    Outcome,
    check_table,
    fit_laws,
    law_table,
    rate_points,
    readings_of,
    with_rates,
)
from pipeline.results.table import Table
from pipeline.results.validity import Test, remarks
from pipeline.study.experiment import as_frame
from pipeline.study.growth_sources import read_tests
from pipeline.study.other_lengths import join_lengths, names_a_store, sources_apart_from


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
    lengths
        Every measure of each ``test``'s crack length: its ``measure``, ``cycle`` and ``a_mm``, and
        whether it is ``used`` for da/dN. A test's own measure is "images" or "table".
    agreement
        For each other ``measure`` of each ``test``: its mean ``offset_mm`` from the test's own
        lengths, the ``scatter_mm`` about that, and at how many ``points`` they were compared.
    overloads
        One row for each overload, underload and block change of each ``test``.
    transients
        The rates around those, against the distance from each.
    """

    cycles: pd.DataFrame
    rates: pd.DataFrame
    laws: pd.DataFrame
    conversion: Conversion | None
    notes: Sequence[str]
    outcomes: Sequence[Outcome] = field(repr=False)
    checks: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    thresholds: Mapping[str, float] = field(default_factory=dict)
    lengths: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    overloads: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    transients: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    agreement: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def law(self, name: str = "paris", driving_force: str | None = None) -> Law:
        """A fitted law, ready for a life; a `fitting.FitError` says why it was refused."""
        for outcome in self.outcomes:
            if outcome.law == name and driving_force in (None, outcome.driving_force):
                if outcome.fit is None:
                    raise fitting.FitError(f"{name} was refused: {outcome.refused}")
                return outcome.fit.law
        raise ValueError(f"there is no law {name!r} on {driving_force or 'any driving force'}")


def _stacked(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _by_test(tests: Sequence[Test], tables: Sequence[Table]) -> pd.DataFrame:
    """Return a table of each test as one frame, whose first column names the test."""
    sizes = [len(next(iter(table.values()))) for table in tables]
    names = np.repeat(np.array([test.name for test in tests], object), sizes)
    return as_frame({"test": names} | _stacked(tables))


def _as_one(tests: Sequence[Test]) -> Test:
    cycles = _stacked([test.cycles for test in tests])
    order = np.argsort(cycles["cycle"], kind="stable")
    if np.isnan(cycles["a_mm"]).all():
        raise InputError(
            "`one_test` needs crack lengths: give each store a [specimen] and a datum."
        )
    cycles["advance_mm"] = cycles["a_mm"] - np.nanmin(cycles["a_mm"])
    notes = [note for test in tests for note in test.notes]
    cycles["offset_mm"] *= np.nan if len(tests) > 1 else 1  # each counts from its own first tip
    failed = {
        check: np.concatenate(
            [test.failed.get(check, np.zeros(test.lengths.size, bool)) for test in tests]
        )[order]
        for check in {check for test in tests for check in test.failed}
    }
    notes += ["`one_test` changes nothing, as there is only one source"] * (len(tests) == 1)
    cycles = {name: own[order] for name, own in cycles.items()}
    return replace(tests[0], cycles=cycles, notes=notes, failed=failed)


def _converted(test: Test, conversion: Conversion) -> Test:
    """Fill in ΔK_CJP where it was not measured."""
    lacking = np.isnan(test.cycles["dK_CJP"]) & np.isfinite(test.cycles["dK"])
    estimate = np.where(lacking, conversion.extrapolated(test.cycles["dK"]), test.cycles["dK_CJP"])
    notes = ["dK_CJP is converted from dK, not measured"] * bool(lacking.any())
    if not lacking.any():
        notes.append("`conversion` is not used, as no cycle has dK without dK_CJP")
    notes += filter(None, [conversion.doubt(test.cycles["dK"][lacking])])
    return replace(test, cycles=test.cycles | {"dK_CJP": estimate}, notes=[*test.notes, *notes])


def _notes(tests: Sequence[Test], method: Method, every: bool) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for test in tests:
        few = f"no rate: it needs crack lengths at {POINTS[method]} or more rising cycles"
        few += " (`one_test` joins stores of one test)" * (len(tests) > 1)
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


def _require_known(method: str, fix: Mapping[str, float]) -> None:
    """Refuse a method, or a parameter to hold, that does not exist."""
    known = {name for form in LAWS.values() for name in form.parameters}
    if unknown := set(fix) - known:
        raise InputError(
            f"`fix` {min(unknown)}: no law has it. Choose from {', '.join(sorted(known))}."
        )
    if method not in POINTS:
        raise InputError(f"`method` {method}: choose secant, poly5 or poly7.")


def _require_positive(**arguments: float | None) -> None:
    for name, value in arguments.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"`{name}` must be positive.")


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
    lengths: Mapping[str, str | Path] | None = None,
    length_from: str | None = None,
    gauge: Mapping[str, Any] | None = None,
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
    specimen, load_max_N, decimal
        For tables, where they have no column that says.
    R, yield_MPa
        Likewise, and for stores that lack them, such as those of peaks alone.
    dK_min, dK_max
        Fit only the rates whose dK lies between these.
    keep_invalid
        Use every reading, and fit every positive rate.
    precision_mm
        Of a reading of length. By default it comes from the readings.
    lengths
        Other measures of crack length: a table or a store for each name. The name "back" is the
        back face, which is checked against the front. With several tests, write "TEST:NAME".
    length_from
        The measure that gives da/dN, and the length in the handbook's ΔK. By default it is each
        test's own.
    gauge
        What converts a raw signal in ``lengths``: "probe_spacing_mm" and optionally "initial_mm"
        for a potential drop, and "position" and "E_MPa" for a compliance. "TEST:KEY" is for one
        test.

    Returns
    -------
    Campaign
        In mm, N, MPa√m and mm/cycle.
    """
    low, high = dK_min or 0.0, np.inf if dK_max is None else dK_max
    _require_known(method, fix or {})
    _require_positive(load_max_N=load_max_N, yield_MPa=yield_MPa, precision_mm=precision_mm)
    if R is not None and not R < 1:
        raise InputError("`R` must be below 1.")
    if not 0 <= low < high:
        raise InputError("`dK_min` must be zero or more, and below `dK_max`.")
    lengths = lengths or {}
    sources = sources_apart_from(sources, lengths)
    only_other_tables = all(map(names_a_store, sources)) and not all(
        names_a_store(Path(path)) for path in lengths.values()
    )
    tests = read_tests(
        sources,
        analysis=analysis,
        specimen=specimen,
        load_max_N=load_max_N,
        R=R,
        yield_MPa=yield_MPa,
        decimal=None if only_other_tables else decimal,
    )
    tests = [_as_one(tests)] if one_test else tests
    measured = _stacked([test.cycles for test in tests])
    tests, measures, agreement = join_lengths(
        tests, lengths, length_from=length_from, gauge=gauge or {}, decimal=decimal
    )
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
            "`dK_min` {:.3g} to `dK_max` {:.3g}".format(*ends)
        )
    outcomes = fit_laws(rates, LAWS, fix or {}, method)
    try:
        fitted = fit_conversion(measured["dK"], measured["dK_F"], measured["dK_R"])
    except fitting.FitError as error:
        fitted = None
        notes += [f"no conversion to dK_CJP: {error}"] * bool(np.isfinite(cycles["dK_F"]).any())
    tables = as_frame(cycles), as_frame(rates), as_frame(law_table(outcomes))
    return Campaign(
        *tables,
        fitted,
        notes,
        outcomes,
        as_frame(checks),
        thresholds,
        lengths=_by_test(tests, measures),
        overloads=_by_test(tests, [overloads_of(test, method) for test in tests]),
        transients=_by_test(tests, [transients_of(test, method) for test in tests]),
        agreement=pd.DataFrame(agreement),
    )
