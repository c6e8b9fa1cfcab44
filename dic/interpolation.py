"""Image filters and sub-pixel sampling.

Sampling uses the cubic O-MOMS basis (Blu, Thévenaz and Unser): the same four taps as a cubic
B-spline with a smaller phase error, which is what biases a measured shift.
"""

from typing import Any

import cv2
import numpy as np
from numba import njit
from numpy.typing import NDArray

from dic.simd import LANES, load, ramp, store

Image = NDArray[np.float32]

#: Border, in pixels, around every array that the kernel reads, so vector loads stay inside it.
PAD = 16
#: Gaussian prefilter, in pixels. It removes the frequencies that no short kernel interpolates.
SMOOTHING = 0.6
#: Largest displacement gradient for which eight neighbours may share one integer offset. Their
#: fractions then stray at most 0.2 outside [0, 1], where the cubic piece still holds.
VECTOR_GRADIENT = 0.06


def _taps(response: NDArray[Any], reach: int) -> Image:
    """Centre taps of the filter with this frequency response."""
    return np.roll(np.fft.ifft(response).real, reach)[: 2 * reach + 1].astype(np.float32)


_OMEGA = 2 * np.pi * np.fft.fftfreq(128)
_GAUSS = cv2.getGaussianKernel(7, SMOOTHING).ravel().astype(np.float32)
_GAUSS_RESPONSE = np.cos(np.outer(_OMEGA, np.arange(-3, 4))) @ _GAUSS
_COEFFICIENT_TAPS = _taps(_GAUSS_RESPONSE / (13 / 21 + 8 / 21 * np.cos(_OMEGA)), 8)
_DERIVATIVE_TAPS = np.array([[-1, 9, -45, 0, 45, -9, 1]], np.float32) / 60


def standardise(image: NDArray[Any]) -> Image:
    """Zero mean and unit variance, so nothing later depends on bit depth or contrast."""
    values: Any = image.astype(np.float64 if image.itemsize > 2 else np.float32)
    if image.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        values[~finite] = values[finite].mean() if finite.any() else 0.0
    mean, deviation = (float(moment[0, 0]) for moment in cv2.meanStdDev(values))
    values -= mean
    values *= 1 / deviation if deviation > 0 else 0.0
    return np.ascontiguousarray(values, np.float32)


def _padded(image: Image) -> Any:
    return cv2.copyMakeBorder(image, PAD, PAD, PAD, PAD, cv2.BORDER_REFLECT_101)


def smoothed(image: Image) -> Image:
    """The image, prefiltered and padded."""
    return np.asarray(cv2.sepFilter2D(_padded(image), -1, _GAUSS, _GAUSS))


def reference_planes(image: Image) -> tuple[Image, Image, Image]:
    """The smoothed image and its derivatives along columns and rows, each padded."""
    smooth = smoothed(image)
    along_x: Any = cv2.filter2D(smooth, -1, _DERIVATIVE_TAPS)
    along_y: Any = cv2.filter2D(smooth, -1, _DERIVATIVE_TAPS.T)
    return smooth, along_x, along_y


def coefficients(image: Image) -> Image:
    """Padded interpolation coefficients of the smoothed image."""
    return np.asarray(cv2.sepFilter2D(_padded(image), -1, _COEFFICIENT_TAPS, _COEFFICIENT_TAPS))


@njit(inline="always")
def _weights(t: Any) -> Any:
    """The four taps at fraction ``t``, which is a scalar or a vector."""
    s = np.float32(1) - t
    first = s * (s * s * np.float32(1 / 6) + np.float32(1 / 42))
    last = t * (t * t * np.float32(1 / 6) + np.float32(1 / 42))
    second = ((t * np.float32(0.5) - np.float32(1)) * t + np.float32(1 / 14)) * t
    second = second + np.float32(13 / 21)
    return first, second, np.float32(1) - first - second - last, last


@njit(inline="always")
def _cell(table: Image, x: float, y: float) -> tuple[int, int]:
    """Integer part of a padded position, held where every tap can be read."""
    column = min(max(int(x), 1), table.shape[1] - LANES - 3)
    return column, min(max(int(y), 1), table.shape[0] - 3)


@njit(fastmath=True, nogil=True)
def sample(table: Image, x: float, y: float) -> float:
    """Grey level at one padded position."""
    column, row = _cell(table, x, y)
    a, b, c, d = _weights(np.float32(x - column))
    down = _weights(np.float32(y - row))
    value = np.float32(0)
    i = np.uint64(column - 1)
    for k in range(4):
        j = np.uint64(row - 1 + k)
        value += down[k] * (
            a * table[j, i]
            + b * table[j, i + np.uint64(1)]
            + c * table[j, i + np.uint64(2)]
            + d * table[j, i + np.uint64(3)]
        )
    return float(value)


@njit(inline="always")
def _across(table: Image, at: int, taps: Any) -> Any:
    near = taps[0] * load(table, at) + taps[1] * load(table, at + 1)
    return near + taps[2] * load(table, at + 2) + taps[3] * load(table, at + 3)


@njit(inline="always")
def _row_polynomial(warp: NDArray[np.float64], axis: int, dy: int) -> tuple[float, float, float]:
    """One displacement component along a subset row, as a polynomial in dx."""
    constant, slope, bend = warp[axis, 0] + warp[axis, 2] * dy, warp[axis, 1], 0.0
    if warp.shape[1] > 3:
        constant += warp[axis, 5] * dy * dy
        slope += warp[axis, 4] * dy
        bend = warp[axis, 3]
    return constant, slope, bend


@njit(fastmath=True, nogil=True)
def sample_subset(
    table: Image,
    column: int,
    row: int,
    half: int,
    warp: NDArray[np.float64],
    out: Image,
    vector_gradient: float,
) -> None:
    """Fill ``out`` with the warped subset, row by row, each row padded to whole vectors.

    ``warp[axis]`` holds the displacement's coefficients of 1, dx, dy and, for second order,
    dx², dx dy, dy². ``column`` and ``row`` are the padded centre.
    """
    chunks = (2 * half + LANES) // LANES
    stride = table.shape[1]
    lane = ramp() - 3.5
    at = 0
    for dy in range(-half, half + 1):
        u0, u1, u2 = _row_polynomial(warp, 0, dy)
        v0, v1, v2 = _row_polynomial(warp, 1, dy)
        gentle = max(abs(u1) + 2 * half * abs(u2), abs(v1) + 2 * half * abs(v2)) < vector_gradient
        for chunk in range(chunks):
            if gentle:
                dx = chunk * LANES - half + 3.5
                x = column + dx + u0 + (u1 + u2 * dx) * dx - 3.5
                y = row + dy + v0 + (v1 + v2 * dx) * dx
                i, j = _cell(table, x, y)
                along = _weights((lane * u2 + (u1 + 2 * u2 * dx)) * lane + (x - i))
                down = _weights((lane * v2 + (v1 + 2 * v2 * dx)) * lane + (y - j))
                corner = (j - 1) * stride + i - 1
                value = down[0] * _across(table, corner, along)
                value = value + down[1] * _across(table, corner + stride, along)
                value = value + down[2] * _across(table, corner + 2 * stride, along)
                store(out, at, value + down[3] * _across(table, corner + 3 * stride, along))
            else:
                for k in range(LANES):
                    dx = chunk * LANES - half + k
                    x = column + dx + u0 + (u1 + u2 * dx) * dx
                    out[at + k] = sample(table, x, row + dy + v0 + (v1 + v2 * dx) * dx)
            at += LANES
