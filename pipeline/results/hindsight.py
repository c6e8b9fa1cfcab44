"""What some frames of a test measured well, and others need: an old tip, and a steady rig."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import fitting
from pipeline.results.step import Estimate, Findings

#: A rig's steadiness takes this many frames to show, and is taken as this many times their RMS.
_FRAMES, _MARGIN = 3, 1.5


@dataclass(frozen=True)
class Hindsight:
    """What a step is to take from the rest of its test. `fitting.Optics` describes steadiness."""

    old_tip: fitting.OldTip | None = None
    steadiness: float | None = None


def _old_tips(found: Mapping[int, Findings]) -> dict[int, Hindsight]:
    """The best sight of the reference's tip, for the steps that saw it poorly."""
    own = {s: f.tip.fits.old_tip if f.tip and f.tip.fits else None for s, f in found.items()}
    if not (seen := [old for _, old in sorted(own.items()) if old]):
        return {}
    best = min(seen, key=lambda old: old.std)
    return {s: Hindsight(best) for s, old in own.items() if not old or old.std > 1.5 * best.std}


def _dilation(found: Findings) -> Estimate | None:
    fits = found.tip.fits if found.tip else None
    return fits.sway.dilation if fits and fits.sway and not fits.old_tip else None


def _steadiness(found: Mapping[int, Findings]) -> dict[int, Hindsight]:
    """For a step with a weak K_R: how little the specimen moved in every frame that is surer.

    That is used only if it beats the step's own measure of the dilation, and agrees with it.
    """
    seen = {step: own for step, f in sorted(found.items()) if (own := _dilation(f))}
    if len(seen) <= _FRAMES:
        return {}
    values, stds = np.array(sorted(seen.values(), key=lambda own: own.std)).T
    rms = np.sqrt(np.cumsum(values**2 + stds**2) / np.arange(1, len(seen) + 1))
    known = {}
    for step, (value, std) in seen.items():
        surer = int(np.searchsorted(stds, std / 2))
        weak = any(doubt.code == "weak_k_r" for doubt in found[step].doubts)
        if (
            weak
            and surer >= _FRAMES
            and _MARGIN * rms[surer - 1] < std / 2
            and abs(value) < 3 * std
        ):
            # Rounded, so that one more frame does not make every such step be fitted again.
            known[step] = Hindsight(steadiness=float(f"{_MARGIN * rms[surer - 1]:.1e}"))
    return known


def hindsight(found: Mapping[int, Findings]) -> dict[int, Hindsight]:
    """The steps that are to be fitted again, once every step has been fitted by itself."""
    return _old_tips(found) or _steadiness(found)
