"""All the fits and cross-checks of one field."""

from contextlib import suppress
from dataclasses import replace

from fitting import checks
from fitting.camera_checks import camera_doubts
from fitting.field import Field, FitError
from fitting.fits import Bounds, Fixed, Model, Problem, SeriesFit
from fitting.integrals import Integrals, domain_integrals
from fitting.plasticity.deformation import RambergOsgood
from fitting.result import Analysis
from fitting.series.noise import Noise
from fitting.series.potentials import cjp_terms, williams_terms
from fitting.setup import Setup, about_one_tip, full_model, nuisance, sample_of
from fitting.sway import surround_of
from fitting.tearing import mode_three


def _sensitivity(problem: Problem, *, move_tip: bool) -> list[dict[str, float]]:
    sample, setup, solution = problem.sample, problem.setup, problem.richest
    inner, outer, order = setup.annulus.inner, setup.annulus.outer, setup.order
    shrink = min((outer / inner) ** 0.25, 1.5)
    variants = [(inner, outer, order), (inner * shrink, outer, order)]
    variants += [(inner, outer / shrink, order), (inner, outer, order + 2)]
    variants += [(inner, outer, order - 2)] * (order > 5)
    by_tip = sample.tip_design(solution)[: 2 if move_tip and not problem.negative else 0]
    # One set of equations holds every order, and each annulus needs its own.
    names = problem.names("cjp", order + 2) + problem.names("williams", order + 2)
    names = list(dict.fromkeys(names))
    whole = sample.equations(names, solution.weight).with_more(by_tip)
    moves, rows = list(range(len(names), len(names) + len(by_tip))), []
    for low, high, n in variants:
        equations = whole
        if (low, high) != (inner, outer):
            inside = (sample.radius >= low) & (sample.radius <= high)
            equations = whole.reweighted(solution.weight * inside)
        try:
            places = [names.index(name) for name in problem.names("cjp", n)]
            cjp = equations.some(places + moves).values(solution.target)
            target = solution.target - cjp[len(places) :] @ by_tip
            places = [names.index(name) for name in problem.names("williams", n)]
            k_i = equations.some(places).values(target)
        except FitError:
            continue
        row = {"r_inner": low, "r_outer": high, "order": n, "K_I": float(k_i[0])}
        rows.append(
            row
            | {name: float(cjp[cjp_terms(n).index(name)]) for name in ("K_F", "K_R", "K_S", "T")}
        )
    if not rows:
        raise FitError("the points in the annulus do not determine the series")
    return rows


def _integrals(problem: Problem, noise: Noise, hardening: RambergOsgood | None) -> Integrals | None:
    """Their domain may hold only one tip."""
    setup, sample, fit = problem.setup, problem.sample, problem.richest
    if (alone := about_one_tip(setup)) is None:
        return None
    if alone is not setup:
        sample = sample_of(replace(setup, annulus=alone.annulus), problem.field)
        fit = sample.solve(williams_terms(setup.order) + nuisance(setup))
        return domain_integrals(sample, alone, fit, fit, noise, hardening)
    free = sample.solve(problem.names("williams"), fit, reweight=False)
    return domain_integrals(sample, setup, fit, free, noise, hardening)


def analyse(
    field: Field,
    setup: Setup,
    *,
    borrowed: bool = False,
    fix: Fixed | None = None,
    bounds: Bounds | None = None,
    hardening: RambergOsgood | None = None,
) -> Analysis:
    """Fit the three series, integrate J, and check them against one another.

    Parameters
    ----------
    borrowed
        True if ``setup`` came from another frame, such as the cycle's peak.
    fix, bounds
        As for `fit_williams`. Each applies to the models that have a parameter of that name.
    hardening
        The stress-strain curve, for a J with the plastic work in it.

    Raises
    ------
    FitError
        If too little of the annulus was measured to give a K.
    """
    fix, bounds = fix or {}, bounds or {}
    if unknown := {*fix, *bounds} - {"K_I", *full_model(setup)}:
        raise ValueError(f"no model of order {setup.order} has a parameter {min(unknown)!r}")
    covered = checks.require_coverage(field, setup)
    problem = Problem(field, setup)
    sample, richest = problem.sample, problem.richest

    def fit(model: Model) -> tuple[SeriesFit, Noise]:
        names = problem.names(model)
        own_fix = {name: value for name, value in fix.items() if name in names}
        return problem.fit(model, own_fix, {n: pair for n, pair in bounds.items() if n in names})

    (williams, _), (cjp, noise), (classic, _) = fit("williams"), fit("cjp"), fit("classic")
    integrals = tearing = None
    with suppress(FitError):
        integrals = _integrals(problem, noise, hardening)
    with suppress(FitError):
        tearing = (
            None if field.w is None else mode_three(sample_of(surround_of(setup), problem.field))
        )
    sensitivity = _sensitivity(problem, move_tip=setup.tip_fitted and not borrowed)
    analysis = Analysis(setup, williams, cjp, classic, integrals, sensitivity, covered)
    analysis = replace(analysis, field=problem.field, sway=problem.sway, K_III=tearing)
    doubts = [*camera_doubts(analysis, borrowed=borrowed), *checks.doubts(analysis, richest.signal)]
    if not borrowed:
        doubts += [*checks.reference(analysis), *checks.two_tips(setup)]
    elif not problem.negative:  # those let the series find a tip of its own
        doubts += checks.tip_moved(sample, richest, noise, setup)
    return replace(analysis, warnings=tuple(doubts))
