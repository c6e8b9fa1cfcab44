"""A fitted series with its error bars, and how lmfit makes one from a linear fit."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import lmfit
import numpy as np

from fitting.basics.field import Complex, Real, as_xy
from fitting.basics.potentials import is_elastic, unit_of
from fitting.solving.corrections import Corrected
from fitting.solving.errors import root_of
from fitting.solving.minimiser import Bounds, Fixed, minimise, record_errors
from fitting.solving.solver import Solution
from fitting.terms.tip import TipMove, to_specimen

#: The moves of the tip whose effects go into the error bars.
TIP_MOVES = TipMove("ahead", "aside", "turn")
#: One component gives a value only vaguely if it errs this many times more than with both. Any
#: fault of the model is magnified alike, and the error bars do not hold that.
_VAGUE = 100.0
#: All else is judged by these, so they stay, with their error bars.
_NEVER_BLANK = ("K_I", "K_II", "rotation")
#: This share of its diagonal lets a normal matrix with held parameters be factorised.
_RIDGE = 1e-12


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
        In the order of ``values``. It includes the ``shifts``.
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
    shifts
        By family of terms, such as "tip" or "lens": how far one standard deviation of each of its
        independent doubts moves the values, as [value, doubt].
    undetermined
        The parameters that a field of one component cannot give, or gives only vaguely. Their
        ``fit[name]`` and ``std`` are NaN. ``values`` keeps numbers for them that reproduce the
        measured component, and mean nothing by themselves.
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
    shifts: Mapping[str, Real] = dataclasses.field(default_factory=dict)
    undetermined: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> float:
        return np.nan if name in self.undetermined else self.values[name]

    def report(self) -> str:
        """lmfit's report."""
        return str(lmfit.fit_report(self.lmfit, min_correl=0.9))

    def __repr__(self) -> str:
        shown = [name for name in self.values if name[0] in "KT"]
        parts = (f"{n} = {self[n]:.4g} ± {self.std[n]:.2g} {unit_of(n)}" for n in shown)
        return f"<SeriesFit {', '.join(parts)}>"


@dataclass(frozen=True)
class Constraints:
    """The user's constraints: parameters that are held at values, or within (low, high)."""

    fix: Fixed = dataclasses.field(default_factory=dict)
    bounds: Bounds = dataclasses.field(default_factory=dict)

    def among(self, names: Collection[str]) -> "Constraints":
        """Return those that apply to a model with these parameters."""
        return Constraints(
            {name: value for name, value in self.fix.items() if name in names},
            {name: limits for name, limits in self.bounds.items() if name in names},
        )


class Addend(NamedTuple):
    """A fit that a difference between frames is to be added to, and the tip that it is about."""

    fit: SeriesFit
    origin: complex

    def amounts(self, difference: Solution) -> Real:
        """Return what it adds to each value of a difference.

        Translation is then that of its own tip. The difference has the frame's whole rotation.
        """
        values = {name: value for name, value in self.fit.values.items() if is_elastic(name)}
        turn = np.exp(1j * np.radians(difference.turned + difference["rotation"]))
        moved = (turn - 1) * (self.origin - difference.sample.tip.origin)
        values |= {"u0": moved.real, "v0": moved.imag}
        return np.array([values.get(name, 0.0) for name in difference.names])

    def selection(self, names: Sequence[str]) -> Real:
        """Return the matrix that picks its elastic values for a list of parameters."""
        own = np.array(list(self.fit.values))
        return np.array([(own == name) * float(is_elastic(name)) for name in names])


def _undetermined(fit: Solution, fix: Fixed, addend: Addend | None) -> tuple[str, ...]:
    """Return the parameters that are to be left blank, as `SeriesFit.undetermined` describes."""
    if fit.components == 2:
        return ()
    free = [name for name in fit.names if name not in fix]
    inflation = dict(zip(free, fit.equations.inflation(free), strict=True))
    inherited = addend.fit.undetermined if addend else ()
    vague = (name for name in free if inflation[name] > _VAGUE or name in inherited)
    return tuple(name for name in vague if name not in _NEVER_BLANK)


def finish_fit(
    frame: Corrected,
    fit: Solution,
    constraints: Constraints,
    causes: Callable[[Complex], Mapping[str, Real]] = lambda _: {},
    addend: Addend | None = None,
) -> SeriesFit:
    """Finish a linear fit with lmfit, under the user's constraints, and work out its errors.

    ``causes`` gives any more shifts of the values that some rows of the influence matrix give.
    """
    names, sample, turn = fit.names, fit.sample, np.exp(1j * np.radians(fit.turned))
    fix, bounds, kept = constraints.fix, constraints.bounds, fit.weight > 0
    # lmfit is given the rigid motion as the specimen made it, before it was turned back.
    forward, shift = np.eye(len(names)), [names.index("u0"), names.index("v0")]
    forward[np.ix_(shift, shift)] = [[turn.real, -turn.imag], [turn.imag, turn.real]]
    offset = fit.turned * (np.array(names) == "rotation") + (addend.amounts(fit) if addend else 0)
    best = dict(zip(names, (forward @ fit.values + offset).tolist(), strict=True))
    gram = forward @ fit.equations.gram(names) @ forward.T
    undetermined = _undetermined(fit, fix, addend)
    if fit.components == 1:
        held = fit.equations.held([name for name in names if name not in fix])
        fix = {**fix, **{name: best[name] for name in held}}
        gram = gram + _RIDGE * np.diag(gram.diagonal() + (gram.diagonal() == 0))
    result = minimise(best, gram, fit.squares, fit.components * int(kept.sum()), fix, bounds)
    values = {name: float(result.params[name].value) for name in names}
    if constraints.fix or bounds:
        fit = replace(fit, values=(list(values.values()) - offset) @ forward)

    free = [name not in fix for name in names]
    rows = fit.equations.influence(result.var_names, result.var_names)
    by_tip = fit.responses(rows, [TIP_MOVES]) @ to_specimen(sample.tip).T
    errors = frame.errors_of(fit, rows).shifted("tip", by_tip @ root_of(sample.tip.covariance))
    for name, own in causes(rows).items():
        errors = errors.shifted(name, own)
    spread = (forward * np.c_[free])[:, free]
    covariance = spread @ errors.covariance @ spread.T
    shifts = {name: spread @ own for name, own in errors.shifts.items()}
    if addend:
        picked = addend.selection(names)
        covariance += picked @ addend.fit.covariance @ picked.T
        for name, own in addend.fit.shifts.items():
            shifts[name] = np.hstack([picked @ own, shifts.get(name, picked[:, :0])])
    record_errors(result, covariance[np.ix_(free, free)])
    std = dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    return SeriesFit(
        values=values,
        std=std | dict.fromkeys(undetermined, np.nan),
        covariance=covariance,
        points=np.flatnonzero(sample.field.valid)[sample.index],
        residual=as_xy(fit.residual),
        weight=fit.weight,
        rms=fit.rms,
        noise=sample.points.layout(kept).floor(fit.residual[kept]),
        lmfit=result,
        shifts=shifts,
        undetermined=undetermined,
    )
