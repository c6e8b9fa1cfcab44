"""Simulate a fatigue test on a C(T) specimen, to try the product or to plan a real test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import fitting
from fitting.basics.setup import MEAN_OF_BOW
from fitting.bodies.plate import BOWS, Thick
from fitting.terms.series import about_tip
from pipeline.errors import InputError
from pipeline.files import write_csv
from pipeline.inputs.settings.base import validated
from pipeline.inputs.settings.material import ORTHOTROPIC, Material
from pipeline.simulation.camera import Camera, Motion
from pipeline.simulation.folder import make_folder, require_new, write_toml
from pipeline.simulation.other_lengths import write_other_lengths

_MATERIAL = fitting.Material(E=105_000, nu=0.33, yield_strength=600)
_SPECIMEN = fitting.Specimen("CT", width=30, thickness=1)
_PARIS = (-6.9015, 2.4621)  # lg C and m, mm/cycle, of commercially pure titanium at R = 0.1
_FIRST_MM, _FIRST_CYCLE, _RATIO = 13.5, 20_000, 0.1
#: Higher Williams terms for each MPa√m of K_I, about those of a C(T) with W = 30 mm.
_SHAPE = {"T": 2.75, "a3": -0.6, "a4": 0.015}


def series(
    tip: fitting.Tip,
    material: fitting.Material,
    values: dict[str, float],
    plate: fitting.Plate | None = None,
) -> Motion | None:
    """The motion that a series gives; None if it has no values."""

    def motion(z: np.ndarray) -> np.ndarray:
        u, v = fitting.series_displacement(z.real, z.imag, tip, material, values, plate=plate)
        return u + 1j * v

    return motion if values else None


def _thinning(tip: fitting.Tip, values: dict[str, float], plate: fitting.Plate) -> Motion:
    return lambda z: Thick(_MATERIAL, tip, *about_tip(tip, z), 1.0, plate).w(values)


def _body(
    thickness: float | None, bow: float, orthotropic: Sequence[float] | None
) -> tuple[dict[str, object], fitting.Plate | None]:
    """The settings of the material, and the plate."""
    if thickness is not None and (orthotropic or not 0 < thickness <= _SPECIMEN.width / 2):
        raise InputError("Give a --thickness-mm of up to 15, and only for an isotropic plate.")
    if not BOWS[0] * (thickness or 0) <= bow <= BOWS[-1] * (thickness or 0):
        raise InputError("Give a --thickness-mm, and a --bow-mm of -0.1 to 0.25 times that.")
    if orthotropic is None:
        material = {"E_MPa": _MATERIAL.E, "nu": _MATERIAL.nu, "state": _MATERIAL.state}
        plate = fitting.Plate(thickness, bow) if thickness else None
        return material | {"yield_MPa": _MATERIAL.yield_strength}, plate
    return dict(zip(ORTHOTROPIC, orthotropic, strict=False)), None


def cycles_to(length: float, peak: float) -> int:
    """The cycle at which the C(T)'s crack has a length, mm, under a peak load in N/mm."""
    a = np.linspace(_FIRST_MM, length, 200)
    rate = 10 ** _PARIS[0] * _SPECIMEN.K(peak * (1 - _RATIO), a) ** _PARIS[1]
    return _FIRST_CYCLE + round(float(np.trapezoid(1 / rate, a)))


def simulate(
    folder: str | Path,
    *,
    shape: tuple[int, int] = (400, 520),
    mm_per_px: float = 0.02,
    speckle_px: float = 4.0,
    noise: float = 1.5,
    peak_N: float | None = None,
    frames_per_cycle: Sequence[int] = (2, 2, 2, 6, 2, 2, 2),
    opening: float = 0.0,
    seed: int = 0,
    distance_mm: float | None = None,
    sway_mm: float = 0.0,
    stereo_deg: float = 0.0,
    thickness_mm: float | None = None,
    bow_mm: float = 0.0,
    orthotropic: Sequence[float] | None = None,
    radius_mm: float | None = None,
    other_lengths: bool = False,
) -> Path:
    """Write frames, loads, settings and the truth of a growing crack; return the settings' path.

    The material is elastic, so the true K_R and K_S are zero.

    Parameters
    ----------
    shape
        Rows and columns of a frame.
    noise
        Standard deviation of the sensor's noise, in 8-bit grey levels.
    peak_N
        By default, 500 for each mm of thickness.
    frames_per_cycle
        For each photographed cycle, how many frames span its rise from a tenth of ``peak_N``.
    opening
        The share of the peak load below which the crack stays shut.
    distance_mm, sway_mm, stereo_deg
        A perspective camera's distance, how far the specimen sways towards it, and the angle to a
        second camera. With no distance the lens is telecentric.
    thickness_mm, bow_mm
        Make it a plate, and bow its front. With no thickness it is in plane stress, and 1 mm thick.
    orthotropic
        E1, E2 and G12 in MPa, ν12, and the angle of direction 1 in degrees.
    radius_mm
        Roll the surface into a tube, along which the crack runs. That needs a distance.
    other_lengths
        Also write potential_drop.csv, a log of raw potential from probes 4 mm apart, and back.csv,
        a microscope's readings of the back face.
    """
    rig = distance_mm, sway_mm, stereo_deg
    camera = Camera(shape, mm_per_px, speckle_px, noise, seed, *rig, radius_mm=radius_mm)
    constants, plate = _body(thickness_mm, bow_mm, orthotropic)
    material = validated(Material, constants, "--orthotropic").build()
    specimen = replace(_SPECIMEN, thickness=thickness_mm or 1)
    peak_N = 500.0 * specimen.thickness if peak_N is None else peak_N
    require_new(folder := Path(folder))
    if peak_N <= 0 or min(frames_per_cycle) < 2:
        raise InputError("A simulation needs a positive peak load, and 2 or more frames a cycle.")
    make_folder(folder)
    random = np.random.default_rng(seed)

    def save(stem: str, number: int, motion: Motion | None, w: Motion | None = None) -> None:
        frames = camera.photograph(motion, int(random.integers(2**31)), camera.pose(number), w)
        camera.save(folder, stem, frames)

    datum = [round(0.38 * shape[1]) + 0.3, shape[0] // 2 + 0.4]
    start = complex(camera.to_mm(*datum))
    save("reference", 0, None)
    growth = np.linspace(0, min(0.25 * shape[1] * mm_per_px, 6), len(frames_per_cycle))
    rows: list[dict[str, object]] = []
    for advance, count in zip(growth, frames_per_cycle, strict=True):
        tip, length = fitting.Tip(start.real + advance, start.imag, 0), _FIRST_MM + advance
        for load in np.linspace(_RATIO * peak_N, peak_N, count):
            k = float(specimen.K(max(load - opening * peak_N, 0), length + MEAN_OF_BOW * bow_mm))
            values = {"K_I": k} | {name: k * share for name, share in _SHAPE.items()}
            rigid = random.normal(0, [mm_per_px, mm_per_px, 0.1])
            values |= zip(("u0", "v0", "rotation"), rigid, strict=True)
            motion, stem = series(tip, material, values, plate), f"step_{len(rows) + 1}"
            save(stem, len(rows) + 1, motion, _thinning(tip, values, plate) if plate else None)
            rows.append(
                {
                    "image": camera.names(stem)[0],
                    "cycle": cycles_to(length, peak_N / specimen.thickness),
                    "load_N": load,
                }
                | {"a_mm": length, "tip_x_mm": tip.x, "tip_y_mm": tip.y, "K_I": k, "T": values["T"]}
                | {"towards_mm": camera.pose(len(rows) + 1).towards}
            )
    truth = {name: [row[name] for row in rows] for name in rows[0]}
    write_csv(folder / "truth.csv", truth)
    write_csv(folder / "loads.csv", {name: truth[name] for name in ("image", "cycle", "load_N")})
    if other_lengths:
        a = np.linspace(_FIRST_MM, _FIRST_MM + growth[-1], 121)
        cycles = np.array([cycles_to(length, peak_N / specimen.thickness) for length in a])
        write_other_lengths(folder, specimen, cycles, a, MEAN_OF_BOW * bow_mm, random)
    sections: dict[str, Mapping[str, object]] = {
        **camera.describe(folder),
        "loads": {"file": "loads.csv"},
        "material": constants,
        "specimen": {"type": _SPECIMEN.kind, "width_mm": _SPECIMEN.width}
        | {"thickness_mm": specimen.thickness, "datum_px": datum, "datum_length_mm": _FIRST_MM},
    }
    sections |= {} if plate else {"fit": {"body": "plane"}}
    about = "A simulated C(T) test. truth.csv holds the values that the frames were drawn with."
    write_toml(folder / "experiment.toml", about, sections)
    return folder / "experiment.toml"
