"""Lines, points and extensometers on stored fields. No value mixes the two faces of a crack.

The histories take a list of steps, so that a long one can be worked out in parts.
"""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fitting.basics.field import Complex
from fitting.measures.gauge import gauge_noise
from fitting.measures.local import LocalFit
from fitting.terms.camera import FEIGNED_DILATION
from pipeline.errors import InputError
from pipeline.results.table import Table
from pipeline.store.stored import Stored
from pipeline.study.quantities import STRAINS
from pipeline.study.step_field import StepField, read_for_history

#: (x, y) in the specimen frame, mm.
Point = Sequence[float]
#: The most points on a line, which no field has the detail to fill.
MOST_POINTS = 10_000
#: No specimen is this large, mm. It keeps squares of distances finite.
_FURTHEST = 1e9
#: A gauge may be this far off a field's one component, in radians, as when it is drawn by hand.
_ASKEW = 0.02
_VALUES = ("u_mm", "v_mm", *STRAINS)
_EXTENSION = ("extension_mm", "extension_mm_std", "strain", "strain_std")
_UNSEEN_SWAY = "this step has no sound fit, so any motion out of the plane is still in its strain"


def _position(point: Point, name: str) -> complex:
    """Return a user's (x, y) as x + iy."""
    try:
        pair = np.asarray(point, float)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not (np.abs(pair) < _FURTHEST).all():
        raise InputError(f"{name} must be a position (x, y) in mm, not {point!r}.")
    return complex(*pair)


def _ends(start: Point, end: Point) -> Complex:
    ends = np.array([_position(start, "start"), _position(end, "end")])
    if ends[0] == ends[1]:
        raise InputError("start and end are the same point. Give two that are apart.")
    return ends


def _why_missing(source: StepField, z: complex) -> str:
    """Return why a position has no value."""
    field, at = source.field, np.array([z])
    x, y = field.positions.real, field.positions.imag
    if not (x.min() <= z.real <= x.max() and y.min() <= z.imag <= y.max()):
        return "outside the measured field"
    if source.faces.undecided(at)[0]:
        return "on the crack, so on neither face"
    if any(source.faces.near(at, crack.clearance + field.spacing) for crack in source.faces.cracks):
        return "too near the crack for its own face to be measured"
    return "in a gap of the measured field"


def _has_unseen_sway(source: StepField) -> bool:
    """Tell whether motion out of the plane may have stretched a field without being measured."""
    optics = source.findings.optics
    return bool(optics and optics.sees_sway and source.field.w is None and source.sway is None)


def _notes_on(source: StepField) -> list[str]:
    """Return what holds for every value that is read from a step."""
    notes = [_UNSEEN_SWAY if _has_unseen_sway(source) else "", source.field.only_one]
    return [note for note in notes if note]


def _sample(source: StepField, z: Complex) -> Table:
    """Return the displacements, strains and notes at some positions."""
    field, measured, faces = source.field, source.measured, source.faces
    fit = slopes = LocalFit(field, faces, z)
    if (view := source.plan.view) and (window := source.plan.settings.dic.strain_window_px):
        slopes = LocalFit(field, faces, z, window=window * view.mm_per_px)
    moved = fit.value(measured.motions)
    true = source.without_sway(field.positions, field.motions)
    table = {"u_mm": field.reported("u", moved.real), "v_mm": field.reported("v", moved.imag)}
    table |= source.strain(*slopes.slopes(true))
    if measured.w is not None:
        table["w_mm"] = fit.value(measured.w[measured.valid])
    table = {name: np.where(faces.undecided(z), np.nan, own) for name, own in table.items()}
    notes = np.full(z.size, "; ".join(_notes_on(source)), object)
    shown = (
        table["v_mm"] + table["eyy"] if field.components == "v" else table["u_mm"] + table["exx"]
    )
    for place in np.flatnonzero(np.isnan(shown)):
        notes[place] = _why_missing(source, z[place])
    return table | {"note": notes}


def line(store: Stored, step: int, start: Point, end: Point, *, points: int | None = None) -> Table:
    """Return a row for each point along a line, as `Experiment.line` describes."""
    first, last = _ends(start, end)
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MOST_POINTS):
        raise InputError(f"points must be a whole number from 2 to {MOST_POINTS}, not {points!r}.")
    source, length = read_for_history(store, step), abs(last - first)
    if points is None and isinstance(source, StepField):
        points = int(np.clip(np.rint(length / source.field.spacing) + 1, 2, MOST_POINTS))
    z = np.linspace(first, last, points or 2)
    if isinstance(source, str):
        table: Table = {name: np.full(z.size, np.nan) for name in _VALUES}
        table["note"] = np.full(z.size, source, object)
    else:
        table = _sample(source, z)
    notes = table.pop("note")
    return {"s_mm": np.abs(z - first), **table, "x_mm": z.real, "y_mm": z.imag, "note": notes}


def _view_of(store: Stored, step: int) -> tuple[complex, complex] | None:
    """Return the turn and shift from the test's first reference to a step's; None if unknown."""
    plan = store.plan
    if not plan.per_cycle:
        return 1, 0
    cycle = next(own for own in plan.cycles() if any(frame.step == step for frame in own))
    reference = plan.reference_of(cycle)
    motion = store.findings(reference.step).motion if reference else None
    return (motion.turn, motion.shift) if motion else None


def _carried(store: Stored, z: Complex, drawn_on: int, step: int) -> Complex | None:
    """Return where points of the specimen in one step's reference lie in another's."""
    plan = store.plan
    if not plan.per_cycle or plan.reference_for(step) == plan.reference_for(drawn_on):
        return z
    old, new = _view_of(store, drawn_on), _view_of(store, step)
    return (z - old[1]) / old[0] * new[0] + new[1] if old and new else None


def _history(
    store: Stored,
    steps: Sequence[int] | None,
    z: Complex,
    drawn_on: int,
    names: Sequence[str],
    measure: Callable[[StepField, Complex], dict[str, Any]],
) -> Table:
    """Return a row for each step, with what ``measure`` finds at the positions ``z``."""
    frames = store.plan.frames
    store.place(drawn_on)  # which refuses a step that there is not
    numbers = range(1, len(frames) + 1) if steps is None else list(steps)
    rows: list[dict[str, Any]] = []
    for step in numbers:
        if isinstance(source := read_for_history(store, step), str):
            rows.append({"note": source})
        elif (own := _carried(store, z, drawn_on, int(step))) is None:
            rows.append({"note": "its cycle's reference does not overlap the test's first"})
        else:
            rows.append(measure(source, own))
    names = [*names, *(["w_mm"] if any("w_mm" in row for row in rows) else [])]
    return {
        "step": np.array(numbers, int),
        "cycle": np.array([frames[int(step) - 1].cycle for step in numbers], float),
        "load_N": np.array([frames[int(step) - 1].load for step in numbers], float),
        **{name: np.array([row.get(name, np.nan) for row in rows], float) for name in names},
        "note": np.array([row["note"] for row in rows], object),
    }


def point(
    store: Stored, position: Point, steps: Sequence[int] | None = None, *, drawn_on: int = 1
) -> Table:
    """Return a row for each of some steps, or of all, as `Experiment.point` describes.

    ``position`` is in the reference of the step ``drawn_on``, which matters only if each cycle has
    its own.
    """

    def measure(source: StepField, z: Complex) -> dict[str, Any]:
        return {name: values[0] for name, values in _sample(source, z).items()}

    z = np.array([_position(position, "position")])
    return _history(store, steps, z, drawn_on, _VALUES, measure)


def _dilation_doubt(source: StepField, middle: complex) -> float:
    """Return the standard deviation of the false strain that is left after the sway is removed."""
    sway, setup = source.sway, source.setup
    if not (sway and sway.dilation and setup):
        return 0.0
    # The dilation is best known at the tip. A keystone's strain grows twice as fast as its lever.
    lever = 2 * (middle - setup.tip.origin)
    parts = [sway.dilation.std, FEIGNED_DILATION / 2 * setup.yielded]
    if sway.keystone_x and sway.keystone_y:
        parts += [sway.keystone_x.std * lever.real, sway.keystone_y.std * lever.imag]
    return float(np.linalg.norm(parts))


def _extension(source: StepField, ends: Complex) -> dict[str, Any]:
    field, faces = source.field, source.faces
    if field.direction and abs(((ends[1] - ends[0]) / field.direction).imag) > _ASKEW * abs(
        ends[1] - ends[0]
    ):
        return {"note": f"{field.only_one}, so the gauge must lie along it"}
    fit = LocalFit(field, faces, ends)
    moved = fit.value(field.motions)
    for name, z, lost in zip(
        ("start", "end"), ends, np.isnan(moved) | faces.undecided(ends), strict=True
    ):
        if lost:
            return {"note": f"its {name} is {_why_missing(source, z)}"}
    moved = field.completed(ends, moved, source.turn)
    first, last = ends + source.without_sway(ends, moved)
    rise = 0.0 if field.w is None else np.diff(fit.value(field.w[field.valid]))[0]
    length = abs(ends[1] - ends[0])
    extension = np.hypot(abs(last - first), rise) - length
    noise = gauge_noise(field, faces, ends, fit)
    std = np.hypot(noise, length * _dilation_doubt(source, ends.mean()))
    notes = [_UNSEEN_SWAY] * _has_unseen_sway(source)
    notes += ["the field is too small to show its noise"] * bool(np.isnan(noise))
    values = extension, std, extension / length, std / length
    return dict(zip(_EXTENSION, values, strict=True)) | {"note": "; ".join(notes)}


def extensometer(
    store: Stored,
    start: Point,
    end: Point,
    steps: Sequence[int] | None = None,
    *,
    drawn_on: int = 1,
) -> Table:
    """Return a row for each of some steps, or of all, as `Experiment.extensometer` describes.

    ``drawn_on`` is as in `point`.
    """
    return _history(store, steps, _ends(start, end), drawn_on, _EXTENSION, _extension)
