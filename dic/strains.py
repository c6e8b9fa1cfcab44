"""Strain from planes fitted to the displacement round each point."""

import cv2
import numpy as np
from numpy.typing import NDArray

from dic.crack import FACES, CrackLine
from dic.result import Correlation, Grid, Strain


def _gradient(correlation: Correlation, used: NDArray[np.bool_], reach: int) -> Grid:
    """du/dx, du/dy, dv/dx, dv/dy from the ``used`` points within ``reach`` grid steps."""
    offsets = np.arange(-reach, reach + 1.0) * correlation.step

    def moment(values: Grid, px: int, py: int) -> Grid:
        summed = cv2.sepFilter2D(
            values, -1, offsets**px, offsets**py, borderType=cv2.BORDER_CONSTANT
        )
        return np.asarray(summed)

    weight = used.astype(float)
    count = np.maximum(moment(weight, 0, 0), 1)
    x, y = moment(weight, 1, 0) / count, moment(weight, 0, 1) / count
    xx = moment(weight, 2, 0) / count - x * x
    xy = moment(weight, 1, 1) / count - x * y
    yy = moment(weight, 0, 2) / count - y * y
    determinant = xx * yy - xy * xy
    enough = (count >= offsets.size**2 / 4) & (determinant > 0.02 * offsets.var() ** 2)
    determinant = np.where(enough & used, determinant, np.nan)
    slopes = []
    for component in (correlation.u, correlation.v):
        values = np.where(used, component, 0.0)
        mean = moment(values, 0, 0) / count
        with_x = moment(values, 1, 0) / count - mean * x
        with_y = moment(values, 0, 1) / count - mean * y
        slopes += [yy * with_x - xy * with_y, xx * with_y - xy * with_x]
    return np.asarray(np.array(slopes) / determinant)


def strain(correlation: Correlation, *, window: int | None = None) -> Strain:
    """Strain by least-squares planes, which never reach across the correlation's crack.

    Parameters
    ----------
    window
        Side of the square of subset centres that each plane is fitted to, px. Default: the
        subset size, or three points if that is more.
    """
    smallest = 2 * correlation.step + 1
    if window is None:
        window = max(correlation.subset, smallest)
    if window < smallest:
        raise ValueError(
            f"a strain window of {window} px holds fewer than three points at a step of "
            f"{correlation.step} px; the smallest that works is {smallest} px"
        )
    reach = (window - 1) // (2 * correlation.step)
    gradient = _gradient(correlation, correlation.valid, reach)
    if correlation.crack is not None:
        line = CrackLine(correlation.crack)
        near = line.touches(correlation.x, correlation.y, reach * correlation.step)
        side = line.face(correlation.x, correlation.y)
        for face in FACES:
            own = side == face
            one_sided = _gradient(correlation, correlation.valid & own, reach)
            gradient = np.where(near & own, one_sided, gradient)
    ux, uy, vx, vy = gradient
    return Strain(
        exx=ux + (ux**2 + vx**2) / 2,
        eyy=vy + (uy**2 + vy**2) / 2,
        exy=(uy + vx + ux * uy + vx * vy) / 2,
    )
