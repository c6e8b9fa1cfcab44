"""The first stage of one frame. This is what runs in a worker; it reads files and writes none."""

import math
import threading
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import cv2
import h5py
import numpy as np
from threadpoolctl import ThreadpoolController

import fitting
from pipeline.engine.cycle_task import CycleTask, StepKeys, execute_cycle, write_cycle
from pipeline.errors import InputError
from pipeline.files import UNREADABLE, checksum
from pipeline.geometry.views import View
from pipeline.inputs.images import to_grey
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.settings.sources import Fields
from pipeline.inputs.source import Source, parts_of
from pipeline.results.path import Placed
from pipeline.results.shared import Shared
from pipeline.results.speeds import Speed
from pipeline.results.step import Findings
from pipeline.stages import frame
from pipeline.stages.choose import Chooser, Cracks, Earlier
from pipeline.stages.cycle import Cycle, Member
from pipeline.stages.measure import Lead, Measurement, refused, register
from pipeline.stages.mend import measure_mended
from pipeline.stages.override import Overridden, choose_overridden
from pipeline.stages.reference import Reference, subset_for
from pipeline.store import records, steps
from pipeline.store.journal import shard_of
from pipeline.store.layout import Place


@dataclass(frozen=True)
class Update:
    """A frame that stands in for the reference, and where its own field is."""

    source: Source
    field_key: str
    field: Place


@dataclass(frozen=True, eq=False)
class Task:
    """The first stage of one frame, with everything that it depends on.

    Attributes
    ----------
    stored_field
        Its correlation, if that has been done before.
    lead
        The set-ups of its cycle's peak, whose tips and annuli it borrows.
    shared, steadiness
        What the whole test has shown, and what that says of this frame's dilation.
    seeks_old_tip, earlier, scouting, speeds
        As in `Chooser`.
    alone
        The key of its results if it is to be fitted at once, unless it borrows its lead's tips.
    is_reference
        Whether it is its cycle's own reference; ``reference`` is then the first cycle's.
    keep_source
        Whether to return a copy of the image or export.
    threads
        For the correlation; None for all the cores.
    inherits
        The set-ups and the number of an earlier step, whose tips it should inherit.
    subset_from
        The first cycle's reference, if each has its own and the speckle is to choose the subset.
    surely_open
        Whether its load is too near its lead's for the crack to be shut.
    placed
        The crack that the whole test gives it, if its own tip is vague.
    overridden
        The geometry that the user gives it, which its ``settings`` allow for.
    """

    settings: Settings
    view: View | None
    source: Source
    key: str
    field_key: str
    reference: Source | None = None
    mask: Source | None = None
    update: Update | None = None
    stored_field: Place | None = None
    lead: Lead = ()
    shared: Shared = field(default_factory=Shared)
    steadiness: float | None = None
    seeks_old_tip: bool = False
    scouting: bool = False
    alone: str | None = None
    is_reference: bool = False
    keep_source: bool = True
    threads: int | None = None
    inherits: tuple[Lead, int] | None = None
    earlier: Earlier | None = None
    subset_from: Source | None = None
    surely_open: bool = False
    placed: Placed | None = None
    overridden: Overridden | None = None
    speeds: tuple[Speed, ...] = ()

    @property
    def files_needed(self) -> list[Path]:
        """The files and folders that a worker must be able to see."""
        if self.stored_field:
            return [self.stored_field.file]
        sources = parts_of(self.source, self.reference, self.mask)
        return [source.stored.file if source.stored else source.path.parent for source in sources]


def _greys(source: Source) -> list[np.ndarray]:
    return [part.grey() for part in source.parts]


class References:
    """The prepared reference, which one worker keeps from step to step."""

    def __init__(self) -> None:
        self._held: dict[tuple[object, ...], Reference] = {}
        self._subsets: dict[tuple[object, ...], int] = {}
        self._lock = threading.Lock()

    def _subset(self, task: Task, mask: np.ndarray | None, key: tuple[object, ...]) -> int:
        """The subset that another reference has chosen, or 0."""
        if task.subset_from and key not in self._subsets:
            self._subsets[key] = subset_for(task.subset_from.grey(), mask, task.settings)
        return self._subsets.get(key, 0)

    def of(self, task: Task) -> Reference:
        """What a task's frame is matched against."""
        assert task.reference is not None
        key: tuple[object, ...]
        key = (task.reference.whole_key, task.mask and task.mask.key, task.settings.dic)
        key += (task.subset_from and task.subset_from.key,)
        with self._lock:
            if key not in self._held:
                self._held.clear()
                mask = task.mask.grey() if task.mask else None
                images, subset = _greys(task.reference), self._subset(task, mask, key[1:])
                self._held[key] = Reference.prepare(images, mask, task.settings, subset)
            first = self._held[key]
            if task.update is None:
                return first
            if (later := (*key, task.update.field_key)) not in self._held:
                motion = task.update.field.read(records.read_measurement).correlation
                assert motion is not None
                self._held = {key: first, later: first.updated(_greys(task.update.source), motion)}
            return self._held[later]


def _require_unchanged(source: Source) -> None:
    if source.stored is None and checksum(source.path) != source.sha256:
        raise InputError(f"{source.path}: it changed while it was being read")


def _read_frame(task: Task, out: h5py.File) -> list[np.ndarray]:
    frames = [part.pixels() for part in task.source.parts]
    for part, pixels in zip(task.source.parts, frames, strict=True):
        _require_unchanged(part)
        if task.keep_source and f"sources/{part.key}" not in out:
            records.write_array(out, f"sources/{part.key}", pixels, "grey level")
    return [to_grey(pixels) for pixels in frames]


def _correlate(task: Task, out: h5py.File, view: View, references: References) -> Measurement:
    images = _read_frame(task, out)
    try:
        reference = references.of(task)
    except ValueError as error:
        return refused("bad_reference", f"its reference cannot be used: {error}")
    if task.is_reference:
        return register(images, reference)
    return measure_mended(images, reference, task.settings, view, task.lead)


def _from_image(task: Task, out: h5py.File, references: References) -> frame.Located:
    assert task.view is not None
    if task.stored_field is None:
        measurement = _correlate(task, out, task.view, references)
        records.write_measurement(out, f"fields/{task.field_key}", measurement)
    else:
        with task.stored_field.open() as group:
            measurement = records.read_measurement(group)
        if task.keep_source and measurement.status != "unreadable":
            _read_frame(task, out)
    return frame.from_measurement(measurement, task.settings, task.view)


def _from_export(task: Task, out: h5py.File, section: Fields) -> frame.Located:
    export = task.source.export(section.decimal)
    _require_unchanged(task.source)
    if task.keep_source:
        records.write_export(out, f"sources/{task.source.key}", export)
    return frame.from_export(export, task.source.path, task.settings, task.view, task.lead)


def _locate(task: Task, out: h5py.File, references: References) -> frame.Located:
    try:
        if task.source.sha256 == UNREADABLE and task.source.stored is None:
            raise InputError("the file could not be opened")
        if task.settings.fields:
            return _from_export(task, out, task.settings.fields)
        return _from_image(task, out, references)
    except InputError as error:
        failed = refused("unreadable", str(error).removeprefix(str(task.source.path)).lstrip(":, "))
        if task.settings.images and task.stored_field is None:
            records.write_measurement(out, f"fields/{task.field_key}", failed)
        return frame.Located(Findings(failed.status, tuple(failed.notes)))


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def single_threaded_blas() -> Any:
    """The matrices are small, so BLAS threads only get in the way, and change the last digit."""
    return _thread_pools().limit(limits=1)


def _choose(task: Task, located: frame.Located) -> tuple[Findings, Cracks]:
    findings = replace(located.findings, optics=located.optics)
    optics = replace(located.optics, steadiness=task.steadiness, known=task.shared.known)
    chooser = Chooser(
        replace(located, findings=findings, optics=optics),
        task.settings,
        task.view,
        task.shared,
        task.seeks_old_tip,
        task.earlier,
        task.scouting,
        task.speeds,
    )
    if task.overridden and (located.own_crack or not task.lead):
        return choose_overridden(chooser, task.overridden)
    if task.placed:
        return chooser.placing(task.placed)
    return chooser.inheriting(*task.inherits) if task.inherits else chooser.own(task.lead)


def _fit_alone(
    task: Task, out: h5py.File, field: fitting.Field, findings: Findings, cracks: Cracks
) -> bool:
    """Fit a frame as a cycle of one; return whether its results stand for its first stage."""
    assert task.alone is not None
    member = Member(0, math.nan, lambda: field, findings)
    cycle = Cycle(member, [member], task.settings, task.view, task.shared)
    return write_cycle(out, cycle, cracks, {0: StepKeys(task.alone, task.key, task.field_key)})


def _execute_frame(task: Task, references: References, out: h5py.File) -> None:
    if task.threads is not None:
        cv2.setNumThreads(task.threads)
    located = _locate(task, out, references)
    if frame.has_another_tip(located, task.lead, surely_open=task.surely_open):
        located = frame.with_own_cracks(located, task.settings, task.view)
    findings, cracks = _choose(task, located)
    follows = bool(task.lead) and not located.own_crack
    fits_now = task.alone and cracks and not follows
    if not (fits_now and located.field and _fit_alone(task, out, located.field, findings, cracks)):
        group = out.create_group(f"steps/{task.key}")
        group.attrs.update(key=task.key, field_key=task.field_key)
        if cracks:
            steps.write_first_stage(group, findings, [] if follows else cracks)
        else:
            steps.write_step(group, findings, [])


def execute(task: Task | CycleTask, references: References) -> bytes:
    """Return what a task finds, as the bytes of a small HDF5 file for the journal."""
    with single_threaded_blas():
        if isinstance(task, CycleTask):
            return shard_of(partial(execute_cycle, task))
        return shard_of(partial(_execute_frame, task, references))


def source_record(source: Source) -> bytes:
    """A reference or mask, as the bytes of a small HDF5 file for the journal."""
    name, pixels = f"sources/{source.key}", source.pixels()
    return shard_of(lambda out: records.write_array(out, name, pixels, "grey level"))
