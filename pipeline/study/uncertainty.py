"""Where the error bars of a stored step come from."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import fitting
from fitting.basics.field import Real
from fitting.fits import Problem
from fitting.series_fit import Constraints
from fitting.solving.minimiser import Bounds, Fixed
from fitting.solving.solver import names_of
from fitting.terms.bias import Bias
from fitting.terms.camera import Camera
from pipeline.results.table import Table
from pipeline.study.experiment import Experiment, stored

Budget = dict[str, dict[str, float]]
SOURCES = {
    "noise": "noise",
    "tip": "the tip’s position",
    "sway": "allowing for sway",
    "lens": "the uncalibrated lens",
    "plate": "the hidden front",
    "speed": "the crack’s speed",
    "old_tip": "the old tip",
    "misfit": "what the series does not describe",
    "wake": "the plastic wake",
}
#: A refit whose variance is further than this from the stored one is another version's.
_SAME = 0.02


def _others(shifts: Mapping[str, Real], row: int) -> dict[str, float]:
    """One value's variance from each family. The bias of interpolation counts as noise."""
    return {name: float(own[row] @ own[row]) for name, own in shifts.items() if name != Bias.name}


def variances(
    field: fitting.Field, setup: fitting.Setup, fix: Fixed, bounds: Bounds
) -> dict[str, dict[str, float]]:
    """The variances of K_F and K_R by source, unless they are held; they add up to std².

    "noise" is what there would be if the specimen were known to stay in its plane, and "sway" is
    what having to find that motion adds. The others are families of terms.
    """
    problem, parts = Problem.of(field, setup), {}
    names = problem.richest.names
    fit = problem.fit("cjp", Constraints(fix, bounds).among(names))
    free, frame = [name for name in names if name not in (*fix, "dilation")], problem.frame
    if frame.errors:
        still = np.diag([float(name not in Camera.parameters) for name in names_of(frame.families)])
        frame = replace(frame, errors=frame.errors.mapped(still))
    for name in {"K_F", "K_R"} & set(free):
        flat = frame.errors_of(problem.richest, problem.richest.equations.influence(free, [name]))
        noise = flat.covariance[0, 0] - sum(_others(flat.shifts, 0).values())
        shifts = _others(fit.shifts, names.index(name))
        rest = fit.std[name] ** 2 - sum(shifts.values())
        sway = max(rest - noise, 0.0)
        parts[name] = dict.fromkeys(SOURCES, 0.0) | {"noise": rest - sway, "sway": sway}
        for family, variance in shifts.items():
            source = "sway" if family == Camera.name else family
            parts[name][source] = parts[name].get(source, 0.0) + variance
    return parts


def budget(experiment: Experiment, results: Table, step: int) -> Budget:
    """The variances of K_F and K_R by source, which add up to the square of the table's figure.

    The sources are those of `variances`. Earlier releases added the wake's to the table alone. A
    value is left out if it was held, or if the step's own field does not give its error bar, as
    when it was fitted as a difference from its cycle's peak.
    """
    store = stored(experiment)
    if (setup := store.setup(step)) is None or (place := store.place(step, "cjp")) is None:
        return {}
    rows, fit = place.read(lambda group: group["parameters"][()]), store.settings.fit
    own = {row["name"].decode(): float(row["std"]) ** 2 for row in rows}
    try:
        found = variances(
            store.at_cycle_points(step, experiment.field(step)), setup, fit.fix, fit.bounds
        )
    except fitting.FitError:
        return {}
    parts = {}
    for name in ("K_F", "K_R"):
        total = sum(found.get(name, {}).values())
        is_given = np.isfinite(results[name][step - 1])
        if is_given and total > 0 and math.isclose(total, own[name], rel_tol=_SAME):
            wake = max(float(results[f"{name}_std"][step - 1]) ** 2 - own[name], 0.0)
            parts[name] = {source: v * own[name] / total for source, v in found[name].items()}
            parts[name]["wake"] += wake
    return parts
