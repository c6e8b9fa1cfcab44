"""Regular patterns, such as a printed grid, which match themselves again at every pitch."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from dic.filters import Image, standardise

#: A pattern is regular if a shift of up to `_REACH` px leaves it this well correlated with itself.
_ALIKE, _REACH = 0.8, 40
_PLACES = 9


def _peaks(score: NDArray[Any], least: float) -> NDArray[np.complex128]:
    """The local maxima above ``least``, as column + i row."""
    row, column = np.nonzero((score >= cv2.dilate(score, np.ones((3, 3)))) & (score > least))
    return np.asarray(column + 1j * row)


def _some(shape: tuple[int, ...], x: NDArray[Any], y: NDArray[Any], edge: int) -> NDArray[np.intp]:
    """The indices of a few scattered positions that are clear of the image's border."""
    clear = (np.minimum(x, shape[1] - 1 - x) >= edge) & (np.minimum(y, shape[0] - 1 - y) >= edge)
    return np.random.default_rng(0).permutation(np.flatnonzero(clear))[:_PLACES]


def _round(image: NDArray[Any], x: int, y: int, half: int) -> NDArray[Any]:
    return image[y - half : y + half + 1, x - half : x + half + 1]


def pitch_of(image: NDArray[Any], x: NDArray[Any], y: NDArray[Any]) -> float:
    """The shortest shift, px, at which the pattern round most positions repeats; 0 if none."""
    reach = min(_REACH, min(image.shape) // 5)
    pitches, places = list[float](), _some(image.shape, x, y, 2 * reach)
    for index in places:
        if 2 * pitches.count(np.inf) >= len(places):  # the median is settled
            return 0.0
        area = standardise(_round(image, x[index], y[index], 2 * reach))
        area -= cv2.blur(area, (reach | 1,) * 2)  # uneven light is alike at any shift
        score = cv2.matchTemplate(area, area[reach:-reach, reach:-reach], cv2.TM_CCOEFF_NORMED)
        # An edge or a line is alike along itself, but that ridge is joined to the middle.
        hills = cv2.connectedComponents((score > _ALIKE).astype(np.uint8))[1]
        apart = _peaks(np.where(hills == hills[reach, reach], np.float32(0), score), _ALIKE)
        pitches.append(np.abs(apart - reach * (1 + 1j)).min() if apart.size > 3 else np.inf)
    pitch = float(np.median(pitches)) if pitches else np.inf
    return pitch if pitch < np.inf else 0.0


def _overall_shift(reference: Image, deformed: Image) -> complex:
    """What the flaws and edges of the pattern say of the motion; zero if they say nothing."""
    window = cv2.createHanningWindow(reference.shape[::-1], cv2.CV_32F)
    shift, response = cv2.phaseCorrelate(reference * window, deformed * window)
    return complex(*shift) if response > 20 / np.sqrt(reference.size) else 0j


def starts(
    reference: Image, deformed: Image, x: NDArray[Any], y: NDArray[Any], half: int, pitch: float
) -> Iterator[tuple[int, tuple[float, float]]]:
    """Indices of positions, the best matched first, each with its likeliest displacement."""
    overall, reach = _overall_shift(reference, deformed), int(pitch) + 1
    dx, dy = round(overall.real), round(overall.imag)
    found = []
    for index in _some(deformed.shape, x + dx, y + dy, half + reach):
        area = _round(deformed, x[index] + dx, y[index] + dy, half + reach)
        subset = _round(reference, x[index], y[index], half)
        score = cv2.matchTemplate(area, subset, cv2.TM_CCOEFF_NORMED)
        if (peaks := _peaks(score, 0.9 * score.max()) - reach * (1 + 1j)).size:
            nearest = peaks[np.abs(peaks).argmin()]
            found.append((-float(score.max()), int(index), (dx + nearest.real, dy + nearest.imag)))
    return (start[1:] for start in sorted(found))
