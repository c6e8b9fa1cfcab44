"""J from the plastic history for every step of a job, worked out only if it is not known yet."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace

from fitting.plasticity.history import PlasticJ
from pipeline.engine.replay import Replay, Steps, end_of_history
from pipeline.results.step import Findings
from pipeline.store.journal import Journal
from pipeline.store.plastic import PlasticResults, find_plastic_results

#: Where a journal's memo has the last replay, which a live run continues.
_MEMO = "plastic history"


def _keys(steps: Steps, step_keys: Mapping[int, str], count: int) -> list[str]:
    """Return a hash of all that the history depends on: at its start, and after each step."""
    plan = steps.plan
    digest = hashlib.sha256(repr((plan.hardening_curve, plan.load_at_reference)).encode())
    keys = [digest.hexdigest()]
    for frame in plan.frames[:count]:
        with_crack = steps.with_crack_for(frame.step) or frame.step
        digest.update(repr((step_keys[frame.step], step_keys[with_crack], frame.load)).encode())
        keys.append(digest.hexdigest())
    return keys


def plastic_results(steps: Steps, step_keys: Mapping[int, str], journal: Journal) -> PlasticResults:
    """Return J of each tip in each step that has a history, given the keys of their results."""
    count = end_of_history(steps.plan).step
    keys = _keys(steps, step_keys, count)
    replay, known = journal.memo.get(_MEMO, (Replay(), None))
    if known is None or replay.step > count or known.key != keys[replay.step]:
        if count and (stored := find_plastic_results(journal.store, keys[-1])):
            return stored
        replay, known = Replay(), PlasticResults(keys[0], [])
    values = list(known.steps)
    while replay.step < count:
        replay = replay.advanced(steps)
        values.append(replay.j_of_tips(steps))
    results = PlasticResults(keys[-1], values)
    journal.memo[_MEMO] = replay, results
    return results


def with_plastic_j(found: Findings, values: tuple[PlasticJ, ...]) -> Findings:
    """Return findings whose tips have their J from the history.

    Where that has none, a Ramberg-Osgood law's value by deformation theory stands in.
    """
    tips = []
    for tip, own in zip(found.tips, values, strict=True):
        integrals = tip.checks.integrals if tip.checks else None
        if math.isnan(own.J) and integrals and math.isfinite(integrals.J_plastic):
            note = f"by deformation theory, which holds only for a first loading, since {own.note}"
            own = PlasticJ(integrals.J_plastic, note=note)
        tips.append(replace(tip, plastic_j=own))
    return replace(found, tips=tuple(tips))
