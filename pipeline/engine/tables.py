"""From the findings of single frames to whole steps and cycles, and their tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import mode
from typing import NamedTuple

import numpy as np

from pipeline.engine.following import motions
from pipeline.inputs.plan import Frame, Plan
from pipeline.results.columns import RESULTS, TIP_ID, WARNINGS
from pipeline.results.completion import UNMOVED, complete
from pipeline.results.contradictions import with_contradictions
from pipeline.results.cycles import as_middle_tension, cycles_of
from pipeline.results.growth_columns import GROWTH
from pipeline.results.inertia import with_speeds
from pipeline.results.monotonic import as_one_pull
from pipeline.results.overrides import Correction, tip_owner
from pipeline.results.plausibility import with_test_doubts
from pipeline.results.rates import growth_tables, with_rates
from pipeline.results.sequence import Tracker, each_tip, of_one_tip
from pipeline.results.speeds import Speeds
from pipeline.results.step import Findings, Motion, Step
from pipeline.results.table import Table, tabulate
from pipeline.results.validity import Test


class Settled(NamedTuple):
    """A frame's findings, and the step that led it."""

    found: Findings
    lead: int


def tip_owners(settled: Mapping[int, Settled]) -> dict[int, int]:
    """Return, for each step, the step whose tip it is fitted about."""
    return {step: tip_owner(step, *own) for step, own in settled.items()}


def whole(
    plan: Plan,
    frame: Frame,
    reference: Frame | None,
    own: Settled,
    motion: Motion | None = UNMOVED,
    axis: complex | None = None,
    correction: Correction | None = None,
) -> Step:
    """A frame's step."""
    held = reference.load if reference else plan.load_at_reference
    return complete(own.found, frame, plan, held, motion, own.lead, axis, correction)


@dataclass(frozen=True)
class Tables:
    """The tables of a plan's settled steps, some of which may have ``corrections``."""

    plan: Plan
    settled: Mapping[int, Settled]
    corrections: Mapping[int, Correction]
    speeds: Speeds = field(default_factory=dict)

    def steps(self) -> list[Step]:
        """Return every step, whole."""
        return [step for cycle in self._cycles() for step in cycle]

    def all(self) -> dict[str, Table]:
        """Every table that a store keeps."""
        groups, settings = self._cycles(), self.plan.settings
        steps = [step for cycle in groups for step in cycle]
        numbers = sorted({tip.number for step in steps for tip in step.tips})
        tables = {"results": tabulate(steps, RESULTS)}
        warnings = ((step.number, warning) for step in steps for warning in step.doubts)
        tables["warnings"] = tabulate(warnings, WARNINGS)
        main = mode([step.tip.number for step in steps if step.tip] or [1])
        first = ([as_middle_tension(of_one_tip(step, main)) for step in cycle] for cycle in groups)
        tables |= growth_tables(cycles_of(first, settings), settings)
        if len(numbers) < 2:
            return tables
        tables["tips"] = tabulate((row for s in steps for row in each_tip(s)), [*RESULTS, TIP_ID])
        parts = [self._growth_of(groups, number) for number in numbers]
        growth = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return tables | {"tip_growth": growth}

    def _growth_of(self, groups: Sequence[Sequence[Step]], number: int) -> Table:
        settings = self.plan.settings
        own = ([of_one_tip(step, number) for step in cycle] for cycle in groups)
        cycles = tabulate(cycles_of(own, settings), GROWTH)
        growth = with_rates(
            Test("", cycles, settings.handbook, (), settings.material.yield_MPa), "secant"
        )
        return growth | {"tip_id": np.full(len(growth["cycle"]), float(number))}

    def _cycles(self) -> list[list[Step]]:
        material = self.plan.settings.build_material()
        cycles = with_speeds(list(self._completed()), self.speeds, material)
        cycles = as_one_pull(with_contradictions(cycles), self.plan)
        return with_test_doubts(cycles, self.plan)

    def _completed(self) -> Iterator[list[Step]]:
        tracker, cycles = Tracker(), list(self.plan.cycles())
        axis = self.plan.settings.symmetry
        for frames, motion in zip(cycles, self._motions(cycles), strict=True):
            reference, settled = (
                self.plan.reference_of(frames),
                [self.settled[f.step] for f in frames],
            )
            seen = (found.tip for found, _ in settled if found.tip and found.tip.fits)
            if axis is None and motion and (first := next(seen, None)):
                axis = first.end.heading / motion.turn
            steps = []
            for frame, own in zip(frames, settled, strict=True):
                owner = tip_owner(frame.step, *own)
                correction = self.corrections.get(owner) or self.corrections.get(frame.step)
                steps.append(whole(self.plan, frame, reference, own, motion, axis, correction))
            yield [tracker.followed(step) for step in steps]

    def _motions(self, cycles: Sequence[Sequence[Frame]]) -> Sequence[Motion | None]:
        """Of each cycle's reference, from the first."""
        if not (self.plan.per_cycle and (view := self.plan.view)):
            return [UNMOVED] * len(cycles)
        references = filter(None, map(self.plan.reference_of, cycles))
        own = [(frame, self.settled[frame.step].found.motion) for frame in references]
        return motions(own, view, self.plan.settings.dic.subset_px)
