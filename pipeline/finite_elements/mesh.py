"""The upper half of a C(T), or a quarter of an M(T), as a graded grid of four-node elements.

x runs along the crack from the load line of a C(T) or the centre of an M(T), so the tip is at
x = a. Nodes go column by column, each with u then v, which makes the stiffness a narrow band.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from numpy.typing import NDArray

from fitting.basics.field import Real
from fitting.basics.specimens import Specimen

_GRADING, _COARSEST = 1.14, 1 / 30  # from one element to the next; as a share of the width


@dataclass(frozen=True, eq=False)
class Grid:
    """Grid lines in mm, the nodal forces of a load of 1 N in N/mm, and the unknowns held at 0."""

    x: Real
    y: Real
    unit_load: Real
    supports: NDArray[np.intp]

    @cached_property
    def mesh(self) -> skfem.MeshQuad:
        """The mesh, with elements too going column by column."""
        node = np.arange(self.x.size * self.y.size).reshape(self.x.size, -1)
        corners = node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]
        points = np.meshgrid(self.x, self.y, indexing="ij")
        return skfem.MeshQuad(np.reshape(points, (2, -1)), np.reshape(corners, (4, -1)))


@dataclass(frozen=True, eq=False)
class Elements:
    """By [element, Gauss point]: shape gradients [axis, node], strain per unknown, area, place."""

    gradient: Real
    B: Real
    area: Real
    points: Real
    dofs: NDArray[np.intp]


def elements(mesh: skfem.MeshQuad, *, mean_dilatation: bool) -> Elements:
    """Bilinear elements. With one dilatation each (B-bar), they do not lock in plane strain."""
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), intorder=3)
    gradient = np.array([shape[0].grad for shape in basis.basis]).transpose(2, 3, 1, 0)
    by_x, by_y, area = gradient[:, :, 0], gradient[:, :, 1], np.ascontiguousarray(basis.dx)
    B = np.zeros((*area.shape, 4, 8))
    B[:, :, 0, ::2], B[:, :, 1, 1::2] = by_x, by_y
    B[:, :, 3, ::2], B[:, :, 3, 1::2] = by_y / math.sqrt(2), by_x / math.sqrt(2)
    if mean_dilatation:
        dilatation = B[:, :, :3].sum(axis=2)
        mean = np.einsum("cg,cga->ca", area / area.sum(axis=1, keepdims=True), dilatation)
        B[:, :, :3] += (mean[:, None] - dilatation)[:, :, None] / 3
    dofs = (2 * basis.element_dofs.T[:, :, None] + np.arange(2)).reshape(-1, 8)
    points = np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1)
    return Elements(gradient, B, area, points, np.ascontiguousarray(dofs, np.intp))


def _graded(length: float, size: float, even: int, coarsest: float) -> Real:
    """Distances up to ``length``: ``even`` elements of one size, and then ever larger ones."""
    even = max(min(even, int(length / size) - 2), 0)
    count = int(length / max(coarsest, size)) + 200
    sizes = np.minimum(
        size * _GRADING ** np.minimum(np.arange(count) + 1, 200), max(coarsest, size)
    )
    rest = length - even * size
    ends = np.cumsum(sizes)
    ends = ends[: np.abs(ends - rest).argmin() + 1]
    return np.r_[size * np.arange(1, even + 1), even * size + ends * rest / ends[-1]]


def _shares(lines: Real, low: float, high: float) -> Real:
    """How a unit force, spread evenly from low to high, falls on the grid lines."""
    ends = np.clip(lines, low, high)
    force = np.diff(ends) / (high - low)
    lever = ((ends[1:] + ends[:-1]) / 2 - lines[:-1]) / np.diff(lines)
    return np.r_[force * (1 - lever), 0] + np.r_[0, force * lever]


def extent(specimen: Specimen) -> tuple[float, float, float]:
    """The whole specimen's least and greatest x, and its half-height, mm."""
    W = specimen.width
    if specimen.kind not in ("CT", "MT"):
        raise ValueError(f"only CT and MT specimens are simulated, not {specimen.kind}")
    return (-W / 4, W, specimen.half_height * W) if specimen.kind == "CT" else (-W / 2, W / 2, W)


def specimen_grid(
    specimen: Specimen, first: float, advances: int, size: float, zone: float
) -> Grid:
    """A grid with squares of side ``size`` along the crack's path and ``zone`` beyond it; mm.

    The crack starts with length ``first``, and can grow by ``advances`` elements.
    """
    (left, right, top), W = extent(specimen), specimen.width
    compact, last = specimen.kind == "CT", first + advances * size
    if not 4 * size <= first <= last <= right - 4 * size:
        raise ValueError("the crack and the ligament must each be four elements long or more")
    x = np.r_[
        first - _graded(first - left * compact, size, 4, _COARSEST * W)[::-1],
        first + size * np.arange(advances + 1),
        last + _graded(right - last, size, int(np.clip(zone / size, 4, 120)), _COARSEST * W),
    ]
    y = np.r_[0, _graded(top, size, 3, _COARSEST * W * (1 if compact else 3))]
    load, dofs = np.zeros((x.size, y.size, 2)), np.arange(2 * x.size * y.size)
    if compact:  # the pin's force is spread over the diameter of its hole, which is not cut out
        load[..., 1] = np.outer(_shares(x, -W / 100, W / 100), _shares(y, 0.15 * W, 0.4 * W))
        supports = dofs.reshape(load.shape)[-1, :1, 0]
    else:
        load[:, -1, 1] = _shares(x, 0, right) / 2
        supports = dofs.reshape(load.shape)[0, :, 0]
    return Grid(x, y, load.ravel() / specimen.thickness, supports)
