"""Measure a crack's speed from its tips and the frames' times, and give a material that speed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

import fitting
from fitting.basics.field import Real
from pipeline.results.step import End, Findings

#: Below this share of the shear waves' speed, inertia changes K by under 0.2%.
_SLOW = 0.05
#: Nearer than this to the Rayleigh speed no crack runs, and K hangs on the last digit of a speed.
_FASTEST = 0.9
#: Stands in for a density that is not given, kg/m³, only to judge whether one is needed. It gives
#: the waves' speed of any polymer, ceramic or common metal within a factor of 2.
_USUAL_DENSITY = 3000.0
#: A speed comes from the tips of at most this many frames.
_FRAMES = 5
#: A curve follows some tips unless chance would put them so far from it this seldom.
_BY_CHANCE = 0.01
#: No tip is taken to be surer than this, mm, so that those of exact fields have a weight.
_SUREST = 1e-4
#: A speed is worth a refit if it has moved by this many deviations, or its deviation by this share.
_MOVED = 0.5


@dataclass(frozen=True)
class Speed:
    """A tip's speed and its standard deviation, m/s, and where that tip is, mm."""

    value: float
    std: float
    x: float
    y: float


#: By step, the speed of each tip that has one.
Speeds = Mapping[int, tuple[Speed, ...]]


class _Slope(NamedTuple):
    value: float
    std: float
    #: Whether its curve follows the points within their errors.
    follows: bool


def _slope(time: Real, place: Real, std: Real, degree: int) -> _Slope:
    """Return the slope at time 0 of a weighted polynomial."""
    span = np.ptp(time)
    design = np.vander(time / span, degree + 1, increasing=True) / std[:, None]
    rows = np.linalg.pinv(design)
    terms, spare = rows @ (place / std), time.size - degree - 1
    squares = np.sum((design @ terms - place / std) ** 2)
    follows = spare > 0 and squares < chdtri(spare, _BY_CHANCE)
    return _Slope(float(terms[1] / span), float(np.linalg.norm(rows[1]) / span), bool(follows))


def _smooth_slope(time: Real, place: Real, std: Real) -> _Slope:
    """Return a parabola's slope; or a line's, if there are too few points to check a parabola.

    More points are never given a line, however well it follows them. Tips that are fitted with one
    speed shift so as to hide an acceleration, and later rounds would then keep that speed.
    """
    if time.size == 2:
        return _slope(time, place, std, 1)
    parabola = _slope(time, place, std, 2)
    if time.size > 3 or not (line := _slope(time, place, std, 1)).follows:
        return parabola
    return line._replace(std=math.hypot(line.std, parabola.value - line.value))


def rate_at(time: Real, place: Real, std: Real, own: int) -> tuple[float, float]:
    """Return the rate of advance at one of a few points in time order, and its deviation.

    It is from a smooth curve through all the points, or a line through all but one stray. Failing
    that, as when a crack starts or stops, it is from the point's neighbours alone.
    """
    time = time - time[own]
    if (slope := _smooth_slope(time, place, std)).follows or time.size == 2:
        return slope.value, slope.std
    for stray in range(1, time.size - 1) if time.size == _FRAMES else ():
        others = np.arange(time.size) != stray
        if (slope := _slope(time[others], place[others], std[others], 1)).follows:
            return slope.value, slope.std
    beside, three = slice(max(own - 1, 0), own + 2), _window(own, time.size, 3)
    slope = _smooth_slope(time[beside], place[beside], std[beside])
    rates = np.diff(place[three]) / np.diff(time[three])
    return slope.value, math.hypot(slope.std, np.ptp(rates) / 2)


def _window(own: int, count: int, width: int) -> slice:
    """Return the ``width`` places nearest to one of ``count``."""
    start = max(min(own - width // 2, count - width), 0)
    return slice(start, start + width)


class _Sighting(NamedTuple):
    step: int
    time: float
    end: End


def _tracks(found: Mapping[int, Findings], times: Mapping[int, float]) -> list[list[_Sighting]]:
    """Sort the tips by crack: each joins the nearest earlier one that heads the same way."""
    tracks: list[list[_Sighting]] = []
    for step in sorted(found):
        if math.isnan(times[step]):
            continue
        ends = [tip.end for tip in found[step].tips if not tip.borrowed]
        pairs = sorted(
            (abs(end.at - track[-1].end.at), slot, number)
            for slot, end in enumerate(ends)
            for number, track in enumerate(tracks)
            if (end.heading / track[-1].end.heading).real > 0
        )
        numbers: dict[int, int] = {}
        for _, slot, number in pairs:
            if slot not in numbers and number not in numbers.values():
                numbers[slot] = number
        for slot, end in enumerate(ends):
            if slot not in numbers:
                tracks.append([_Sighting(step, times[step], end)])
            elif times[step] > tracks[numbers[slot]][-1].time:
                tracks[numbers[slot]].append(_Sighting(step, times[step], end))
    return [track for track in tracks if len(track) > 1]


def _along(track: Sequence[_Sighting]) -> Iterator[tuple[int, Speed]]:
    """Yield each step of a track with its speed."""
    for index, own in enumerate(track):
        window = _window(index, len(track), _FRAMES)
        near, heading = track[window], own.end.heading
        time = np.array([other.time for other in near])
        moves = np.array([other.end.at - own.end.at for other in near])
        std = np.fmax([other.end.std for other in near], _SUREST)
        # A crack that has turned runs along its newest part, and not along its overall heading.
        if ((chord := moves[-1] - moves[0]) / heading).real > 10 * std.max():
            heading = chord / abs(chord)
        rate, rate_std = rate_at(time, (moves / heading).real, std, index - window.start)
        yield own.step, Speed(rate / 1000, rate_std / 1000, own.end.at.real, own.end.at.imag)


def measured_speeds(found: Mapping[int, Findings], times: Mapping[int, float]) -> Speeds:
    """Return the speeds of the tips that some steps found for themselves, given their times, s."""
    speeds: dict[int, tuple[Speed, ...]] = {}
    for track in _tracks(found, times):
        for step, speed in _along(track):
            speeds[step] = (*speeds.get(step, ()), speed)
    return dict(sorted(speeds.items()))


def nearest(speeds: Sequence[Speed], at: complex) -> Speed | None:
    """Return that of a step's speeds whose tip is nearest to a point."""
    return min(speeds, key=lambda speed: abs(complex(speed.x, speed.y) - at), default=None)


def rayleigh_speed(material: fitting.Material) -> float:
    """Return the speed of surface waves, m/s, within 0.5% (Viktorov); NaN without a density."""
    nu = (3 - material.kappa) / 4  # that of the plane strain which has the same κ
    return material.shear_wave_speed * (0.862 + 1.14 * nu) / (1 + nu)


def is_fast(speed: Speed, material: fitting.Material) -> bool:
    """Tell whether inertia matters at a speed; or, without a density, whether it may."""
    waves = replace(material, density=material.density or _USUAL_DENSITY).shear_wave_speed
    return speed.value > max(_SLOW * waves, speed.std)


def any_is_fast(speeds: Speeds, material: fitting.Material) -> bool:
    """Tell whether any tip of a test `is_fast`."""
    return any(is_fast(speed, material) for own in speeds.values() for speed in own)


def is_impossible(speed: Speed, material: fitting.Material) -> bool:
    """Tell whether a speed is near the Rayleigh speed, or past it."""
    return speed.value > _FASTEST * rayleigh_speed(material)


def moving(material: fitting.Material, speed: Speed | None) -> fitting.Material:
    """Return the material with a tip's speed, if that matters and the terms for it are known."""
    if speed is None or not (material.density and material.is_classical):
        return material
    if not is_fast(speed, material) or is_impossible(speed, material):
        return material
    return replace(material, speed=speed.value, speed_std=speed.std)


def in_use(speeds: Sequence[Speed], material: fitting.Material) -> tuple[Speed, ...]:
    """Return a step's speeds if any enters its fits, and else none."""
    return tuple(speeds) if any(moving(material, speed).speed for speed in speeds) else ()


def call_for_refit(new: Speeds, old: Speeds, material: fitting.Material) -> bool:
    """Tell whether fits that were made with the ``old`` speeds would gain from the ``new``."""
    for step, speeds in new.items():
        for speed in speeds:
            now = moving(material, speed)
            before = moving(material, nearest(old.get(step, ()), complex(speed.x, speed.y)))
            change = max(abs(now.speed - before.speed), abs(now.speed_std - before.speed_std))
            if change > _MOVED * speed.std:
                return True
    return False
