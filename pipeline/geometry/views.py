"""How pixels become the specimen frame: mm, x right, y up."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import dic
import fitting
from fitting.basics.field import Real

Point = tuple[float, float]
Lens = Literal["perspective", "telecentric"]


class View(ABC):
    """How the specimen appears in the reference image. Nothing else knows a pixel's size."""

    #: In the middle of the view. It converts sizes; positions go through `to_mm`.
    mm_per_px: float

    @abstractmethod
    def to_mm(self, pixels: ArrayLike) -> Real:
        """(column, row) pixels, along the last axis, as (x, y) mm."""

    @abstractmethod
    def to_px(self, points: ArrayLike) -> Real:
        """(x, y) mm, along the last axis, as (column, row) pixels."""

    @abstractmethod
    def field(self, found: dic.Correlation) -> fitting.Field:
        """A correlation as a field."""

    def optics(self, lens: Lens, distance: float | None) -> fitting.Optics:
        """What the fits must allow for, given the settings' lens and distance."""
        return fitting.Optics(lens, None, distance)

    def crack_in_mm(self, crack: fitting.Crack) -> fitting.Crack:
        """A crack in pixels as one in mm."""
        return _resized(crack, self.to_mm, self.mm_per_px)

    def crack_in_px(self, crack: fitting.Crack) -> fitting.Crack:
        """The inverse of `crack_in_mm`."""
        return _resized(crack, self.to_px, 1 / self.mm_per_px)


def _resized(crack: fitting.Crack, moved: Callable[[Real], Real], by: float) -> fitting.Crack:
    clearance, std, room = (size * by for size in (crack.clearance, crack.tip_std, crack.room))
    others = crack.neighbours and tuple(map(moved, crack.neighbours))
    return fitting.Crack(moved(crack.path), clearance, std, crack.embedded, room, others)


@dataclass(frozen=True)
class Scale(View):
    """A camera square to the specimen, with no distortion."""

    mm_per_px: float

    def to_mm(self, pixels: ArrayLike) -> Real:
        return np.asarray(pixels, float) * [self.mm_per_px, -self.mm_per_px]

    def to_px(self, points: ArrayLike) -> Real:
        return np.asarray(points, float) / [self.mm_per_px, -self.mm_per_px]

    def field(self, found: dic.Correlation) -> fitting.Field:
        return fitting.Field.from_correlation(found, self.mm_per_px)


def either(px: Point | None, mm: Point | None, view: View | None) -> Point | None:
    """A position that the settings give in one unit or the other, in mm."""
    if px is None or view is None:
        return mm
    x, y = view.to_mm(px).tolist()
    return x, y


def strain_in_specimen(strain: dic.Strain) -> dict[str, Real]:
    """Strain in image axes as strain in the specimen's: turning y over turns the shear."""
    return {"exx": strain.exx, "eyy": strain.eyy, "exy": -strain.exy}
