"""Choose the points of a field that a fit uses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fitting.crack import Crack, Tip, places_along, tip_coordinates
from fitting.field import Field, one_per_cell

Index = NDArray[np.intp]
_MOST_POINTS = 12_000
#: Points that share their noise are thinned while this many are left, or this many if ``sparse``.
_PLENTY, _ENOUGH = 2500, 900


@dataclass(frozen=True)
class Annulus:
    """The radii, mm, between which points are fitted."""

    inner: float
    outer: float

    def __post_init__(self) -> None:
        if not 0 < self.inner < self.outer:
            raise ValueError(f"an annulus needs 0 < inner < outer, not {self.inner}, {self.outer}")


def _within(field: Field, tip: Tip, annulus: Annulus, index: Index | None = None) -> Index:
    z = (field.positions if index is None else field.positions[index]) - tip.origin
    inside = ((distance := np.abs(z)) >= annulus.inner) & (distance <= annulus.outer)
    if np.isfinite(tip.span):
        inside &= np.abs(z + tip.span * tip.axis) >= annulus.inner
    return np.flatnonzero(inside) if index is None else index[inside]


def _tilings(field: Field) -> Iterator[int]:
    """The grid steps between points, widest first, at which they lose under 5% of their precision.

    Noise is shared in proportion to the overlap of subsets, so those that just tile the surface
    lose nothing, and nor do those at a whole fraction of that distance.
    """
    for every in range(int(field.window / field.spacing / (1 if field.averaged else 2)), 1, -1):
        share = every * field.spacing / field.window
        if share * (1 + 2 * np.sum(1 - np.arange(share, 1, share))) < 1.05:
            yield every


def _tiled(field: Field, crack: Crack, every: int, staggered: bool) -> Index:
    """Points so many steps apart, with a row of them as close to each face as is allowed."""
    known, pitch = field.places.worked_out(crack), every * field.spacing
    staggered &= pitch > 0.7 * field.window
    if (every, staggered) not in known:
        along, across = places_along(crack, field)
        off = np.abs(across) - crack.clearance
        if every not in known:
            known[every] = one_per_cell(field.positions, pitch)
        index = known[every]
        if staggered:
            between = one_per_cell(field.positions, pitch, 0.5)
            index = np.append(index, between[~np.isin(between, index, kind="table")])
        index = index[(off[index] > pitch / 2) | (along[index] > 0)]
        row = np.flatnonzero((off > 0) & (off < pitch / 2) & (along <= 0))
        row = row[np.argsort(off[row], kind="stable")]
        cells = 2 * (along[row] // pitch) + (across[row] > 0)
        known[every, staggered] = np.sort(
            np.append(index, row[np.unique(cells, return_index=True)[1]])
        )
    return np.asarray(known[every, staggered])


def _thinned(field: Field, index: Index, most: int, *, halves: bool) -> Index:
    every = np.ceil(np.sqrt(index.size / most) - 0.1)
    if halves and index.size > _PLENTY:  # points half a window apart hold nearly all there is
        wide = min(field.window // (2 * field.spacing), np.sqrt(index.size / _PLENTY) // 1)
        every = max(every, wide)
    return (
        index[one_per_cell(field.positions[index], field.spacing * every)] if every > 1 else index
    )


def choose_points(
    field: Field,
    crack: Crack,
    tip: Tip,
    annulus: Annulus,
    most: int = _MOST_POINTS,
    *,
    sparse: bool = False,
    staggered: bool = False,
) -> Index:
    """Valid points in the annulus and clear of the crack, evenly thinned to about ``most``.

    If ``sparse``, a large annulus is tiled with subsets. Real ones share their noise less evenly
    than `_tilings` supposes, and a ``staggered`` second layer wins back the few per cent lost.
    """
    index = None
    for every in _tilings(field) if sparse and field.positions.size > _PLENTY else ():
        if (
            tiles := _within(field, tip, annulus, _tiled(field, crack, every, staggered))
        ).size >= _ENOUGH * (1 + staggered):
            index = tiles if tiles.size < 2 * most else None
            break
    if index is None:
        index = _thinned(field, _within(field, tip, annulus), most, halves=not sparse)
    return index[tip_coordinates(crack, tip, field.positions[index])[2] > crack.clearance]
