"""Where the specimen lies before calibrated cameras."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import dic
from dic.camera import Rig
from dic.stereo import SecondCamera
from dic.subsets import suited_subset
from fitting.basics.shell import Shell
from fitting.basics.tilt import plane_of, upright
from pipeline.errors import InputError
from pipeline.geometry.calibrated import Calibrated
from pipeline.inputs import mismatch
from pipeline.inputs.images import white
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.source import Source

Vector = tuple[float, float, float]
#: Fewer matches between two cameras than this do not show a surface.
FEWEST_MATCHES = 30


@dataclass(frozen=True)
class Placement:
    """A calibration as it was read, the frames' shape, and the specimen's plane in its world.

    That plane touches a curved specimen at ``point``. ``curvature`` is then as a `Shell` has it,
    row by row.
    """

    rig: Rig
    shape: tuple[int, int]
    point: Vector
    normal: Vector
    curvature: tuple[float, ...] = ()

    @cached_property
    def view(self) -> Calibrated:
        """How the cameras see that plane."""
        point, normal = np.array(self.point), np.array(self.normal)
        view = Calibrated.facing(self.rig, point, normal, self.shape)
        if not self.curvature:
            return view
        shell = Shell(point, upright(normal).as_matrix(), np.reshape(self.curvature, (2, 2)))
        return view.curved_as(shell, self.rig)


def _stereo_points(
    rig: Rig, name: object, reference: Source, mask: Source | None, subset: int | None
) -> np.ndarray:
    """Of the specimen's surface, from a coarse match of the two references."""
    first, second = (part.grey() for part in reference.parts)
    names = " and ".join(part.name for part in reference.parts)
    inside = white(mask.grey()) if mask else None
    subset = subset or suited_subset(first, inside)
    coarse = dic.Correlator(first, subset=subset, step=max(min(first.shape) // 40, 4), mask=inside)
    found = SecondCamera.prepare(coarse, second, first).across
    if found.valid.sum() < FEWEST_MATCHES:
        raise InputError(f"{names} do not show the same speckle. Check images.second_reference.")
    left = np.column_stack([found.x[found.valid], found.y[found.valid]])
    right = left + np.column_stack([found.u[found.valid], found.v[found.valid]])
    if cause := mismatch.about_pair(rig, first.shape[::-1], left, right):
        raise InputError(f"{name}, with {names}: {cause}")
    points = rig.triangulate(left, right)[0]
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _placement(rig: Rig, shape: tuple[int, int], *parts: np.ndarray) -> Placement:
    """Return a placement, given its point, its normal and any curvature as arrays."""
    return Placement(rig, shape, *(tuple(part.tolist()) for part in parts))


def on_surface(rig: Rig, shape: tuple[int, int], points: np.ndarray) -> Placement:
    """Place a pair of cameras before the plane or the shell through some (x, y, z) points."""
    (point, normal), curvature = plane_of(points), np.empty(0)
    if (shell := Shell.through(points, normal)).is_curved(points):
        point, normal = shell.point, shell.axes[2]
        turn = (upright(normal).as_matrix() @ shell.axes.T)[:2, :2]
        curvature = (turn @ shell.curvature @ turn.T).ravel()
    return _placement(rig, shape, point, normal, curvature)


def place(
    rig: Rig, name: object, settings: Settings, reference: Source, mask: Source | None
) -> Placement:
    """Find the specimen's plane, or say why the calibration ``name`` does not suit the frames."""
    height, width = reference.grey().shape
    if cause := mismatch.about_size(rig, (width, height)):
        raise InputError(f"{name}, with {reference.name}: {cause}")
    if reference.second and len(rig.cameras) == 1:
        raise InputError(f"{name}: it has one camera. Calibrate the pair, with --second.")
    if not reference.second and len(rig.cameras) == 2:
        raise InputError(f"{name}: it has two cameras. Add images.second_files.")
    if reference.second:
        points = _stereo_points(rig, name, reference, mask, settings.dic.subset_px)
        return on_surface(rig, (height, width), points)
    camera = rig.cameras[0]
    if rig.in_place:
        point, normal = np.zeros(3), np.array([0.0, 0.0, 1.0])
    elif settings.mm_per_px:  # the lens alone is known, so the specimen is taken to face it
        distance = settings.mm_per_px * np.sqrt(camera.matrix[0, 0] * camera.matrix[1, 1])
        point, normal = camera.centre + distance * camera.rotation[2], camera.rotation[2]
    else:
        raise InputError(
            f"{name}: it describes the lens, but not where the specimen is. Add images.mm_per_px, "
            "or calibrate with a photograph of the target in the specimen's place."
        )
    return _placement(rig, (height, width), point, normal)
