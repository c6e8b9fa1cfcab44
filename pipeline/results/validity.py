"""The checks of ASTM E647 on one specimen's growth rates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

import fitting
from fitting.basics.field import Real
from pipeline.results.k_gradient import STEEPEST, falls_too_fast
from pipeline.results.table import Table

#: Readings must be this far apart, mm, and so many times their precision. Near the threshold, which
#: is under this rate in mm/cycle, only the second holds.
_LEAST_MM, _PRECISIONS, _SLOW = 0.25, 10, 1e-5
#: A path this many degrees off the plane of symmetry is reported, and is invalid, over this share
#: of the width.
_REPORTED, _STRAYED, _OVER = 10, 20, 0.1
#: The most that the two halves of an M(T) crack may differ, as a share of the width.
LOPSIDED = 0.025
#: An increment over the recommended one is invalid if it makes a secant too low by this share, for
#: a Paris exponent at the top of those usual in metals.
_BIASED, _EXPONENT = 0.03, 4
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


def _recommended_increment(test: Test, a: Real) -> Real:
    """Return the largest increment that ASTM E647 recommends at these lengths, mm."""
    if (specimen := test.specimen) is None:  # it is at least as wide as its crack is long
        return np.full(a.shape, 0.04 * np.nanmax(test.lengths))
    share = a / specimen.longest
    if specimen.kind == "MT":
        return specimen.width * np.where(share <= 0.6, 0.03, 0.02)
    return specimen.width * np.select([share <= 0.4, share <= 0.6], [0.04, 0.02], 0.01)


def _large_increment_bias(test: Test, windows: np.ndarray) -> Real:
    """Return the share by which each increment's secant is too low; NaN unless it is large.

    The crack spends most of an increment's cycles where it is slowest. If ln(da/dN) changes evenly
    by 2x over the increment, the secant is x / sinh(x) of the rate at the middle.
    """
    a = test.lengths[windows]
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.abs(np.diff(np.log(test.cycles["dK"][windows])))
        if test.specimen and np.isfinite(test.cycles["a_mm"]).any():
            # What a step in the load adds is not the increment's doing.
            change = np.fmin(change, np.abs(np.diff(np.log(test.specimen.factor(a)))))
        x = np.maximum(_EXPONENT * change / 2, 1e-9)
        is_large = np.diff(a) > _recommended_increment(test, a[:, :-1]) + 1e-9
        return np.where(is_large, 1 - x / np.sinh(x), np.nan)


def _large_increment(test: Test, windows: np.ndarray) -> Flags:
    if test.specimen is None and np.isnan(test.cycles["dK"]).all():
        raise Unknown("K at each reading")
    return np.asarray((_large_increment_bias(test, windows) > _BIASED).any(axis=1))


def path_angles(test: Test) -> Real:
    """Degrees off the plane of symmetry over the last tenth of the width.

    The path before the first reading is taken to run along that plane.
    """
    a, off = test.lengths[test.rows], test.cycles["offset_mm"][test.rows]
    angles, span = np.full(test.lengths.size, np.nan), _OVER * _specimen(test).width
    if np.isnan(off).all():
        raise Unknown("the tip's distance from the plane of symmetry")
    before = np.interp(a - span, np.maximum.accumulate(a), off)
    angles[test.rows] = np.degrees(np.arctan(np.abs(off - before) / span))
    return angles


def _direction(test: Test, windows: np.ndarray) -> Flags:
    """Flag every rate from where the path first strays: its tip stays off the plane after that."""
    strayed = np.flatnonzero(path_angles(test)[test.rows] > _STRAYED)
    if not strayed.size:
        return np.zeros(len(windows), bool)
    rows = test.rows[: strayed[0] + 1]
    start = test.lengths[rows[-1]] - _OVER * _specimen(test).width
    rows = rows[max(np.argmax(test.lengths[rows] > start) - 1, 0) :]
    a, off = test.lengths[rows], test.cycles["offset_mm"][rows]
    # The kink is the reading after which the path is steeper than one that is merely reported.
    away = np.copysign(1, off[-1] - off[0]) * off - np.tan(np.radians(_REPORTED)) * a
    return np.asarray(windows[:, -1] > rows[np.nanargmin(away)])


def _symmetry(test: Test, windows: np.ndarray) -> Flags:
    """Flag the rates of an M(T) crack whose halves differ. No other specimen has two."""
    if test.specimen is None or test.specimen.kind != "MT":
        return np.zeros(len(windows), bool)
    most = LOPSIDED * test.specimen.width
    apart = test.cycles.get("asymmetry_mm", np.full(test.lengths.size, np.nan))
    if np.isnan(apart).all():
        # With no datum, one tip's advance against the mean of both still shows uneven growth.
        lead = test.cycles["advance_mm"] - test.lengths
        apart = 2 * np.abs(lead - lead[test.rows[0]])
        if not (apart > most).any():
            raise Unknown("both tips' distances from the centre line")
    return np.asarray((apart > most)[windows].any(axis=1))


def _falling(test: Test, windows: np.ndarray) -> Flags:
    k = np.where(np.isnan(test.cycles["K_max"]), test.cycles["dK"], test.cycles["K_max"])
    if (rows := test.rows[k[test.rows] > 0]).size < 2:
        raise Unknown("K at each reading")
    return falls_too_fast(test.lengths[rows], k[rows], test.lengths[windows].mean(axis=1))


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
    Check("direction", f"the path has run over {_STRAYED}° off the plane of symmetry", _direction),
    Check("falling K", f"K falls by more than {-STEEPEST:.0%} a mm", _falling),
    Check("curved front", "", _front),
    Check("front and back", "the lengths at the front and back faces differ too much", _other_side),
    Check("largest increment", "the readings are too far apart", _large_increment),
    Check("symmetry", f"the halves of the crack differ by over {LOPSIDED} W", _symmetry),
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


def _about_path(test: Test) -> list[str]:
    try:
        most = np.fmax.reduce(path_angles(test), initial=0)
    except Unknown:
        return []
    return [f"its path runs up to {most:.0f}° off the plane of symmetry"] * bool(most > _REPORTED)


def _about_increments(test: Test) -> list[str]:
    if test.specimen is None or test.rows.size < 2:
        return []
    bias = _large_increment_bias(test, np.column_stack([test.rows[:-1], test.rows[1:]]))
    words = (
        "some readings are further apart than ASTM E647 recommends; their rates stay valid unless "
        f"that can make a secant over {_BIASED:.0%} too low"
    )
    return [words] * bool(np.isfinite(bias).any())


def remarks(test: Test) -> list[str]:
    """What should be reported with the rates, though it makes none invalid."""
    from_formula = "handbook" in test.cycles["dK_from"]
    assumed = test.specimen.assumptions if test.specimen and from_formula else ()
    return [*assumed, *_about_path(test), *_about_increments(test)]
