"""One analysis of one experiment: which step comes next, and what is already done.

In each cycle the frame at the highest load leads: it finds the tip, and the others borrow it. If
the lead gives no result, the next highest leads in its place. What needs the whole test is done in
later rounds, so that it does not depend on the order in which workers finish.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import fitting
from pipeline.engine.keys import Keys
from pipeline.engine.observer import Observer
from pipeline.engine.tables import Settled, Tables, whole
from pipeline.engine.task import Task, Update, source_record
from pipeline.errors import InputError
from pipeline.inputs.plan import Frame, Plan
from pipeline.inputs.source import UNREADABLE, Source, checksum, parts_of
from pipeline.results.hindsight import Hindsight, hindsight
from pipeline.results.sequence import to_inherit
from pipeline.results.table import Table
from pipeline.stages.examine import Model
from pipeline.store import records
from pipeline.store.assemble import assemble
from pipeline.store.journal import Journal
from pipeline.store.layout import Place
from pipeline.store.stored import setups_at

#: Frames within this share of a cycle's range of its peak find their own tips.
_AT_PEAK = 0.01
#: One cycle in this many chooses its annulus and order afresh, as the model for the next batch.
_BATCH = 8


@dataclass(frozen=True)
class _Lead:
    step: int
    key: str
    field_key: str


@dataclass(frozen=True)
class _Item:
    """A frame that is ready to be worked on, and the frames that wait for it to lead."""

    frame: Frame
    reference: Frame | None
    update: Update | None
    lead: _Lead | None = None
    waiting: Sequence[Frame] = ()
    earlier: _Lead | None = None
    model: _Lead | None = None

    @property
    def is_reference(self) -> bool:
        return self.reference is not None and self.reference.step == self.frame.step


class Job:
    """Hands out tasks, takes their results into the journal, and at last writes the store.

    ``known`` is what the rest of the test showed, for a plan that is cut down to a few steps.
    """

    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        name: str,
        keep: Sequence[str],
        observer: Observer,
        known: Hindsight | None = None,
    ) -> None:
        self.plan, self.journal, self.name = plan, journal, name
        self.computed: set[int] = set()  # steps
        self.correlated = 0
        self._keep, self._observer = keep, observer
        self._keys = Keys(plan)
        self._cycles = plan.cycles()
        self._ready: deque[_Item] = deque()
        self._running: dict[Task, _Item] = {}
        self._update: Update | None = None
        self._settled: dict[int, Settled] = {}
        self._known = {frame.step: known for frame in plan.frames} if known else {}
        self._step_keys: dict[int, str] = {}
        self._items: dict[int, _Item] = {}
        self._inherited = False
        self._peaks: list[int] = []  # of the cycles opened so far
        self._sources: dict[int, Source] = {}
        # A mask is small, and nothing could be reprocessed without it.
        embed = plan.settings.store.images == "embed"
        for source in parts_of(plan.reference if embed else None, plan.mask):
            if journal.find("sources", source.key) is None:
                journal.add(source_record(self._checked(source)))

    @property
    def done(self) -> bool:
        """Whether every step is settled."""
        return len(self._settled) == len(self.plan.frames)

    def next_task(self) -> Task | None:
        """A step to compute, or None until a running one comes back."""
        while self._ready or self._open_cycle():
            item = self._ready.popleft()
            source = self._sources[item.frame.step] = item.frame.source.identified()
            lead, reference = item.lead, self._partner(item)
            update = item.update.field_key if item.update else "reference" * item.is_reference
            field_key = self._keys.field(source, reference, update, lead.field_key if lead else "")
            leads = "".join(other.key for other in (lead, item.earlier, item.model) if other)
            leads += f"@{item.earlier.step}" if item.earlier else ""
            key = self._keys.step(field_key, leads, self._known.get(item.frame.step))
            if self._is_complete(key, source):
                self._settle(item, key, field_key, fresh=False)
                continue
            task = self._task(item, source, key, field_key)
            self._running[task] = item
            return task
        return None

    def accept(self, task: Task, contents: bytes) -> None:
        """Keep a computed step."""
        self.journal.add(contents)
        self.computed.add(self._running[task].frame.step)
        self.correlated += task.stored_field is None and task.settings.images is not None
        self._settle(self._running.pop(task), task.key, task.field_key, fresh=True)

    def tables(self) -> Tables:
        """What the settled steps add up to."""
        return Tables(self.plan, self._settled, self.places)

    def _setups(self, key: str) -> list[fitting.Setup]:
        return setups_at(self.journal.find("steps", key), self.plan.settings)

    def _model(self, key: str) -> Model | None:
        place, setups = self.journal.find("steps", key), self._setups(key)
        tip = place.read(records.read_findings).tip if place else None
        return Model(setups[0], tip.checks.residual) if tip and tip.checks else None

    def places(self, step: int) -> tuple[Place | None, Place | None]:
        """Where a settled step's fits are, and its field or export."""
        fits = self.journal.find("steps", self._step_keys[step])
        if fits is None or self.plan.settings.fields:
            return fits, self.journal.find("sources", self._sources[step].key)
        with fits.open() as group:
            return fits, self.journal.find("fields", group.attrs["field_key"])

    def write(self) -> Table:
        """Replace the store; return its results."""
        frames = [replace(frame, source=self._sources[frame.step]) for frame in self.plan.frames]
        keys, tables = [self._step_keys[frame.step] for frame in frames], self.tables().all()
        assemble(
            self.journal, replace(self.plan, frames=frames), self.name, keys, tables, self._keep
        )
        return tables["results"]

    def _open_cycle(self) -> bool:
        if self.plan.settings.dic.update_below_zncc and self._running:
            return False  # the next cycle's reference depends on this one
        batch, place = divmod(len(self._peaks), _BATCH)
        reuses = batch and place and self.plan.settings.fit.corrections and not self._has_old_tip
        model = self._peaks[(batch - 1) * _BATCH] if reuses else None
        if model and model not in self._settled and self._running and not self._inherited:
            return False
        if (frames := next(self._cycles, None)) is None:
            return self.done and (self._go_round_again() or self._inherit())
        first, *rest = sorted(frames, key=lambda frame: -frame.load)
        item = _Item(first, self.plan.reference_of(frames), self._update, None, rest)
        known = _Lead(model, self._step_keys[model], "") if model else None
        self._ready.append(replace(item, model=known))
        self._peaks.append(first.step)
        return True

    def _go_round_again(self) -> bool:
        """Once: refit the steps that can learn from the others."""
        if self._known or self._inherited:
            return False
        self._known = hindsight({step: found for step, (found, _) in self._settled.items()})
        if not self._known:
            return False
        title = "the reference's load" if self._has_old_tip else "a steady rig"
        self._observer.begin(f"Allowing for {title}", len(self.plan.frames))
        self._cycles, self._settled, self._update, self._peaks = self.plan.cycles(), {}, None, []
        return self._open_cycle()

    @property
    def _has_old_tip(self) -> bool:
        return bool(next(iter(self._known.values()), Hindsight()).old_tip)

    def _inherit(self) -> bool:
        """Once: refit the steps that lost the tip, or put it back, about an earlier step's."""
        settings = self.plan.settings
        if self._inherited or self.plan.per_cycle or not settings.fit.corrections:
            return False
        self._inherited = True
        own = {s: found for s, (found, lead) in self._settled.items() if lead == s}
        sources = to_inherit(own)
        for step, (_, lead) in sorted(self._settled.items()):
            if earlier := sources.get(lead):
                known = _Lead(earlier, self._step_keys[earlier], "")
                self._ready.append(replace(self._items[step], earlier=known))
                del self._settled[step]
        if self._ready:
            self._observer.begin("Carrying the tip forward", len(self._ready))
        return bool(self._ready)

    def _partner(self, item: _Item) -> Source | None:
        """The image to correlate with. A cycle's own reference goes with the first cycle's."""
        if item.is_reference:
            return self.plan.reference_for(self.plan.frames[0].step)
        return item.reference.source if item.reference else None

    def _is_complete(self, key: str, source: Source) -> bool:
        """Whether a step is stored, along with the copy of its source if it should have one."""
        if (place := self.journal.find("steps", key)) is None:
            return False
        return (
            not self._wants_copy(source) or place.read(records.read_findings).status == "unreadable"
        )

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

    def _task(self, item: _Item, source: Source, key: str, field_key: str) -> Task:
        settings, known = self.plan.settings, self._known.get(item.frame.step, Hindsight())
        stored_field = self.journal.find("fields", field_key)
        reference = self._partner(item)
        if settings.images and stored_field is None and settings.store.images == "link":
            for linked in parts_of(item.frame.source, reference):
                self._checked(linked)
        return Task(
            settings,
            self.plan.view,
            source,
            key,
            field_key,
            reference and reference.identified(),
            self.plan.mask,
            item.update,
            stored_field,
            self._setups(item.lead.key) if item.lead else (),
            known.old_tip or self.plan.seeks_old_tip,
            known.steadiness,
            is_reference=item.is_reference,
            # An export is stored as parsed, and fields.decimal may have changed that.
            keep_source=self._wants_copy(source) or bool(settings.fields and not source.stored),
            earlier=(self._setups(item.earlier.key), item.earlier.step) if item.earlier else None,
            model=self._model(item.model.key) if item.model else None,
            subset_from=self._keys.subset_from,
        )

    def _settle(self, item: _Item, key: str, field_key: str, *, fresh: bool) -> None:
        frame, place = item.frame, self.journal.find("steps", key)
        assert place is not None
        found = place.read(records.read_findings)
        self._settled[frame.step] = Settled(found, item.lead.step if item.lead else frame.step)
        self._step_keys[frame.step], self._items[frame.step] = key, replace(item, waiting=())
        self._observer.step(
            whole(self.plan, frame, item.reference, self._settled[frame.step]), fresh
        )

        limit = self.plan.settings.dic.update_below_zncc
        faded = limit and found.quality and found.quality.zncc_low < limit and item.lead is None
        field = self.journal.find("fields", field_key)
        if faded and field and found.status != "not_correlated":
            self._update = Update(self._sources[frame.step], field_key, field)
        if not item.waiting:
            return
        if found.status != "ok":
            self._ready.appendleft(replace(item, frame=item.waiting[0], waiting=item.waiting[1:]))
            return
        near_peak = frame.load - _AT_PEAK * (frame.load - item.waiting[-1].load)
        for other in sorted(item.waiting, key=lambda other: -other.step):
            lead = None if other.load >= near_peak else _Lead(frame.step, key, field_key)
            self._ready.appendleft(replace(item, frame=other, lead=lead, waiting=(), model=None))
