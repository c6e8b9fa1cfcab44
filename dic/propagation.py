"""Spread matches over the grid, best first, from seeds and from measured neighbours.

The grid is split into tiles that threads work on in rounds. A tile sees its neighbours' points
only from earlier rounds, so the result does not depend on the number of threads or their timing.
"""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dic.caching import cached, is_cached
from dic.filters import PAD, Image
from dic.icgn import Problem, known_size, match, prepare
from dic.moments import Matrix, Space, Work, fill_patch
from dic.result import Status
from dic.simd import inlined

TILE = 32
#: How many neighbours may offer a point a start before it is given up.
TRIES = 3

_KNOWN_BYTES = 100_000_000
_NEVER = np.iinfo(np.int32).max
_OK = int(Status.OK)
_NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0))


class Points(NamedTuple):
    """The state of every grid point, changed in place as matches spread."""

    column: NDArray[np.int32]  # padded subset centres
    row: NDArray[np.int32]
    warp: Matrix
    zncc: Matrix
    status: NDArray[np.uint8]
    tries: NDArray[np.int8]  # starts left; 0 for points that are settled or not wanted
    solved: NDArray[np.int32]  # the round in which a point matched


def new_points(
    column: NDArray[np.int32], row: NDArray[np.int32], status: NDArray[np.uint8], terms: int
) -> Points:
    """Unmatched points; those whose status is NO_MATCH are to be tried."""
    return Points(
        column,
        row,
        np.zeros((*status.shape, 2, terms)),
        np.full(status.shape, np.nan),
        status.copy(),
        np.where(status == Status.NO_MATCH, TRIES, 0).astype(np.int8),
        np.full(status.shape, _NEVER, np.int32),
    )


class Known(NamedTuple):
    """What `icgn.prepare` gave for each grid point that is ``ready``, under one set of weights.

    Empty arrays keep nothing. A match is the same to the bit either way.
    """

    sums: Image
    ready: NDArray[np.bool_]


def new_known(shape: tuple[int, ...], terms: int) -> Known:
    """Room for a grid of this shape, unless that would take too much memory."""
    if 4 * known_size(terms) * math.prod(shape) > _KNOWN_BYTES:
        shape = 0, 0
    return Known(np.empty((*shape, known_size(terms)), np.float32), np.zeros(shape, bool))


class _Tile(NamedTuple):
    """A tile's grid points, and the corner of the pixels that their subsets cover."""

    top: int
    left: int
    bottom: int
    right: int
    row: int
    column: int
    origin_y: int  # where the problem's grey and weight begin in the padded image
    origin_x: int
    now: int  # the round
    known: Known
    spare: Image  # for one point's sums, if they are not kept
    shared: bool  # one patch serves all its subsets; False if they lie far apart


@inlined
def _push(heap: Matrix, size: int, zncc: float, point: int) -> None:
    """Add to a binary heap of ``size`` rows, which has the best correlation first."""
    while size > 0:
        parent = (size - 1) >> 1
        if heap[parent, 0] >= zncc:
            break
        heap[size, 0], heap[size, 1] = heap[parent, 0], heap[parent, 1]
        size = parent
    heap[size, 0], heap[size, 1] = zncc, point


@inlined
def _pop(heap: Matrix, size: int) -> int:
    """Take the best point from a heap, leaving ``size`` rows."""
    best, at, child = int(heap[0, 1]), 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1, 0] > heap[child, 0]
        if heap[child, 0] <= heap[size, 0]:
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at, child = child, 2 * child + 1
    heap[at, 0], heap[at, 1] = heap[size, 0], heap[size, 1]
    return best


@inlined
def _attempt(problem: Problem, points: Points, i: int, j: int, tile: _Tile, work: Work) -> bool:
    column, row = np.int64(points.column[i, j]), np.int64(points.row[i, j])
    left, top, corner = column - problem.half, row - problem.half, 0
    if tile.shared:
        corner = (top - tile.row) * 4 * work.patch.shape[2] + left - tile.column
    else:
        fill_patch(
            problem.grey, problem.weight, left - tile.origin_x, top - tile.origin_y, work.patch
        )
    sums, ready = tile.known
    known = sums[i, j] if ready.size else tile.spare
    if not (ready.size and ready[i, j]):
        prepare(work, corner, problem.half, known)
        if ready.size:
            ready[i, j] = True
    status, zncc = match(problem, column, row, points.warp[i, j], work, corner, known)
    points.status[i, j] = status
    points.zncc[i, j] = zncc if zncc != 0 else np.nan
    points.tries[i, j] = 0 if status == _OK else points.tries[i, j] - 1
    if status == _OK:
        points.solved[i, j] = tile.now
    return status == _OK


@inlined
def _carry(source: Matrix, dx: int, dy: int, target: Matrix) -> None:
    """Start a point from its neighbour's warp."""
    for axis in range(2):
        for k in range(source.shape[1]):
            target[axis, k] = source[axis, k]
        target[axis, 0] += source[axis, 1] * dx + source[axis, 2] * dy


@cached
def _fill_tile(
    problem: Problem, points: Points, seeded: Any, tile: _Tile, work: Work, heap: Any
) -> None:
    top, left, bottom, right = tile.top, tile.left, tile.bottom, tile.right
    (height, width), now = points.status.shape, tile.now
    if tile.shared:
        x, y = tile.column - tile.origin_x, tile.row - tile.origin_y
        fill_patch(problem.grey, problem.weight, x, y, work.patch)
    size = np.int64(0)
    for i in range(top - (top > 0), bottom + (bottom < height)):
        for j in range(left - (left > 0), right + (right < width)):
            inside = top <= i < bottom and left <= j < right
            if inside and seeded[i, j]:
                seeded[i, j] = False
                offers = _attempt(problem, points, i, j, tile, work)
            else:
                offers = points.solved[i, j] == now - 1 and (now == 1 or not inside)
            if offers:
                _push(heap, size, points.zncc[i, j], i * width + j)
                size += 1
    while size:
        size -= 1
        i, j = divmod(_pop(heap, size), width)
        for di, dj in _NEIGHBOURS:
            k, m = i + di, j + dj
            if top <= k < bottom and left <= m < right and points.tries[k, m] > 0:
                dx = points.column[k, m] - points.column[i, j]
                dy = points.row[k, m] - points.row[i, j]
                _carry(points.warp[i, j], dx, dy, points.warp[k, m])
                if _attempt(problem, points, k, m, tile, work):
                    _push(heap, size, points.zncc[k, m], k * width + m)
                    size += 1


def _work_on(
    problem: Problem,
    points: Points,
    seeded: Any,
    known: Known,
    space: Space,
    now: int,
    top: int,
    left: int,
) -> None:
    """Run the kernel on a tile that has points to try."""
    window, half = np.s_[top : top + TILE, left : left + TILE], problem.half
    wanted = points.tries[window] > 0
    rows, columns = points.row[window][wanted], points.column[window][wanted]
    row, column, side = int(rows.min()) - half, int(columns.min()) - half, 2 * half + 1
    height, width = int(rows.max()) + half + 1 - row, int(columns.max()) + half + 1 - column
    shared = height * width < rows.size * side**2
    y = x = 0
    if not isinstance(problem.grey, np.ndarray):
        y, x = row - PAD, column - PAD
        part = np.s_[y : row + height + PAD, x : column + width + PAD]
        problem = problem._replace(grey=problem.grey[part], weight=problem.weight[part].copy())
    bottom, right = top + wanted.shape[0], left + wanted.shape[1]
    spare = np.empty(known.sums.shape[2], np.float32)
    tile = _Tile(top, left, bottom, right, row, column, y, x, now, known, spare, shared)
    work = space.work(height, width) if shared else space.work(side, side)
    _fill_tile(problem, points, seeded, tile, work, np.empty(((TILE + 2) ** 2, 2)))


def _beside(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    padded = np.pad(flags, 1)
    return padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]


def spread(
    problem: Problem,
    points: Points,
    seeded: NDArray[np.bool_],
    threads: int,
    known: Known | None = None,
) -> None:
    """Match the seeded points from their present warps, then all they and earlier matches reach.

    ``known`` is used and added to. Other threads may be doing the same with other frames.
    """
    points.solved[:] = np.where(points.status == Status.OK, 0, _NEVER)
    seeded = seeded & (points.tries > 0)
    across = -(-seeded.shape[1] // TILE)
    now, terms, mine = 1, points.warp.shape[3], threading.local()
    known = known or new_known((0, 0), terms)
    # Others see a point as ready only once its sums are wholly written.
    own = known._replace(ready=known.ready.copy())

    def fill(tile: int) -> None:
        if not hasattr(mine, "space"):
            mine.space = Space(problem.half, terms)
        top, left = tile // across * TILE, tile % across * TILE
        _work_on(problem, points, seeded, own, mine.space, now, top, left)

    with ThreadPoolExecutor(threads) as pool:
        while True:
            due = seeded | (_beside(points.solved == now - 1) & (points.tries > 0))
            i, j = np.divmod(np.flatnonzero(due), due.shape[1])
            if not (tiles := np.unique(i // TILE * across + j // TILE).tolist()):
                break
            list(pool.map(fill, tiles) if threads > 1 and len(tiles) > 1 else map(fill, tiles))
            now += 1
    known.ready[own.ready] = True


def is_compiled() -> bool:
    """Whether the kernel is in memory or in numba's disk cache."""
    return is_cached(_fill_tile)


def compile_kernel() -> None:
    """Compile the kernel, or load it from the disk cache. Any thread may call this."""
    blank, centre = np.zeros((4 * PAD, 4 * PAD), np.float32), np.full((1, 1), 2 * PAD, np.int32)
    points = new_points(centre, centre, np.full((1, 1), Status.NO_MATCH, np.uint8), 3)
    spread(Problem(blank, blank.astype(np.uint8), blank, 3, 1.0), points, np.ones((1, 1), bool), 1)
