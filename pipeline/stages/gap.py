"""End a crack where the images show its gap to end, if that is wide enough to be seen.

The subsets put the tip where the jump in displacement fades. With much yielding that may be half
a subset out, since intense strain beside the path passes for opening.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import dic
import fitting
from dic.gap import Gap, measure_gap
from fitting.basics.crack import path_coordinates
from fitting.basics.field import as_xy
from fitting.locating.wedge import end_of_gap

#: A strain above this round the tip is plastic in any metal. With less, the field is near enough
#: elastic for the subsets and the series, which place the tip more finely than the gap does.
_YIELDED = 0.02


def _ending_at(crack: fitting.Crack, gap: Gap, end: float, std: float) -> fitting.Crack:
    """Return a crack that is cut back, or run on, to a distance ahead of its tip."""
    tip = complex(np.interp(end, gap.along, gap.seam))
    along = path_coordinates(crack, np.append(crack.nodes, tip))[0]
    # A node just behind the tip would give the last leg a wild direction.
    kept = crack.nodes[along[:-1] < along[-1] - crack.clearance / 4]
    return replace(crack, path=as_xy(np.append(kept, tip)), tip_std=std)


def ended_at_gap(
    crack: fitting.Crack, images: Sequence[NDArray[Any]], found: dic.Correlation
) -> fitting.Crack:
    """Return a crack that ends where its gap does, if it has yielded and that end is the surer.

    Parameters
    ----------
    crack
        As the subsets show it, px.
    images
        The reference and the frame.
    found
        Their correlation.
    """
    if (gap := measure_gap(images[0], images[1], found, crack.path)) is None:
        return crack
    end = end_of_gap(gap.along, gap.width, np.sqrt(np.diag(gap.covariance)), found.subset)
    if end is None or end[1] >= crack.tip_std:
        return crack
    stretch = gap.stretch[np.abs(gap.along - end[0]) < found.subset / 2].mean()
    return _ending_at(crack, gap, *end) if stretch > _YIELDED else crack
