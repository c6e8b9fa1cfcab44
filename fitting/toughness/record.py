"""A record of load against displacement: its envelope, its unloadings and its first slope."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitting.basics.field import Real

#: The first slope is sought between these shares of the greatest load. Below, the pins still seat.
_LINEAR_RANGE = (0.1, 0.5)
#: A line needs this many points to show its own error.
FEWEST_POINTS = 3
#: And this many to show that they bend.
_POINTS_TO_BEND = 4
#: With fewer points than this in the linear range, a zeroed gauge's origin is one more.
_ENOUGH_POINTS = 5
#: A gauge was zeroed if its first readings point at zero, to this share of the first.
_ZEROED = 0.05
#: A term in load⁵ that is less than this share of the displacement hardly moves the tangent.
_NEGLIGIBLE = 0.005
#: Yielding bends a record only roughly as load³. That leaves the tangent unsure by this share.
_TANGENT_ERROR = 0.005
#: A load cell is good to this share (ASTM E4), so a smaller fall is no unloading.
LOAD_PRECISION = 0.01
#: A specimen that never again holds this share of its greatest load has broken.
_BROKEN = 0.1


class Line(NamedTuple):
    """displacement = offset + compliance × load, in mm and N, fitted to loads up to ``top``."""

    offset: float
    compliance: float
    compliance_std: float
    top: float


def _least_squares(design: Real, values: Real) -> tuple[Real, Real]:
    """Return the coefficients of a linear fit, and their deviations from its scatter."""
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ values
    freedom = max(len(values) - design.shape[1], 1)
    variance = np.sum((values - design @ coefficients) ** 2) / freedom
    return coefficients, np.sqrt(variance * np.sum(inverse**2, axis=1))


def _straight_line(load: Real, displacement: Real) -> Line:
    (offset, slope), stds = _least_squares(np.c_[np.ones_like(load), load], displacement)
    return Line(float(offset), float(slope), float(stds[1]), float(load[-1]))


def _cubic(load: Real, displacement: Real) -> tuple[Real, Real]:
    """Fit terms in 1, load and load³, with the load as a share of the last."""
    return _least_squares((load[:, None] / load[-1]) ** np.array([0, 1, 3]), displacement)


def _tangent(load: Real, displacement: Real) -> Line | None:
    """Return the tangent at no load, if points show the term in load³ that a plastic zone adds."""
    if load.size < _POINTS_TO_BEND:
        return None
    top = float(load[-1])
    (offset, linear, cubic), stds = _cubic(load, displacement)
    if not cubic > 2 * stds[2]:
        return None
    std = np.hypot(stds[1], _TANGENT_ERROR * linear)
    return Line(float(offset), float(linear / top), float(std / top), top)


def _bends_sharply(load: Real, displacement: Real) -> bool:
    """Tell whether the points bend more sharply at their top than a term in load³ can follow."""
    design = (load[:, None] / load[-1]) ** np.array([0, 1, 3, 5])
    (_, linear, _, fifth), stds = _least_squares(design, displacement)
    return bool(fifth > max(2 * stds[3], _NEGLIGIBLE * abs(linear)))


def _hidden_bend(load: Real, displacement: Real, line: Line) -> float:
    """Return how much lower the compliance is if the points bend under their noise, mm/N."""
    if load.size < _POINTS_TO_BEND:
        return 0.0
    (_, linear, _), _ = _cubic(load, displacement)
    return max(line.compliance - float(linear / load[-1]), 0.0)


def _is_zeroed(load: Real, displacement: Real) -> bool:
    """Tell whether the first readings point at zero, along a line or as a plastic zone bends it."""
    for powers in ([0, 1], [0, 1, 3])[: load.size - 1]:
        design = (load[: len(powers), None] / load[0]) ** np.array(powers)
        offset = _least_squares(design, displacement[: len(powers)])[0][0]
        if abs(offset) < _ZEROED * abs(displacement[0]):
            return True
    return False


@dataclass(frozen=True, eq=False)
class Record:
    """Load in N and displacement in mm at each step, both rising as the crack opens.

    Either is NaN at a step where it is not known.
    """

    load: Real
    displacement: Real

    @classmethod
    def of(cls, load: ArrayLike, displacement: ArrayLike) -> Self:
        """Make a record of readings of either sign, as a bend test logs them."""
        load, displacement = opening_load(load), np.asarray(displacement, float)
        known = np.flatnonzero(np.isfinite(load + displacement))
        if known.size and displacement[known[load[known].argmax()]] < displacement[known[0]]:
            displacement = -displacement
        return cls(load, displacement)

    @property
    def known(self) -> NDArray[np.bool_]:
        """Which steps have both a load and a displacement."""
        return np.asarray(np.isfinite(self.load + self.displacement))

    @cached_property
    def unloaded(self) -> NDArray[np.bool_]:
        """Which steps lie on an unloading, or on the reloading that follows it.

        Both load and displacement are then below those of the furthest point so far. In a pop-in,
        or in tearing, the load falls but the displacement does not.
        """
        unloaded, furthest = np.zeros(self.load.size, bool), None
        for step in np.flatnonzero(self.known):
            if furthest is None or self.displacement[step] >= self.displacement[furthest]:
                furthest = step
            else:
                unloaded[step] = self.load[step] < (1 - LOAD_PRECISION) * self.load[furthest]
        return unloaded

    @property
    def envelope(self) -> NDArray[np.intp]:
        """The indices of the steps that the record would have had without unloadings."""
        return np.flatnonzero(self.known & ~self.unloaded)

    def _rise(self) -> tuple[Real, Real]:
        """Return the loads and displacements from the linear range's foot to the peak, by load."""
        steps = self.envelope
        steps = steps[: self.load[steps].argmax() + 1]
        steps = steps[np.argsort(self.load[steps], kind="stable")]
        low, high = np.multiply(_LINEAR_RANGE, self.load[steps[-1]])
        steps = steps[self.load[steps] > max(low, 0)]
        load, displacement = self.load[steps], self.displacement[steps]
        if load.size and np.sum(load <= high) < _ENOUGH_POINTS and _is_zeroed(load, displacement):
            return np.r_[0.0, load], np.r_[0.0, displacement]
        return load, displacement

    @cached_property
    def first_slope(self) -> Line | None:
        """The line through the record's straight beginning; None if too few points rise.

        A plastic zone bends the record from the start, and 0.5% on the slope is 5% on P_Q. So if
        the points show any bending, the line is their tangent at no load. The range is kept as
        wide as the tangent's curve fits, because in a short one the noise hides the bending.
        """
        if not self.envelope.size:
            return None
        load, displacement = self._rise()
        if load.size < FEWEST_POINTS or not np.ptp(load) > LOAD_PRECISION * load[-1]:
            return None
        count = max(int(np.sum(load <= _LINEAR_RANGE[1] * load[-1])), FEWEST_POINTS)
        while count > _POINTS_TO_BEND and _bends_sharply(load[:count], displacement[:count]):
            count = max(int(0.9 * count), _POINTS_TO_BEND)
        enough = max(count, _POINTS_TO_BEND)
        line = _tangent(load[:enough], displacement[:enough])
        if line is None:
            line = _straight_line(load[:count], displacement[:count])
            hidden = _hidden_bend(load[:enough], displacement[:enough], line)
            line = line._replace(compliance_std=float(np.hypot(line.compliance_std, hidden)))
        return line if line.compliance > 0 else None


def opening_load(load: ArrayLike) -> Real:
    """Return loads with the sign that makes the greatest positive."""
    load = np.asarray(load, float)
    known = load[np.isfinite(load)]
    return -load if known.size and -known.min() > known.max() else load


def broken(load: Real) -> NDArray[np.bool_]:
    """Tell which steps come after the load has fallen away for good."""
    still_to_come = np.fmax.accumulate(load[::-1])[::-1]
    return np.asarray(still_to_come < _BROKEN * still_to_come[0])


def in_valleys(load: Real) -> NDArray[np.bool_]:
    """Tell which steps have a higher load both before and after them.

    These are the unloadings, as far as loads alone can show them.
    """
    before, after = np.fmax.accumulate(load), np.fmax.accumulate(load[::-1])[::-1]
    return np.asarray(load < (1 - LOAD_PRECISION) * np.fmin(before, after))
