"""Some of a field's points, and robust linear least squares on them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fitting.crack import Crack, Tip, tip_coordinates
from fitting.field import Complex, Field, FitError, Real
from fitting.material import Material
from fitting.series.equations import Equations
from fitting.series.potentials import Basis

RIGID = ["u0", "v0", "rotation"]
CAMERA = ["dilation", "keystone_x", "keystone_y", "shear", "distortion"]
NUISANCE = {*RIGID, *CAMERA, "aside"}
#: Tukey's biweight gives no weight beyond this many standard deviations.
_REJECT = 5.5
#: Median length of a plane vector whose components are standard normal.
RAYLEIGH_MEDIAN = 1.1774


@dataclass(frozen=True, eq=False)
class Solution:
    """Fitted values with what the fit left at each point, in the tip frame.

    ``u0`` and ``v0`` are along the specimen's axes, once it has been turned back.
    """

    names: list[str]
    values: Real
    equations: Equations
    target: Complex  # measured displacement with the finite rotation turned back
    turned: float  # that rotation, degrees; the value of "rotation" is what remains of it

    @property
    def weight(self) -> Real:
        """Each point's robust weight."""
        return self.equations.weight

    @cached_property
    def residual(self) -> Complex:
        """Measured minus fitted, mm."""
        return np.asarray(self.target - self.equations.model(self.values))

    @cached_property
    def rms(self) -> float:
        """Of one component of the residual, without the outliers, mm."""
        return float(np.sqrt(np.mean(np.abs(self.residual[self.weight > 0]) ** 2) / 2))

    @property
    def signal(self) -> float:
        """RMS of the fitted deformation, without rigid motion, mm."""
        elastic = [name not in NUISANCE for name in self.names]
        return float(np.std(self.equations.model(self.values * elastic)))

    def __getitem__(self, name: str) -> float:
        return float(self.values[self.names.index(name)])


def robust_weight(residual: Complex, floor: float, *, reject: bool = True) -> Real:
    """Tukey's biweight or, without ``reject``, Huber's weight. ``floor`` is the least scale."""
    size = np.abs(residual)
    middle = np.partition(size, [(size.size - 1) // 2, size.size // 2])
    median = (middle[(size.size - 1) // 2] + middle[size.size // 2]) / 2
    size /= max(float(median) / RAYLEIGH_MEDIAN, floor, 1e-300)
    if reject:
        return np.asarray(np.maximum(1 - (size / _REJECT) ** 2, 0) ** 2)
    return np.asarray(1 / np.maximum(size / 1.5, 1))


class Sample:
    """Some of a field's valid points, in a tip's frame, with the series evaluated on them."""

    def __init__(
        self,
        field: Field,
        crack: Crack,
        tip: Tip,
        material: Material,
        index: NDArray[np.intp],
        r0: float = 1.0,
    ) -> None:
        self.field, self.tip, self.material, self.index = field, tip, material, index
        self.radius, self.theta, self.beside = tip_coordinates(crack, tip, field.positions[index])
        self.z = (field.positions[index] - tip.origin) / tip.axis
        self.w = field.motions[index] / tip.axis
        self.basis = Basis(self.radius, self.theta, curvature=tip.curvature, r0=r0, span=tip.span)
        self._tip_designs: dict[Solution, Complex] = {}
        shift = np.full(self.z.size, 1 / tip.axis)
        self._columns = {"u0": shift, "v0": 1j * shift, "rotation": 1j * np.pi / 180 * self.z}
        self._columns |= {"dilation": self.z}
        self._columns |= {"keystone_x": self.z * self.z.real, "keystone_y": self.z * self.z.imag}
        self._formed: tuple[list[str], Equations] | None = None
        #: What others have worked out from the points' positions alone.
        self.layouts: dict[Any, Any] = {}

    def on(self, field: Field) -> Self:
        """The same points of a field that differs only in its displacements."""
        other = copy.copy(self)
        other.field, other.w = field, field.motions[self.index] / self.tip.axis
        return other

    def design(self, names: Sequence[str]) -> Complex:
        """The displacement from a unit of each parameter."""
        window = self.field.window if self.field.averaged else 0.0
        if new := [name for name in names if name not in self._columns]:
            self.add(new, self.basis.displacements(new, self.material, window))
        return np.array([self._columns[name] for name in names])

    def add(self, names: Sequence[str], columns: Complex) -> None:
        """Make new parameters known to `design`, with their displacements in the tip frame."""
        self._columns |= zip(names, columns, strict=True)

    def equations(self, names: Sequence[str], weight: Real) -> Equations:
        """Those of some parameters. They are extended, not formed anew, while the weights stay."""
        if self._formed is None or (
            self._formed[1].weight is not weight and self._formed[0] != names
        ):
            self._formed = list(names), Equations(self.design(names), weight)
        elif self._formed[1].weight is not weight:
            self._formed = list(names), self._formed[1].reweighted(weight)
        known, formed = self._formed
        if new := [name for name in names if name not in known]:
            known, formed = self._formed = known + new, formed.with_more(self.design(new))
        return formed.some([known.index(name) for name in names])

    def turned_back(self, degrees: float) -> Complex:
        """The displacements with a rigid rotation about the tip removed exactly."""
        return np.asarray((self.z + self.w) * np.exp(-1j * np.radians(degrees)) - self.z)

    def solve(
        self, names: Sequence[str], start: Solution | None = None, *, reweight: bool = True
    ) -> Solution:
        """Fit by reweighted least squares, from the weights of ``start`` if there is one."""
        rounds = 5 if start is None else 2 if reweight else 1
        if self.z.size < 2 * len(names):
            raise FitError(
                f"only {self.z.size} measured points lie in the annulus, too few for "
                f"{len(names)} parameters"
            )
        if start is None:
            centred, moved = self.z - self.z.mean(), self.z + self.w
            turned = float(np.angle(np.vdot(centred, moved - moved.mean()), deg=True))
            weight = np.ones(self.z.size)
        else:
            turned, weight = start.turned + start["rotation"], start.weight
        spin = names.index("rotation")
        # Fits with no negative terms keep every round, so that they repeat stored results exactly.
        round_, costly = 0, start is None and "am2" in names
        while True:
            target = self.turned_back(turned)
            equations = self.equations(names, weight)
            values = equations.values(target)
            if round_ == rounds - 1:
                break
            turned += values[spin]
            if reweight:
                floor = 1e-4 * float(np.std(target))  # exact data have no scale of their own
                residual = target - equations.model(values)
                weight = robust_weight(residual, floor, reject=start is not None or round_ >= 2)
                if round_ == 0 and costly and weight.min() > 1.5 / _REJECT:
                    # Nothing lies far out, so there is no need to approach the biweight gently.
                    weight, round_ = robust_weight(residual, floor), rounds - 2
            round_ += 1
        return Solution(list(names), values, equations, target, turned)

    def tip_design(self, solution: Solution) -> Complex:
        """The fitted displacement's change per mm of the tip's x and y, and per degree."""
        if solution not in self._tip_designs:
            self._tip_designs[solution] = self._by_tip(solution)
        return self._tip_designs[solution]

    def _by_tip(self, solution: Solution) -> Complex:
        elastic = [name for name in solution.names if name not in NUISANCE]
        total = self.basis.total(elastic, [solution[name] for name in elastic])
        by_x, by_y = total.gradient(self.material)
        cos, sin = self.tip.axis.real, self.tip.axis.imag
        turn = 1j * total.displacement(self.material) + self.z.imag * by_x - self.z.real * by_y
        return np.array([sin * by_y - cos * by_x, -sin * by_x - cos * by_y, turn * np.pi / 180])
