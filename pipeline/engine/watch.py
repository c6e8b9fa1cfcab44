"""Follow a folder while the camera writes to it."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.engine.driver import complete
from pipeline.engine.earlier import with_stored_overrides
from pipeline.engine.executors import open_executor
from pipeline.engine.job import Job
from pipeline.engine.observer import Observer
from pipeline.engine.run import announce_compiling, claimed
from pipeline.engine.taken import Taken
from pipeline.errors import InputError, RunError
from pipeline.inputs import plan as planning
from pipeline.inputs.overrides import FrameIndex, with_overrides
from pipeline.inputs.placement import Placement
from pipeline.inputs.plan import Plan
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.source import Source, parts_of
from pipeline.store import plans
from pipeline.store.journal import Journal
from pipeline.store.layout import DEFAULT_ANALYSIS, analysis_group, is_store, open_store

POLL_SECONDS = 0.5
#: The pause between writes of the store, and the most frames that are taken on between two.
_WRITE_SECONDS, _BACKLOG = 30, 100
_PROVISIONAL = " The results are provisional: run again {} for the final ones."


class _Folder:
    """The frames that have finished arriving."""

    def __init__(self, settings: Settings, path: Path, observer: Observer, *, force: bool) -> None:
        self._settings, self._path, self._observer = settings, path, observer
        self.taken = Taken(settings, path, self._say_once, force=force)
        self._stamps: dict[Path, tuple[int, int]] = {}
        self._said: set[str] = set()
        self._usable = False
        self._placement: Placement | None = None
        empty = planning.with_tensile_table(Plan(settings, []), path, self._say_once)
        self._tensile_table = empty.tensile_table
        self.problem: InputError | None = None
        self.last_change = time.monotonic()

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._observer.note(text)

    def _still(self, path: Path) -> bool:
        """Whether a file is as it was at the last look, or no longer matters."""
        if path in self.taken.survey.held:
            return True
        stat = path.stat()
        stamp = (stat.st_size, stat.st_mtime_ns)
        if self._stamps.get(path) == stamp:
            return True
        self._stamps[path], self.last_change = stamp, time.monotonic()
        return False

    def _is_whole(self, source: Source) -> bool:
        if source.path in self.taken.survey.held:
            return True
        section = self._settings.fields
        try:
            _ = (
                source.export(section.decimal)
                if section
                else [part.pixels() for part in source.parts]
            )
        except InputError:
            return False
        return True

    def look(self, known: int, *, last: bool = False) -> Plan | None:
        """The plan up to the first file that is still being written; None if there is none yet.

        The first ``known`` frames have been read before. On the ``last`` look a file that is
        still cut short counts as it is.
        """
        try:
            self.taken.review()
            plan = planning.make_plan(
                self._settings, self._path, self._say_once, live=True, survey=self.taken.survey
            )
            sources = parts_of(plan.reference, *(frame.source for frame in plan.frames))
            moving = {path for path in {source.path for source in sources} if not self._still(path)}
            busy = [any(part.path in moving for part in f.source.parts) for f in plan.frames]
            ready = busy.index(True) if any(busy) else None
            if ready is not None and ready < self.taken.count:
                return None
            frames = plan.frames[:ready][: known + _BACKLOG if known else None]
            # A camera may pause in mid-file, so the newest frame must also decode.
            if len(frames) > known and not last and not self._is_whole(frames[-1].source):
                frames = frames[:-1]
            if not frames or any(part.path in moving for part in parts_of(plan.reference)):
                return None
            plan = self.taken.upheld(replace(plan, frames=frames))
            if not self._usable:
                planning.check(plan)
                self._placement = planning.placed(plan, self._path, self._say_once).placement
        except (InputError, OSError) as error:  # a log in mid-line, or a file not there yet
            self.problem = error if isinstance(error, InputError) else InputError(str(error))
            self._say_once(f"Waiting: {error}")
            return None
        self._usable, self.problem = True, None
        return replace(plan, placement=self._placement, tensile_table=self._tensile_table)


def _signature(plan: Plan) -> str:
    """Changes when a file does, or what the log says of one."""
    frames = [(f.source.whole_key, f.logged) for f in plan.frames]
    others = [source and source.whole_key for source in (plan.reference, plan.mask)]
    return repr([frames, others, plan.reference_load])


def _unreadable(job: Job) -> set[int]:
    settled = job.tables().settled
    return {step for step, own in settled.items() if own.found.status == "unreadable"}


def _written(job: Job, observer: Observer) -> bool:
    """Try to rewrite the store. If it is held open, the journal keeps the steps meanwhile."""
    try:
        job.write(interim=True)
    except RunError as error:
        cause = str(error).partition(" Nothing finished")[0]
        observer.note(f"{cause} Still watching, and will try again: close whatever holds it.")
        return False
    job.journal.absorbed()
    return True


def watch(
    experiment: Path,
    store: Path,
    changes: Mapping[str, Any],
    observer: Observer,
    *,
    idle: float | None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> None:
    """Process frames as they arrive, until Ctrl-C or ``idle`` seconds without a new one.

    A frame that comes before its cycle's peak is fitted at once, and again when the peak comes.
    What belongs to the whole test is provisional until the last frame.
    """
    settings = planning.read_settings(experiment, changes)
    folder = _Folder(settings, experiment.resolve().parent, observer, force=force)
    taken = folder.taken
    if is_store(store) and not force:
        with open_store(store) as file:
            taken.resume(plans.read_plan(analysis_group(file, None)))
    announce_compiling(settings, observer)
    journal: Journal | None = None
    job: Job | None = None
    finished: Job | None = None
    signature, count, next_write, last = "", 0, time.monotonic() + _WRITE_SECONDS, False
    busy = unwritten = False
    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(jobs, scheduler))
        try:
            while True:
                if finished and unwritten and time.monotonic() > next_write:
                    unwritten = not _written(finished, observer)
                    finished.plan = taken.with_copies(finished.plan)  # they have moved
                    next_write = time.monotonic() + _WRITE_SECONDS
                plan = folder.look(count, last=last)
                if plan and len(plan.frames) >= count and _signature(plan) != signature:
                    if journal is None:
                        journal, keep = stack.enter_context(claimed(store, plan, force=force))
                        taken.journal = journal
                        stored = with_stored_overrides(store, DEFAULT_ANALYSIS, plan, observer)
                        overrides = stored.settings.overrides
                    plan = with_overrides(taken.with_copies(plan), overrides)
                    before = job.shared if job else None
                    job = Job(plan, journal, DEFAULT_ANALYSIS, keep, observer, before, live=True)
                    busy = True
                    complete(job, executor)
                    taken.take(plan, _unreadable(job))
                    job.plan = taken.with_copies(plan)
                    finished, signature, count = job, _signature(plan), len(plan.frames)
                    busy, last, unwritten = False, False, True
                    continue
                if last and job and job.provisional:
                    observer.note("Refitting with what the whole test shows.")
                    job, busy = Job(job.plan, job.journal, DEFAULT_ANALYSIS, keep, Observer()), True
                    complete(job, executor)
                    finished, busy = job, False
                if last:
                    break
                last = (
                    idle is not None and time.monotonic() - folder.last_change > idle + POLL_SECONDS
                )
                time.sleep(POLL_SECONDS)
        except KeyboardInterrupt:
            how = "with --watch --idle 0" if taken.has_lost_files else "without --watch"
            advice = _PROVISIONAL.format(how) * bool(job and job.provisional)
            observer.note(f"Stopped watching.{advice}")
            if busy:  # the journal holds steps that no finished job has, so it must stay
                if finished and unwritten:
                    finished.write(interim=True)
                raise
        except InputError:  # such as a linked frame that has gone, and is needed again
            if finished and unwritten:
                finished.write(interim=True)
            raise
        if finished:
            finished.write()
            finished.journal.absorbed()
    if finished:  # only now is it known that a frame which an override names has not come
        index = FrameIndex(finished.plan.frames)
        for override in settings.overrides:
            for mismatch in index.mismatches(override):
                observer.note(f"! In an override, {mismatch}.")
    if not count:
        raise folder.problem or InputError(f"{experiment}: no frame was finished. Check its files.")
