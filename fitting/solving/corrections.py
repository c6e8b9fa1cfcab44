"""Families of terms that are found in the far-field fit, and then taken out of the field.

That fit has all of them free. Each is then weighed against what is known of it beforehand, and
what doubt is left goes into the error bars of every later fit.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fitting.basics.field import Complex, Field, Real
from fitting.basics.optics import Evidence
from fitting.basics.setup import Setup
from fitting.solving.errors import Errors, Estimate, inverse_of, responses, root_of
from fitting.solving.misfit import foreign_misfit, misfit_shifts
from fitting.solving.points import MOST_POINTS, Index, choose_points
from fitting.solving.sample import Sample
from fitting.solving.solver import Family, Solution, names_of

#: The fit is linear, and the corrections are not. That can be ignored while they move no point by
#: the first share of the points' reach. Up to the second, the fit's own influence matrix mends it.
_LINEAR, _NEARLY_LINEAR = 1e-4, 1e-3
_MOST_ROUNDS = 4
_NOTHING = Estimate(np.empty(0), np.empty((0, 0)))


class Correction(Family):
    """A family that is taken out of a field before the series is fitted in the annulus."""

    def patterns(self, z: Complex, motions: Complex) -> Complex:
        """What a unit of each parameter adds to the displacements, as [parameter, point]."""
        return np.empty((0, z.size), complex)

    def about(self, fit: Solution) -> Complex:
        """At the fitted displacements: the measured ones hold the noise that is to be explained."""
        sample, turn = fit.sample, np.exp(1j * np.radians(fit.turned))
        motions = sample.field.motions[sample.index] - turn * fit.residual
        patterns = self.patterns(sample.positions, motions)
        if sample.baseline is not None and self.scope != "frame":
            patterns = patterns - self.patterns(sample.positions, sample.baseline)
        return np.asarray(patterns / turn)

    def start(self) -> Real:
        """Return the values that the search for its parameters starts from."""
        return np.zeros(len(self.parameters))

    def prior(self, values: Real) -> Real:
        """How far from zero each parameter usually is; infinite if it may be anything."""
        return np.full(len(self.parameters), np.inf)

    def removed(self, z: Complex, motions: Complex, values: Real) -> tuple[Complex, Complex]:
        """Positions and displacements without its part."""
        return z, motions - values @ self.patterns(z, motions) if values.any() else motions

    def doubts(self, fit: Solution, values: Real) -> Complex | None:
        """Displacements that are not fitted and may be there, each one standard deviation large."""
        return None


@dataclass(frozen=True, eq=False)
class Baseline:
    """Another frame of the cycle, on the same points, whose deformation is to be taken off.

    Attributes
    ----------
    field
        That frame, as it was seen.
    values
        The amounts of its own corrections, by parameter.
    origin, shift, turn
        Its rigid motion: the point ``origin`` moves by ``shift``, and the rest turn about that by
        the unit complex number ``turn``.
    """

    field: Field
    values: Mapping[str, float]
    origin: complex
    shift: complex
    turn: complex


@dataclass(frozen=True, eq=False)
class Corrected:
    """A field, and the families that are taken out of it, in their order.

    Attributes
    ----------
    values, errors
        How much of each parameter is taken out, and how that errs.
    evidence, found
        What this frame alone says of all the parameters, and what was concluded.
    baseline
        If there is one, the fits see the difference between this frame and that.
    """

    raw: Field
    families: Sequence[Correction] = ()
    values: Mapping[str, float] = field(default_factory=dict)
    errors: Errors | None = None
    evidence: Estimate = _NOTHING
    found: Estimate = _NOTHING
    baseline: Baseline | None = None

    def places(self, family: Family) -> np.ndarray:
        """Of a family's parameters, among them all."""
        return np.flatnonzero(np.isin(names_of(self.families), family.parameters))

    @property
    def entered(self) -> list[Correction]:
        """The families that are taken out."""
        return [f for f in self.families if f.expected or self._values(f).any()]

    def _values(self, family: Correction) -> Real:
        return np.array([self.values.get(name, 0.0) for name in family.parameters])

    def true_at(self, index: Index | slice) -> tuple[Complex, Complex]:
        """Return the true positions and displacements of some points."""
        z, motions = self.raw.positions[index], self.raw.motions[index]
        for family in self.families:
            z, motions = family.removed(z, motions, self._values(family))
        if (base := self.baseline) is None:
            return z, motions
        shared = names_of([family for family in self.families if family.scope != "frame"])
        values = {**base.values, **{name: self.values.get(name, 0.0) for name in shared}}
        base_motions = Corrected(base.field, self.families, values).true_at(index)[1]
        lever = z - base.origin
        if self.raw.direction is not None:
            base_motions = base.shift + self.raw.completed(
                lever, base_motions - base.shift, base.turn
            )
        deformation = (lever + base_motions - base.shift) / base.turn - lever
        own_turn = base.turn * self.raw.turn / base.field.turn
        return z, motions - deformation * own_turn

    @cached_property
    def whole(self) -> Field:
        """The true displacement of each point, at the position where it was seen."""
        return self.raw.moved(self.true_at(np.s_[:])[1])

    def sample(self, setup: Setup, points: Index | int = MOST_POINTS) -> Sample:
        """Return the true displacements of some points, or of about so many in the annulus."""
        index = choose_points(self.raw, setup, points) if isinstance(points, int) else points
        baseline = self.baseline.field.motions[index] if self.baseline else None
        return Sample(self.raw, setup, index, self.true_at(index), baseline)

    def errors_of(self, fit: Solution, rows: Complex) -> Errors:
        """Of the values that rows of a fit give: from noise, and from all that was taken out."""
        errors = fit.errors(rows)
        for family in self.families:
            if (doubts := family.doubts(fit, self._values(family))) is not None:
                errors = errors.shifted(family.name, responses(rows, doubts))
        return (
            errors + self.errors.mapped(-fit.responses(rows, self.families))
            if self.errors
            else errors
        )

    def effect(self, fit: Solution, rows: Complex, family: Family, values: Real) -> Real:
        """What so much of a family would add to some values if it were left to the others."""
        own, covariance = self.places(family), self.evidence.covariance
        amounts = covariance[:, own] @ inverse_of(self.evidence.part(own).covariance) @ values
        return np.asarray(fit.responses(rows, self.families) @ amounts)

    def estimate(self, fit: Solution, names: Sequence[str]) -> Estimate:
        """Some of a fit's values, with their whole covariance."""
        covariance = self.errors_of(fit, fit.rows(names)).covariance
        return Estimate(np.array([fit[name] for name in names]), covariance)


class _Posterior:
    """The estimate of all the corrections, updated as each prior is applied, as by Kalman."""

    def __init__(self, values: Real, errors: Errors) -> None:
        self.now, self.errors = Estimate(values, errors.covariance), errors
        self._held = np.zeros(values.size, bool)

    def tell(self, name: str, which: np.ndarray, told: Estimate, *, hold: bool) -> None:
        """Weigh some values against what is ``told`` of them; or ``hold`` them at that."""
        spread = self.now.part(which).covariance + (0 if hold else told.covariance)
        gain = self.now.covariance[:, which] @ inverse_of(spread)
        gain[self._held & ~np.isin(range(len(gain)), which)] = 0
        if hold:
            gain[which], self._held[which] = np.eye(which.size), True
        kept = np.eye(len(gain))
        kept[:, which] -= gain
        covariance = kept @ self.now.covariance @ kept.T + gain @ told.covariance @ gain.T
        self.now = Estimate(kept @ self.now.values + gain @ told.values, covariance)
        self.errors = self.errors.mapped(kept).shifted(name, gain @ root_of(told.covariance))

    def weigh(self, family: Correction, own: np.ndarray) -> None:
        """Parameters with a prior enter by the usual rule. If not, they may still hide a little."""
        prior = family.prior(self.now.values[own])
        which, prior = own[np.isfinite(prior)], prior[np.isfinite(prior)]
        if not which.size:
            return
        seen, usual = self.now.part(which), np.diag(prior**2)
        if enters := family.enters(seen):
            spread = np.maximum(usual, np.diag(seen.values**2))
        else:
            gain = usual @ inverse_of(usual + seen.covariance)
            spread = usual - gain @ usual + np.outer(gain @ seen.values, gain @ seen.values)
        self.tell(family.name, which, Estimate(0 * prior, spread), hold=not enters)


def _posterior(frame: Corrected, seen: Real, errors: Errors, known: Evidence) -> _Posterior:
    """Weigh the values that a far-field fit has ``seen`` against what is known of each family."""
    posterior = _Posterior(seen, errors)
    for family in frame.families:
        if family.name in known:
            told = Estimate.of(*known[family.name])
            posterior.tell(family.name, frame.places(family), told, hold=True)
        posterior.weigh(family, frame.places(family))
    return posterior


def _nonlinear_part(fit: Solution, change: Complex, after: Corrected) -> Complex | None:
    """Return what a correction leaves at a fit's points beyond the linear ``change``.

    It is None if the correction has moved the points themselves, so that the design is stale.
    """
    positions, motions = after.true_at(fit.sample.index)
    if not np.array_equal(positions - fit.sample.tip.origin, fit.sample.z):
        return None
    return np.asarray((motions - fit.sample.w) * np.exp(-1j * np.radians(fit.turned)) + change)


def correct(
    frame: Corrected,
    fit_far_field: Callable[[Corrected], Solution],
    known: Evidence,
    *,
    left: Collection[str] = (),
    roughness: float = 1.0,
) -> Corrected:
    """Find a frame's corrections, from a far-field fit in which they are all free.

    Parameters
    ----------
    known
        What the whole test has shown of some families. It stands in for the frame's own evidence.
    left
        Parameters that are found, but stay in the field.
    roughness
        How many times further the far-field fit errs than its noise explains.
    """
    names = names_of(frame.families)

    def with_values(values: Real) -> Corrected:
        return replace(frame, values=dict(zip(names, values, strict=True)))

    values = np.concatenate([family.start() for family in frame.families])
    for family in (family for family in frame.families if family.name in known):
        told = Estimate.of(*known[family.name])
        if family.enters(told):
            values[frame.places(family)] = told.values
    for _ in range(_MOST_ROUNDS):
        fit = fit_far_field(frame := with_values(values))
        rows = fit.rows(names)
        misfit = misfit_shifts(foreign_misfit(fit), roughness * rows)
        errors = frame.errors_of(fit, roughness * rows).shifted("misfit", misfit)
        seen = values + [fit[name] for name in names]
        posterior = _posterior(frame, seen, errors, known)
        change = fit.sample.design.combined(names, posterior.now.values - values)
        size, values = np.abs(change).max() / fit.sample.radius.max(), posterior.now.values
        if size < _LINEAR:
            break
        rest = _nonlinear_part(fit, change, with_values(values)) if size < _NEARLY_LINEAR else None
        if rest is not None:
            seen = seen + responses(rows, rest[None])[:, 0]
            posterior = _posterior(frame, seen, errors, known)
            break
    evidence, values = Estimate(seen, errors.covariance), posterior.now.values
    taken = np.diag([float(name not in left) for name in names])
    amounts = dict(zip(names, taken @ values, strict=True))
    errors = posterior.errors.mapped(taken)
    return replace(frame, values=amounts, errors=errors, evidence=evidence, found=posterior.now)
