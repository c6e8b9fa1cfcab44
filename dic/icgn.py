"""Inverse-compositional Gauss-Newton on the ZNSSD criterion, for one subset.

Pan, Li and Tong, Exp. Mech. 53 (2013). Each pixel has a 0/1 weight, which cuts the subset at a
mask edge or a crack face.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dic.filters import PAD, Image
from dic.interpolation import VECTOR_GRADIENT, sample_subset
from dic.moments import Matrix, Weight, Work, project, reference_sums, warped_sums
from dic.result import Status
from dic.simd import inlined

#: Iteration ends when the next step would move the subset's pixels by less than this, px RMS.
TOLERANCE = 5e-4
MAX_ITERATIONS = 25
#: The smallest share of a subset that may be left after cutting.
MIN_SHARE = 0.25

_FACTOR = 3
_OK, _MASKED, _NO_TEXTURE = int(Status.OK), int(Status.MASKED), int(Status.NO_TEXTURE)
_OUT_OF_VIEW, _NOT_CONVERGED = int(Status.OUT_OF_VIEW), int(Status.NOT_CONVERGED)
_LOW_CORRELATION = int(Status.LOW_CORRELATION)


class Problem(NamedTuple):
    """A pair of images as the kernel reads them. All arrays are padded alike."""

    grey: Any  # the smoothed reference: an Image, or a `filters.Unsmoothed` outside the kernel
    weight: Weight
    deformed: Image
    half: int
    min_zncc: float


@inlined
def _factorise(lower: Matrix) -> bool:
    """Make the Hessian its Cholesky factor, with reciprocals on the diagonal; False if singular."""
    for i in range(lower.shape[0]):
        for j in range(i + 1):
            entry = value = lower[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = value * lower[j, j]
            elif value > 1e-4 * entry + 1e-12:
                lower[i, i] = 1 / math.sqrt(value)
            else:
                return False
    return True


@inlined
def _substitute(known: Image, vector: Matrix) -> None:
    """Solve with the packed Cholesky factor, in place."""
    n, at = vector.size, _FACTOR
    for i in range(n):
        value = vector[i]
        for k in range(i):
            value -= known[at + k] * vector[k]
        vector[i] = value * known[at + i]
        at += i + 1
    for i in range(n - 1, -1, -1):
        at -= i + 1
        vector[i] = value = vector[i] * known[at + i]
        for k in range(i):
            vector[k] -= known[at + k] * value


def known_size(terms: int) -> int:
    """How many numbers `prepare` gives, for ``terms`` shape functions per axis."""
    return _FACTOR + terms * (2 * terms + 1)


@inlined
def prepare(work: Work, corner: int, half: int, known: Image) -> None:
    """Fill ``known`` with all that depends on the reference subset alone.

    That is its pixel count, mean, energy (zero without texture) and the Hessian's factor.
    ``corner`` is the flat index of the subset's first pixel in ``work.patch``.
    """
    count, mean, energy = reference_sums(work, corner, half)
    textured = energy >= 1e-10 * count and _factorise(work.lower)
    known[0], known[1], known[2] = count, mean, energy if textured else 0.0
    at = _FACTOR
    for i in range(work.lower.shape[0]):
        for j in range(i + 1):
            known[at] = work.lower[i, j]
            at += 1


@inlined
def _in_view(table: Image, column: int, row: int, half: int, warp: Matrix) -> bool:
    """The outermost pixel is out of bounds too: interpolation there leans on a mirror image."""
    reach_x = half * (abs(1 + warp[0, 1]) + abs(warp[0, 2])) + 0.9
    reach_y = half * (abs(warp[1, 1]) + abs(1 + warp[1, 2])) + 0.9
    x, y = column + warp[0, 0], row + warp[1, 0]
    inside_x = PAD + reach_x <= x <= table.shape[1] - PAD - 1 - reach_x
    return inside_x and PAD + reach_y <= y <= table.shape[0] - PAD - 1 - reach_y


@inlined
def _compose(warp: Matrix, step: Matrix, half: int) -> float:
    """Compose the warp with the step's inverse, to first order; return the step's size in px."""
    terms = warp.shape[1]
    xx, xy, yx, yy = 1 + warp[0, 1], warp[0, 2], warp[1, 1], 1 + warp[1, 2]
    square, spread = 0.0, half * half / 3
    for k in range(terms):
        du, dv = step[k], step[terms + k]
        warp[0, k] -= xx * du + xy * dv
        warp[1, k] -= yx * du + yy * dv
        lever = 1.0 if k == 0 else spread if k < 3 else spread * spread
        square += lever * (du * du + dv * dv)
    return math.sqrt(square)


@inlined
def match(
    problem: Problem, column: int, row: int, warp: Matrix, work: Work, corner: int, known: Image
) -> tuple[int, float]:
    """Refine ``warp`` in place for the subset at a padded centre; return its status and ZNCC.

    ``corner`` and ``known`` are as for `prepare`.
    """
    half, step = problem.half, work.step
    if not _in_view(problem.deformed, column, row, half, warp):
        return _OUT_OF_VIEW, 0.0
    count, mean, energy = np.float64(known[0]), np.float64(known[1]), np.float64(known[2])
    if count < MIN_SHARE * (2 * half + 1) * (2 * half + 1):
        return _MASKED, 0.0
    if energy == 0:
        return _NO_TEXTURE, 0.0

    zncc = 0.0
    for iteration in range(MAX_ITERATIONS):
        sample_subset(problem.deformed, column, row, half, warp, work.warped, VECTOR_GRADIENT)
        warped_mean, warped_energy, product = warped_sums(work, corner, half, count, mean)
        if warped_energy < 1e-10 * count:
            return _LOW_CORRELATION, 0.0
        previous, zncc = zncc, product / math.sqrt(energy * warped_energy)
        if iteration > 1 and zncc < problem.min_zncc and zncc - previous < 0.01:
            return _LOW_CORRELATION, zncc
        gain = math.sqrt(energy / warped_energy)
        project(work, corner, half, gain, mean - gain * warped_mean)
        _substitute(known, step)
        size = _compose(warp, step, half)
        if size > half:
            break
        if not _in_view(problem.deformed, column, row, half, warp):
            return _OUT_OF_VIEW, zncc
        # Each step is a small share of the last: larger, the less alike the two subsets are.
        if size * min(0.03 + 10 * (1 - zncc), 0.2) < TOLERANCE:
            return (_OK if zncc >= problem.min_zncc else _LOW_CORRELATION), zncc
    return _NOT_CONVERGED, zncc
