"""A displacement field at scattered points, whether correlated here or imported."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from fitting.basics.nearest import Places

Real = NDArray[np.float64]
#: Plane vectors are complex numbers, x + iy.
Complex = NDArray[Any]
#: This odd offset keeps a regular grid's points off cell edges, where rounding would decide.
OFF_EDGE = 0.0137
#: One component shows only the sine of a rotation. A steeper slope than this is taken for no more.
_STEEPEST = 0.7
#: For each choice of `Field.components`, the one direction that was measured; None for both.
_DIRECTIONS: dict[str, complex | None] = {"uv": None, "u": 1 + 0j, "v": 1j}


class FitError(ValueError):
    """The data cannot support the result that was asked for; the message says why."""


def unmasked(values: ArrayLike) -> Real:
    """Values as plain floats, with NaN for any that a masked array hides."""
    return np.asarray(np.ma.asarray(values, float).filled(np.nan))


def as_xy(z: Complex) -> Real:
    """Complex positions as (..., 2) coordinates."""
    return np.stack([z.real, z.imag], axis=-1)


def turn_of(z: Complex, motions: Complex) -> complex:
    """The rigid rotation that best fits some displacements, as a unit complex number."""
    return complex(np.exp(1j * np.angle(np.vdot(z - z.mean(), z + motions))))


def cell_numbers(z: Complex, pitch: float, offset: float = 0.0) -> NDArray[np.int64]:
    """One number for each square of side ``pitch``, for every position in it.

    The squares start this share of a side before the first position.
    """
    column = ((z.real - z.real.min()) / pitch + (offset + OFF_EDGE)).astype(np.int64)
    row = ((z.imag - z.imag.min()) / pitch + (offset + OFF_EDGE)).astype(np.int64)
    return np.asarray(row * (column.max() + 1) + column)


def one_per_cell(z: Complex, pitch: float, offset: float = 0.0) -> NDArray[np.intp]:
    """The place of the first position in each square of side ``pitch``, square by square."""
    numbers = cell_numbers(z, pitch, offset)
    if numbers.max() > 16 * z.size:
        return np.unique(numbers, return_index=True)[1]
    first = np.full(numbers.max() + 1, z.size)
    np.minimum.at(first, numbers, np.arange(z.size))
    return first[first < z.size]


def scaled(
    x: Real, y: Real, u: Real, v: Real, size: float, *, y_down: bool
) -> tuple[Real, Real, Real, Real]:
    """Return positions and displacements in units of ``size`` mm, in the specimen frame."""
    upward = -size if y_down else size
    return x * size, y * upward, u * size, v * upward


class InPixels(Protocol):
    """What a field needs of a `dic.Correlation`, which this package does not import."""

    @property
    def x(self) -> Real: ...
    @property
    def y(self) -> Real: ...
    @property
    def u(self) -> Real: ...
    @property
    def v(self) -> Real: ...
    @property
    def subset(self) -> int: ...
    @property
    def shape_order(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Field:
    """Displacements in the specimen frame: mm, x right, y up.

    Attributes
    ----------
    x, y, u, v
        Reference positions and displacements, as arrays of one shape. NaN, or a masked array's
        mask, marks a missing point.
    window
        Side of the subset behind each value, mm; 0 if there is none or it is unknown. Points
        closer together than this share noise.
    averaged
        True if each value is the mean over its window, as first-order subsets give. The fits
        then average their model in the same way.
    pixel
        Size of the images' pixels, mm, if they lie along x and y; else 0. The error bars then
        allow for the bias of interpolating between pixels.
    w, z
        Displacement and position towards the cameras, if they were measured. Rigid motion is then
        removed in three dimensions.
    radius
        Of the surface's curve, mm, if it has been unrolled into this plane.
    components
        Which displacements were measured: "uv", or "u" or "v" alone, as moiré gives. The other is
        held as zeros, whatever was passed for it, and the fits leave it out.
    mirrored
        True if half of it is the mirror image of the other half. The error bars then count each
        pair of points once.
    """

    x: Real
    y: Real
    u: Real
    v: Real
    window: float = 0.0
    averaged: bool = False
    pixel: float = 0.0
    w: Real | None = None
    z: Real | None = None
    radius: float = np.inf
    components: str = "uv"
    mirrored: bool = False

    def __post_init__(self) -> None:
        for name in [*"xyuv", *(name for name in "wz" if getattr(self, name) is not None)]:
            object.__setattr__(self, name, unmasked(getattr(self, name)))
            if getattr(self, name).shape != self.x.shape:
                raise ValueError(f"x and {name} must have the same shape")
        if self.components not in _DIRECTIONS:
            raise ValueError(f'components must be "uv", "u" or "v", not {self.components!r}')
        for name in set("uv") - set(self.components):
            object.__setattr__(self, name, np.zeros_like(self.x))

    @classmethod
    def from_correlation(cls, correlation: InPixels, mm_per_px: float) -> Self:
        """Convert the correlation of a camera that is square to the specimen.

        Parameters
        ----------
        correlation
            From `dic.correlate`: pixels, with rows counted down.
        mm_per_px
            The size of a pixel on the specimen, mm.

        Returns
        -------
        Field
            In mm with y up, and with the subset's size, which the fits' error bars need.
        """
        if not 0 < mm_per_px < np.inf:
            raise ValueError(f"mm_per_px must be a positive number, not {mm_per_px}")
        found = correlation
        parts = scaled(found.x, found.y, found.u, found.v, mm_per_px, y_down=True)
        return cls(*parts, found.subset * mm_per_px, found.shape_order == 1, mm_per_px)

    @property
    def direction(self) -> complex | None:
        """The only direction in which it was measured, as a unit complex number; None for both."""
        return _DIRECTIONS[self.components]

    @property
    def only_one(self) -> str:
        """Words that say which component alone was measured; empty if both were."""
        return "" if self.direction is None else f"only {self.components} was measured"

    def require_both(self, purpose: str) -> None:
        """Raise a `FitError` if only one component was measured, as ``purpose`` needs both."""
        if self.only_one:
            raise FitError(f"{self.only_one}, and {purpose} needs both u and v")

    def reported(self, name: str, values: Real) -> Real:
        """Return values of the component "u" or "v", or NaN if it was not measured."""
        return values if name in self.components else np.full(np.shape(values), np.nan)

    def measured(self, motions: Complex) -> Complex:
        """Return the part of some displacements, u + iv, that this field would have measured."""
        if self.direction is None:
            return motions
        return np.asarray(
            np.real(motions) + 0j if self.components == "u" else 1j * np.imag(motions)
        )

    def completed(
        self, z: Complex, motions: Complex, turn: complex, hidden: Complex | complex = 0j
    ) -> Complex:
        """Return displacements at positions ``z`` with any unmeasured component filled in.

        A rotation mixes the components, so it cannot be taken out of one alone. The other is set
        so that it is that of ``hidden`` once the unit complex number ``turn`` has been undone.
        """
        if self.direction is None:
            return motions
        other = 1j * self.direction
        lacking = ((hidden - ((z + motions) / turn - z)) / other).real
        return np.asarray(motions + other * lacking / turn.real)

    def turn_at(self, z: Complex, motions: Complex) -> complex:
        """Return `turn_of` some of its points, from the components that were measured."""
        if self.direction is None:
            return turn_of(z, motions)
        local = (z - z.mean()) / self.direction
        plane = np.column_stack([local.imag, local.real, np.ones(z.size)])
        slope = np.linalg.lstsq(plane, (motions / self.direction).real, rcond=None)[0][0]
        return complex(np.exp(-1j * np.arcsin(np.clip(slope, -_STEEPEST, _STEEPEST))))

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        """True where a point has a position and a displacement."""
        parts = (self.x, self.y, self.u, self.v, self.w, self.z)
        return np.asarray(np.isfinite(sum(part for part in parts if part is not None)))

    @cached_property
    def positions(self) -> Complex:
        """x + iy of the valid points."""
        return np.asarray(self.x[self.valid] + 1j * self.y[self.valid])

    @cached_property
    def motions(self) -> Complex:
        """u + iv of the valid points."""
        return np.asarray(self.u[self.valid] + 1j * self.v[self.valid])

    @cached_property
    def turn(self) -> complex:
        """Its rigid rotation, as a unit complex number."""
        return self.turn_at(self.positions, self.motions)

    @cached_property
    def places(self) -> Places:
        """Where the valid points are, for looking up the nearest."""
        return Places(self.x, self.y, self.valid)

    @property
    def tree(self) -> KDTree:
        """Of `positions`."""
        return self.places.tree

    @property
    def blur(self) -> float:
        """The side of the square that each value is the mean over, mm."""
        return self.window * self.averaged

    @property
    def spacing(self) -> float:
        """Typical distance between neighbouring points, mm."""
        return self.places.spacing

    def moved(self, motions: Complex, w: Real | None = None) -> "Field":
        """With other displacements at its valid points."""
        motions = self.measured(motions)
        u, v, out = np.full((3, *self.x.shape), np.nan)
        u[self.valid], v[self.valid] = motions.real, motions.imag
        if w is not None:
            out[self.valid] = w
        other = replace(self, u=u, v=v, w=self.w if w is None else out)
        # The points are the same, so what was worked out from their positions still holds.
        shared = {name: getattr(self, name) for name in ("valid", "positions", "places")}
        vars(other).update(shared, motions=motions)
        return other

    def only_at(self, kept: NDArray[np.bool_]) -> "Field":
        """Return the field with every point missing but those ``kept``, a mask of its shape."""
        if self.components == "v":
            return replace(self, v=np.where(kept, self.v, np.nan))
        return replace(self, u=np.where(kept, self.u, np.nan))

    def __repr__(self) -> str:
        return f"<Field of {self.valid.sum()} valid points out of {self.valid.size}>"
