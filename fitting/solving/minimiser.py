"""Hand a solution to lmfit, which applies the user's constraints and keeps the result."""

from collections.abc import Mapping
from typing import Any

import lmfit
import numpy as np

from fitting.basics.field import FitError, Real

Fixed = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]
#: lmfit takes bounds within 1e-13 of each other for one value, and refuses them.
_NARROWEST = 1e-12
#: The square of a larger value, once it is scaled by the noise, may overflow.
_LARGEST = 1e100


class _Parameters(lmfit.Parameters):
    """Made for one fit, which need not copy them. Anyone else gets a true copy."""

    being_fitted = False

    def __deepcopy__(self, memo: Any) -> Any:
        return self if self.being_fitted else super().__deepcopy__(memo)


class _Minimizer(lmfit.Minimizer):
    def _calculate_uncertainties_correlations(self) -> None:
        """`record_errors` does that."""


def _require_workable(best: Mapping[str, float], fix: Fixed, bounds: Bounds) -> None:
    """Refuse constraints under which this model cannot be fitted."""
    if unknown := [name for name in (*fix, *bounds) if name not in best]:
        raise FitError(f"{unknown[0]!r} is not a parameter of this model; it has {list(best)}")
    if len(fix) == len(best):
        raise FitError("every parameter of this model is fixed: leave one free")
    for name, value in fix.items():
        if not abs(value) < _LARGEST:
            raise FitError(
                f"{name} cannot be fixed at {value:g}: give a value near {best[name]:.3g}"
            )
    for name, (low, high) in bounds.items():
        if name not in fix and np.isclose(low, high, _NARROWEST, _NARROWEST):
            raise FitError(f"the bounds of {name} leave it no room: widen them, or fix it")
        if low > _LARGEST or high < -_LARGEST:
            raise FitError(f"the bounds of {name} are out of reach: it is near {best[name]:.3g}")


def minimise(
    best: Mapping[str, float], gram: Real, least: float, count: int, fix: Fixed, bounds: Bounds
) -> Any:
    """Run lmfit on ``count`` values, whose ``least`` sum of squares is at the parameters ``best``.

    The model is linear, so the sum of squares over all points is |R (p - best)|² plus that, with R
    the Cholesky factor of the normal matrix ``gram``. lmfit never has to visit the points.
    """
    _require_workable(best, fix, bounds)
    parameters, middle = _Parameters(), np.array(list(best.values()))
    for name, value in best.items():
        low, high = (-np.inf, np.inf) if name in fix else bounds.get(name, (-np.inf, np.inf))
        parameters.add(name, fix.get(name, min(max(value, low), high)), name not in fix, low, high)
    factor = np.linalg.cholesky(gram).T / np.sqrt(least := least + 1e-300)
    slopes = np.vstack([factor, np.zeros(len(best))])[:, [name not in fix for name in best]]

    def residual(trial: Any) -> Real:
        return np.append(factor @ ([trial[name].value for name in best] - middle), 1.0)

    def jacobian(*_: Any, **__: Any) -> Real:
        return slopes.copy()

    parameters.being_fitted = True
    if bounds:
        result = _Minimizer(residual, parameters).least_squares(jac=jacobian, x_scale="jac")
    else:  # MINPACK is quicker, but sticks at a bound
        result = _Minimizer(residual, parameters).leastsq(Dfun=jacobian)
    parameters.being_fitted = False
    result.ndata, result.nfree, result.chisqr = count, count - result.nvarys, result.chisqr * least
    result.redchi, deviance = result.chisqr / result.nfree, count * np.log(result.chisqr / count)
    result.aic, result.bic = deviance + 2 * result.nvarys, deviance + np.log(count) * result.nvarys
    return result


def record_errors(result: Any, covariance: Real) -> None:
    """Put the propagated errors of the free parameters where lmfit's report reads them."""
    result.covar, result.errorbars, result.uvars = covariance, True, None
    std = np.sqrt(np.diag(covariance))
    correlations = (covariance / (np.outer(std, std) + 1e-300)).tolist()
    for name, own, row in zip(result.var_names, std.tolist(), correlations, strict=True):
        parameter = result.params[name]
        parameter.stderr, parameter.correl = own, dict(zip(result.var_names, row, strict=True))
        del parameter.correl[name]
