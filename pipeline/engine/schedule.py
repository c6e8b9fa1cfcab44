"""Which work on a test is done next, and what it takes from other work.

What needs the whole test is learned between rounds, so that it does not depend on the order in
which workers finish. A first round scouts a few peaks, spread over the test, and the second fits
every frame with what they showed. There is a third only if all the frames together know better,
be it of the lens or of where a tip must lie. If the tips show a running crack, the frames are
fitted again with its speeds before anything else is learned, and again if that betters the tips.
Work that takes nothing new from a round keeps its key, and is not done again.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

from pipeline.engine.observer import Observer
from pipeline.engine.rounds import Group, Item, Made, Measured, OpenCycle, Round
from pipeline.engine.task import Update
from pipeline.inputs.plan import Plan
from pipeline.results.path import Sighted, to_place
from pipeline.results.sequence import to_inherit
from pipeline.results.shared import Shared, learned, learned_by_scouting
from pipeline.results.speeds import any_is_fast, call_for_refit, measured_speeds
from pipeline.stages.choose import Cracks

#: The first few cycles are scouted, and then the first of each batch.
_FIRST, _BATCH = 4, 12
#: This many of the first scouts choose afresh, side by side. The next start from those.
_ABREAST = 2
#: A running crack is fitted with new speeds at most this often.
_SPEED_ROUNDS = 3


def _is_scouted(number: int) -> bool:
    return number < _FIRST or number % _BATCH == 0


class Schedule(Round):
    """The order of a test's work.

    Parameters
    ----------
    shared
        What the whole test is known to share. It is final, unless the test is ``live``: then it is
        a start.
    chosen
        By step, first stages that have been done before and are to stand.
    cracks
        Gives the cracks of a step that is stored under a key.
    """

    def __init__(
        self,
        plan: Plan,
        observer: Observer,
        shared: Shared | None,
        chosen: Mapping[int, Made],
        cracks: Callable[[str], Cracks],
        *,
        live: bool = False,
    ) -> None:
        super().__init__()
        self._plan, self._observer, self._before = plan, observer, shared or Shared()
        is_given = shared is not None and not live
        self._final = is_given or not plan.settings.fit.corrections
        #: How often the speeds may still be measured.
        self._speed_rounds = 0 if is_given or plan.per_cycle else _SPEED_ROUNDS
        self.shared = self._before.of_a_running_test() if live else self._before
        self._cracks, self._live = cracks, live
        #: Whether a live test has left that undone, since each new frame would move them all.
        self.has_tips_to_place = False
        #: By the step that they wait for.
        self._deferred: dict[int, list[tuple[Item, int | None]]] = {}
        self._chosen, self._scouted = chosen, dict[int, Measured]()
        in_order = live or plan.settings.dic.update_below_zncc
        #: Whether this is the round of a few peaks.
        self.scouting = not (self._final or in_order) and len(plan.frames) > 1
        self._start()

    def _start(self) -> None:
        self.settled = {}
        #: The frame that stands in for the reference from the next cycle on.
        self.update: Update | None = None
        self._measured: dict[int, Measured] = {}
        self._open = {}
        cycles = enumerate(self._plan.cycles())
        self._cycles = deque(pair for pair in cycles if not self.scouting or _is_scouted(pair[0]))
        self._wanted = len(self._cycles if self.scouting else self._plan.frames)
        #: The step at the peak of each cycle that has been opened.
        self._peaks: dict[int, int] = {}

    @property
    def done(self) -> bool:
        """Whether every step is settled."""
        return not self.scouting and len(self.settled) == self._wanted

    def next_work(self, *, idle: bool) -> Item | Group | None:
        """Return some work, or None until other work is settled. None is out if ``idle``."""
        may_open = idle or not self._plan.settings.dic.update_below_zncc
        while not self._ready and may_open and (self._open_cycle() or self._next_round()):
            pass
        return self._ready.popleft() if self._ready else None

    def _offer(self, item: Item, earlier: int | None = None) -> None:
        """Make a frame ready, once the steps that it takes from are through the first stage."""
        inherits = None if item.lead else self.shared.inherited.get(item.frame.step)
        if late := [step for step in (earlier, inherits) if step and step not in self._measured]:
            self._deferred.setdefault(late[0], []).append((item, earlier))
            return
        item = replace(item, earlier=self._measured[earlier].made) if earlier else item
        item = replace(item, inherits=self._measured[inherits].made) if inherits else item
        item = replace(item, placed=None if item.lead else self.shared.placed.get(item.frame.step))
        self._ready.appendleft(
            replace(item, chosen=item.chosen or self._chosen.get(item.frame.step))
        )

    def take_first_stage(self, measured: Measured) -> None:
        """Take a measured frame, and make ready whatever waited for it."""
        self._measured[step := measured.made.step] = measured
        for deferred in self._deferred.pop(step, ())[::-1]:
            self._offer(*deferred)
        if not self.scouting:
            super().take_first_stage(measured)

    def updates(self) -> dict[int, Update]:
        """Return the frame that stood in for the reference, for each step that had one."""
        items = (measured.item for measured in self._measured.values())
        return {item.frame.step: item.update for item in items if item.update}

    def _open_cycle(self) -> bool:
        if not self._cycles:
            return False
        number, frames = self._cycles.popleft()
        first, *rest = sorted(frames, key=lambda frame: -frame.load)
        reference = self._plan.reference_of(frames)
        item = Item(first, reference, self.update, number, waiting=() if self.scouting else rest)
        self._open[number] = OpenCycle(frames)
        earlier = self._earlier_than(number)
        self._peaks[number] = first.step
        if not self._plan.settings.fit.corrections or self.shared.old_tip:
            self._offer(item)
        elif (scouted := self._scouted.get(first.step)) and self._still_stands(scouted):
            self._offer(replace(item, chosen=scouted.made))
        elif scouted:
            self._offer(replace(item, earlier=scouted.made))
        else:
            self._offer(item, earlier)
        return True

    def _earlier_than(self, number: int) -> int | None:
        """Return the peak whose choices a cycle starts from; None if it is to choose afresh."""
        if not _is_scouted(number):
            return self._peaks[max(number - number % _BATCH, _FIRST - 1)]
        # If the body is open, the scouts vote on it, so each must choose for itself.
        votes = self.scouting and self._plan.settings.body_is_open
        return self._peaks[number - _ABREAST] if _ABREAST <= number < _FIRST and not votes else None

    def _still_stands(self, scouted: Measured) -> bool:
        """Tell whether nothing that the whole test has shown since would change a scout's tips."""
        step, choices = scouted.made.step, [tip.choice for tip in scouted.found.tips]
        shared = self.shared
        if step in shared.steadiness or step in shared.inherited or step in shared.placed:
            return False
        return all(self.shared.leaves_alone(choice) for choice in choices if choice)

    def _with_tips(self, shared: Shared) -> Shared:
        """Add the tips that the whole test gives to the steps whose own are vague, or lost."""
        own = {step: found for step, (found, lead) in self.settled.items() if lead == step}
        lone = {step: found.tips[0] for step, found in own.items() if len(found.tips) == 1}
        placed = to_place(
            {
                step: Sighted(tip, *self._cracks(self.made[step].key)[0])
                for step, tip in lone.items()
            }
        )
        if self._live:
            self.has_tips_to_place, placed = bool(placed), {}
        return replace(shared, placed=placed, inherited=to_inherit(own, placed))

    def _takes_new_speeds(self) -> bool:
        """Measure the crack's speeds, and tell whether the frames must be fitted again for them."""
        material = self._plan.settings.build_material()
        found = {step: settled.found for step, settled in self.settled.items()}
        speeds = measured_speeds(found, {frame.step: frame.time for frame in self._plan.frames})
        if call_for_refit(speeds, self.shared.speeds, material):
            # Fits at another speed take its effects for the lens's or the view's, so start anew.
            self.shared = self._before = Shared(speeds=speeds)
            self._scouted, self._speed_rounds = {}, self._speed_rounds - 1
            return True
        self._speed_rounds = 0
        if not self.shared.speeds and (material.density or any_is_fast(speeds, material)):
            self.shared = replace(self.shared, speeds=speeds)
            self._before = replace(self._before, speeds=speeds)
        return False

    def _next_round(self) -> bool:
        """Learn from a round that is over, and start another if it is called for."""
        if len(self._measured if self.scouting else self.settled) < self._wanted:
            return False
        if self._speed_rounds and not self.scouting and self._takes_new_speeds():
            self._observer.begin("Refitting with the crack's speed", self._wanted)
        elif self._final:
            return False
        elif self.scouting:
            self.scouting, self._scouted = False, self._measured
            scouts = {step: scout.found for step, scout in self._scouted.items()}
            self.shared = self._before = learned_by_scouting(scouts)
        else:
            found = {step: settled.found for step, settled in self.settled.items()}
            new = learned(found, self._before) if len(self._plan.frames) > 1 else self.shared
            new = new if self._plan.per_cycle else self._with_tips(new)
            self._final = True
            if new == self.shared:
                return False
            self.shared = new
            self._observer.begin("Refitting with what the whole test shows", self._wanted)
        self._start()
        return True
