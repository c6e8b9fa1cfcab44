"""One analysis of one experiment: its tasks, what is already done, and the store at the end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import fitting
from fitting.plasticity.history import PlasticJ
from pipeline.engine.automatic import Automatic
from pipeline.engine.cycle_task import CycleTask, StepKeys, StoredFrame
from pipeline.engine.keys import Keys
from pipeline.engine.observer import Observer
from pipeline.engine.overriding import OverrideRound
from pipeline.engine.plastic_j import plastic_results, with_plastic_j
from pipeline.engine.replay import Steps, end_of_history
from pipeline.engine.rounds import Group, Item, Made, Measured, Round
from pipeline.engine.schedule import Schedule
from pipeline.engine.tables import Tables, whole
from pipeline.engine.task import Task, Update, source_record
from pipeline.errors import InputError
from pipeline.files import UNREADABLE, checksum
from pipeline.inputs.plan import Plan
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.source import Source, parts_of
from pipeline.results.shared import Shared
from pipeline.results.table import Table
from pipeline.stages.choose import Cracks, Earlier
from pipeline.store.assemble import Contents, assemble
from pipeline.store.journal import Journal
from pipeline.store.layout import Place
from pipeline.store.plastic import PlasticResults
from pipeline.store.stored import cracks_at


class Job:
    """Hands out tasks, takes their results into the journal, and at last writes the store.

    The test is first analysed without its overrides, unless that ``automatic`` analysis is given.
    `Schedule` describes ``shared``, ``chosen`` and ``live``.
    """

    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        name: str,
        keep: Sequence[str],
        observer: Observer,
        shared: Shared | None = None,
        chosen: Mapping[int, Made] | None = None,
        *,
        live: bool = False,
        automatic: Automatic | None = None,
    ) -> None:
        self.plan, self.journal, self.name = plan, journal, name
        self.computed: set[int] = set()  # steps
        self.correlated = 0
        self._keep, self._observer = keep, observer
        self._keys = Keys(plan)
        self._live = live
        self._running: dict[Task | CycleTask, Item | Group] = {}
        self._cracks = lru_cache(8)(self._read_cracks)  # many steps take the same few set-ups
        self._schedule = Schedule(plan, observer, shared, chosen or {}, self._cracks, live=live)
        self._sources: dict[int, Source] = {}
        self._overriding: OverrideRound | None = None
        self._plastic: PlasticResults | None = None
        # A mask is small, and nothing could be reprocessed without it.
        embed = plan.settings.store.images == "embed"
        for source in parts_of(plan.reference if embed else None, plan.mask):
            if journal.find("sources", source.key) is None:
                journal.add(source_record(self._checked(source)))
        if automatic:
            self._sources = {frame.step: frame.source.identified() for frame in plan.frames}
            self._start_overriding(automatic)

    @property
    def _round(self) -> Round:
        """The round whose work is being done."""
        return self._overriding or self._schedule

    @property
    def _scouting(self) -> bool:
        return self._overriding is None and self._schedule.scouting

    def _start_overriding(self, automatic: Automatic) -> None:
        self._overriding = OverrideRound(self.plan, automatic, self.journal, self._cracks)
        if count := self._overriding.frames_to_measure:
            self._observer.begin("Applying the overrides", count)

    def _next_work(self) -> Item | Group | None:
        work = self._round.next_work(idle=not self._running)
        if work or self._overriding or not self._schedule.done:
            return work
        schedule = self._schedule
        automatic = Automatic(schedule.made, schedule.settled, schedule.shared, schedule.updates())
        self._start_overriding(automatic)
        return self._next_work()

    @property
    def done(self) -> bool:
        """Whether every step is settled."""
        return self._overriding is not None and self._overriding.done

    @property
    def shared(self) -> Shared:
        """What the steps take from the whole test."""
        return self._overriding.shared if self._overriding else self._schedule.shared

    @property
    def provisional(self) -> bool:
        """Whether that depends on how the frames arrived."""
        shared, unplaced = self.shared, self._schedule.has_tips_to_place
        return self._live and bool(shared.known or shared.old_tip or shared.body or unplaced)

    def next_task(self) -> Task | CycleTask | None:
        """Return a task to compute, or None until a running one comes back."""
        while work := self._next_work():
            task = self._first_stage(work) if isinstance(work, Item) else self._second_stage(work)
            if task:
                self._running[task] = work
                return task
        return None

    def accept(self, task: Task | CycleTask, contents: bytes) -> None:
        """Keep what a task has computed."""
        self.journal.add(contents)
        work = self._running.pop(task)
        if isinstance(work, Group):
            self.computed.update(frame.made.step for frame in work.fitted)
            self._settle_group(work)
        elif isinstance(task, Task):
            self.computed.add(work.frame.step)
            self.correlated += task.stored_field is None and task.settings.images is not None
            self._take_first_stage(work, Made(work.frame.step, task.key, task.field_key))

    def tables(self) -> Tables:
        """Return what the settled steps add up to."""
        corrections = self._overriding.corrections if self._overriding else {}
        return Tables(self.plan, self._round.settled, corrections, self.shared.speeds)

    def final_tables(self) -> Tables:
        """Return the tables of a job that is done, with J from the plastic history."""
        tables = self.tables()
        if (results := self._plastic_results()) is None:
            return tables
        blank, settled = PlasticJ(note=end_of_history(self.plan).reason), {}
        for step, own in tables.settled.items():
            is_known = step <= len(results.steps)
            values = results.steps[step - 1] if is_known else (blank,) * len(own.found.tips)
            settled[step] = own._replace(found=with_plastic_j(own.found, values))
        return replace(tables, settled=settled)

    def _plastic_results(self) -> PlasticResults | None:
        if self._plastic is None and self.plan.hardening_curve:
            settled = self._round.settled
            steps = Steps(self.plan, lambda step: settled[step].found, self.places)
            keys = {step: made.key for step, made in self._round.made.items()}
            self._plastic = plastic_results(steps, keys, self.journal)
        return self._plastic

    def places(self, step: int) -> tuple[Place | None, Place | None]:
        """Return where a settled step's fits are, and its field or export."""
        made = self._round.made[step]
        return self.journal.find("steps", made.key), self._field_of(made)

    def write(self, *, interim: bool = False, beside: Sequence["Job"] = ()) -> Table:
        """Replace the store, with any jobs ``beside`` this one; return this one's results.

        An ``interim`` store is quick to write, but wastes room.
        """
        analyses = [job.contents(interim) for job in (self, *beside)]
        assemble(self.journal, analyses, self._keep, interim=interim)
        return analyses[0].tables["results"]

    def contents(self, interim: bool) -> Contents:
        """Return what the store is to hold of this job, once it is done."""
        frames = [replace(frame, source=self._sources[frame.step]) for frame in self.plan.frames]
        keys = [self._round.made[frame.step].key for frame in frames]
        plan, tables = replace(self.plan, frames=frames), self.final_tables().all()
        assert self._overriding is not None, "the overrides are applied before a job is done"
        provisional, replaced = self.provisional or interim, self._overriding.replaced()
        plastic = self._plastic_results()
        return Contents(self.name, plan, keys, tables, self.shared, provisional, replaced, plastic)

    def _field_of(self, made: Made) -> Place | None:
        if self.plan.settings.fields:
            return self.journal.find("sources", self._sources[made.step].key)
        return self.journal.find("fields", made.field_key)

    def _read_cracks(self, key: str) -> Cracks:
        """Return a first stage's cracks, alike whether its own record or its results hold them."""
        cracks = cracks_at(self.journal.find("steps", key), self.plan.settings)
        return [(crack, setup and replace(setup, r0=1.0)) for crack, setup in cracks]

    def _setups(self, made: Made) -> list[fitting.Setup]:
        return [setup for _, setup in self._cracks(made.key) if setup]

    def _earlier(self, made: Made) -> Earlier | None:
        if (tip := self.journal.findings(made.key).tip) is None or tip.choice is None:
            return None
        return Earlier(self._setups(made)[0], tip.choice.residual)

    def _partner(self, item: Item) -> Source | None:
        """The image to correlate with. A cycle's own reference goes with the first cycle's."""
        if item.is_reference:
            return self.plan.reference_for(self.plan.frames[0].step)
        return item.reference.source if item.reference else None

    def _is_complete(self, made: Made, source: Source) -> bool:
        """Whether a step is stored, along with its field and any copy of its source."""
        if self.journal.find("steps", made.key) is None:
            return False
        if self.plan.settings.images and self.journal.find("fields", made.field_key) is None:
            return False
        is_unreadable = self.journal.findings(made.key).status == "unreadable"
        return is_unreadable or not self._wants_copy(source)

    def _wants_copy(self, source: Source) -> bool:
        embed = self.plan.settings.store.images == "embed" or self.plan.settings.fields is not None
        return embed and not all(self.journal.find("sources", part.key) for part in source.parts)

    @staticmethod
    def _checked(source: Source) -> Source:
        """A source that a store only links to, if its file is still the same."""
        if source.stored or source.sha256 in ("", UNREADABLE, checksum(source.path)):
            return source
        raise InputError(
            f"{source.path}: the store links to this file, which has since moved or changed. "
            "Put the original back, or change only settings that need no new correlation."
        )

    def _first_stage(self, item: Item) -> Task | None:
        """Return the task that measures a frame; or take what is stored, and return None."""
        step, lead = item.frame.step, item.lead
        source = self._sources[step] = item.frame.source.identified()
        if (made := item.chosen) is None:
            update = item.update.field_key if item.update else "reference" * item.is_reference
            cut_at = lead.field_key if lead else ""
            if (overridden := item.overridden) and overridden.relocates:
                cut_at += repr((overridden.given.tip, overridden.given.angle))
            field_key = self._keys.field(source, self._partner(item), update, cut_at)
            others = [other and other.key for other in (lead, item.inherits, item.earlier)]
            others.append(item.inherits and f"inherits from {item.inherits.step}")
            others.append("scout" * self._scouting)
            others += ["surely open"] * item.surely_open
            others += [repr(item.placed)] * bool(item.placed)
            if self._overriding and overridden:
                others += [repr(overridden.given), self._overriding.automatic.made[step].key]
            key = self._keys.first_stage(field_key, repr(others), self.shared, step)
            made = Made(step, key, field_key)
            if not self._is_complete(made, source):
                return self._task(item, source, made)
        self._take_first_stage(item, made)
        return None

    def _settings_of(self, item: Item) -> Settings:
        settings = self.plan.settings
        return item.overridden.settings(settings) if item.overridden else settings

    def _task(self, item: Item, source: Source, made: Made) -> Task:
        settings, scouting = self._settings_of(item), self._scouting
        stored_field = self.journal.find("fields", made.field_key)
        reference = self._partner(item)
        if settings.images and stored_field is None and settings.store.images == "link":
            for linked in parts_of(item.frame.source, reference):
                self._checked(linked)
        stands_alone = not (scouting or item.waiting)
        return Task(
            settings,
            self.plan.view,
            source,
            made.key,
            made.field_key,
            reference and reference.identified(),
            self.plan.mask,
            item.update,
            stored_field,
            lead=self._setups(item.lead) if item.lead else (),
            shared=self.shared.of_every_step(),
            steadiness=self.shared.steadiness.get(made.step),
            seeks_old_tip=self.plan.seeks_old_tip,
            scouting=scouting,
            alone=self._keys.results(made.key, self.shared) if stands_alone else None,
            is_reference=item.is_reference,
            # An export is stored as parsed, and fields.decimal may have changed that.
            keep_source=self._wants_copy(source) or bool(settings.fields and not source.stored),
            inherits=(self._setups(item.inherits), item.inherits.step) if item.inherits else None,
            earlier=self._earlier(item.earlier) if item.earlier else None,
            subset_from=self._keys.subset_from,
            placed=item.placed,
            surely_open=item.surely_open,
            overridden=item.overridden,
            speeds=self.shared.speeds.get(made.step, ()),
        )

    def _take_first_stage(self, item: Item, made: Made) -> None:
        found = self.journal.findings(made.key)
        self._round.take_first_stage(measured := Measured(item, made, found))
        if not self._scouting:
            self._observer.advance()
            if not found.tips:
                self._announce(measured)

        limit = self.plan.settings.dic.update_below_zncc
        faded = limit and found.quality and found.quality.zncc_low < limit and item.lead is None
        field = self.journal.find("fields", made.field_key)
        if faded and field and found.status != "not_correlated":
            self._schedule.update = Update(self._sources[made.step], made.field_key, field)

    def _result_keys(self, group: Group) -> dict[int, str]:
        """Return the key of each fitted step's results. A lone frame's needs no load or number."""
        frames = sorted([*group.fitted, *group.helpers], key=lambda frame: frame.made.step)
        together = [(made.step, made.key, item.frame.load) for item, made, _ in frames]
        name = [self._keys.results(group.lead.made.key, self.shared, together)] * (len(frames) > 1)
        return {
            made.step: self._keys.results(made.key, self.shared, name)
            for _, made, _ in group.fitted
        }

    def _second_stage(self, group: Group) -> CycleTask | None:
        """Return the task that fits a group; or settle it from what is stored, and return None."""
        keys = self._result_keys(group)
        if all(self.journal.find("steps", key) for key in keys.values()):
            self._settle_group(group)
            return None
        frames = []
        for item, made, found in [*group.fitted, *group.helpers]:
            field = None if item.is_reference else self._field_of(made)
            frames.append(StoredFrame(made.step, item.frame.load, field))
            if made.step in keys:
                own = StepKeys(keys[made.step], made.key, made.field_key)
                frames[-1] = frames[-1]._replace(keys=own, findings=found)
        frames.sort(key=lambda frame: frame.step)
        shared, lead = self.shared.of_every_step(), group.lead.made
        settings, cracks = self._settings_of(group.lead.item), self._cracks(lead.key)
        return CycleTask(settings, self.plan.view, shared, frames, lead.step, cracks)

    def _settle_group(self, group: Group) -> None:
        keys = self._result_keys(group)
        for frame in group.fitted:
            made = replace(frame.made, key=keys[frame.made.step])
            self._round.settle(frame, made, self.journal.findings(made.key))
            self._announce(frame)

    def _announce(self, frame: Measured) -> None:
        """Tell the observer of a settled step."""
        item, settled = frame.item, self._round.settled[frame.made.step]
        step = whole(self.plan, item.frame, item.reference, settled)
        self._observer.step(step, frame.made.step in self.computed)
