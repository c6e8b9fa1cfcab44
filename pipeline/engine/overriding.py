"""The last round of an analysis: apply the user's overrides to the cycles that they touch.

The whole test is first analysed without them. The cycles that they touch are then fitted again, and
nothing is learned from those. So an override changes no other cycle's tip or annulus, and the
results are the same in whatever order the overrides were made.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import h5py

from pipeline.engine.automatic import Automatic
from pipeline.engine.keys import Keys
from pipeline.engine.rounds import Group, Item, Made, OpenCycle, Round
from pipeline.engine.tables import Settled, tip_owners
from pipeline.inputs.plan import Frame, Plan
from pipeline.results.overrides import GivenGeometry, corrections, excluded, exclusions
from pipeline.stages.choose import Cracks
from pipeline.stages.override import Overridden
from pipeline.store import steps
from pipeline.store.journal import Journal, shard_of


class OverrideRound(Round):
    """Starts from the ``automatic`` results, and ends with those that the overrides give.

    ``cracks`` gives the cracks of a step that is stored under a key.
    """

    def __init__(
        self, plan: Plan, automatic: Automatic, journal: Journal, cracks: Callable[[str], Cracks]
    ) -> None:
        super().__init__()
        self.automatic, self.shared = automatic, automatic.shared
        self._plan, self._journal, self._cracks = plan, journal, cracks
        self._owners = tip_owners(automatic.settled)
        #: What is asked of each step, other than to exclude it.
        self.corrections = corrections(plan, self._owners)
        self._excluded = exclusions(plan)
        self.made.update(automatic.made)
        self.settled.update(automatic.settled)
        self._cycles = deque(filter(self._is_touched, plan.cycles()))
        for frames in self._cycles:
            for frame in frames:
                del self.settled[frame.step]
        #: How many frames go through the first stage again, if only to be found done.
        self.frames_to_measure = len(plan.frames) - len(self.settled) - len(self._excluded)

    @property
    def done(self) -> bool:
        return len(self.settled) == len(self._plan.frames)

    def next_work(self, *, idle: bool) -> Item | Group | None:
        while not self._ready and self._cycles:
            self._open_cycle(self._cycles.popleft())
        return self._ready.popleft() if self._ready else None

    def replaced(self) -> dict[int, tuple[str, int]]:
        """Return the automatic key and lead of each step whose results the overrides changed."""
        return {
            step: (made.key, self._owners[step])
            for step, made in self.automatic.made.items()
            if made.key != self.made[step].key
        }

    def _given(self, step: int) -> GivenGeometry:
        correction = self.corrections.get(step)
        return correction.geometry if correction else GivenGeometry()

    def _is_touched(self, frames: Sequence[Frame]) -> bool:
        """Tell whether a cycle must be fitted again. A given length alone needs no fit."""
        return any(frame.step in self._excluded or self._given(frame.step) for frame in frames)

    def _open_cycle(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            if frame.step in self._excluded:
                self._exclude(frame.step)
        kept = [frame for frame in frames if frame.step not in self._excluded]
        if not kept:
            return
        first, *rest = sorted(kept, key=lambda frame: -frame.load)
        number, update = frames[0].step, self.automatic.updates.get(first.step)
        self._open[number] = OpenCycle(kept)
        self._offer(Item(first, self._plan.reference_of(frames), update, number, waiting=rest))

    def _exclude(self, step: int) -> None:
        """Settle a step with no results. It keeps its field, so that it can still be looked at."""
        automatic, reason = self.automatic.made[step], self._excluded[step]
        made = replace(automatic, key=Keys.excluded(automatic.key, reason))
        findings = excluded(self.automatic.settled[step].found, reason)

        def write(out: h5py.File) -> None:
            group = out.create_group(f"steps/{made.key}")
            group.attrs.update(key=made.key, field_key=made.field_key)
            steps.write_step(group, findings, [])

        if self._journal.find("steps", made.key) is None:
            self._journal.add(shard_of(write))
        self.made[step], self.settled[step] = made, Settled(findings, step)

    def _offer(self, item: Item) -> None:
        step = item.frame.step
        found, key = self.automatic.settled[step].found, self.automatic.made[step].key
        overridden, chosen = None, None
        if (given := self._given(step)) and not item.is_reference:
            overridden = Overridden(given, found, self._cracks(key))
        elif item.lead is None and self._owners[step] == step:
            chosen = self._automatic_first_stage(step)
        self._ready.appendleft(replace(item, overridden=overridden, chosen=chosen, placed=None))

    def _automatic_first_stage(self, step: int) -> Made | None:
        """Return a step's automatic choice of its tips, if its stored results still hold that."""
        made = self.automatic.made[step]
        if not self.automatic.settled[step].found.tips:
            return made
        place = self._journal.find("steps", made.key)
        key = place and place.read(lambda group: group.attrs.get("first_stage_key"))
        return replace(made, key=key) if key else None
