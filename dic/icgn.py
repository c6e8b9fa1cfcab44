"""Inverse-compositional Gauss-Newton on the ZNSSD criterion, for one subset.

Pan, Li and Tong, Exp. Mech. 53 (2013). Each pixel has a 0/1 weight, which pads rows to whole
vectors and cuts the subset at a mask edge or a crack face.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dic.interpolation import PAD, Image, sample_subset
from dic.result import Status
from dic.simd import LANES, load, ramp, store, total, zeros

Matrix = NDArray[np.float64]

#: Iteration ends when the next step would move the subset's pixels by less than this, px RMS.
TOLERANCE = 5e-4
MAX_ITERATIONS = 25
#: The smallest share of a subset that may be left after cutting.
MIN_SHARE = 0.25

_OK, _MASKED, _NO_TEXTURE = int(Status.OK), int(Status.MASKED), int(Status.NO_TEXTURE)
_OUT_OF_VIEW, _NOT_CONVERGED = int(Status.OUT_OF_VIEW), int(Status.NOT_CONVERGED)
_LOW_CORRELATION = int(Status.LOW_CORRELATION)


class Problem(NamedTuple):
    """A pair of images as the kernel reads them. All arrays are padded alike."""

    grey: Image
    along_x: Image
    along_y: Image
    weight: Image
    deformed: Image
    half: int
    min_zncc: float
    vector_gradient: float


@njit(nogil=True)
def scratch(half: int, terms: int) -> Any:
    """Work space for subsets of one size, with ``terms`` shape functions per axis."""
    width = (2 * half + LANES) // LANES * LANES
    size = -(-(2 * half + 1) * width // (4 * LANES)) * 4 * LANES
    n = 2 * terms
    # Rows: the steepest-descent images, then the reference, the weights and the warped subset.
    return np.zeros((n + 3, size), np.float32), np.zeros((n, n)), np.zeros((3, n))


@njit(inline="always")
def _dot(rows: Image, first: int, second: int) -> float:
    size = rows.shape[1]
    a = b = c = d = zeros()
    i, j = first * size, second * size
    for k in range(0, size, 4 * LANES):
        a = a + load(rows, i + k) * load(rows, j + k)
        b = b + load(rows, i + k + LANES) * load(rows, j + k + LANES)
        c = c + load(rows, i + k + 2 * LANES) * load(rows, j + k + 2 * LANES)
        d = d + load(rows, i + k + 3 * LANES) * load(rows, j + k + 3 * LANES)
    return total((a + b) + (c + d))


@njit(fastmath=True, nogil=True)
def _centre(rows: Image, which: int, count: float) -> None:
    """Remove a row's weighted mean, and zero its unweighted pixels."""
    size, weights = rows.shape[1], rows.shape[0] - 2
    mean = _dot(rows, which, weights) / count
    for k in range(0, size, LANES):
        at = which * size + k
        store(rows, at, (load(rows, at) - mean) * load(rows, weights * size + k))


@njit(fastmath=True, nogil=True)
def _gather(problem: Problem, column: int, row: int, rows: Image) -> float:
    """Copy the reference subset and its steepest-descent images; return its pixel count."""
    grey, along_x, along_y, weight, _, half, _, _ = problem
    size, n = rows.shape[1], rows.shape[0] - 3
    terms = n // 2
    chunks = (2 * half + LANES) // LANES
    for k in range(LANES):  # the warped row is free: borrow it for the last chunk's weights
        rows[n + 2, k] = 1.0 if (chunks - 1) * LANES + k <= 2 * half else 0.0
    tail = load(rows, (n + 2) * size)
    count = zeros()
    at = 0
    for dy in range(-half, half + 1):
        for chunk in range(chunks):
            source = (row + dy) * grey.shape[1] + column - half + chunk * LANES
            w = load(weight, source)
            if chunk == chunks - 1:
                w = w * tail
            count = count + w
            dx = ramp() + (chunk * LANES - half)
            for axis in range(2):
                slope = (load(along_y, source) if axis else load(along_x, source)) * w
                to = axis * terms * size + at
                store(rows, to, slope)
                store(rows, to + size, slope * dx)
                store(rows, to + 2 * size, slope * dy)
                if terms > 3:
                    store(rows, to + 3 * size, slope * dx * dx)
                    store(rows, to + 4 * size, slope * dx * dy)
                    store(rows, to + 5 * size, slope * (dy * dy))
            store(rows, n * size + at, load(grey, source))
            store(rows, (n + 1) * size + at, w)
            at += LANES
    return total(count)


@njit(fastmath=True, nogil=True, error_model="numpy")
def _factorise(rows: Image, lower: Matrix) -> bool:
    """Cholesky factor of the Hessian, with reciprocals on its diagonal; False if singular."""
    for i in range(lower.shape[0]):
        for j in range(i + 1):
            entry = value = _dot(rows, i, j)
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = value * lower[j, j]
            elif value > 1e-4 * entry + 1e-12:
                lower[i, i] = 1 / np.sqrt(value)
            else:
                return False
    return True


@njit(inline="always")
def _substitute(lower: Matrix, vector: Matrix) -> None:
    n = lower.shape[0]
    for i in range(n):
        for k in range(i):
            vector[i] -= lower[i, k] * vector[k]
        vector[i] *= lower[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            vector[i] -= lower[k, i] * vector[k]
        vector[i] *= lower[i, i]


@njit(inline="always")
def _in_view(table: Image, column: int, row: int, half: int, warp: Matrix) -> bool:
    """The outermost pixel is out of bounds too: interpolation there leans on a mirror image."""
    reach_x = half * (abs(1 + warp[0, 1]) + abs(warp[0, 2])) + 0.9
    reach_y = half * (abs(warp[1, 1]) + abs(1 + warp[1, 2])) + 0.9
    x, y = column + warp[0, 0], row + warp[1, 0]
    inside_x = PAD + reach_x <= x <= table.shape[1] - PAD - 1 - reach_x
    return inside_x and PAD + reach_y <= y <= table.shape[0] - PAD - 1 - reach_y


@njit(inline="always")
def _compose(warp: Matrix, step: Matrix, half: int) -> float:
    """Compose the warp with the step's inverse, to first order; return the step's size in px."""
    terms = warp.shape[1]
    xx, xy, yx, yy = 1 + warp[0, 1], warp[0, 2], warp[1, 1], 1 + warp[1, 2]
    square = 0.0
    for k in range(terms):
        du, dv = step[k], step[terms + k]
        warp[0, k] -= xx * du + xy * dv
        warp[1, k] -= yx * du + yy * dv
        lever = 1.0 if k == 0 else half**2 / 3 if k < 3 else half**4 / 9
        square += lever * (du * du + dv * dv)
    return float(np.sqrt(square))


@njit(fastmath=True, nogil=True, error_model="numpy")
def match(problem: Problem, column: int, row: int, warp: Matrix, work: Any) -> tuple[int, float]:
    """Refine ``warp`` in place for the subset at a padded centre; return its status and ZNCC."""
    rows, lower, vectors = work
    half, n = problem.half, lower.shape[0]
    reference, warped = n, n + 2
    if not _in_view(problem.deformed, column, row, half, warp):
        return _OUT_OF_VIEW, 0.0
    count = _gather(problem, column, row, rows)
    if count < MIN_SHARE * (2 * half + 1) ** 2:
        return _MASKED, 0.0
    _centre(rows, reference, count)
    energy = _dot(rows, reference, reference)
    if energy < 1e-10 * count or not _factorise(rows, lower):
        return _NO_TEXTURE, 0.0
    offset, step, pixels = vectors[0], vectors[1], rows[warped]
    for k in range(n):
        offset[k] = _dot(rows, k, reference)

    zncc = 0.0
    for iteration in range(MAX_ITERATIONS):
        sample_subset(problem.deformed, column, row, half, warp, pixels, problem.vector_gradient)
        _centre(rows, warped, count)
        warped_energy = _dot(rows, warped, warped)
        if warped_energy < 1e-10 * count:
            return _LOW_CORRELATION, 0.0
        previous, zncc = zncc, _dot(rows, reference, warped) / np.sqrt(energy * warped_energy)
        if iteration > 1 and zncc < problem.min_zncc and zncc - previous < 0.01:
            return _LOW_CORRELATION, zncc
        gain = np.sqrt(energy / warped_energy)
        for k in range(n):
            step[k] = gain * _dot(rows, k, warped) - offset[k]
        _substitute(lower, step)
        size = _compose(warp, step, half)
        if size > half:
            break
        if not _in_view(problem.deformed, column, row, half, warp):
            return _OUT_OF_VIEW, zncc
        # Each step is a small share of the last: larger, the less alike the two subsets are.
        if size * min(0.03 + 10 * (1 - zncc), 0.2) < TOLERANCE:
            return (_OK if zncc >= problem.min_zncc else _LOW_CORRELATION), zncc
    return _NOT_CONVERGED, zncc
