"""Put a finite-element specimen before a camera, and write what the camera sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fitting.basics.field import Complex, Real
from fitting.basics.specimens import Specimen
from pipeline.errors import InputError
from pipeline.files import write_csv
from pipeline.finite_elements.frames import Frame
from pipeline.finite_elements.mesh import extent
from pipeline.simulation.camera import Camera

_FIELD_STEP_PX = 5


@dataclass(frozen=True)
class View:
    """The specimen as a camera sees it. Places are x + iy in the camera's frame, mm.

    Attributes
    ----------
    origin
        Where the crack's length is measured from.
    heading
        The direction in which the crack grows, of length 1.
    fields
        Whether exact displacement fields are written in place of images.
    """

    camera: Camera
    origin: complex
    heading: complex = 1
    fields: bool = False

    def moved(self, frame: Frame | None, z: Complex) -> Complex:
        """The displacement of the material that was at z in the virgin plate."""
        if frame is None:
            return 0 * z
        (left, right, top), at = extent(frame.specimen), (z - self.origin) / self.heading
        inside = 1 - 1e-12  # the renderer probes a little beyond the view
        u, v = frame.displacement(
            np.clip(at.real, inside * left, inside * right),
            np.clip(at.imag, -inside * top, inside * top),
        )
        return np.asarray((u + 1j * v) * self.heading)

    def tips(self, frames: Sequence[Frame], reference: Frame | None) -> Complex:
        """Where each frame's tip is in the reference."""
        z = self.origin + self.heading * np.array([frame.truth.a for frame in frames])
        along = (self.moved(reference, z) / self.heading).real
        return np.asarray(z + self.heading * along)

    def tip_columns(self, frames: Sequence[Frame], reference: Frame | None) -> dict[str, Real]:
        """The tips in mm and in px, as columns of truth.csv."""
        tips = self.tips(frames, reference)
        column, row = self.camera.to_px(tips)
        return {
            "tip_x_mm": tips.real,
            "tip_y_mm": tips.imag,
            "tip_col_px": column,
            "tip_row_px": row,
        }

    def describe(
        self, folder: Path, first: Frame, reference: Frame | None
    ) -> tuple[dict[str, dict[str, object]], dict[str, object]]:
        """The sections of settings that name the frames, and the datum at the first tip."""
        tip = self.tips([first], reference)[0]
        if self.fields:
            datum = np.round([tip.real, tip.imag], 9).tolist()
            return {"fields": {"files": "frames/step_*.csv"}}, {"datum_mm": datum}
        datum = np.round(self.camera.to_px(tip), 6).tolist()
        return self.camera.describe(folder), {"datum_px": datum}

    def write(
        self,
        folder: Path,
        frames: Sequence[Frame],
        reference: Frame | None,
        progress: Callable[[], object],
        rotations: Sequence[float] | None = None,
    ) -> list[str]:
        """Write the reference and every frame, and return the frames' names.

        ``rotations`` turns each frame rigidly about the middle of the view, in radians.
        """
        if not self.fields:
            self._write_image(folder, "reference", reference, 0, 0.0)
        names = []
        for number, frame in enumerate(frames, 1):
            stem, rotation = f"step_{number}", rotations[number - 1] if rotations else 0.0
            if self.fields:
                names.append(f"{stem}.csv")
                self._write_field(folder / "frames" / names[-1], frame, reference, rotation)
            else:
                names.append(self.camera.names(stem)[0])
                self._write_image(folder, stem, frame, number, rotation)
            progress()
        return names

    @property
    def _centre(self) -> Complex:
        rows, columns = self.camera.shape
        return self.camera.to_mm(columns / 2, rows / 2)

    def _write_image(
        self, folder: Path, stem: str, frame: Frame | None, number: int, rotation: float
    ) -> None:
        """Every frame but number 0 also shifts by about a pixel and turns by about 0.1°."""
        random = np.random.default_rng([self.camera.seed, number])
        dx, dy, angle = random.normal(0, [1, 1, np.radians(0.1)]) * bool(number)
        centre, shift = self._centre, self.camera.to_mm(dx, dy)
        turn = np.exp(1j * (angle + rotation))

        def displacement(z: Complex) -> Complex:
            return np.asarray((z + self.moved(frame, z) - centre) * turn + centre + shift - z)

        seed, pose = int(random.integers(2**31)), self.camera.pose(number)
        self.camera.save(
            folder, stem, self.camera.photograph(displacement if frame else None, seed, pose)
        )

    def _write_field(
        self, path: Path, frame: Frame, reference: Frame | None, rotation: float
    ) -> None:
        """Exact displacements from the reference, on a grid across the view."""
        row, column = np.indices(self.camera.shape, float)[:, ::_FIELD_STEP_PX, ::_FIELD_STEP_PX]
        z = self.camera.to_mm(column, row).ravel()
        before = self.moved(reference, z)
        z, w = z + before, self.moved(frame, z) - before
        if rotation:
            w += (z + w - self._centre) * np.expm1(1j * rotation)
        write_csv(path, {"x_mm": z.real, "y_mm": z.imag, "u_mm": w.real, "v_mm": w.imag})


def aim(
    camera: Camera,
    specimen: Specimen,
    lengths: tuple[float, float],
    setting: str,
    *,
    target: float | None = None,
    direction_deg: float = 0.0,
    fields: bool = False,
) -> View:
    """Return the view that has a target just past its middle, and off the pixel centres.

    Parameters
    ----------
    lengths
        The shortest and the longest crack that is photographed, mm.
    setting
        The setting to blame if those do not fit in the view.
    target
        The crack length to aim at, mm. By default it is half-way between those.
    direction_deg
        The direction of growth, anticlockwise from the image's right.
    fields
        As in `View`.
    """
    (rows, columns), (shortest, longest) = camera.shape, lengths
    target = (shortest + longest) / 2 if target is None else target
    heading = complex(np.exp(1j * np.radians(direction_deg)))
    column = round((0.5 + 0.05 * heading.real) * columns) + 0.3
    row = rows // 2 - round(0.05 * heading.imag * rows) + 0.4
    origin = complex(camera.to_mm(column, row)) - heading * target

    left, right, top = extent(specimen)
    corners = camera.to_mm(np.array([0.0, columns, columns, 0]), np.array([0.0, 0, rows, rows]))
    corners = (corners - origin) / heading
    width, height = columns * camera.mm_per_px, rows * camera.mm_per_px
    size = f"The view of {width:g} x {height:g} mm"
    too_high = np.ptp(corners.imag) > 2 * top * (1 + 1e-9)
    if corners.real.min() < left or corners.real.max() > right or too_high:
        raise InputError(
            f"{size} round the tip passes the specimen's edge. Lower --mm-per-px, --width-px or "
            "--height-px."
        )
    span = 2 * max(longest - target, target - shortest) * heading
    if abs(span.real) > 0.8 * width or abs(span.imag) > 0.8 * height:
        raise InputError(f"{size} is too narrow for {setting}. Raise --mm-per-px or --width-px.")
    return View(camera, origin, heading, fields)
