"""Fit a growth law to measured rates with lmfit, or say why the data cannot determine it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import lmfit
import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import t as student

from fitting.basics.field import FitError, Real
from fitting.growth.few_rates import FEW, deviations
from fitting.growth.laws import THRESHOLDS, Conditions, Law, as_arrays, equivalent_zone, form_of
from fitting.growth.rates import Method

_WORDS = {
    "dK": "a driving force",
    "R": "the load ratio",
    "a": "the half-length of a centre crack",
    "stress": "the nominal stress on a centre-cracked plate",
    "cyclic_zone": "the cyclic plastic zone, and so a yield strength",
}
#: These span decades, so their logarithms are fitted.
_LOGARITHMIC = ("C", "sigma_ff")
_SLIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class LawFit:
    """A law fitted to lg(da/dN).

    Attributes
    ----------
    intervals
        The 95% confidence interval of each parameter.
    r, scatter
        Correlation of measured with fitted lg(da/dN), and the standard deviation between them.
    points
        How many rates were used: those that are positive and have their conditions.
    lmfit
        lmfit's ``MinimizerResult``, in which C and sigma_ff appear as their logarithms.
    shifts
        Of lmfit's parameters, as [shift, parameter]. Their root sum of squares is the interval.
    """

    law: Law
    intervals: dict[str, tuple[float, float]]
    r: float
    scatter: float
    points: int
    lmfit: Any
    shifts: Real = field(default_factory=lambda: np.empty((0, 0)), repr=False)

    def band(self, conditions: Conditions) -> tuple[Real, Real]:
        """The 95% confidence interval of the law's rate."""
        names, middle = self.lmfit.var_names, self.law.rate(conditions)

        def slope(shift: Real) -> Real:
            values = dict(self.law.parameters)
            for key, by in zip(names, _SLIGHT * shift, strict=True):
                values[key] = values[key] * 10**by if key in _LOGARITHMIC else values[key] + by
            with np.errstate(all="ignore"):
                return np.asarray(
                    np.log(Law(self.law.name, values).rate(conditions) / middle) / _SLIGHT
                )

        factor = np.exp(np.minimum(np.linalg.norm(list(map(slope, self.shifts)), axis=0), 50))
        return middle / factor, middle * factor


def _start(
    name: str, data: Mapping[str, Real], rate: Real
) -> dict[str, tuple[float, float, float]]:
    """Each parameter's first value and its bounds, from a straight line in logarithms."""
    free = (-np.inf, np.inf)
    if name == "notch":
        slope, intercept = _line(np.log10(data["stress"]), np.log10(rate / data["a"]), 3.0)
        slope = max(slope, 1.2)
        return {
            "eta": (1 / (slope - 1), 1e-3, np.inf),
            "sigma_ff": (-intercept / slope, *free),
            "rho": (0.2 * rate.min(), 0, np.inf),
        }
    driver = data["dK"] if "dK" in data else equivalent_zone(data["cyclic_zone"], data["R"])
    k_max = float(np.max(driver / (1 - data.get("R", 0))))
    lifted = rate * ((1 - data["R"]) * 1.5 * k_max - driver) if name.startswith("forman") else rate
    slope, intercept = _line(np.log10(driver), np.log10(lifted), 3.0)
    exponent = (max(slope, 0.1), 1e-3, np.inf)
    threshold = (0.5 * driver.min(), 0, 0.9999 * driver.min())
    return {
        "C": (intercept, *free),
        "m": (0.5, 0, np.inf) if name == "walker" else exponent,
        "n": exponent,
        "K_c": (1.5 * k_max, 1.0001 * k_max, 1000 * k_max),
        "dK_th": threshold,
        "r_th": threshold,
    }


def _line(x: Real, y: Real, usual_slope: float) -> tuple[float, float]:
    slope = float(np.polyfit(x, y, 1)[0]) if np.ptp(x) > 0.01 else usual_slope
    return slope, float(np.mean(y - slope * x))


def _require_variety(name: str, data: Mapping[str, Real], fix: Mapping[str, float]) -> None:
    if name == "walker" and "m" not in fix and np.ptp(data["R"]) < 0.05:
        raise FitError("its m needs tests at two or more load ratios, and these have one")
    if name == "notch":
        if not {"eta", "sigma_ff"} & set(fix) and np.ptp(np.log(data["stress"])) < 0.05:
            raise FitError("eta and sigma_ff need two or more stress levels, and these have one")
    elif np.ptp(np.log(data.get("dK", data.get("cyclic_zone", 1)))) < 0.05:
        raise FitError("the driving force varies by less than 5%, which gives no slope")


def _usable(name: str, conditions: Conditions, rate: Real) -> tuple[dict[str, Real], np.ndarray]:
    given = as_arrays(conditions)
    data = {need: np.broadcast_to(given[need], rate.shape) for need in form_of(name).needs}
    kept = np.isfinite(rate) & (rate > 0)
    for need, values in data.items():
        if rate.size and np.isnan(values).all():
            raise FitError(f"it needs {_WORDS[need]}")
        kept &= values < 1 if need == "R" else values > 0
    return {need: values[kept] for need, values in data.items()}, kept


def fit_law(
    name: str,
    conditions: Conditions,
    rate: ArrayLike,
    *,
    fix: Mapping[str, float] | None = None,
    groups: Sequence[ArrayLike] = (),
    method: Method = "secant",
) -> LawFit:
    """Fit one of `LAWS` to rates in mm/cycle, holding any parameters in ``fix``.

    Rates count as independent, unless ``groups`` has labels for them, such as their specimens. The
    intervals then come from leaving out each group in turn, by the first labelling that allows it.
    A few rates are too few for that. They are taken to be in order within each group of the first
    labelling, and to share readings as their ``method`` makes them.

    Raises
    ------
    FitError
        If the data cannot determine the law. The message says why.
    """
    form = form_of(name)
    fix = {key: value for key, value in (fix or {}).items() if key in form.parameters}
    free = [key for key in form.parameters if key not in fix]
    data, kept = _usable(name, conditions, rate := np.atleast_1d(np.asarray(rate, float)))
    measured = rate[kept]
    if not free:
        raise FitError("all its parameters are fixed")
    if measured.size < len(free) + 2:
        raise FitError(f"it needs {len(free) + 2} positive rates, and there are {measured.size}")
    _require_variety(name, data, fix)

    parameters = lmfit.Parameters()
    for key, (value, low, high) in _start(name, data, measured).items():
        if key in free:
            parameters.add(key, value, min=low, max=high)

    def natural(key: str, value: float) -> float:
        return float(10.0 ** np.clip(value, -300, 300) if key in _LOGARITHMIC else value)

    def residual(trial: Any) -> Real:
        values = fix | {key: natural(key, trial[key].value) for key in free}
        with np.errstate(all="ignore"):
            model = np.nan_to_num(form.formula(*data.values(), **values), nan=0)
        return np.log10(np.clip(model, 1e-30, 1e30) / measured)

    with np.errstate(all="ignore"):
        result = lmfit.minimize(
            residual, parameters, "least_squares", x_scale="jac", jac="3-point", max_nfev=1500
        )
    if result.aborted:
        raise FitError("its parameters trade off against each other, and the fit does not settle")
    scatter = float(np.sqrt(result.redchi))
    best = {key: result.params[key].value for key in result.var_names}
    values = fix | {key: natural(key, value) for key, value in best.items()}

    def intervals(shifts: Real) -> dict[str, tuple[float, float]]:
        halves = dict(zip(best, np.hypot.reduce(shifts, initial=0), strict=True))
        return {key: (value, value) for key, value in fix.items()} | {
            key: (max(natural(key, best[key] - half), 0.0), natural(key, best[key] + half))
            for key, half in halves.items()
        }

    shifts = student.ppf(0.975, result.nfree) * _independent(result.jac, scatter)
    for key in sorted(free, key=lambda key: key != "K_c"):
        _require_determined(name, key, values[key], intervals(shifts)[key], result.params[key])
    labellings = [np.asarray(own)[kept] for own in groups]
    if labellings and measured.size <= FEW:
        shifts = _of_few(result, labellings[0], method)
    else:
        tried = (_jackknife(result.jac, result.residual, own) for own in labellings)
        shifts = next((own for own in tried if own is not None), shifts)

    logs, found = np.log10(measured), intervals(shifts)
    r = float(np.corrcoef(logs, logs + result.residual)[0, 1])
    law = Law(name, {key: values[key] for key in form.parameters})
    in_order = {key: found[key] for key in form.parameters}
    return LawFit(law, in_order, r, scatter, measured.size, result, shifts)


def _independent(jacobian: Real, scatter: float) -> Real:
    """Shifts of one deviation. Huge where the data leave a parameter free, and lmfit gives none."""
    norms = np.linalg.norm(jacobian, axis=0) + 1e-150
    _, sizes, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    return np.asarray(max(scatter, 1e-9) * directions / np.maximum(sizes, 1e-100)[:, None] / norms)


def _jackknife(jacobian: Real, residual: Real, labels: np.ndarray) -> Real | None:
    """As `LawFit.shifts`; None unless the law is determined without each group."""
    norms, changes = np.linalg.norm(jacobian, axis=0) + 1e-150, []
    for label in np.unique(labels):
        rest = labels != label
        change, _, rank, _ = np.linalg.lstsq(jacobian[rest] / norms, -residual[rest], rcond=1e-7)
        if rank < norms.size:
            return None
        changes.append(change / norms)
    count = len(changes)
    reach = student.ppf(0.975, count - 1) * np.sqrt((count - 1) / count)
    return np.asarray(reach * (changes - np.mean(changes, axis=0)))


def _of_few(result: Any, specimens: np.ndarray, method: Method) -> Real:
    """As `LawFit.shifts`: from the scatter within specimens, or between them if that is more."""
    within = deviations(result.jac, result.residual, specimens, method)
    within = student.ppf(0.975, result.nfree) * within
    between = _jackknife(result.jac, result.residual, specimens)
    if between is None:
        return np.asarray(within)
    return max(within, between, key=lambda shifts: np.linalg.norm(shifts, axis=0).prod())


def _require_determined(
    name: str, key: str, value: float, interval: tuple[float, float], parameter: Any
) -> None:
    if key == "C" or (name, key) == ("walker", "m"):
        return
    lost = interval[0] <= 0 or value > 0.99 * parameter.max
    if key in THRESHOLDS and interval[0] <= 0:
        raise FitError(
            f"the rates show no threshold, so {key} is undetermined: fix it, at 0 if need be"
        )
    if key == "K_c" and (lost or interval[1] > 2 * value):
        raise FitError("the rates do not turn up towards fracture, so K_c is undetermined: fix it")
    if lost and key not in THRESHOLDS:
        raise FitError(f"the rates are too few or too scattered to determine {key}")
