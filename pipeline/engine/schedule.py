"""Which frame of a test is worked on next, and what it takes from others.

In each cycle the frame at the highest load leads: it finds the tip, and the others borrow it. If
the lead gives no result, the next highest leads in its place. What needs the whole test is done in
later rounds, so that it does not depend on the order in which workers finish.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipeline.engine.observer import Observer
from pipeline.engine.tables import Settled
from pipeline.engine.task import Update
from pipeline.inputs.plan import Frame, Plan
from pipeline.results.hindsight import Hindsight, hindsight
from pipeline.results.sequence import to_inherit
from pipeline.results.step import Findings

#: Frames within this share of a cycle's range of its peak find their own tips.
_AT_PEAK = 0.01
#: The first few cycles choose their annulus and order afresh. Then one in each batch does.
_FIRST, _BATCH = 4, 12


@dataclass(frozen=True)
class Made:
    """A settled step, and the keys of its fits and its field."""

    step: int
    key: str
    field_key: str


@dataclass(frozen=True)
class Item:
    """A frame that is ready to be worked on, and the frames that wait for it to lead.

    `Task` describes what it takes from its ``lead``, an ``earlier`` step and a ``model``.
    """

    frame: Frame
    reference: Frame | None
    update: Update | None
    lead: Made | None = None
    waiting: Sequence[Frame] = ()
    earlier: Made | None = None
    model: Made | None = None

    @property
    def is_reference(self) -> bool:
        return self.reference is not None and self.reference.step == self.frame.step


class Schedule:
    """``known`` is what the rest of the test showed, for a plan that is cut down to a few steps."""

    def __init__(self, plan: Plan, observer: Observer, known: Hindsight | None) -> None:
        self._plan, self._observer = plan, observer
        self.known = {frame.step: known for frame in plan.frames} if known else {}
        self.made: dict[int, Made] = {}
        self._items: dict[int, Item] = {}
        self._ready: deque[Item] = deque()
        self._deferred: dict[int, list[Item]] = {}  # by the model that they wait for
        self._inherited = False
        self._start()

    def _start(self) -> None:
        self.settled: dict[int, Settled] = {}
        #: The frame that stands in for the reference from the next cycle on.
        self.update: Update | None = None
        self._cycles, self._model = enumerate(self._plan.cycles()), 0

    @property
    def done(self) -> bool:
        """Whether every step is settled."""
        return len(self.settled) == len(self._plan.frames)

    def next_item(self, *, idle: bool) -> Item | None:
        """None until an item that is out comes back; none is out if ``idle``."""
        may_open = idle or not self._plan.settings.dic.update_below_zncc
        while not self._ready and may_open and (self._open_cycle() or self._next_round()):
            pass
        return self._ready.popleft() if self._ready else None

    def settle(self, item: Item, made: Made, found: Findings) -> None:
        """Take a step's findings, and make ready whatever waited for them."""
        frame, waiting = item.frame, item.waiting
        self.settled[frame.step] = Settled(found, (item.lead or made).step)
        self.made[frame.step], self._items[frame.step] = made, replace(item, waiting=())
        self._ready.extend(replace(i, model=made) for i in self._deferred.pop(frame.step, ()))
        if waiting and found.status != "ok":
            self._ready.appendleft(replace(item, frame=waiting[0], waiting=waiting[1:]))
        elif waiting:
            near_peak = frame.load - _AT_PEAK * (frame.load - waiting[-1].load)
            for other in sorted(waiting, key=lambda other: -other.step):
                lead = None if other.load >= near_peak else made
                self._ready.appendleft(
                    replace(item, frame=other, lead=lead, waiting=(), model=None)
                )

    @property
    def _has_old_tip(self) -> bool:
        return bool(next(iter(self.known.values()), Hindsight()).old_tip)

    def _open_cycle(self) -> bool:
        number, frames = next(self._cycles, (0, None))
        if frames is None:
            return False
        first, *rest = sorted(frames, key=lambda frame: -frame.load)
        item = Item(first, self._plan.reference_of(frames), self.update, None, rest)
        reuses = self._plan.settings.fit.corrections and not self._has_old_tip
        if not reuses or number < _FIRST or number % _BATCH == 0:
            self._model = first.step
            self._ready.append(item)
        elif self._model in self.settled:
            self._ready.append(replace(item, model=self.made[self._model]))
        else:
            self._deferred.setdefault(self._model, []).append(item)
        return True

    def _next_round(self) -> bool:
        return self.done and not self._inherited and (self._go_round_again() or self._inherit())

    def _go_round_again(self) -> bool:
        """Once: refit the steps that can learn from the others."""
        if self.known:
            return False
        self.known = hindsight({step: found for step, (found, _) in self.settled.items()})
        if self.known:
            title = "the reference's load" if self._has_old_tip else "a steady rig"
            self._observer.begin(f"Allowing for {title}", len(self._plan.frames))
            self._start()
        return bool(self.known)

    def _inherit(self) -> bool:
        """Once: refit the steps that lost the tip, or put it back, about an earlier step's."""
        self._inherited = True
        if self._plan.per_cycle or not self._plan.settings.fit.corrections:
            return False
        sources = to_inherit({s: found for s, (found, lead) in self.settled.items() if lead == s})
        for step, (_, lead) in sorted(self.settled.items()):
            if earlier := sources.get(lead):
                self._ready.append(replace(self._items[step], earlier=self.made[earlier]))
                del self.settled[step]
        if self._ready:
            self._observer.begin("Carrying the tip forward", len(self._ready))
        return bool(self._ready)
