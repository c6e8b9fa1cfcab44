"""Where the faces touch, what that adds to K, and where the crack physically ends.

Whatever plastic flow has left behind is common to the frames of one cycle, so their differences are
nearly elastic. Each small rise of load then adds the field of a crack that ends where the faces
part at that moment: short of the tip while they touch, and a little past it once the cyclic zone
flows. The frames are fitted with the sum of those fields along that travel,

    x(K) = tip - contact ((K_op - K) / (K_op - K_low))^m        below the opening K_op
    x(K) = tip + flow ((K - K_op) / (K_high - K_op))^2          above it.

While the tip is shut its own K stays at K_op, so contact adds K_op - K to what is applied.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.optimize import approx_fprime, least_squares

from fitting.basics.field import Field, FitError, Real
from fitting.basics.setup import Setup
from fitting.basics.yielding import LEAD_SCATTER, cyclic_lead, tip_lead
from fitting.measures.cycle_modes import Differences, differences

#: The exponent m and its scatter: 2 is a nearly uniform pressure, and 1 a gap like s^(3/2).
_EXPONENT, _EXPONENT_STD = 2.0, 0.3
#: Where in its range a fatigue crack usually opens, and the scatter of that. Frames at only two
#: loads can hardly tell a high opening load with a short contact from a low one with a long one.
_USUAL_OPENING, _OPENING_STD = 0.22, 0.13
#: The last rows of the model's residual are what is known beforehand.
_PRIORS = 4
#: Contact is found if it lowers χ² by this much; the model is wrong at this χ² for each value.
_FOUND, _WRONG = 25.0, 12.0
#: The crack counts as open once the contact is this share of a clearance: a pixel by default.
_RESOLVED = 0.035
#: The scatter of the opening load over simulated wakes, noise apart, as a share of the peak load.
_MODEL_ERROR = 0.06
#: A frame within this share of the range of the peak or the valley only repeats it.
_AT_EXTREME = 0.05
#: From differences alone, the tip scatters by this share of a clearance over simulated wakes.
_TIP_SCATTER = 0.05
_STEPS = np.linspace(0, 1, 61)


@dataclass(frozen=True, eq=False)
class Contact:
    """One cycle's closure, in mm and MPa√m; arrays have a value for each frame.

    Attributes
    ----------
    closure
        "none" means that any contact is too short to see, and the deviations say how much K that
        could hide.
    tip, tip_std
        The physical tip, as x + iy.
    load, load_std
        The opening load; NaN if there is no closure.
    K, K_std, length
        What contact adds to K at the tip, and the length of face that touches.
    K_per_load
        Of the open crack.
    """

    closure: Literal["found", "none"]
    tip: complex
    tip_std: float
    load: float
    load_std: float
    K: Real
    K_std: Real
    length: Real
    K_per_load: float


def _at(sums: Real, where: Real) -> Real:
    """Rows of a table over `_STEPS`, interpolated."""
    place = np.clip(where, 0, 1) * (_STEPS.size - 1)
    first = np.minimum(place.astype(int), _STEPS.size - 2)
    return np.asarray(sums[first] + (place - first)[:, None] * (sums[first + 1] - sums[first]))


class NotContactError(FitError):
    """The frames of a cycle differ in a way that neither elasticity nor contact accounts for."""


class _Travel:
    """The model, with loads as shares of the cycle's range and lengths from the peak's tip."""

    def __init__(self, seen: Differences, loads: Real, setup: Setup, whole: bool) -> None:
        self.share = (loads - loads.min()) / np.ptp(loads)
        self.span = float(np.polyfit(self.share, seen.K, 1)[0])
        if not self.span > 0:
            raise FitError("K does not rise with the load")
        self._seen, self._setup, self._whole = seen, setup, whole
        self._peak = self.span * loads.max() / np.ptp(loads)
        self._modes = CubicSpline(seen.ends, seen.modes)
        self._falling = (np.arange(loads.size) > loads.argmax())[:, None]

    def _summed(self, ends: Real, shares: Real) -> Real:
        modes = self._modes(np.clip(ends, *self._seen.ends[[0, -1]]))
        return np.asarray(self.span * cumulative_trapezoid(modes, shares, axis=0, initial=0))

    def _priors(self, tip: float, flow: float, opening: float, power: float) -> list[float]:
        """The peak's fitted tip leads the physical one by a share of the monotonic zone.

        The cyclic zone is a known share of that. A reference within the cycle shows neither.
        """
        size, material = self._setup.crack.clearance, self._setup.material
        open_range, lead = (1 - opening) * self.span, tip_lead(self._peak, material)
        if self._whole:
            expected = -3 * min(tip, 0) * (open_range / 2 / self._peak) ** 2
            scatter = np.hypot(0.4 * expected, 0.02 * size)
        else:  # the mean of the travel is a third of its end
            expected = 3 * cyclic_lead(open_range, material)
            scatter = np.hypot(0.2 * expected, (0.02 if lead else 0.6) * size)
        known = self._whole and lead > 0
        return [
            (flow - expected) / scatter,
            (power - _EXPONENT) / _EXPONENT_STD,
            (tip + lead) / np.hypot(LEAD_SCATTER * lead, 0.03 * size)
            if known
            else tip / (3 * size),
            max(tip, 0) / (0.05 * size) * self._whole,
        ]

    def residual(self, values: Real) -> Real:
        """Of tip and flow, then opening, contact and the exponent if the faces touch."""
        tip, flow, opening, contact, power = [*values, 0, 0, _EXPONENT][:5]
        shut = self._summed(tip - contact * (1 - _STEPS) ** power, opening * _STEPS)
        free = self._summed(tip + flow * _STEPS**2, (1 - opening) * _STEPS)
        above = (self.share - opening) / (1 - opening)
        model = _at(shut, self.share / max(opening, 1e-9))
        model += np.where(self._falling, free[-1] - _at(free, 1 - above), _at(free, above))
        misfit = self._seen.frames - model
        return np.append(misfit - misfit.mean(axis=0), self._priors(tip, flow, opening, power))

    def with_usual_opening(self, values: Real, doubt: float) -> Real:
        """Return the `residual` with the data's part divided by ``doubt``, and one more prior."""
        data, priors = np.split(self.residual(values), [-_PRIORS])
        opening = (values[2] - _USUAL_OPENING) / _OPENING_STD
        return np.concatenate([data / doubt, priors, [opening]])


def shows_opening_load(loads: ArrayLike) -> bool:
    """Tell whether a cycle has a frame well between its extremes, as an opening load needs."""
    loads = np.asarray(loads, float)
    share = (loads - loads.min()) / np.ptp(loads)
    return bool(np.any(np.abs(share - 0.5) < 0.5 - _AT_EXTREME))


def _covariance(jacobian: Real, misfit: float) -> Real:
    return np.asarray(np.linalg.pinv(jacobian.T @ jacobian) * max(misfit, 1))


def contact_of(
    fields: Sequence[Field],
    loads: ArrayLike,
    setup: Setup,
    *,
    cut: bool = False,
    whole: bool = True,
) -> Contact:
    """Invert one cycle's fields, in time order, for the contact of the faces and the physical tip.

    Parameters
    ----------
    setup
        That of the frame at the peak.
    cut
        Whether subsets were cut at the crack, so that points beside the faces can be used.
    whole
        Whether the reference is older than the plastic zone.

    Raises
    ------
    FitError
        If the fields cannot be compared, or the model does not describe them.
    """
    loads = np.asarray(loads, float)
    if loads.size != len(fields) or not np.ptp(loads) > 0:
        raise FitError("it needs frames at two or more loads, and a load for each")
    seen, size = differences(fields, setup, cut=cut), setup.crack.clearance
    travel, (back, ahead) = _Travel(seen, loads, setup, whole), seen.ends[[0, -1]]
    scale = np.array([size, size, 1, size, 3]) / 10
    limits = [back, -size, 0.01, 0.01 * size, 0.8], [ahead, 2 * ahead, 0.9, -3 * back, 4]
    start = np.array([-0.3 * size, 0.1 * size, 0.3, min(2 * size, -back), _EXPONENT])
    free = least_squares(travel.residual, start[:2] / 3, x_scale=scale[:2])
    freedom, two_loads = seen.frames[1:].size, not shows_opening_load(loads)
    # The usual opening is weighed against the noise, and then against the model's own misfit.
    doubt = 1.0
    for _ in range(2):
        with_prior = partial(travel.with_usual_opening, doubt=doubt)
        shut = least_squares(with_prior, start, bounds=limits, x_scale=scale, ftol=1e-4)
        start, shut_cost = shut.x, float(np.sum(travel.residual(shut.x) ** 2)) / 2
        doubt = np.sqrt(max(2 * shut_cost / (freedom - start.size), 1))
    found = 2 * (free.cost - shut_cost) > _FOUND * max(2 * shut_cost / freedom, 1)
    cost = shut_cost if found else free.cost
    misfit, signal = 2 * cost / freedom, float(np.sum(seen.frames**2))
    if misfit > _WRONG and 2 * cost > 0.05 * signal:
        raise NotContactError("the faces do not part as they would behind a plastic wake")
    # Two loads cannot rule contact out, so their tip allows for it even where it is not found.
    fit, extent = shut if found or two_loads else free, float(np.ptp(loads))
    covariance = _covariance(fit.jac, misfit if fit is free else 1.0)
    tip = setup.tip.origin + fit.x[0] * setup.tip.axis
    tip_std = float(np.sqrt(covariance[0, 0] + (0.15 * fit.x[0]) ** 2 + (0.1 * fit.x[1]) ** 2))
    tip_std = float(np.hypot(tip_std, _TIP_SCATTER * size * (not whole)))
    if not found:
        tip_std = float(np.hypot(tip_std, (shut.x[0] - fit.x[0]) / 2))
        # How much K a contact of half a subset could add, and not be seen.
        trial = travel.residual(np.array([*free.x, 0.2, size / 2, _EXPONENT]))
        slopes = np.column_stack([free.jac, trial - free.fun])[:-_PRIORS]
        slopes = np.vstack([slopes, np.pad(free.jac[-_PRIORS:], ((0, 0), (0, 1)))])
        hidden = min(0.2 * np.sqrt(_covariance(slopes, misfit)[2, 2]), 0.3)
        none, K_std = 0 * loads, travel.span * np.maximum(hidden - travel.share, 0)
        return Contact(
            "none", tip, tip_std, np.nan, np.nan, none, K_std, none, travel.span / extent
        )

    def visible(values: Real) -> float:
        """The share of the range at which the contact is too short to tell from the tip."""
        return float(values[2] * (1 - min(_RESOLVED * size / values[3], 1) ** (1 / values[4])))

    opening, slope = visible(fit.x), approx_fprime(fit.x, visible, 1e-5 * scale)
    std = np.sqrt(slope @ covariance @ slope + (_MODEL_ERROR * loads.max() / extent) ** 2)
    touching = travel.share < opening
    length = fit.x[3] * np.maximum(1 - travel.share / fit.x[2], 0) ** fit.x[4] * touching
    K = travel.span * np.maximum(opening - travel.share, 0)
    K_std = travel.span * np.clip(opening + std - travel.share, 0, std)
    load = float(loads.min() + opening * extent)
    return Contact(
        "found", tip, tip_std, load, std * extent, K, K_std, length, travel.span / extent
    )
