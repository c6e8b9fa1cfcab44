"""Growth rates from cycles, and the laws fitted to them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

import fitting
from fitting.basics.field import Real
from fitting.growth import LAWS, Conditions, LawFit, fit_law, growth_rate
from fitting.growth.rates import POINTS, Method
from pipeline.inputs.settings.experiment import Settings
from pipeline.results import growth_columns as columns
from pipeline.results.cycles import Cycle
from pipeline.results.load_history import LoadHistory
from pipeline.results.table import Table, tabulate
from pipeline.results.validity import Test, Unknown, checked, reasons

#: One specimen's rates are cut into this many runs at least and at most, for the intervals.
_RUNS = 3, 8


def _windows(rows: np.ndarray, method: Method) -> np.ndarray:
    """The rows of the readings that each rate is from."""
    return rows[
        np.arange(max(rows.size - POINTS[method] + 1, 0))[:, None] + np.arange(POINTS[method])
    ]


def _rates(test: Test, rows: np.ndarray, method: Method) -> tuple[Real, Real, Real]:
    cycles = test.cycles
    return growth_rate(
        cycles["cycle"][rows], test.lengths[rows], method, a_std=cycles["a_mm_std"][rows]
    )


def _invalid(history: LoadHistory, windows: np.ndarray, rate: Real) -> np.ndarray:
    """Why each rate is invalid, by the standard's checks or for a change of load."""
    invalid = reasons(history.steady, windows, rate)
    for reason, flags in history.faults(windows).items():
        invalid[flags] = [f"{own}; {reason}" if own else reason for own in invalid[flags]]
    return invalid


def readings_of(test: Test, method: Method, *, every: bool = False) -> np.ndarray:
    """The rows that give rates: those that are far enough apart, unless they are too few."""
    return test.rows if every or (spaced := test.spaced()).size < POINTS[method] else spaced


def with_rates(test: Test, method: Method) -> Table:
    """The cycles with da/dN at each one that has neighbours enough.

    A secant lies between two cycles, so each cycle gets the slope through its two neighbours.
    """
    method = "poly3" if method == "secant" else method
    table, reach, size = dict(test.cycles), POINTS[method] // 2, test.lengths.size
    (_, rate, std), windows = _rates(test, test.rows, method), _windows(test.rows, method)
    invalid = _invalid(LoadHistory(test), windows, rate)
    table |= {"da_dN": np.full(size, np.nan), "da_dN_std": np.full(size, np.nan)}
    table["invalid"] = np.full(size, "", object)
    for name, values in (("da_dN", rate), ("da_dN_std", std), ("invalid", invalid)):
        table[name][windows[:, reach]] = values
    why = f"no da_dN: it needs a crack length here, {reach} before and {reach} after"
    table["notes"] = np.array(
        [
            "; ".join(
                [n for n in note.split("; ") if n and not n.startswith("no da_dN")]
                + [why] * bool(lacks)
            )
            for note, lacks in zip(table["notes"], np.isnan(table["da_dN"]), strict=True)
        ],
        object,
    )
    return table


def rate_points(test: Test, method: Method, *, every: bool = False) -> Table:
    """The rates that laws are fitted to, with the conditions at the length each belongs to."""
    rows = readings_of(test, method, every=every)
    history = LoadHistory(test)
    cycles, count, specimen = history.steady.cycles, POINTS[method], test.specimen
    (a, rate, std), windows = _rates(test, rows, method), _windows(rows, method)
    known = np.isfinite(cycles["a_mm"]).any()
    middle = windows[:, np.array([count - 1, count]) // 2]
    invalid = _invalid(history, windows, rate)
    # From the middle readings to the rate's own length, K goes as the specimen's formula.
    ratio = np.ones(middle.shape)
    if specimen and known:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = specimen.factor(a)[:, None] / specimen.factor(cycles["a_mm"][middle])

    def at_rate(name: str, power: int) -> np.ndarray:
        return np.asarray((cycles[name][middle] * ratio**power).mean(axis=1))

    area = specimen.width * specimen.thickness if specimen and specimen.kind == "MT" else np.nan
    return {
        "a_mm": a if known else np.full(a.size, np.nan),
        "da_dN": rate,
        "da_dN_std": std,
        **{name: at_rate(name, 1) for name in columns.DRIVING_FORCES},
        "R": at_rate("R", 0),
        "stress_MPa": at_rate("load_max_N", 0) / area,
        "cyclic_zone_mm": at_rate("cyclic_zone_mm", 2),
        "K_max": at_rate("K_max", 1),
        "valid": invalid == "",
        "invalid": invalid,
        "fitted": (invalid == "") | (every & (rate > 0)),
    }


def check_table(test: Test, method: Method, *, every: bool = False) -> Table:
    """One row for each check of the `rate_points`."""
    rows, windows = [], _windows(readings_of(test, method, every=every), method)
    history = LoadHistory(test)
    for check, own in checked(history.steady, windows).items():
        if isinstance(own, Unknown):
            rows.append((check.name, "not made", 0, len(windows), f"it needs {own}"))
        else:
            outcome = "failed" if own.any() else "passed" if own.size else "not made"
            rows.append((check.name, outcome, own.sum(), own.size, check.reason * bool(own.any())))
    if faults := {why: own for why, own in history.faults(windows).items() if own.any()}:
        failed = np.any(list(faults.values()), axis=0).sum()
        rows.append(("steady loads", "failed", failed, len(windows), "; ".join(faults)))
    pairs = zip(
        ("check", "outcome", "failed", "rates", "why"), zip(*rows, strict=True), strict=True
    )
    return {n: np.array(v, int if n in ("failed", "rates") else object) for n, v in pairs}


class Outcome(NamedTuple):
    """A law on one driving force: its fit, or why it was refused."""

    law: str
    driving_force: str
    fit: LawFit | None
    refused: str = ""


def conditions(rates: Table, driving_force: str) -> Conditions:
    """The conditions of a table of rates."""
    force = driving_force if driving_force in rates else "dK"
    return Conditions(*(rates[n] for n in (force, "R", "a_mm", "stress_MPa", "cyclic_zone_mm")))


def _groups(tests: np.ndarray, method: Method) -> list[np.ndarray]:
    """Specimens are independent of each other. Failing that, so are long runs of one's rates."""
    specimens, runs = np.unique(tests, return_inverse=True)[1], np.zeros(tests.size, int)
    for number in np.unique(specimens):
        size = np.count_nonzero(own := specimens == number)
        count = np.clip(size // POINTS[method], *_RUNS)
        runs[own] = number * _RUNS[1] + np.arange(size) * count // size
    return [specimens, runs]


def fit_laws(
    rates: Table, names: Iterable[str], fix: Mapping[str, float], method: Method = "secant"
) -> list[Outcome]:
    """Fit Paris's law on every driving force, and each other law on its own."""
    left_out = int(np.count_nonzero(~rates["fitted"]))
    rates = {name: values[rates["fitted"]] for name, values in rates.items()}
    outcomes, groups = [], _groups(rates.get("test", np.zeros(rates["da_dN"].size)), method)
    for name in names:
        own = {"notch": "a_mm", "plastic_zone": "cyclic_zone_mm"}.get(name, "dK")
        for force in columns.DRIVING_FORCES if name == "paris" else (own,):
            try:
                fit = fit_law(
                    name,
                    conditions(rates, force),
                    rates["da_dN"],
                    fix=fix,
                    groups=groups,
                    method=method,
                )
            except fitting.FitError as error:
                why = str(error).replace("it needs a driving force", "no cycle has that range")
                why += f" once {left_out} are left out" * ("positive rates" in why and left_out > 0)
                outcomes.append(Outcome(name, force, None, why))
            else:
                outcomes.append(Outcome(name, force, fit))
    return outcomes


def law_table(outcomes: Iterable[Outcome]) -> Table:
    """One row for each parameter of each fitted law, and one for each law refused."""
    rows = []
    for law, force, fit, refused in outcomes:
        if fit is None:
            rows.append((law, force, "", *[np.nan] * 6, refused))
            continue
        for name in LAWS[law].parameters:
            value = fit.law.parameters[name], *fit.intervals[name]
            rows.append((law, force, name, *value, fit.r, fit.scatter, fit.points, ""))
    pairs = zip(columns.LAWS, zip(*rows, strict=True), strict=True)
    return {c.name: np.array(values, float if c.unit else object) for c, values in pairs}


def growth_tables(cycles: Iterable[Cycle], settings: Settings) -> dict[str, Table]:
    """What a store keeps of its own growth: cycles, secant rates, and Paris's law on them."""
    test = Test(
        "", tabulate(cycles, columns.GROWTH), settings.handbook, (), settings.material.yield_MPa
    )
    rates = rate_points(test, "secant")
    laws = law_table(fit_laws(rates, ["paris"], {}))
    return {"growth": with_rates(test, "secant"), "rates": rates, "laws": laws}
