"""What the frames of a test share, and no one of them can show: its lens, body and old tip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

import fitting
from fitting.basics.optics import Evidence
from fitting.checks.body import OF_THE_BODY
from fitting.solving.errors import Estimate, inverse_of
from pipeline.results.path import Placed
from pipeline.results.speeds import Speeds
from pipeline.results.step import Choice, Findings, Fits

#: A rig's steadiness takes this many frames to show, and is taken as this many times their RMS.
_FRAMES, _MARGIN = 3, 1.5
#: Half of every frame's noise is its reference's, which averaging may not remove.
_COMMON = 0.5
#: An estimate is worth a refit if it is this many times surer than the one in use.
_SURER = 1.5


@dataclass(frozen=True)
class Shared:
    """What the fits are to take from the rest of their test.

    Attributes
    ----------
    known, steadiness
        As in `fitting.Optics`; the second by step.
    inherited
        For a step that lost the tip, the earlier one to take it from.
    body
        That of the specimen, if a thickness was given and the data were to decide.
    other_body
        Whether any peak fits a thick or an anisotropic body better, so that all must be tried.
    placed
        For a step whose own tip is vague, the crack that the whole test gives it.
    speeds
        How fast each step's tips run, if the frames have times and the crack is fast or the
        material has a density.
    """

    known: Evidence = field(default_factory=dict)
    old_tip: fitting.OldTip | None = None
    steadiness: Mapping[int, float] = field(default_factory=dict)
    inherited: Mapping[int, int] = field(default_factory=dict)
    body: Literal["plane", "plate"] | None = None
    other_body: bool = False
    placed: Mapping[int, Placed] = field(default_factory=dict)
    speeds: Speeds = field(default_factory=dict)

    def of_every_step(self) -> "Shared":
        """Return it without the parts that are listed by step."""
        return replace(self, steadiness={}, inherited={}, placed={}, speeds={})

    def of_a_running_test(self) -> "Shared":
        """Return the part that a live run starts from when more frames have come."""
        return Shared(self.known, body=self.body, other_body=self.other_body)

    def leaves_alone(self, choice: Choice) -> bool:
        """Tell whether a scout, which knew none of this, would have chosen the same."""
        shown = any(Estimate.of(*evidence).is_significant for evidence in self.known.values())
        return not (shown or choice.shared_entered) and choice.body in (None, self.body)


def pooled(estimates: Sequence[Estimate]) -> Estimate:
    """One estimate from those of several frames, widened if they disagree.

    Their common noise would build up over many vague ones, so each counts for less than its
    precision, by as much again as it falls short of the surest.
    """
    values, covariances = map(np.array, zip(*estimates, strict=True))
    precisions, count = np.array(list(map(inverse_of, covariances))), values.shape[1]
    sizes = np.linalg.slogdet(covariances)[1] / count
    shares = np.exp(sizes.min() - sizes)
    weights = shares[:, None, None] * precisions
    weights = inverse_of(weights.sum(axis=0)) @ weights
    mean = np.einsum("fij,fj->i", weights, values)
    own = weights @ np.linalg.cholesky(covariances)
    apart, together = np.einsum("fik,fjk->ij", own, own), own.sum(axis=0) @ own.sum(axis=0).T
    misfit = np.einsum("f,fi,fij,fj->", shares, values - mean, precisions, values - mean)
    widening = max(misfit / (count * shares.sum()), 1)
    return Estimate(mean, widening * ((1 - _COMMON) * apart + _COMMON * together))


def _betters(new: Estimate, old: Estimate) -> bool:
    """Whether an estimate is much surer than the one in use, or contradicts it."""
    variance = np.trace(new.covariance @ inverse_of(old.covariance)) / new.values.size
    difference = Estimate(new.values - old.values, new.covariance + old.covariance)
    return bool(variance < _SURER**-2) or difference.is_significant


def _known(evidence: Sequence[Evidence], before: Evidence) -> Evidence:
    """Pool the frames' evidence of each family, and keep what was known unless they better it."""
    known = dict(before)
    for name in sorted({name for own in evidence for name in own}):
        seen = (Estimate.of(*own[name]) for own in evidence if name in own)
        new = pooled(list(seen))
        if name not in before or _betters(new, Estimate.of(*before[name])):
            known[name] = new.as_lists()
    return known


def _old_tip(fits: Sequence[Fits], before: fitting.OldTip | None) -> fitting.OldTip | None:
    def estimate(old: fitting.OldTip) -> Estimate:
        variances = np.square([old.std, old.place_std, old.place_std]) + 1e-30
        return Estimate(np.array([old.K_I, old.x, old.y]), np.diag(variances))

    if not (seen := list(dict.fromkeys(fit.old_tip for fit in fits if fit.old_tip))):
        return None
    new, best = pooled(list(map(estimate, seen))), min(seen, key=lambda old: old.std)
    if before and not _betters(new, estimate(before)):
        return before
    (k, x, y), (std, place, _) = new.values.tolist(), new.std.tolist()
    return replace(best, x=x, y=y, K_I=k, std=std, place_std=place)


def _steadiness(found: Mapping[int, Findings]) -> dict[int, float]:
    """For a step with a weak K_R: how little the specimen moved in every frame that is surer.

    That is used only if it beats the step's own measure of the dilation.
    """
    sways = {s: f.tip.fits.sway for s, f in sorted(found.items()) if f.tip and f.tip.fits}
    seen = {step: sway.dilation for step, sway in sways.items() if sway and sway.dilation}
    if len(seen) <= _FRAMES:
        return {}
    values, stds = np.array(sorted(seen.values(), key=lambda own: own.std)).T
    rms = np.sqrt(np.cumsum(values**2 + stds**2) / np.arange(1, len(seen) + 1))
    steadiness = {}
    for step, (_, std) in seen.items():
        surer = int(np.searchsorted(stds, std / 2))
        weak = any(doubt.code == "weak_k_r" for doubt in found[step].doubts)
        if weak and surer >= _FRAMES and _MARGIN * rms[surer - 1] < std / 2:
            # Rounded, so that one more frame does not make every such step be fitted again.
            steadiness[step] = float(f"{_MARGIN * rms[surer - 1]:.1e}")
    return steadiness


def _choices(found: Mapping[int, Findings]) -> list[Choice]:
    return [own.tip.choice for _, own in sorted(found.items()) if own.tip and own.tip.choice]


def _body(choices: Sequence[Choice]) -> Literal["plane", "plate"] | None:
    """Return the body that most peaks fitted better. A thickness was given, so a tie is a plate."""
    if not (votes := [choice.body for choice in choices if choice.body and choice.afresh]):
        return None
    return "plane" if votes.count("plane") > len(votes) / 2 else "plate"


def learned_by_scouting(scouts: Mapping[int, Findings]) -> Shared:
    """Return what the first stage of a few peaks shows of the whole test."""
    choices = _choices(scouts)
    return Shared(
        _known([choice.evidence for choice in choices], {}),
        body=_body(choices),
        other_body=any(choice.other_body for choice in choices),
    )


def learned(found: Mapping[int, Findings], before: Shared) -> Shared:
    """Return what all the steps show. What was known ``before`` stays unless they better it."""
    fits = [own.tip.fits for _, own in sorted(found.items()) if own.tip and own.tip.fits]
    old_tip = _old_tip(fits, before.old_tip)
    codes = {warning.code for own in found.values() for warning in own.doubts}
    return Shared(
        _known([fit.evidence for fit in fits], before.known),
        old_tip,
        # An old tip that is not allowed for passes for a dilation.
        steadiness={} if old_tip else _steadiness(found),
        body=before.body or _body(_choices(found)),
        other_body=before.other_body or not codes.isdisjoint(OF_THE_BODY),
        speeds=before.speeds,
    )
