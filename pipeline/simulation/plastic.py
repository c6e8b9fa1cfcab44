"""Simulate a fatigue test on an elastic-plastic specimen, and write it as an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from fitting.basics.field import Complex, FitError
from pipeline.errors import InputError
from pipeline.files import write_csv
from pipeline.finite_elements import cycling
from pipeline.finite_elements.frames import Frame
from pipeline.finite_elements.mesh import extent
from pipeline.finite_elements.metal import Metal
from pipeline.inputs.settings.simulation import Simulation
from pipeline.simulation.camera import Camera
from pipeline.simulation.folder import make_folder, require_new, write_toml

_K_MAX = 18.0  # MPa√m, where the case gives no load
_FIELD_STEP_PX = 5
#: The columns of truth.csv that are attributes of `Truth`.
TRUTH = {
    "cycle": "cycle",
    "load_N": "load",
    "a_mm": "a",
    "K_nominal": "K",
    "monotonic_zone_mm": "monotonic_zone",
    "cyclic_zone_mm": "cyclic_zone",
    "ratchet_strain": "ratchet_strain",
    "contact_mm": "contact_length",
    "contact_MPa": "contact_pressure",
    "K_contact": "K_contact",
    "opening_load_N": "opening_load",
    "J": "J",
    "Q": "Q",
}


class Progress(Protocol):
    """Hears how a simulation is getting on."""

    def note(self, text: str) -> None: ...
    def begin(self, title: str, steps: int) -> None: ...
    def advance(self) -> None: ...


def schedule(case: Simulation) -> list[cycling.Cycle]:
    """At each length: any overloads, a photographed cycle if one is due, then one that grows."""
    loading, frames = case.loading, case.frames
    lengths = case.first_mm + case.crack.element_mm * np.arange(case.advances + 1)
    peaks = [
        loading.peak_N or (loading.K_max or _K_MAX) / float(k)
        for k in case.specimen.build().K(1, lengths)
    ]
    photographed = {case.advances_to(length) for length in frames.at_mm or [case.last_mm]}
    cycles = [cycling.Cycle(peaks[0], loading.ratio * peaks[0])] * loading.settling_cycles
    for index, peak in enumerate(peaks[: max(photographed) + 1]):
        valley = loading.ratio * peak
        for length, factor in loading.overloads:
            if case.advances_to(length) == index:
                cycles.append(cycling.Cycle(factor * peak, valley))
        if index in photographed:
            rise = np.linspace(valley if cycles else max(valley, 0), peak, frames.rise).tolist()
            fall = np.linspace(peak, valley, frames.fall + 1)[1:].tolist()
            cycles.append(cycling.Cycle(peak, valley, rise=tuple(rise), fall=tuple(fall)))
        if index < max(photographed):
            cycles.append(cycling.Cycle(peak, loading.ratio * peaks[index + 1], grows=True))
    return cycles


def solve(case: Simulation, observer: Progress) -> list[Frame]:
    """The case's recorded frames."""
    cycles = schedule(case)
    observer.begin("Cycling", len(cycles))
    frames = cycling.simulate(
        case.specimen.build(),
        Metal(case.material.build(), tuple(case.material.back_stresses)),
        case.first_mm,
        cycles,
        element=case.crack.element_mm,
        contact=case.crack.contact,
        progress=observer.advance,
    )
    try:
        return list(frames)
    except FitError as error:
        raise InputError(
            f"In the simulation {error}. Lower loading.K_max, loading.peak_N or the overloads, or "
            "widen the specimen."
        ) from None


@dataclass(frozen=True)
class _View:
    """The specimen as a camera sees it: ``origin`` is where its crack's length is measured from."""

    camera: Camera
    origin: complex

    def moved(self, frame: Frame | None, z: Complex) -> Complex:
        """The displacement of the material that was at z in the virgin plate."""
        if frame is None:
            return 0 * z
        (left, right, top), at = extent(frame.specimen), z - self.origin
        inside = 1 - 1e-12  # the renderer probes a little beyond the view
        u, v = frame.displacement(
            np.clip(at.real, inside * left, inside * right),
            np.clip(at.imag, -inside * top, inside * top),
        )
        return np.asarray(u + 1j * v)

    def tips(self, frames: Sequence[Frame], reference: Frame | None) -> Complex:
        """Where each frame's tip is in the reference."""
        z = self.origin + np.array([frame.truth.a for frame in frames])
        return np.asarray(z + self.moved(reference, z).real)

    def write_image(self, folder: Path, stem: str, frame: Frame | None, number: int) -> None:
        """Every frame but number 0 also shifts by about a pixel and turns by about 0.1°."""
        random = np.random.default_rng([self.camera.seed, number])
        dx, dy, angle = random.normal(0, [1, 1, np.radians(0.1)]) * bool(number)
        rows, columns = self.camera.shape
        centre, shift = self.camera.to_mm(columns / 2, rows / 2), self.camera.to_mm(dx, dy)

        def displacement(z: Complex) -> Complex:
            return (z + self.moved(frame, z) - centre) * np.exp(1j * angle) + centre + shift - z

        seed, pose = int(random.integers(2**31)), self.camera.pose(number)
        self.camera.save(
            folder, stem, self.camera.photograph(displacement if frame else None, seed, pose)
        )

    def write_field(self, path: Path, frame: Frame, reference: Frame | None) -> None:
        """Exact displacements from the reference, on a grid across the view."""
        row, column = np.indices(self.camera.shape, float)[:, ::_FIELD_STEP_PX, ::_FIELD_STEP_PX]
        z = self.camera.to_mm(column, row).ravel()
        before = self.moved(reference, z)
        z, w = z + before, self.moved(frame, z) - before
        write_csv(path, {"x_mm": z.real, "y_mm": z.imag, "u_mm": w.real, "v_mm": w.imag})


def _aim(camera: Camera, case: Simulation) -> _View:
    """Put the photographed tips just right of the middle, off the pixel centres."""
    (rows, columns), lengths = camera.shape, case.frames.at_mm or [case.last_mm]
    middle = camera.to_mm(round(0.55 * columns) + 0.3, rows // 2 + 0.4)
    origin = complex(middle) - (min(lengths) + max(lengths)) / 2
    left, right, top = extent(case.specimen.build())
    width, height = columns * camera.mm_per_px, rows * camera.mm_per_px
    size = f"The view of {width:g} x {height:g} mm"
    if -origin.real < left or width - origin.real > right or height > 2 * top:
        raise InputError(
            f"{size} round the tip passes the specimen's edge. Lower --mm-per-px, --width-px or "
            "--height-px."
        )
    if max(lengths) - min(lengths) > 0.8 * width:
        raise InputError(f"{size} is too narrow for frames.at_mm. Raise --mm-per-px or --width-px.")
    return _View(camera, origin)


def _write_settings(
    folder: Path, case: Simulation, view: _View, first: Frame, reference: Frame | None
) -> None:
    tip = view.tips([first], reference)[0]
    if case.frames.output == "images":
        source = view.camera.describe(folder)
        datum = {"datum_px": np.round(view.camera.to_px(tip), 6).tolist()}
    else:
        source = {"fields": {"files": "frames/step_*.csv"}}
        datum = {"datum_mm": np.round([tip.real, tip.imag], 9).tolist()}
    experiment: dict[str, Mapping[str, object]] = {
        **source,
        "loads": {"file": "loads.csv", "reference_N": reference.truth.load if reference else 0},
        "material": case.material.model_dump(exclude={"back_stresses"}, exclude_none=True),
        "fit": {"body": "plane"},
        "specimen": case.specimen.model_dump(exclude={"geometry_factor"})
        | datum
        | {"datum_length_mm": round(first.truth.a, 9)},
    }
    about = "A simulated elastic-plastic test. truth.csv holds what the specimen really did."
    write_toml(folder / "experiment.toml", about, experiment)
    about = "The simulated specimen and its loading, for cracktip simulate --plastic --case."
    write_toml(
        folder / "case.toml",
        about,
        case.model_dump(exclude={"specimen": {"geometry_factor"}}, exclude_none=True),
    )


def simulate_plastic(folder: Path, case: Simulation, camera: Camera, observer: Progress) -> Path:
    """Write frames, loads, settings and the truth to a new folder; return the settings' path."""
    require_new(folder)
    view, images = _aim(camera, case), case.frames.output == "images"
    frames = solve(case, observer)
    worst = max(frames, key=lambda frame: frame.truth.K).truth
    for doubt in case.specimen.build().doubts(worst.load, worst.a, case.material.yield_MPa):
        observer.note(f"! K does not describe this tip: {doubt}.")
    reference = frames.pop(0) if case.frames.reference == "first" else None

    make_folder(folder)
    observer.begin("Writing frames", len(frames))
    names = [
        camera.names(f"step_{n}")[0] if images else f"step_{n}.csv"
        for n in range(1, len(frames) + 1)
    ]
    if images:
        view.write_image(folder, "reference", reference, 0)
    for number, (name, frame) in enumerate(zip(names, frames, strict=True), 1):
        if images:
            view.write_image(folder, f"step_{number}", frame, number)
        else:
            view.write_field(folder / "frames" / name, frame, reference)
        observer.advance()

    tips = view.tips(frames, reference)
    column, row = camera.to_px(tips)
    truth = {
        "image": names,
        **{key: [getattr(frame.truth, name) for frame in frames] for key, name in TRUTH.items()},
        "K_reference": [reference.truth.K if reference else 0.0] * len(frames),
        **{"tip_x_mm": tips.real, "tip_y_mm": tips.imag, "tip_col_px": column, "tip_row_px": row},
    }
    write_csv(folder / "truth.csv", truth)
    write_csv(folder / "loads.csv", {key: truth[key] for key in ("image", "cycle", "load_N")})
    _write_settings(folder, case, view, frames[0], reference)
    return folder / "experiment.toml"
