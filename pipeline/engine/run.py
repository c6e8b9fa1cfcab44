"""Process an experiment into a store."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dic.propagation import compile_kernel, is_compiled
from dic.speckle import USUAL
from pipeline.engine.driver import complete
from pipeline.engine.executors import open_executor
from pipeline.engine.job import Job
from pipeline.engine.observer import Observer
from pipeline.engine.starting import repay_workers
from pipeline.errors import InputError
from pipeline.files import check_output
from pipeline.inputs import plan as planning
from pipeline.inputs.calibration import rig_as_data
from pipeline.inputs.plan import Plan
from pipeline.inputs.settings.changes import differences
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.source import parts_of
from pipeline.store import plans, records
from pipeline.store.journal import Journal
from pipeline.store.layout import DEFAULT_ANALYSIS, analysis_group, is_store, open_store
from pipeline.version import __version__


def _changed_inputs(old: Plan, new: Plan, statuses: list[str]) -> Iterator[str]:
    """What has changed, other than frames added, unreadable ones mended and loads filled in."""
    for name in ("reference", "mask"):
        first, second = getattr(old, name), getattr(new, name)
        if (first and first.whole_key) != (second and second.whole_key):
            yield f"the {name} has changed"
    if len(new.frames) < len(old.frames):
        yield f"it has {len(old.frames)} frames and there are now {len(new.frames)}"
    for before, after, status in zip(old.frames, new.frames, statuses, strict=False):
        if status != "unreadable" and before.source.whole_key != after.source.whole_key:
            yield f"step {after.step}, {after.source.name}, is not the file it was"
        pairs = [(before.load, after.load)] + [(before.cycle, after.cycle)] * (
            not old.cycles_inferred
        )
        if any(was != now and not math.isnan(was) for was, now in pairs):
            yield f"the load or cycle of {after.source.name} has changed"


def _analyses_to_keep(store: Path, plan: Plan, force: bool) -> list[str]:
    """The other analyses of an existing store; an `InputError` if it is of other inputs."""
    if not is_store(store):
        return []
    with open_store(store) as file:
        group = analysis_group(file, None)
        old = plans.read_plan(group)
        statuses = records.read_array(group["results/status"]).tolist()
        others = [name for name in file["analyses"] if name != DEFAULT_ANALYSIS]
        version = json.loads(group.attrs["versions"])["cracktip"]
    other_inputs = list(_changed_inputs(old, plan, statuses))
    changes = differences(old.settings, plan.settings) + other_inputs
    rigs = [rig_as_data(p.placement.rig) if p.placement else None for p in (old, plan)]
    changes += ["the calibration has changed"] * (rigs[0] != rigs[1])
    changes += [f"it was made by cracktip {version}"] * (version != __version__)
    if changes and not force:
        more = f" (and {len(changes) - 3} more)" if len(changes) > 3 else ""
        mend = "" if other_inputs else "Use `cracktip reprocess` to add an analysis beside them. "
        raise InputError(
            f"{store}: it holds other results: {'; '.join(changes[:3])}{more}. {mend}"
            "Write to another file, or add --force to replace them."
        )
    return [] if other_inputs else others


def _is_done(store: Path, plan: Plan) -> bool:
    """Whether a store holds the final results of just this plan."""
    if not is_store(store):
        return False

    def inputs(plan: Plan) -> str:
        frames = [
            (f.source.name, f.source.identified().whole_key, f.load, f.cycle, complex(f.stage))
            for f in plan.frames
        ]
        linked = [
            f.source.path.resolve() for f in plan.frames if plan.settings.store.images == "link"
        ]
        others = [source and source.whole_key for source in (plan.reference, plan.mask)]
        rig = plan.placement and rig_as_data(plan.placement.rig)
        return repr([frames, linked, others, rig, plan.load_at_reference])

    with open_store(store) as file:
        group = analysis_group(file, None)
        old, version = plans.read_plan(group), json.loads(group.attrs["versions"])["cracktip"]
        final = version == __version__ and "provisional" not in group.attrs
    return final and not differences(old.settings, plan.settings) and inputs(old) == inputs(plan)


@contextmanager
def claimed(store: Path, plan: Plan, *, force: bool) -> Iterator[tuple[Journal, list[str]]]:
    """Become the writer of a store, if it may take this plan; yield the analyses to keep too."""
    check_output(store, is_store, force=force)
    sources = parts_of(plan.reference, plan.mask, *(frame.source for frame in plan.frames))
    if store.exists() and any(store.resolve() == source.path.resolve() for source in sources):
        raise InputError(f"{store}: this is one of the inputs. Write to another file.")
    with closing(Journal(store)) as journal:
        yield journal, _analyses_to_keep(store, plan, force)


def pinned(plan: Plan) -> Plan:
    """The plan with its reference and mask identified, so a later change to them is not missed."""
    reference, mask = (source and source.identified() for source in (plan.reference, plan.mask))
    return replace(plan, reference=reference, mask=mask)


def announce_compiling(settings: Settings, observer: Observer) -> None:
    """Compile the kernel if that is still to do, in sight, and before each worker would."""
    if settings.images and not is_compiled():
        observer.note("Compiling the correlation kernel. This happens once, and takes a moment.")
        observer.wait("Compiling")
        compile_kernel()


def checked_plan(experiment: Path, changes: Mapping[str, Any] | None, observer: Observer) -> Plan:
    """The plan of an experiment.toml, once nothing is found wrong with it."""
    settings = planning.read_settings(experiment, changes)
    plan = pinned(planning.make_plan(settings, experiment.resolve().parent, observer.note))
    planning.check(plan)
    return planning.placed(plan, experiment.resolve().parent, observer.note)


def _is_long(plan: Plan) -> bool:
    """Whether it has many steps that can go side by side, and frames that leave memory for that."""
    if not repay_workers(len(plan.frames)) or plan.settings.dic.update_below_zncc:
        return False
    return not plan.settings.images or plan.reference_for(plan.frames[0].step).grey().size < 13e6


def run_plan(
    plan: Plan,
    store: Path,
    observer: Observer,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> None:
    """Process a plan into a store, telling an observer of the progress."""
    with claimed(store, plan, force=force) as (journal, keep):
        if _is_done(store, plan) and not force:
            observer.note(f"{len(plan.frames)} of {len(plan.frames)} steps were already done.")
            return journal.absorbed()
        with open_executor(jobs, scheduler, long=jobs is None and _is_long(plan)) as pool:
            announce_compiling(plan.settings, observer)
            observer.begin(store.name, len(plan.frames))
            job = Job(plan, journal, DEFAULT_ANALYSIS, keep, observer)
            complete(job, pool)
            if reused := len(plan.frames) - len(job.computed):
                observer.note(f"{reused} of {len(plan.frames)} steps were already done.")
            subset = np.fmax.reduce(job.write()["subset_px"], initial=USUAL)
        journal.absorbed()
    if subset > USUAL and not plan.settings.dic.subset_px:
        observer.note(f"The speckle is coarse or sparse, so the subset is {subset:.0f} px.")
