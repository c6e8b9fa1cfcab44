"""Move a roughly known crack path onto the true seam, to a fraction of a pixel.

A pixel beside the crack matches the deformed image under its own face's motion and not under the
other's. Across the path, the seam is where switching from one motion to the other fits best.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from dic.crack import FACES, CrackLine
from dic.filters import PAD, Image, Standard, Unsmoothed
from dic.propagation import Points
from dic.result import Grid, Status

_STATION_PX = 8
#: Bend allowed to the path from one station to the next, px.
_BEND_PX = 0.08
#: A turn of this many radians, between legs of this many stations, is a corner.
_CORNER, _LEG = 0.24, 10


def _at(image: Image | Unsmoothed, position: NDArray[np.complex128]) -> Grid:
    """Grey levels at padded positions. Only the window that they span is read."""
    rows, columns = (
        slice(*np.clip([part.min() - 3, part.max() + 4], [0, 1], [side - 1, side]).astype(int))
        for part, side in zip((position.imag, position.real), image.shape, strict=True)
    )
    x, y = (position.real - columns.start), (position.imag - rows.start)
    places = x.astype(np.float32), y.astype(np.float32)
    return np.asarray(cv2.remap(image[rows, columns], *places, cv2.INTER_CUBIC), float)


def _mismatch(
    reference: Image | Unsmoothed,
    deformed: Standard,
    points: Points,
    usable: NDArray[np.bool_],
    strip: NDArray[np.complex128],
    own: NDArray[np.bool_],
) -> Grid:
    """Squared grey difference over each station's strip, moved as the nearest usable point.

    ``own`` marks the strip's columns that surely lie on this face; they set the brightness.
    """
    centres = (points.column + 1j * points.row)[usable]
    tree = KDTree(np.column_stack([centres.real, centres.imag]))
    middles = strip.mean(axis=(1, 2))
    nearest = tree.query(np.column_stack([middles.real, middles.imag]))[1]
    warp = points.warp[usable][nearest]
    motion = (warp[:, 0] + 1j * warp[:, 1]).T[..., None, None]
    lever = strip - centres[nearest, None, None]
    moved = strip + motion[0] + motion[1] * lever.real + motion[2] * lever.imag
    planes = []
    for image, position in ((reference, strip), (Unsmoothed(deformed), moved)):
        grey = _at(image, position.reshape(len(strip), -1)).reshape(strip.shape)
        sure = grey[..., own]
        grey -= sure.mean(axis=(1, 2), keepdims=True)
        contrasts = sure.std(axis=(1, 2))
        usual, overall = np.median(contrasts), np.sqrt(np.mean(contrasts**2))
        # Between sparse dots the usual contrast is that of noise alone.
        planes.append(grey / ((usual if usual > overall / 2 else overall) + 1e-9))
    return np.asarray(np.minimum((planes[0] - planes[1]) ** 2, 2.0).sum(axis=1))


def _allowed_bend(rough: Grid, spacing: float) -> Grid:
    """At each inner station, px. A stiff curve would round a corner off, and swing out after it."""
    middle, allowed = np.arange(_LEG, rough.size - _LEG), np.full(rough.size, _BEND_PX)
    before, after = (
        np.arctan((rough[middle + step] - rough[middle]) / (step * spacing))
        for step in (-_LEG, _LEG)
    )
    turn = np.abs(after - before)
    for corner in middle[(turn > _CORNER) & (turn == maximum_filter1d(turn, 2 * _LEG + 1))]:
        allowed[corner - 3 : corner + 4] = spacing / 2
    return allowed[1:-1]


def _smooth(rough: Grid, offset: Grid, variance: Grid, search: int, spacing: float) -> Grid:
    """The correction to ``rough`` that is nearest the offsets and leaves a stiff curve."""
    bend = np.diff(np.eye(len(offset)), 2, axis=0)
    stiffness = (bend.T / _allowed_bend(rough, spacing) ** 2) @ bend
    anchor = 1 / (2 * search) ** 2  # where the images say nothing, the rough path stands
    weight = 1 / variance
    for _ in range(4):
        curve = np.linalg.solve(
            stiffness + np.diag(weight + anchor), weight * offset - stiffness @ rough
        )
        weight = 1 / (variance + (offset - curve) ** 2 / 2)
    return np.asarray(curve, float)


def find_seam(
    reference: Image | Unsmoothed, deformed: Standard, points: Points, line: CrackLine, half: int
) -> CrackLine:
    """The path corrected by up to half a subset."""
    search = max(half * 2 // 3, 4)
    stations = np.linspace(-line.length, 0, int(np.clip(line.length / _STATION_PX, 3, 600)))
    across = np.arange(-2 * search, 2 * search + 1.0)
    along = stations[:, None, None] + np.arange(-_STATION_PX, _STATION_PX + 1.0)[:, None]
    strip = line.position(along, across) + PAD * (1 + 1j)

    x: Any = points.column - PAD
    y: Any = points.row - PAD
    clear = (points.status == Status.OK) & line.touches(x, y, 4 * half)
    clear[clear] = ~line.touches(x[clear], y[clear], half + search / 2)
    side = np.zeros(clear.shape, np.int8)
    side[clear] = line.face(x[clear], y[clear])
    cost = np.zeros((len(stations), across.size - 1))
    for face in FACES:
        usable = side == face
        if not usable.any():
            return line
        mismatch = _mismatch(reference, deformed, points, usable, strip, across * face >= search)
        # Up to a constant, each face's total on its own side of every place the seam could be.
        cost -= face * np.cumsum(mismatch, axis=1)[:, :-1]
    seam = across[:-1] + 0.5
    inside = np.abs(seam) < search
    cost, seam = cost[:, inside], seam[inside]
    likelihood = np.exp(-(cost - cost.min(axis=1, keepdims=True)) / 2)
    likelihood /= likelihood.sum(axis=1, keepdims=True)
    offset = likelihood @ seam
    variance = likelihood @ seam**2 - offset**2 + 0.1
    # A flat cost has the variance of the whole search range, and no information.
    variance /= np.maximum(1 - variance / seam.var(), 0.01) ** 2
    rough = (line.position(stations, 0) / line.direction).imag
    nodes = line.position(
        stations, _smooth(rough, offset, variance, search, stations[1] - stations[0])
    )
    try:
        return CrackLine(np.column_stack([nodes.real, nodes.imag]))
    except ValueError:  # the correction folded a very short path
        return line
