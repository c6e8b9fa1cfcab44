"""Families of terms, and the robust linear least squares that fits any list of them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from fitting.basics.field import Complex, Field, FitError, Real
from fitting.basics.potentials import is_elastic
from fitting.basics.setup import Setup
from fitting.solving.equations import Equations
from fitting.solving.errors import Errors, Estimate, responses
from fitting.solving.noise import MEDIAN_SIZE, NORMAL_MEDIAN, RAYLEIGH_MEDIAN, Noise
from fitting.solving.sample import Sample

#: In standard deviations: where Tukey's biweight ends, and where Huber's weight starts to fall.
_REJECT, _HUBER = 5.5, 1.5
#: Reweighting has converged once a round moves the fit by this share of a typical residual.
_CONVERGED = 0.1


class Family:
    """Named parameters, and the displacement from a unit of each. A model is a list of them.

    Attributes
    ----------
    scope
        What shares one value of each parameter: a "frame", a "cycle" or the whole "test". What two
        frames share counts in their difference only as far as it moves them differently.
    expected
        Whether the family enters a fit without the data having to show it.
    needs_both_components
        Whether it is withheld from a field of one component, which cannot show or undo it.
    """

    name: str
    parameters: Sequence[str] = ()
    scope: Literal["frame", "cycle", "test"] = "frame"
    expected = True
    needs_both_components = False

    @classmethod
    def offered(cls, field: Field, setup: Setup) -> Self | None:
        """The family as it would be in this fit; None if it has no place there."""
        raise NotImplementedError

    def columns(self, sample: Sample) -> Complex:
        """As [parameter, point]."""
        raise NotImplementedError

    def about(self, fit: "Solution") -> Complex:
        """The columns to add to a fit, which may depend on what that has found."""
        return self.columns(fit.sample)

    def enters(self, found: Estimate) -> bool:
        """The one rule: if it is expected, or the data show it. It may refuse absurd values."""
        return self.expected or found.is_significant


class Columns(Family):
    """Columns that are at hand. Unless they have ``parameters``, they are numbered."""

    def __init__(self, name: str, columns: Complex, parameters: Sequence[str] = ()) -> None:
        self.name, self._columns = name, columns
        self.parameters = parameters or [f"{name}_{number}" for number in range(len(columns))]

    def columns(self, sample: Sample) -> Complex:
        return self._columns


def names_of(model: Sequence[Family], without: Collection[str] = ()) -> list[str]:
    """A model's parameters, each once."""
    return list({name: 0 for family in model for name in family.parameters if name not in without})


@dataclass(frozen=True, eq=False)
class Solution:
    """Fitted values. ``target`` is the displacement less a rotation of ``turned`` degrees.

    The value of "rotation" is what remains of that.
    """

    sample: Sample
    names: list[str]
    values: Real
    equations: Equations
    target: Complex
    turned: float

    def __getitem__(self, name: str) -> float:
        return self.by_name[name]

    @property
    def weight(self) -> Real:
        """Each point's robust weight."""
        return self.equations.weight

    @cached_property
    def residual(self) -> Complex:
        """Measured minus fitted, mm."""
        fitted = self.sample.design.combined(self.names, self.values)
        return self.sample.field.measured(np.asarray(self.target - fitted))

    @property
    def components(self) -> int:
        """How many were measured at each point."""
        return len(self.sample.field.components)

    @property
    def count(self) -> float:
        """The number of measured values, each counted by its weight."""
        return float(self.components * self.weight.sum())

    @property
    def hidden(self) -> Complex | complex:
        """The fitted deformation in any component that was not measured, mm."""
        if (design := self.sample.design).direction is None:
            return 0j
        values = self.values * list(map(is_elastic, self.names))
        return np.asarray(values @ design.unmeasured[design.at(self.names)]).view(complex)

    @cached_property
    def rms(self) -> float:
        """Of one component of the residual, without the outliers, mm."""
        squares = np.abs(self.residual[self.weight > 0]) ** 2
        return float(np.sqrt(np.mean(squares) / self.components))

    @property
    def squares(self) -> float:
        """The weighted sum that was made least."""
        return float(self.weight @ np.abs(self.residual) ** 2)

    @cached_property
    def noise(self) -> Noise:
        """What the residual is like."""
        return self.sample.points.layout(kept := self.weight > 0).noise(
            self.residual[kept], len(self.names)
        )

    @cached_property
    def by_name(self) -> dict[str, float]:
        """The values."""
        return dict(zip(self.names, self.values.tolist(), strict=True))

    @property
    def signal(self) -> float:
        """RMS of the fitted deformation, without rigid motion, mm."""
        values = self.values * list(map(is_elastic, self.names))
        return float(np.std(self.sample.design.combined(self.names, values)))

    @cached_property
    def _gradient(self) -> tuple[Complex, Complex]:
        return self.sample.body.gradient(self.by_name)

    def change(self, move: Complex | complex) -> Complex:
        """What the fitted series gains if the points move by a little."""
        axis, (by_x, by_y) = self.sample.tip.axis, self._gradient
        return np.asarray(axis * (by_x * (move / axis).real + by_y * (move / axis).imag))

    def rows(self, names: Sequence[str]) -> Complex:
        """How some of the values depend on the displacements."""
        return self.equations.influence(self.names, names)

    def responses(self, rows: Complex, model: Sequence[Family]) -> Real:
        """What a unit of each parameter of other families adds to the values that rows give."""
        self.learn(model)
        return responses(rows, self.sample.design.columns(names_of(model)))

    def errors(self, rows: Complex) -> Errors:
        """From noise alone, of the values that some rows give."""
        return Errors(self.sample.field, self.sample.index, rows, self.noise, {})

    def estimate(self, names: Sequence[str]) -> Estimate:
        """Some of the values, with their covariance from noise alone."""
        return Estimate(
            np.array([self[n] for n in names]), self.errors(self.rows(names)).covariance
        )

    def learn(self, model: Sequence[Family]) -> None:
        """Give the sample the columns of some families."""
        _learn(self.sample, model, lambda family: family.about(self))

    def only(self, names: list[str]) -> "Solution":
        """The fit of other parameters that the sample knows, under the same weights."""
        return replace(self, names=names, values=self.equations.values(names, self.target))

    def refit(self, model: Sequence[Family]) -> "Solution":
        """The fit of another model, under the same weights."""
        self.learn(model)
        return self.only(names_of(model))

    def extended(self, *families: Family) -> "Solution":
        """Return the fit with more families, under the same weights."""
        self.learn(families)
        if not (more := tuple(names_of(families, self.names))):
            return self
        if more not in self._extensions:
            self._extensions[more] = self.only([*self.names, *more])
        return self._extensions[more]

    @cached_property
    def _extensions(self) -> dict[tuple[str, ...], "Solution"]:
        return {}

    def each_added(self, *families: Family) -> tuple[Real, Real]:
        """Return `Equations.each_added` for every parameter of some other families."""
        self.learn(families)
        return self.equations.each_added(self.names, names_of(families), self.residual)

    def weighted(self, weight: Real) -> "Solution":
        """The fit under other weights, with the rotation that it has found undone."""
        turned = self.turned + self.by_name.get("rotation", 0.0)
        return _solved(self.sample, self.names, weight, turned, self.hidden)

    def reweighted(self, *, reject: bool = True) -> "Solution":
        """Return the next round of a robust fit."""
        floor = 1e-4 * float(np.std(self.target))  # exact data have no scale of their own
        direction = self.sample.field.direction
        residual = self.residual if direction is None else self.residual * direction.conjugate()
        return self.weighted(robust_weight(residual, floor, reject=reject))

    @property
    def has_outliers(self) -> bool:
        """Whether any point that counts lies beyond the end of Tukey's biweight."""
        size = np.abs(self.residual)
        limit = _REJECT * np.median(size) / MEDIAN_SIZE[self.components]
        return bool(size[self.weight > 0].max() > limit)


def robust_weight(residual: Complex, floor: float, *, reject: bool = True) -> Real:
    """Tukey's biweight or, without ``reject``, Huber's weight. ``floor`` is the least scale."""
    size = np.abs(residual)
    median = float(np.partition(size, size.size // 2)[size.size // 2])
    is_scalar = np.iscomplexobj(residual) and not residual.imag.any()
    size /= max(median / (NORMAL_MEDIAN if is_scalar else RAYLEIGH_MEDIAN), floor, 1e-300)
    if reject:
        return np.asarray(np.maximum(1 - (size / _REJECT) ** 2, 0) ** 2)
    return np.asarray(1 / np.maximum(size / _HUBER, 1))


def _learn(sample: Sample, model: Sequence[Family], columns: Callable[[Family], Complex]) -> None:
    new = (f for f in model if any(name not in sample.design.places for name in f.parameters))
    sample.design.add({n: c for f in new for n, c in zip(f.parameters, columns(f), strict=True)})


def _solved(
    sample: Sample, names: list[str], weight: Real, turned: float, hidden: Complex | complex = 0j
) -> Solution:
    equations, target = Equations(sample.design, weight), sample.turned_back(turned, hidden)
    return Solution(sample, names, equations.values(names, target), equations, target, turned)


def solve(
    sample: Sample,
    model: Sequence[Family],
    start: Solution | None = None,
    *,
    without: Collection[str] = (),
    trial: bool = False,
) -> Solution:
    """Fit a model by iteratively reweighted least squares, with Tukey's biweight.

    Parameters
    ----------
    start
        A fit on the same points, whose weights are the first to be used.
    without
        Parameters of the model to leave out.
    trial
        Stop at the first round if it has no outliers. The next only refines the weights and the
        rotation, which a choice between fits does not need.
    """
    names = names_of(model, without)
    if sample.z.size * len(sample.field.components) < 4 * len(names):
        raise FitError(
            f"only {sample.z.size} measured points lie in the annulus, too few for "
            f"{len(names)} parameters"
        )
    _learn(sample, model, lambda family: family.columns(sample))
    if start is not None:
        fit = _solved(sample, names, start.weight, start.turned + start["rotation"], start.hidden)
        return fit if trial and not fit.has_outliers else fit.reweighted()
    turned = float(np.angle(sample.field.turn_at(sample.z, sample.w), deg=True)) * (
        "rotation" in names
    )
    fit = _solved(sample, names, np.ones(sample.z.size), turned)
    if not fit.has_outliers:
        return fit if trial else fit.reweighted()
    # Outliers may have dragged the fit, so the biweight is approached gently, by Huber's weight.
    for reject in (False, False, True):
        before, fit = fit.residual, fit.reweighted(reject=reject)
        if np.abs(fit.residual - before).mean() < _CONVERGED * np.median(np.abs(fit.residual)):
            break
    return fit.reweighted()
