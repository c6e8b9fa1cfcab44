"""Tables of a test's overloads and block changes: the delay of each, and the rates around it."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from fitting.basics.field import Real
from fitting.basics.yielding import irwin_zone
from fitting.growth.overloads import FEWEST_RATES, Baseline, wheeler_exponent
from fitting.growth.rates import Method
from pipeline.results.growth_columns import OVERLOADS, TRANSIENTS
from pipeline.results.load_history import RETARDING, Event, LoadHistory
from pipeline.results.table import Column, Table
from pipeline.results.validity import Test

#: Lengths at which the baseline and Wheeler's model are integrated.
_POINTS = 2001
#: The rates shown on either side of a transient are as many as its own, and at least this many.
_AROUND = 5
#: A crack has arrested if it does not measurably grow while the baseline would add this, mm.
_ARREST_MM = 1.0
#: It is noted if the affected length implies a plastic zone that is off by this factor.
_MISMATCH = 2.0
Row = dict[str, Any]


def _table(rows: Sequence[Row], columns: Sequence[Column[Any]]) -> Table:
    table = {}
    for column in columns:
        kind = int if column.name == "event" else float if column.unit else object
        table[column.name] = np.array([row.get(column.name, np.nan) for row in rows], kind)
    return table


class _Transient:
    """The growth after one event, against the baseline."""

    def __init__(
        self, history: LoadHistory, event: Event, stretch: np.ndarray, baseline: Baseline
    ) -> None:
        self.history, self.event, self.stretch, self.baseline = history, event, stretch, baseline
        self.start = float(history.a[event.at])
        self.readings = event.readings[: max(event.count, 1) + 1]
        self.length = max(float(history.a[self.readings[-1]]) - self.start, 0.0)
        self.is_unfinished = event.count == event.readings.size - 1

    def rate(self, a: Real) -> Real:
        """Return the baseline's da/dN."""
        return np.exp(self.baseline.log_rate(self.history.terms(self.stretch, a)))

    def delay(self) -> tuple[float, float]:
        """Return the cycles beyond those that the baseline needs, and their deviation."""
        history, change = self.history, self.event.change
        a = self.start + np.linspace(0, self.length, _POINTS)
        rate = self.rate(a)
        needed = float(trapezoid(1 / rate, a))
        taken = history.cycle[self.readings[-1]] - history.cycle[self.event.at]
        errors = [
            needed * self.baseline.deviation(history.terms(self.stretch, a).mean(axis=0)),
            needed * self.baseline.scatter / np.sqrt(self.readings.size - 1),
            *np.nan_to_num(history.test.precision / rate[[0, -1]]),
        ]
        if not history.lone[change.before + 1]:  # the load changed anywhere between two readings
            old = self.baseline.log_rate(history.terms(np.array([change.before]), a[:1]))[0]
            gap = history.a[change.after] - history.a[change.before]
            errors.append(gap * (1 / rate[0] - np.exp(-old)) / np.sqrt(12))
        return float(taken - needed), float(np.linalg.norm(errors))

    def has_arrested(self) -> bool:
        """Whether the last readings show no growth where the baseline would show plenty."""
        history, last = self.history, self.readings[-1]
        cycles = _ARREST_MM / self.rate(history.a[[last]])[0]
        earlier = int(np.searchsorted(history.cycle, history.cycle[last] - cycles, "right")) - 1
        noise = 3 * np.nan_to_num(history.test.precision)
        is_still = history.a[last] - history.a[max(earlier, 0)] <= noise
        return bool(self.is_unfinished and earlier >= self.event.at and is_still)

    def K_max(self, a: Real) -> Real:
        """Return the highest K of the ordinary cycles."""
        return self.history.carried("K_max", self.stretch, a)

    def K_event(self) -> float:
        """Return the highest K of the overload, or of the block that has ended."""
        history = self.history
        highest = history.highest(self.event.change)
        carried = history.factor(np.array(self.start)) / history.factor(history.a[highest])
        return float(history.column("K_max")[highest] * carried)

    def strength_for(self, length: float) -> float:
        """Return the yield strength with which Wheeler's retardation ends after a length."""
        K_end = self.K_max(np.array([self.start + length]))[0]
        reach = float(irwin_zone(self.K_event(), 1.0, None) - irwin_zone(K_end, 1.0, None))
        return float(np.sqrt(reach / length)) if reach > 0 and length > 0 else np.nan

    def exponent(self, delay: float, strength: float) -> float:
        """Return Wheeler's exponent for a delay, with the zones that a life has in plane stress."""
        zone = float(irwin_zone(self.K_event(), strength, None))
        if not np.isfinite(zone):
            return np.nan
        reach = min(zone, self.history.a[self.event.readings[-1]] - self.start)
        a = self.start + np.linspace(0, reach, _POINTS)
        zones = irwin_zone(self.K_max(a), strength, None)
        return wheeler_exponent(a, self.rate(a), zones, self.start + zone, delay)


def _wheeler(transient: _Transient, row: Row) -> tuple[Row, str]:
    """Return the columns of Wheeler's exponent, and a note on it."""
    given, delay = transient.history.test.yield_strength, row["delay_cycles"]
    if np.isnan(transient.K_event()):
        return {}, "no Wheeler exponent: it needs the highest K of the event and of later cycles"
    if transient.is_unfinished and not given:
        return {}, "no Wheeler exponent: it needs a yield strength, or the whole affected length"
    strength = given or transient.strength_for(transient.length)
    exponent = transient.exponent(delay, strength)
    if np.isnan(exponent):
        return {}, "no Wheeler exponent: none gives this delay within the event's plastic zone"
    others, note = [transient.exponent(delay + row["delay_cycles_std"], strength)], ""
    if not given:
        shorter = transient.strength_for(transient.length - row["affected_mm_std"])
        others.append(transient.exponent(delay, shorter))
        note = (
            "with no yield strength, Wheeler's zone is set by the affected length, so the "
            f"exponent holds for a yield strength of {strength:.0f} MPa"
        )
    elif not transient.is_unfinished:
        zone_ratio = (transient.strength_for(transient.length) / given) ** 2
        if not 1 / _MISMATCH < zone_ratio < _MISMATCH:
            note = "with this yield strength, Wheeler's model gives the delay but not its extent"
    return {
        "wheeler_exponent": exponent,
        "wheeler_exponent_std": float(np.linalg.norm(np.array(others) - exponent)),
        "wheeler_yield_MPa": strength,
    }, note


def _measured(transient: _Transient) -> tuple[Row, list[str]]:
    """Return the columns that rest on the baseline, and the notes on them."""
    history, event = transient.history, transient.event
    terms, measured = history.secants(transient.readings, transient.stretch)
    if not np.isfinite(terms).all():
        return {}, ["no delay: the readings after it have no dK"]
    row: Row = dict(zip(("delay_cycles", "delay_cycles_std"), transient.delay(), strict=True))
    row["least_rate_ratio"] = np.exp(measured - transient.baseline.log_rate(terms)).min()
    if not event.count:
        return row, ["no transient stands out from the scatter of the rates"]
    last_interval = abs(np.diff(history.a[transient.readings[-2:]])[0])
    row |= {"affected_mm": transient.length, "affected_mm_std": last_interval / np.sqrt(3)}
    if transient.has_arrested():
        return row, ["the crack arrested, so the delay is a lower bound"]
    notes = []
    if transient.is_unfinished:
        state = "still retarded" if row["delay_cycles"] > 0 else "still accelerated"
        when = "the end" if event.end == history.a.size - 1 else "the next event"
        notes.append(f"{state} at {when}, so the delay and the affected length are lower bounds")
    if event.change.kind in RETARDING:
        columns, note = _wheeler(transient, row)
        row, notes = row | columns, [*notes, note]
    return row, notes


def _ratio(history: LoadHistory, event: Event) -> float:
    """Return the ratio of peak loads, or of load ranges where only the minimum changed."""
    change, load = event.change, history.peak
    if change.kind in ("underload", "minimum load"):
        load = history.column("load_max_N") - history.column("load_min_N")
    if change.kind in ("overload", "underload"):
        ordinary = load[change.after] if load[change.after] > 0 else load[change.before]
        return float(np.fmax.reduce(load[change.before + 1 : change.after]) / ordinary)
    return float(load[change.before] / load[change.after])


def overloads_of(test: Test, method: Method = "secant") -> Table:
    """Return a row for each overload, underload and block change of a test.

    Parameters
    ----------
    test
        One specimen's cycles.
    method
        Does not change the result: a polynomial would smear a transient, so secants are used.

    Returns
    -------
    Table
        With the columns of `OVERLOADS`. The ``note`` says why any value is NaN.
    """
    history, rows = LoadHistory(test), []
    events, baseline = history.outcome
    for number, event in enumerate(events, 1):
        change = event.change
        row: Row = {}
        if event.readings.size < 2:
            notes = ["no delay: no rate follows it"]
        elif baseline is None:
            notes = [f"no delay: a baseline needs {FEWEST_RATES} rates outside the transients"]
        else:
            row, notes = _measured(_Transient(history, event, history.stretches[number], baseline))
        if not history.lone[change.before + 1]:
            first, last = history.cycle[[change.before, change.after]]
            notes.append(f"the load changed between cycles {first:.0f} and {last:.0f}")
        elif event.doubtful_from == change.before:
            notes.append("the crack sped up before this reading, so its load may be a block's")
        if number > 1 and events[number - 2].count and events[number - 2].end >= event.at:
            notes.append("its delay includes what was left of the event before")
        row |= {"event": number, "kind": change.kind, "ratio": _ratio(history, event)}
        row |= {"cycle": history.cycle[event.at], "a_mm": history.column("a_mm")[event.at]}
        rows.append(row | {"note": "; ".join(filter(None, notes))})
    return _table(rows, OVERLOADS)


def _rates_between(history: LoadHistory, readings: np.ndarray, stretch: np.ndarray) -> list[Row]:
    """Return a row for each secant, with its mean length in place of its distance."""
    baseline, rows = history.outcome[1], []
    terms = history.secants(readings, stretch)[0]
    expected = np.exp(baseline.log_rate(terms)) if baseline else np.full(len(terms), np.nan)
    opening = np.where(history.lone, np.nan, history.column("load_open_N"))
    deviation = history.column("a_mm_std")
    for (first, last), usual in zip(pairwise(readings), expected, strict=True):
        own = opening[max(first, stretch[0]) : last + 1]
        cycles = history.cycle[last] - history.cycle[first]
        rows.append(
            {
                "distance_mm": (history.a[first] + history.a[last]) / 2,
                "da_dN": (history.a[last] - history.a[first]) / cycles,
                "da_dN_std": np.hypot(deviation[first], deviation[last]) / cycles,
                "baseline_da_dN": usual,
                "load_open_N": np.nanmean(own) if np.isfinite(own).any() else np.nan,
            }
        )
    return rows


def transients_of(test: Test, method: Method = "secant") -> Table:
    """Return a row for each rate near each event of `overloads_of`.

    Parameters
    ----------
    test
        One specimen's cycles.
    method
        Does not change the result: a polynomial would smear a transient, so secants are used.

    Returns
    -------
    Table
        With the columns of `TRANSIENTS`.
    """
    history, rows = LoadHistory(test), []
    events = history.outcome[0]
    for number, event in enumerate(events, 1):
        around = max(event.count, _AROUND)
        earlier = events[number - 2].readings if number > 1 else history.before
        before = _rates_between(history, earlier[-around - 1 :], history.stretches[number - 1])
        later = event.readings[: event.count + around + 1]
        for row in before + _rates_between(history, later, history.stretches[number]):
            distance = row["distance_mm"] - history.a[event.at]
            rows.append(row | {"event": number, "distance_mm": distance})
    return _table(rows, TRANSIENTS)


def in_words(row: Mapping[str, Any]) -> str:
    """Return a row of `overloads_of` as a line for the terminal."""
    kind = row["kind"] + " step" * (row["kind"] not in ("overload", "underload"))
    text = f"{kind} of ratio {row['ratio']:.3g} at cycle {row['cycle']:,.0f}"
    if np.isfinite(row["a_mm"]):
        text += f" (a = {row['a_mm']:.2f} mm)"
    phrases = {
        "delay_cycles": "a delay of {delay_cycles:,.0f} ± {delay_cycles_std:,.0f} cycles",
        "affected_mm": "{affected_mm:.2f} mm affected",
        "least_rate_ratio": "least rate {least_rate_ratio:.2g} of the baseline",
        "wheeler_exponent": "Wheeler exponent {wheeler_exponent:.2f} ± {wheeler_exponent_std:.2f}",
    }
    values = dict(row)
    found = [phrase.format(**values) for name, phrase in phrases.items() if np.isfinite(row[name])]
    text += ": " * bool(found) + ", ".join(found).replace(" ± nan", "")
    return "; ".join(filter(None, [text, row["note"]]))
