"""One round of work on some cycles: which frame leads, and which frames are fitted together.

A cycle is fitted in two stages. First each frame is measured by itself. The one at the highest load
leads: it chooses the tips, and the others are cut at its cracks. If it gives no result, the next
highest leads in its place. Then the frames that share a lead's tips are fitted as one group.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fitting.growth.cycles import is_one_load
from pipeline.engine.tables import Settled
from pipeline.engine.task import Update
from pipeline.inputs.plan import Frame
from pipeline.results.path import Placed
from pipeline.results.step import Findings
from pipeline.stages.override import Overridden

#: Frames within this share of a cycle's range of its peak find their own tips.
_AT_PEAK = 0.01
#: Above this share of its cycle's peak load a crack is open. Those of metals open by about 0.6.
_SURELY_OPEN = 0.75


@dataclass(frozen=True)
class Made:
    """A step after either stage, with the keys of its record and of its field."""

    step: int
    key: str
    field_key: str


@dataclass(frozen=True)
class Item:
    """A frame that is ready for the first stage, and the frames that wait for it to lead.

    `Task` describes what it takes from its ``lead``, from a step whose tips it ``inherits``, and
    from an ``earlier`` peak. If it has been ``chosen`` already, that stands. It is
    ``surely_open`` if its load is too near its lead's for the crack to be shut. The whole test
    may have ``placed`` its tip, and the user may have ``overridden`` its geometry.
    """

    frame: Frame
    reference: Frame | None
    update: Update | None
    cycle: int
    lead: Made | None = None
    waiting: Sequence[Frame] = ()
    inherits: Made | None = None
    earlier: Made | None = None
    chosen: Made | None = None
    surely_open: bool = False
    placed: Placed | None = None
    overridden: Overridden | None = None

    @property
    def is_reference(self) -> bool:
        """Whether the frame is its cycle's own reference."""
        return self.reference is not None and self.reference.step == self.frame.step


class Measured(NamedTuple):
    """A frame after the first stage."""

    item: Item
    made: Made
    found: Findings

    @property
    def follows(self) -> bool:
        """Whether it borrows the tips of its cycle's lead."""
        return bool(self.item.lead and self.found.tip and self.found.tip.borrowed)


@dataclass(frozen=True)
class Group:
    """Frames that are ready for the second stage.

    The ``lead`` and its ``followers`` get their results. The ``helpers`` only lend their fields.
    """

    lead: Measured
    followers: Sequence[Measured] = ()
    helpers: Sequence[Measured] = ()

    @property
    def fitted(self) -> list[Measured]:
        """The frames that get their results, in time order."""
        return sorted([self.lead, *self.followers], key=lambda frame: frame.made.step)


@dataclass
class OpenCycle:
    """A cycle's frames, and those of them that are through the first stage."""

    frames: Sequence[Frame]
    measured: dict[int, Measured] = field(default_factory=dict)

    def groups(self) -> list[Group]:
        """Return a group for each frame that has tips of its own."""
        frames = [self.measured[frame.step] for frame in self.frames]
        top = max(frames, key=lambda frame: frame.item.frame.load)
        groups = []
        for lead in (frame for frame in frames if frame.found.tips and not frame.follows):
            led = [frame for frame in frames if frame.item.lead == lead.made]
            helpers = [frame for frame in led if frame.item.is_reference]
            if lead is top and lead.found.status == "no_fit":  # its range may still have a fit
                helpers = [f for f in frames if f is not top and f.found.status in _HAS_FIELD]
            groups.append(Group(lead, [frame for frame in led if frame.follows], helpers))
        return groups


_HAS_FIELD = "ok", "no_fit", "no_crack"


class Round(ABC):
    """Takes the frames of each open cycle through both stages."""

    def __init__(self) -> None:
        #: Each step that has its results: their keys, and what they are.
        self.made: dict[int, Made] = {}
        self.settled: dict[int, Settled] = {}
        self._ready: deque[Item | Group] = deque()
        self._open: dict[int, OpenCycle] = {}

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether every step is settled."""

    @abstractmethod
    def next_work(self, *, idle: bool) -> Item | Group | None:
        """Return some work, or None until other work is settled. None is out if ``idle``."""

    @abstractmethod
    def _offer(self, item: Item) -> None:
        """Make a frame ready for the first stage."""

    def take_first_stage(self, measured: Measured) -> None:
        """Take a measured frame, and make ready the frames and the groups that waited for it."""
        item, made, found = measured
        if not found.tips:
            self.settle(measured, made, found)
        frame, waiting = item.frame, item.waiting
        other = replace(item, earlier=None, inherits=None, chosen=None)
        if waiting and (found.status != "ok" or found.inherited):
            self._offer(replace(other, frame=waiting[0], waiting=waiting[1:], earlier=item.earlier))
        elif waiting:
            near_peak = frame.load - _AT_PEAK * (frame.load - waiting[-1].load)
            all_peaks = is_one_load(frame.load, waiting[-1].load)
            for lower in sorted(waiting, key=lambda lower: -lower.step):
                lead = None if all_peaks or lower.load >= near_peak else made
                is_open = bool(lead) and lower.load > _SURELY_OPEN * frame.load
                self._offer(replace(other, frame=lower, lead=lead, waiting=(), surely_open=is_open))
        cycle = self._open[item.cycle]
        cycle.measured[made.step] = measured
        if len(cycle.measured) == len(cycle.frames):
            self._ready.extendleft(self._open.pop(item.cycle).groups())

    def settle(self, measured: Measured, made: Made, found: Findings) -> None:
        """Take a step's results."""
        self.settled[made.step] = Settled(found, (measured.item.lead or made).step)
        self.made[made.step] = made
