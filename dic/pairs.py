"""Correlate one stereo pair of frames with its references."""

from typing import Any

from numpy.typing import ArrayLike

from dic.correlation import Correlator, CrackFinder
from dic.result import StereoCorrelation
from dic.stereo import SecondCamera


def correlate_stereo(
    references: tuple[ArrayLike, ArrayLike],
    deformed: tuple[ArrayLike, ArrayLike],
    subset: int = 31,
    step: int = 5,
    *,
    crack: ArrayLike | CrackFinder | None = None,
    **options: Any,
) -> StereoCorrelation:
    """Follow a grid of points in the frames of two cameras.

    Parameters
    ----------
    references, deformed
        The first camera's image and the second's, each a 2-D array ``[row, column]``.
    subset, step
        Side of the square subset (odd) and spacing of the grid, px.
    crack
        (x, y) points from the mouth to the tip, px, in the first camera's reference. Subsets are
        cut there.
    **options
        As for `Correlator`.

    Returns
    -------
    StereoCorrelation
        In pixels, on a grid in the first camera's reference.
    """
    if len(references) != 2 or len(deformed) != 2:
        raise ValueError("references and deformed must each be two images, one from each camera")
    first = Correlator(references[0], subset=subset, step=step, **options)
    second = SecondCamera.prepare(first, references[1], references[0])
    return second.follow(first.correlate(deformed[0], crack=crack), deformed[1])
