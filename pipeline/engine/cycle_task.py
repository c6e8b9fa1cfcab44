"""Fit one group of frames. This is what runs in a worker; it reads files and writes none."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py

import fitting
from pipeline.geometry.views import View
from pipeline.inputs.settings.experiment import Settings
from pipeline.results.shared import Shared
from pipeline.results.step import Findings
from pipeline.stages.choose import Cracks
from pipeline.stages.cycle import Cycle, Member, fit_cycle
from pipeline.store import steps
from pipeline.store.layout import Place
from pipeline.store.stored import field_at


class StepKeys(NamedTuple):
    """The keys of a step's results, of its first stage, and of its field."""

    results: str
    first_stage: str
    field: str


class StoredFrame(NamedTuple):
    """A `Member` whose field is stored. It has ``keys`` and ``findings`` if it is to be fitted."""

    step: int
    load: float
    field: Place | None
    keys: StepKeys | None = None
    findings: Findings | None = None


@dataclass(frozen=True, eq=False)
class CycleTask:
    """Some ``frames`` in time order, with the step that leads them and that step's ``cracks``."""

    settings: Settings
    view: View | None
    shared: Shared
    frames: Sequence[StoredFrame]
    lead: int
    cracks: Cracks

    @property
    def files_needed(self) -> list[Path]:
        """The files that a worker must be able to see."""
        return [frame.field.file for frame in self.frames if frame.field]


def _read(place: Place, settings: Settings, view: View | None) -> fitting.Field:
    field = field_at(place, settings, view)
    assert field is not None, "only frames that have a field join a group"
    return field


def write_cycle(out: h5py.File, cycle: Cycle, cracks: Cracks, keys: dict[int, StepKeys]) -> bool:
    """Fit a cycle into a file for the journal.

    A step's results stand for its first stage too, unless a tip that was set up has lost its fit.
    Returns whether they all do.
    """
    all_stand = True
    for member, findings, details in fit_cycle(cycle, cracks):
        own = keys[member.step]
        group = out.create_group(f"steps/{own.results}")
        group.attrs.update(key=own.results, field_key=own.field)
        if all(tip.fits or not (tip.choice or tip.borrowed) for tip in findings.tips):
            group.attrs["first_stage_key"] = own.first_stage
        else:
            all_stand = False
        steps.write_step(group, findings, details)
    return all_stand


def execute_cycle(task: CycleTask, out: h5py.File) -> None:
    """Write the results of a group's steps into a file for the journal."""
    settings, view = task.settings, task.view
    members = {
        own.step: Member(
            own.step,
            own.load,
            partial(_read, own.field, settings, view) if own.field else None,
            own.findings,
        )
        for own in task.frames
    }
    cycle = Cycle(members[task.lead], [*members.values()], settings, view, task.shared)
    write_cycle(out, cycle, task.cracks, {f.step: f.keys for f in task.frames if f.keys})
