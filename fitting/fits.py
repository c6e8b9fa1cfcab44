"""Williams and CJP fits, run by lmfit, with error bars that allow for shared noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import lmfit
import numpy as np

from fitting.field import Complex, Field, Real
from fitting.levelling import levelled
from fitting.preparing import negative_for, prepared
from fitting.series.noise import Noise, covariances, measure_noise, noise_floor, propagate, unswayed
from fitting.series.potentials import cjp_terms, unit_of, williams_terms
from fitting.series.sample import Sample, Solution
from fitting.setup import Setup, about_one_tip, dilates, full_model, nuisance, sample_of

Model = Literal["williams", "cjp", "classic"]
Fixed = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """A fitted series. ``fit["K_I"]`` is a value and ``fit.std["K_I"]`` its standard deviation.

    Attributes
    ----------
    values, std
        By name: K in MPa√m, T in MPa, the coefficients ``a3``, ``b3``, ... of z^(n/2) in
        MPa mm^(1 - n/2), ``am1``, ``bm1``, ... for n = -1 and down,
        translation ``u0``, ``v0`` in mm and ``rotation`` in degrees.
    covariance
        In the order of ``values``. It includes the uncertainty of the tip.
    points
        Flat indices of the field's points that were fitted.
    residual
        Measured minus fitted (u, v) at those points, mm.
    weight
        Each point's robust weight; 0 marks an outlier.
    rms, noise
        Standard deviation of one component of the residual, and of the field's noise alone, mm.
    lmfit
        lmfit's ``MinimizerResult``, with its standard errors replaced by ``std``.
    """

    values: dict[str, float]
    std: dict[str, float]
    covariance: Real
    points: np.ndarray
    residual: Real
    weight: Real
    rms: float
    noise: float
    lmfit: Any

    def __getitem__(self, name: str) -> float:
        return self.values[name]

    def report(self) -> str:
        """lmfit's report."""
        return str(lmfit.fit_report(self.lmfit, min_correl=0.9))

    def __repr__(self) -> str:
        shown = [name for name in self.values if name[0] in "KT"]
        parts = (f"{n} = {self[n]:.4g} ± {self.std[n]:.2g} {unit_of(n)}" for n in shown)
        return f"<SeriesFit {', '.join(parts)}>"


class _Parameters(lmfit.Parameters):
    """Made for one fit, which need not copy them."""

    def __deepcopy__(self, memo: Any) -> "_Parameters":
        return self

    def create_uvars(self, covar: Any = None) -> None:
        """They are slow to make, and would hold errors that are replaced."""


def _to_specimen(solution: Solution) -> tuple[Real, Real]:
    """The matrix and offset that undo a solution's turning back, in its rigid motion."""
    names, turn = solution.names, np.exp(1j * np.radians(solution.turned))
    forward, shift = np.eye(len(names)), [names.index("u0"), names.index("v0")]
    forward[np.ix_(shift, shift)] = [[turn.real, -turn.imag], [turn.imag, turn.real]]
    return forward, solution.turned * (np.array(names) == "rotation")


def _minimise(solution: Solution, fix: Fixed, bounds: Bounds) -> Any:
    """Run lmfit on the problem reduced to one equation for each parameter.

    The model is linear, so the sum of squares over all points is |R (p - best)|² plus a constant,
    with R the Cholesky factor of the normal equations. lmfit never has to visit the points.
    """
    names = solution.names
    if unknown := [name for name in (*fix, *bounds) if name not in names]:
        raise ValueError(f"{unknown[0]!r} is not a parameter of this model; it has {names}")
    forward, offset = _to_specimen(solution)
    best = forward @ solution.values + offset
    factor = np.linalg.cholesky(solution.equations.gram).T @ forward.T
    least = np.sqrt(solution.weight @ np.abs(solution.residual) ** 2) + 1e-150
    parameters = _Parameters()
    for name, value in zip(names, best, strict=True):
        low, high = bounds.get(name, (-np.inf, np.inf))
        if name in fix:
            parameters.add(name, fix[name], vary=False)
        else:
            parameters.add(name, float(np.clip(value, low, high)), min=low, max=high)
    slopes = np.vstack([factor, np.zeros(len(names))])[:, [name not in fix for name in names]]

    def residual(trial: Any) -> Real:
        return np.append(factor @ ([trial[name].value for name in names] - best) / least, 1.0)

    def jacobian(*_: Any, **__: Any) -> Real:
        return np.asarray(slopes / least)

    if bounds:
        result = lmfit.minimize(residual, parameters, "least_squares", jac=jacobian, x_scale="jac")
    else:  # MINPACK is quicker, but sticks at a bound
        result = lmfit.minimize(residual, parameters, "leastsq", Dfun=jacobian)
    result.ndata = 2 * int(np.count_nonzero(solution.weight))
    result.nfree = result.ndata - result.nvarys
    result.chisqr *= least**2
    result.redchi = result.chisqr / result.nfree
    deviance = result.ndata * np.log(result.chisqr / result.ndata)
    result.aic = deviance + 2 * result.nvarys
    result.bic = deviance + np.log(result.ndata) * result.nvarys
    return result


def _record_errors(result: Any, names: list[str], covariance: Real) -> None:
    """Put the propagated errors where lmfit's report reads them."""
    free = [names.index(name) for name in result.var_names]
    result.covar, result.errorbars = covariance[np.ix_(free, free)], True
    std = np.sqrt(np.diag(result.covar))
    correlations = (result.covar / (np.outer(std, std) + 1e-300)).tolist()
    for name, own, row in zip(result.var_names, std.tolist(), correlations, strict=True):
        parameter = result.params[name]
        parameter.stderr, parameter.correl = own, dict(zip(result.var_names, row, strict=True))
        del parameter.correl[name]
    result.uvars = None


def _constrained(solution: Solution, fix: Fixed, bounds: Bounds) -> tuple[Any, Real, Solution]:
    """lmfit's result under the user's constraints, its values, and the solution with them."""
    names = solution.names
    result = _minimise(solution, fix, bounds)
    values = np.array([result.params[name].value for name in names])
    if fix or bounds:
        forward, offset = _to_specimen(solution)
        solution = replace(solution, values=(values - offset) @ forward)
    return result, values, solution


def _from_tip(sample: Sample, solution: Solution, rows: Complex) -> Real:
    by_tip = rows.view(float) @ sample.tip_design(solution).view(float).T
    return np.asarray(by_tip @ sample.tip.covariance @ by_tip.T)


def _finish(
    sample: Sample, solution: Solution, fix: Fixed, bounds: Bounds
) -> tuple[SeriesFit, Noise]:
    """Apply the user's constraints to a robust solution, and work out its uncertainty."""
    names = solution.names
    result, values, solution = _constrained(solution, fix, bounds)
    noise = measure_noise(sample, solution)

    free = np.array([name not in fix for name in names])
    rows = solution.equations.some(free).influence()
    by_tip = _from_tip(sample, solution, rows)
    covariance = np.zeros((len(names), len(names)))
    covariance[np.ix_(free, free)] = propagate(sample, rows, noise) + by_tip
    forward = _to_specimen(solution)[0]
    covariance = forward @ covariance @ forward.T * np.outer(free, free)
    _record_errors(result, names, covariance)
    residual = solution.residual * sample.tip.axis
    fit = SeriesFit(
        values=dict(zip(names, values.tolist(), strict=True)),
        std=dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance=covariance,
        points=np.flatnonzero(sample.field.valid)[sample.index],
        residual=np.column_stack([residual.real, residual.imag]),
        weight=solution.weight,
        rms=solution.rms,
        noise=noise_floor(sample, solution),
        lmfit=result,
    )
    return fit, noise


class Problem:
    """One field under one set-up: what its three series share."""

    def __init__(self, field: Field, setup: Setup) -> None:
        self.setup, self._raw = setup, field
        self.field, self.sway = prepared(field, setup)
        self.sample = sample_of(setup, self.field)
        self.negative = negative_for(self.field, setup)
        self.richest = self.sample.solve(full_model(setup, self.negative))

    def names(self, model: Model, order: int = 0) -> list[str]:
        """A model's parameters.

        The sway's dilation is only as sure as K_R. Williams's series has no K_R, and does better
        to find the rest of the dilation for itself.
        """
        order, others = order or self.setup.order, nuisance(self.setup)
        if model == "classic":
            return cjp_terms(2) + others
        if model == "cjp":
            return cjp_terms(order) + self.negative + others
        own = ["dilation"] if dilates(self.setup) and not self.setup.dilation else []
        return williams_terms(order) + self.negative + others + own

    def fit(
        self, model: Model, fix: Fixed | None, bounds: Bounds | None
    ) -> tuple[SeriesFit, Noise]:
        """The classic fit is the literature's, so it takes the field as the camera saw it."""
        sample, solution, names = self.sample, self.richest, self.names(model)
        if model == "classic" and (alone := about_one_tip(self.setup)) is not self.setup:
            sample = sample_of(alone or self.setup, levelled(self._raw))
            return _finish(sample, sample.solve(names), fix or {}, bounds or {})
        if model == "classic" and (self.sway or self.setup.old_tip):
            sample = sample.on(levelled(self._raw))
        if names != solution.names or sample is not self.sample:
            # Outliers are judged by the richest model, so a poorer one cannot disown its misfit.
            solution = sample.solve(names, solution, reweight=False)
        return _finish(sample, solution, fix or {}, bounds or {})

    def variances(self, fix: Fixed, bounds: Bounds) -> dict[str, dict[str, float]]:
        """The variance of each free K of the extended CJP fit, by source; they add up to std².

        "noise" is what there would be if the specimen were known to stay in its plane, and "sway"
        is what having to find that motion adds. The others are "tip", "lens" and "old_tip".
        """
        sample, solution, names = self.sample, self.richest, self.names("cjp")
        if names != solution.names:
            solution = sample.solve(names, solution, reweight=False)
        fix = {name: value for name, value in fix.items() if name in names}
        solution = _constrained(solution, fix, {n: bounds[n] for n in bounds if n in names})[2]
        noise, free = measure_noise(sample, solution), [name for name in names if name not in fix]
        wanted = [name for name in free if name.startswith("K_")]

        def rows_among(some: list[str]) -> Complex:
            equations = solution.equations.some([names.index(name) for name in some])
            return equations.influence([some.index(name) for name in wanted])

        rows, flat = rows_among(free), rows_among([name for name in free if name != "dilation"])
        parts = covariances(sample, rows, noise) | {"tip": _from_tip(sample, solution, rows)}
        fitted = np.maximum(parts["noise"] - unswayed(sample, flat, noise), 0)
        parts |= {"noise": parts["noise"] - fitted, "sway": parts["sway"] + fitted}
        return {
            name: {source: float(part[i, i]) for source, part in parts.items()}
            for i, name in enumerate(wanted)
        }


def fit_williams(
    field: Field, setup: Setup, *, fix: Fixed | None = None, bounds: Bounds | None = None
) -> SeriesFit:
    """Fit K_I, K_II, T and the higher Williams terms up to ``setup.order``.

    ``fix`` holds named parameters at values, and ``bounds`` keeps them within (low, high).
    """
    return Problem(field, setup).fit("williams", fix, bounds)[0]


def fit_cjp(
    field: Field,
    setup: Setup,
    *,
    classic: bool = False,
    fix: Fixed | None = None,
    bounds: Bounds | None = None,
) -> SeriesFit:
    """Fit K_F, K_R, K_S, K_II and T, with Williams terms from n = 3 up unless ``classic``.

    The classic fit compares with the literature, but reads higher terms as shielding.
    """
    return Problem(field, setup).fit("classic" if classic else "cjp", fix, bounds)[0]
