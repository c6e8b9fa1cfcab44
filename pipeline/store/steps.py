"""Write and read a step: its findings, each tip's set-up and fits, and its cycle's geometry."""

import json
from collections.abc import Sequence
from dataclasses import replace

import h5py
import numpy as np
from pydantic import TypeAdapter

import fitting
from fitting.basics.field import as_xy
from fitting.basics.potentials import unit_of
from fitting.basics.setup import Annulus, Because
from fitting.cycle.geometry import CycleGeometry
from pipeline.results.columns import RESULTS
from pipeline.results.step import Findings
from pipeline.stages.choose import Cracks
from pipeline.stages.cycle import Details
from pipeline.store import format_1
from pipeline.store.records import numbered, read_crack, write_array, write_crack

MODELS = ("williams", "cjp", "cjp_classic")
_CORRECTIONS = TypeAdapter(
    tuple[fitting.Optics | None, tuple[float, int] | None, bool, fitting.OldTip | None]
)
_BODY = TypeAdapter(tuple[fitting.Plate | None, Because | None])
_FINDINGS = TypeAdapter(Findings)


def tip_group(step: h5py.Group, slot: int) -> h5py.Group | None:
    """Return where a step keeps a tip's fits. The first tip's are the step's own members."""
    return step.get(numbered("tip", slot)) if slot else step


def _write_setup(group: h5py.Group, setup: fitting.Setup) -> None:
    """Write all of a set-up but its crack and the material that the settings give."""
    tip = setup.tip
    attrs = write_array(group, "tip", [tip.x, tip.y, tip.angle], "mm, mm, deg").attrs
    attrs.update(curvature_per_mm=tip.curvature, covariance=tip.covariance, fitted=setup.tip_fitted)
    attrs.update({"span_mm": tip.span} if np.isfinite(tip.span) else {})
    if tip.corners.size:
        write_array(group, "corners", as_xy(tip.corners), "mm")
    write_array(group, "annulus", [setup.annulus.inner, setup.annulus.outer], "mm")
    group.attrs.update(order=setup.order, r0_mm=setup.r0, dilation=setup.dilation)
    group.attrs.update({"forced": True} if setup.forced else {})
    group.attrs.update({"is_range": True} if setup.is_range else {})
    if setup.material.speed:
        group.attrs.update(speed_m_s=setup.material.speed, speed_m_s_std=setup.material.speed_std)
    if setup.plate or setup.plane_because:
        group.attrs["body"] = _BODY.dump_json((setup.plate, setup.plane_because)).decode()
    corrections = setup.optics, setup.surround, setup.yielded, setup.old_tip
    group.attrs["corrections"] = _CORRECTIONS.dump_json(corrections).decode()


def _read_setup(
    group: h5py.Group | None, material: fitting.Material, crack: fitting.Crack
) -> fitting.Setup | None:
    if group is None or "tip" not in group:
        return None
    attrs, (x, y, angle) = group["tip"].attrs, group["tip"][()].tolist()
    curvature, span = float(attrs["curvature_per_mm"]), float(attrs.get("span_mm", np.inf))
    corners = group["corners"][()] @ [1, 1j] if "corners" in group else np.empty(0, complex)
    if speed := float(group.attrs.get("speed_m_s", 0.0)):
        material = replace(material, speed=speed, speed_std=float(group.attrs["speed_m_s_std"]))
    return fitting.Setup(
        material,
        crack,
        fitting.Tip(x, y, angle, curvature, attrs["covariance"], span, corners),
        Annulus(*group["annulus"][()].tolist()),
        int(group.attrs["order"]),
        float(group.attrs["r0_mm"]),
        bool(group.attrs["dilation"]),
        bool(attrs["fitted"]),
        *_CORRECTIONS.validate_json(group.attrs.get("corrections", "[null, null, false, null]")),
        "forced" in group.attrs,
        *_BODY.validate_json(group.attrs.get("body", "[null, null]")),
        is_range="is_range" in group.attrs,
    )


def _write_geometry(group: h5py.Group, geometry: CycleGeometry) -> None:
    """Write what a cycle's geometry has beyond the set-up of its peak."""
    for name, setup in (("difference", geometry.difference), ("classic", geometry.classic)):
        if setup:
            _write_setup(group.require_group("cycle").create_group(name), setup)
    if geometry.points is not None:
        lost = np.flatnonzero(~geometry.points).astype(np.int32)
        write_array(group.require_group("cycle"), "points_left_out", lost, None)


def read_geometry(
    group: h5py.Group, material: fitting.Material, shape: tuple[int, ...]
) -> CycleGeometry | None:
    """Return the geometry that a step's first tip lends to its cycle; None if it has no fit.

    ``shape`` is that of the step's field.
    """
    if (crack := read_crack(group)) is None or not (peak := _read_setup(group, material, crack)):
        return None
    geometry = CycleGeometry(
        peak,
        difference=_read_setup(group.get("cycle/difference"), material, crack),
        classic=_read_setup(group.get("cycle/classic"), material, crack),
    )
    if (lost := group.get("cycle/points_left_out")) is None:
        return geometry
    points = np.ones(shape, bool)
    points.flat[lost[()]] = False
    return replace(geometry, points=points)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return values to 0.4%, as float32 whose lower halves are zero and so take up no room.

    Some readers, such as HDFView, cannot open floats of 16 bits.
    """
    bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
    return ((bits + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32)


def _write_analysis(group: h5py.Group, analysis: fitting.Analysis) -> None:
    """Write a tip's set-up, coefficients and residuals."""
    _write_setup(group, analysis.setup)
    write_array(group, "points", analysis.cjp.points.astype(np.int32), None)
    write_array(group, "weight", _rounded(analysis.cjp.weight), "1")
    for model in MODELS:
        fit, own = getattr(analysis, model), group.create_group(model)
        rows = [(name, fit[name], fit.std[name], unit_of(name).encode()) for name in fit.values]
        kinds = [("name", "S10"), ("value", float), ("std", float), ("unit", "S16")]
        own["parameters"] = np.array(rows, kinds)
        own["covariance"] = fit.covariance
        write_array(own, "residual", _rounded(fit.residual), "mm")
    if analysis.sensitivity:
        names = list(analysis.sensitivity[0])
        variants = [tuple(row.values()) for row in analysis.sensitivity]
        group["sensitivity"] = np.array(variants, [(name, float) for name in names])
        group["sensitivity"].attrs["unit"] = "radii in mm, K in MPa√m, T in MPa"


def read_cracks(step: h5py.Group, material: fitting.Material) -> Cracks:
    """Return the crack of each of a step's tips, and what it was fitted with."""
    cracks = Cracks()
    while (group := tip_group(step, len(cracks))) and (crack := read_crack(group)):
        cracks.append((crack, _read_setup(group, material, crack)))
    return cracks


def _write_findings(group: h5py.Group, findings: Findings) -> None:
    group.attrs["findings"] = json.dumps(_FINDINGS.dump_python(findings), default=str)


def _new_tip(step: h5py.Group, slot: int, crack: fitting.Crack) -> h5py.Group:
    group = step.create_group(numbered("tip", slot)) if slot else step
    write_crack(group, crack, "mm")
    return group


def write_first_stage(group: h5py.Group, findings: Findings, cracks: Cracks) -> None:
    """Write a frame's findings and the set-ups that it has chosen, before it is fitted."""
    _write_findings(group, findings)
    for slot, (crack, setup) in enumerate(cracks):
        own = _new_tip(group, slot, crack)
        if setup:
            _write_setup(own, setup)


def write_step(group: h5py.Group, findings: Findings, details: Sequence[Details]) -> None:
    """Write a step's findings, whole for this program and as columns for others, and its arrays."""
    cells = {column.name: column.cell(findings) for column in RESULTS}
    row = {name: cell for name, cell in cells.items() if cell is not None}
    group.attrs["row"] = json.dumps(row | {"warnings": findings.doubts}, separators=(",", ":"))
    _write_findings(group, findings)
    for slot, (crack, analysis, arrays, geometry) in enumerate(details):
        own = _new_tip(group, slot, crack)
        if analysis:
            _write_analysis(own, analysis)
        if geometry:
            _write_geometry(own, geometry)
        for name, (values, unit) in arrays.items():
            write_array(own, name, values, unit)


def read_findings(group: h5py.Group) -> Findings:
    """What `write_step` wrote, or as much of an earlier format's row as is needed to refit it."""
    if "findings" not in group.attrs:
        return format_1.findings(group)
    return _FINDINGS.validate_python(json.loads(group.attrs["findings"]))


def read_values(group: h5py.Group, model: str) -> dict[str, float]:
    """A model's fitted values by name."""
    return {row["name"].decode(): float(row["value"]) for row in group[model]["parameters"][()]}
