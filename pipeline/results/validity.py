"""The checks of ASTM E647 on one specimen's growth rates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

import fitting
from fitting.basics.field import Real
from pipeline.results.table import Table

#: Readings must be this far apart, mm, and so many times their precision. Near the threshold, which
#: is under this rate in mm/cycle, only the second holds.
_LEAST_MM, _PRECISIONS, _SLOW = 0.25, 10, 1e-5
#: A path this many degrees off the plane of symmetry is reported, and is invalid, over this share
#: of the width.
_REPORTED, _STRAYED, _OVER = 10, 20, 0.1
#: The steepest fall of K, 1/mm, taken over a mm. A test that is run at just that limit must pass.
_STEEPEST, _SLACK = -0.08, 1.1
#: A front's bow must be known to within what changes K by this share.
_CURVED = 0.05
Flags = np.ndarray


@dataclass(frozen=True)
class Test:
    """One specimen's cycles, with the columns of `GROWTH`, and what the checks need."""

    __test__ = False  # not one for pytest

    name: str
    cycles: Table
    specimen: fitting.Specimen | None = None
    notes: tuple[str, ...] | list[str] = field(default_factory=tuple)
    yield_strength: float | None = None
    given_precision: float | None = None
    #: The results of checks that are made elsewhere: by the check's name, a flag for each cycle.
    failed: Mapping[str, Flags] = field(default_factory=dict)

    @cached_property
    def lengths(self) -> Real:
        """Of the crack, or failing that its advances."""
        return self.cycles["a_mm" if np.isfinite(self.cycles["a_mm"]).any() else "advance_mm"]

    @cached_property
    def rows(self) -> np.ndarray:
        """The cycles that have a length, if they are in order."""
        rows = np.flatnonzero(np.isfinite(self.lengths))
        return rows if (np.diff(self.cycles["cycle"][rows]) > 0).all() else rows[:0]

    @cached_property
    def precision(self) -> float:
        """Of a reading, mm: as given, or the lesser of its stated deviation and its scatter.

        A deviation may hold errors that all readings share. Scatter holds uneven growth, so without
        a deviation it counts only where readings are close together. NaN if it is not known.
        """
        if self.given_precision or not self.rows.size:
            return self.given_precision or np.nan
        a, stated = self.lengths[self.rows], np.median(self.cycles["a_mm_std"][self.rows])
        if a.size < 6 or (np.isnan(stated) and np.median(np.diff(a)) >= _LEAST_MM):
            return float(stated)
        fours = np.arange(a.size - 3)[:, None] + np.arange(4)
        spans = self.cycles["cycle"][self.rows][fours]
        third = 1 / (spans[..., None] - spans[:, None] + np.eye(4)).prod(axis=-1)
        scatter = np.abs((third * a[fours]).sum(axis=1)) / np.linalg.norm(third, axis=1)
        return float(np.fmin(stated, np.median(scatter) / 0.6745))

    @cached_property
    def _steady(self) -> Real:
        """The lengths without their retreats, so that noise chooses no reading."""
        steady = self.lengths.astype(float)
        if self.rows.size:
            steady[self.rows] = isotonic_regression(steady[self.rows]).x
        return steady

    def are_apart(self, first: np.ndarray | int, last: np.ndarray | int, count: int = 1) -> Flags:
        """Whether two readings are far enough apart for so many increments."""
        grown, cycles = (v[last] - v[first] for v in (self._steady, self.cycles["cycle"]))
        slow = (grown < _SLOW * cycles) & (grown > 0)
        least = np.fmax(_LEAST_MM * ~slow, _PRECISIONS * self.precision)
        return np.asarray(grown >= count * least - 1e-9)

    def spaced(self) -> np.ndarray:
        """The rows without those that come too soon after another."""
        kept = self.rows[:1].tolist()
        for row in self.rows[1:].tolist():
            kept += [row] * bool(self.are_apart(kept[-1], row))
        return np.array(kept, int)


class Unknown(Exception):
    """A check cannot be made, for want of what the message names."""


def _specimen(test: Test) -> fitting.Specimen:
    if test.specimen is None or np.isnan(test.cycles["a_mm"]).all():
        raise Unknown("the specimen's type and size, and a crack length")
    return test.specimen


def _measurement(test: Test, windows: np.ndarray) -> Flags:
    return np.asarray((test.cycles["grade"][windows] == "do_not_use").any(axis=1))


def _formula(test: Test, windows: np.ndarray) -> Flags:
    (low, high), a = _specimen(test).valid_lengths, test.lengths[windows].mean(axis=1)
    return np.asarray(
        ((a < low) | (a > high)) & (test.cycles["dK_from"][windows[:, 0]] == "handbook")
    )


def _ligament(test: Test, windows: np.ndarray) -> Flags:
    specimen, loads = _specimen(test), test.cycles["load_max_N"]
    if test.yield_strength is None or np.isnan(loads).all():
        raise Unknown("the yield strength" if test.yield_strength is None else "the peak load")
    left, needed = specimen.ligament(loads, test.lengths, test.yield_strength)
    return np.asarray((left < needed)[windows].any(axis=1))


def _increment(test: Test, windows: np.ndarray) -> Flags:
    return ~test.are_apart(windows[:, 0], windows[:, -1], windows.shape[1] - 1)


def _precision(test: Test, windows: np.ndarray) -> Flags:
    if np.isnan(test.precision):
        raise Unknown("the precision of a reading")
    return np.asarray(
        np.diff(test.lengths[windows]).mean(axis=1) < _PRECISIONS * test.precision / 2
    )


def path_angles(test: Test) -> Real:
    """Degrees off the plane of symmetry over the last tenth of the width; NaN before that."""
    a, off = test.lengths[test.rows], test.cycles["offset_mm"][test.rows]
    angles, span = np.full(test.lengths.size, np.nan), _OVER * _specimen(test).width
    if np.isnan(off).all():
        raise Unknown("the tip's distance from the plane of symmetry")
    before = np.interp(a - span, np.maximum.accumulate(a), off, left=np.nan)
    angles[test.rows] = np.degrees(np.arctan(np.abs(off - before) / span))
    return angles


def _direction(test: Test, windows: np.ndarray) -> Flags:
    strayed = test.lengths[path_angles(test) > _STRAYED]
    ends, span = test.lengths[windows[:, [0, -1]]], _OVER * _specimen(test).width
    return np.asarray(((ends[:, 1:] > strayed - span) & (ends[:, :1] < strayed)).any(axis=1))


def _falling(test: Test, windows: np.ndarray) -> Flags:
    k = np.where(np.isnan(test.cycles["K_max"]), test.cycles["dK"], test.cycles["K_max"])
    if (rows := test.rows[k[test.rows] > 0]).size < 2:
        raise Unknown("K at each reading")
    a, middle = np.maximum.accumulate(test.lengths[rows]), test.lengths[windows].mean(axis=1)
    before, after = (np.interp(middle + side, a, np.log(k[rows])) for side in (-0.5, 0.5))
    return np.asarray(after - before < _STEEPEST * _SLACK)


def _front(test: Test, windows: np.ndarray) -> Flags:
    """The handbook's K is for the mean length already, wherever the bow is measured."""
    specimen, bow = _specimen(test), test.cycles["bow_mm_std"]
    if np.isnan(bow).all():
        raise Unknown("a measured front")
    change = specimen.factor(test.lengths + bow) / specimen.factor(test.lengths) - 1
    if np.nanmedian(change) > _CURVED:
        raise Unknown("a surer measure of the front")
    return np.zeros(len(windows), bool)


def _other_side(test: Test, windows: np.ndarray) -> Flags:
    if "front and back" not in test.failed:
        raise Unknown("a length at the back face")
    return np.asarray(test.failed["front and back"][windows].any(axis=1))


class Check(NamedTuple):
    """``fails`` flags the rates, given the rows of the readings that each is from."""

    name: str
    reason: str
    fails: Callable[[Test, np.ndarray], Flags]


CHECKS = [
    Check("measurement", "it rests on a step that is not to be used", _measurement),
    Check("range of the K formula", "the handbook's K does not hold at this length", _formula),
    Check("ligament", "the ligament is too small for small-scale yielding", _ligament),
    Check("increment", "the readings are too close together", _increment),
    Check("precision", "the readings are too close together", _precision),
    Check("direction", f"the path is over {_STRAYED}° off the plane of symmetry", _direction),
    Check("falling K", f"K falls by more than {-_STEEPEST:.0%} a mm", _falling),
    Check("curved front", "", _front),
    Check("front and back", "the lengths at the front and back faces differ too much", _other_side),
]


def checked(test: Test, windows: np.ndarray) -> dict[Check, Flags | Unknown]:
    """For each check, which rates fail it, or why it was not made."""
    found: dict[Check, Flags | Unknown] = {}
    for check in CHECKS:
        try:
            found[check] = check.fails(test, windows) if windows.size else np.zeros(0, bool)
        except Unknown as lack:
            found[check] = lack
    return found


def reasons(test: Test, windows: np.ndarray, rate: Real) -> np.ndarray:
    """Why each rate is invalid; empty if it is valid."""
    flags = [(c.reason, own) for c, own in checked(test, windows).items() if isinstance(own, Flags)]
    flags.append(("the crack did not grow", ~(rate > 0)))
    each = (dict.fromkeys(why for why, own in flags if own[i]) for i in range(rate.size))
    return np.array(list(map("; ".join, each)), object)


def remarks(test: Test) -> list[str]:
    """What the standard wants reported, though it is valid."""
    try:
        most = np.fmax.reduce(path_angles(test), initial=0)
    except Unknown:
        return []
    return [f"its path runs up to {most:.0f}° off the plane of symmetry"] * bool(most > _REPORTED)
