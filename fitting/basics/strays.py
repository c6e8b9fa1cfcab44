"""Find points that lie far from all the rest of a field, as a failed match or a filler does."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fitting.basics.field import Field

#: Strays lie beyond an empty ring whose radii are in this ratio. A mesh coarsens more gently.
_GAP = 2.0
#: They are at no more than this share of as many places as the rest. More are a second region.
_MOST = 0.02


def strays_of(field: Field) -> NDArray[np.bool_]:
    """Return a mask of the field's shape that is true at its stray points."""
    strays = np.zeros(field.x.shape, bool)
    if not field.valid.any():
        return strays
    axes = (field.x, field.y, field.z)
    places = np.array([axis[field.valid] for axis in axes if axis is not None])
    radius = np.hypot.reduce(places - np.median(places, axis=1, keepdims=True))
    outer = np.sort(radius)[radius.size // 2 :]
    for edge in outer[:-1][outer[1:] / _GAP > outer[:-1]]:
        beyond = radius > edge
        # A filler such as 9999 may be in many rows, but it is one place.
        if np.unique(places[:, beyond], axis=1).shape[1] <= _MOST * np.count_nonzero(~beyond):
            strays[field.valid] = beyond
            break
    return strays


def without_strays(field: Field) -> Field:
    """Return the field with any strays missing, positions and all, so that they set no extent."""
    if not (strays := strays_of(field)).any():
        return field
    x, y, u, v = np.where(strays, np.nan, [field.x, field.y, field.u, field.v])
    z = None if field.z is None else np.where(strays, np.nan, field.z)
    return replace(field, x=x, y=y, u=u, v=v, z=z)
