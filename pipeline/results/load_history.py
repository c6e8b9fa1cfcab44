"""The overloads and block changes of one test, and how far the transient of each reaches."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fitting.basics.field import Real
from fitting.basics.yielding import irwin_zone
from fitting.growth.overloads import (
    FEWEST_RATES,
    Baseline,
    Change,
    find_changes,
    fit_baseline,
    transient_count,
)
from pipeline.results.growth_columns import DRIVING_FORCES
from pipeline.results.validity import Test

#: The columns that a rate takes from its readings, each with the power of K that it goes as.
_POWERS = dict.fromkeys((*DRIVING_FORCES, "K_max"), 1)
_POWERS |= {"load_max_N": 0, "load_min_N": 0, "R": 0, "cyclic_zone_mm": 2}
#: An overload changes these in the cycles after it, so those cannot stand for the ones before.
_SHIELDED = ("dK_CJP", "dK_CJP_classic", "dK_eff")
#: A test's last rates help to fit the baseline if they are within this factor of its first ones'.
_SETTLED = 1.5
#: The baseline and the ends of the transients are found in turn, at most this often.
_ROUNDS = 8
#: The coefficients of the baseline's terms where the rates leave them open, and their deviations.
_USUAL = np.array([0.0, 3.0, 0.0, 0.0, 0.0, 0.0])
_SPREAD = np.array([1e3, 1.0, 1.5, 10.0, 3.0, 3.0])
#: Events after which the crack is expected to slow. After others it may slow or speed up.
RETARDING = ("overload", "high-low")
_NAMES = {
    "overload": "an overload",
    "underload": "an underload",
    "high-low": "a step down in load",
    "low-high": "a step up in load",
    "minimum load": "a step in the minimum load",
}


@dataclass(frozen=True)
class Event:
    """A change of load and its transient. Integers are indices among the readings with a length.

    Attributes
    ----------
    at
        The reading at which the change is taken to have happened.
    readings
        Those that give the rates from there to the next event.
    count
        How many of those rates belong to the transient.
    doubtful_from
        The reading after which rates cannot be trusted.
    """

    change: Change
    at: int
    readings: np.ndarray
    count: int
    doubtful_from: int

    @property
    def end(self) -> int:
        """The reading at which the transient is over."""
        return int(self.readings[self.count])


class LoadHistory:
    """What the loads of a test did, and what its crack did in answer."""

    def __init__(self, test: Test) -> None:
        self.test, self.rows = test, test.rows
        self.cycle, self.a = test.cycles["cycle"][test.rows], test.lengths[test.rows]
        self.peak = self.column("load_max_N")
        span = self.peak - self.column("load_min_N")
        has_loads = np.isfinite(self.peak).any()
        if not has_loads:
            self.peak = np.fmax(self.column("K_max"), self.column("dK"))
        self.changes, self.lone, self.dips = find_changes(self.cycle, self.a, self.peak, span)
        if not has_loads:  # K leaps by itself as the ligament runs out
            self.changes = [change for change in self.changes if change.kind != "low-high"]

    def column(self, name: str) -> Real:
        """Return a column at the readings, as it was recorded."""
        return np.asarray(self.test.cycles[name][self.rows], float)

    def factor(self, a: Real) -> Real:
        """Return what K is proportional to at one load; 1 if the specimen is unknown."""
        if self.test.specimen is None or np.isnan(self.test.cycles["a_mm"]).all():
            return np.ones(np.shape(a))
        return np.asarray(self.test.specimen.K(1.0, a))

    @cached_property
    def steady(self) -> Test:
        """The test with the loads of the cycles around each overload in place of its own."""
        if not self.lone.any():
            return self.test
        cycles, factor = dict(self.test.cycles), self.factor(self.a)
        lone, ordinary = np.flatnonzero(self.lone), np.flatnonzero(~self.lone)
        following = np.searchsorted(ordinary, lone)
        before, after = ordinary[following - 1], ordinary[following]
        grown, whole = self.a[lone] - self.a[before], self.a[after] - self.a[before]
        share = np.clip(np.divide(grown, whole, out=np.zeros(lone.size), where=whole > 0), 0, 1)
        if (factor != 1).any():  # the formula carries K on, so a new load after it stays out
            share = np.where(self._is_same_level(before, after), share, 0)
        for name, power in _POWERS.items():
            level = self.column(name) / factor**power
            rise = np.nan_to_num(level[after] - level[before]) * (name not in _SHIELDED)
            cycles[name] = cycles[name].astype(float)
            cycles[name][self.rows[lone]] = (level[before] + share * rise) * factor[lone] ** power
        return replace(self.test, cycles=cycles)

    def _is_same_level(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Whether the load changes between two readings no more than it did just before them."""
        earlier = np.maximum(2 * before - after, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            across = np.log(self.peak[after] / self.peak[before])
            usual = np.log(self.peak[before] / self.peak[earlier])
        return np.asarray(np.abs(across) <= 2 * np.abs(usual))

    def carried(self, name: str, readings: np.ndarray, a: Real) -> Real:
        """Return a steady K, load or ratio at lengths ``a``, from the ``readings`` around them."""
        power, lengths = _POWERS[name], self.a[readings]
        level = self.steady.cycles[name][self.rows[readings]] / self.factor(lengths) ** power
        if not (known := np.isfinite(level)).any():
            return np.full(np.shape(a), np.nan)
        between = np.interp(a, np.maximum.accumulate(lengths[known]), level[known])
        return np.asarray(between * self.factor(a) ** power)

    @cached_property
    def has_dK(self) -> bool:
        """Whether any reading has a ΔK."""
        return bool(np.isfinite(self.column("dK")).any())

    def terms(self, readings: np.ndarray, a: Real) -> Real:
        """Return the baseline's terms at lengths ``a``, under the loads of ``readings``.

        They are those of Walker's law. Without ΔK, the load and a cubic in length stand in for it.
        """
        ratio = np.clip(np.nan_to_num(self.carried("R", readings, a)), 0, 0.99)
        drive = self.carried("dK" if self.has_dK else "load_max_N", readings, a)
        drive = drive if self.has_dK else drive * (1 - ratio)
        length = (a - self.a[0]) / (np.ptp(self.a) or 1.0) * (not self.has_dK)
        with np.errstate(divide="ignore", invalid="ignore"):
            walker = [np.ones(a.size), np.log(drive), np.log(1 - ratio)]
        return np.column_stack([*walker, length, length**2, length**3])

    def _fit(self, terms: Real, log_rate: Real) -> Baseline | None:
        known = np.isfinite(terms.sum(axis=1) + log_rate)
        return fit_baseline(terms[known], log_rate[known], _USUAL, _SPREAD)

    def _spaced(self, first: int, last: int) -> np.ndarray:
        """Return the readings from one to another that are far enough apart to give rates."""
        kept = [first]
        for reading in range(first + 1, last + 1):
            if self.test.are_apart(self.rows[kept[-1]], self.rows[reading]):
                kept.append(reading)
        if kept[-1] != last:
            left = self.cycle[last] - self.cycle[kept[-1]]
            if len(kept) > 1 and left < self.cycle[kept[-1]] - self.cycle[kept[-2]]:
                kept.pop()  # too little is left for a rate, and it is no arrest
            kept.append(last)
        return np.array(kept)

    def secants(self, readings: np.ndarray, loaded: np.ndarray) -> tuple[Real, Real]:
        """Return the terms, under the loads of ``loaded``, and ln(da/dN) between ``readings``."""
        a = self.a[readings]
        with np.errstate(divide="ignore"):
            log_rate = np.log(np.maximum(np.diff(a), 0) / np.diff(self.cycle[readings]))
        return self.terms(loaded, (a[1:] + a[:-1]) / 2), log_rate

    @cached_property
    def stretches(self) -> list[np.ndarray]:
        """The readings before the first event, and those under the loads that follow each."""
        firsts = [0, *(change.after for change in self.changes)]
        lasts = [change.before + bool(self.lone[change.before + 1]) for change in self.changes]
        ends = zip(firsts, [*lasts, self.a.size - 1], strict=True)
        return [np.arange(first, max(first, last) + 1) for first, last in ends]

    def _is_under_new_load(self, change: Change, baseline: Baseline | None) -> bool:
        """Whether the rate up to a change is nearer to that of its load than to the old load's."""
        if baseline is None:
            return not self.lone[change.before + 1]
        pair = np.array([change.before, change.before + 1])
        if not self.lone[pair[1]]:
            pair[1] = change.after
        elif not self.test.are_apart(*self.rows[pair]):
            return False
        terms, measured = self.secants(pair, pair[:1])
        old = baseline.log_rate(terms)[0]
        if self.lone[pair[1]]:
            gain = baseline.coefficients[1] * np.log(self.peak[pair[1]] / self.peak[pair[0]])
            return bool(measured[0] - old > max(gain / 2, 3 * baseline.scatter))
        new = baseline.log_rate(self.secants(pair, pair[1:])[0])[0]
        return bool((measured[0] - (old + new) / 2) * (new - old) > 0)

    def _event(self, change: Change, stretch: np.ndarray, baseline: Baseline | None) -> Event:
        early = self._is_under_new_load(change, baseline)
        if self.lone[change.before + 1]:
            at = change.after - 1
            doubtful_from = change.before + (not early)
        else:
            at, doubtful_from = change.before if early else change.after, change.before
        readings = self._spaced(at, int(stretch[-1]))
        if baseline is None:
            count = self._count_in_zone(change, readings)
        else:
            terms, measured = self.secants(readings, stretch)
            faster = np.nan_to_num(measured - baseline.log_rate(terms), neginf=-1e3)
            deviations = np.nan_to_num(np.hypot(baseline.scatter, baseline.deviation(terms)))
            signs = (-1,) if change.kind in RETARDING else (-1, 1)
            count = max(transient_count(sign * faster, deviations) for sign in signs)
        return Event(change, at, readings, count, doubtful_from)

    def highest(self, change: Change) -> int:
        """Return the reading whose peak load leaves the plastic zone of a change."""
        last = change.after if self.lone[change.before + 1] else change.before + 1
        return change.before + int(np.nan_to_num(self.peak[change.before : last]).argmax())

    def _count_in_zone(self, change: Change, readings: np.ndarray) -> int:
        """Count the rates in the plastic zone of a change, or all if that is unknown."""
        if change.kind not in RETARDING:
            return 0
        K_max = self.column("K_max")[self.highest(change)]
        zone = irwin_zone(K_max, self.test.yield_strength or np.nan, None)
        return int(np.count_nonzero(~(self.a[readings[:-1]] - self.a[readings[0]] >= zone)))

    def _first_baseline(self, before: tuple[Real, Real]) -> Baseline | None:
        """Fit the rates before any event, with the test's last rates if those have settled."""
        stretch = self.stretches[-1]
        readings = self._spaced(int(stretch[0]), int(stretch[-1]))
        in_zone = self._count_in_zone(self.changes[-1], readings) if self.test.yield_strength else 0
        skipped = max(readings.size // 2, in_zone if self.has_dK else 0)
        terms, measured = self.secants(readings[skipped:], stretch)
        if measured.size < FEWEST_RATES:  # too few to show that the crack has recovered
            return self._fit(*before)
        if early := self._fit(*before):
            off = np.abs(measured - early.log_rate(terms)) - 2 * early.deviation(terms)
            settled = off < np.log(_SETTLED) + 2 * early.scatter
            if settled.mean() <= 0.5:
                return early
            terms, measured = terms[settled], measured[settled]
        return self._fit(np.vstack([before[0], terms]), np.append(before[1], measured))

    @cached_property
    def before(self) -> np.ndarray:
        """The readings that give the rates before the first event."""
        return self._spaced(0, int(self.stretches[0][-1]))

    @cached_property
    def outcome(self) -> tuple[list[Event], Baseline | None]:
        """The events, and the baseline that the rates outside their transients follow."""
        if not self.changes:
            return [], None
        sure = self._spaced(0, self.changes[0].before)
        before = self.secants(sure, self.stretches[0])
        baseline, events = self._first_baseline(before), list[Event]()
        for _ in range(_ROUNDS):
            ends = [event.end for event in events]
            pairs = zip(self.changes, self.stretches[1:], strict=True)
            events = [self._event(change, stretch, baseline) for change, stretch in pairs]
            if baseline is None or ends == [event.end for event in events]:
                break
            limits = [later.doubtful_from for _, later in pairwise(events)] + [self.a.size]
            parts = [before]
            for event, stretch, limit in zip(events, self.stretches[1:], limits, strict=True):
                clear = event.readings[max(event.count, 1) :]
                parts.append(self.secants(clear[clear <= limit], stretch))
            terms, measured = map(np.concatenate, zip(*parts, strict=True))
            baseline = self._fit(terms, measured) or baseline
        return events, baseline

    def faults(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        """Return each reason to leave rates out, with a flag for the rows of each rate."""
        first, last = (self.test.cycles["cycle"][windows[:, end]] for end in (0, -1))
        found: dict[str, np.ndarray] = {}

        def mark(reason: str, start: int, end: int) -> None:
            overlaps = (last > self.cycle[start]) & (first < self.cycle[end]) & (end > start)
            found[reason] = found.get(reason, False) | overlaps

        for event in self.outcome[0]:
            change = event.change
            is_brief = self.lone[change.before + 1]
            changed = event.at if is_brief else change.after
            mark("the load changed between its readings", event.doubtful_from, changed)
            end = max(event.end, change.after)
            mark(f"it is in the transient after {_NAMES[change.kind]}", event.at, end)
        if self.dips.any():
            reason = "one of its readings has a lower load than those on either side"
            found[reason] = np.asarray(np.isin(windows, self.rows[self.dips]).any(axis=1))
        return found
