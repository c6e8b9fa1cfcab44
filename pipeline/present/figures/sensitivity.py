"""Show how a fitted value changes with the annulus, or with the tip's position."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

import fitting
from fitting.analysis import Options, fit_field
from fitting.basics.setup import Annulus
from fitting.cycle.fit import CycleFit
from fitting.cycle.geometry import CycleGeometry
from fitting.fits import Problem
from pipeline.errors import InputError
from pipeline.present.figures import style
from pipeline.results.columns import UNITS
from pipeline.stages.fit import options_of
from pipeline.store import steps
from pipeline.study.experiment import Experiment, stored

Vary = Literal["outer", "inner", "along", "across"]
#: A value and its standard deviation.
Reading = tuple[float, float]

_MISSING = np.nan, np.nan
_X_LABELS = {
    "outer": "outer radius (mm), with the tip held",
    "inner": "inner radius (mm), with the tip held",
    "along": "shift of the tip along the crack, ahead (mm)",
    "across": "shift of the tip across the crack, to the left (mm)",
}
#: By default an annulus is thinned no further than this ratio of its radii.
_THINNEST = 2.5
#: By default the tip is moved by up to this share of the inner radius.
_FURTHEST = 0.5


def _of_series(series: str, name: str) -> Callable[[fitting.Analysis], Reading]:
    def read(analysis: fitting.Analysis) -> Reading:
        fit = getattr(analysis, series)
        if series != "williams" and not analysis.has_cjp:
            if (series, name) != ("cjp", "T"):
                return _MISSING
            fit = analysis.williams  # as in the table
        return fit[name], fit.std[name]

    return read


def _of_integrals(name: str) -> Callable[[fitting.Analysis], Reading]:
    def read(analysis: fitting.Analysis) -> Reading:
        if analysis.integrals is None:
            return _MISSING
        return getattr(analysis.integrals, name), getattr(analysis.integrals, f"{name}_std")

    return read


#: How to read each fitted column of the results from an analysis.
_READERS: dict[str, Callable[[fitting.Analysis], Reading]] = {
    "K_I": _of_series("williams", "K_I"),
    "K_II": _of_series("williams", "K_II"),
    "T_williams": _of_series("williams", "T"),
    **{name: _of_series("cjp", name) for name in ("K_F", "K_R", "K_S", "T")},
    "K_II_cjp": _of_series("cjp", "K_II"),
    **{f"{name}_classic": _of_series("cjp_classic", name) for name in ("K_F", "K_R", "K_S", "T")},
    "J": _of_integrals("J"),
    "K_I_integral": _of_integrals("K_I"),
    "K_II_integral": _of_integrals("K_II"),
    "K_III": lambda analysis: analysis.K_III or _MISSING,
}


@dataclass(frozen=True, eq=False)
class _StoredFit:
    """What a step's row was fitted from. ``peak`` is None if the step was fitted by itself."""

    field: fitting.Field
    peak: fitting.Field | None
    geometry: CycleGeometry
    options: Options

    def refit(self, geometry: CycleGeometry) -> fitting.Analysis | None:
        """Fit the step as the run did, but with another geometry; None if that gives no fit."""
        try:
            problem = Problem.of(self.peak or self.field, geometry.peak)
            if self.peak is not None:
                return CycleFit(problem, geometry, self.options, rivals=False).step(self.field)
            options = replace(self.options, classic=geometry.classic)
            return fit_field(problem.frame.raw, problem, options, borrowed=False)
        except fitting.FitError:
            return None


def _stored_fit(experiment: Experiment, step: int) -> _StoredFit:
    store = stored(experiment)
    found, settings = store.findings(step), store.settings
    if found.tip is None or found.status != "ok":
        raise store.lacking(step, "fit", found)
    lead = store.lead_of(step)
    # An inherited tip, or a step of an earlier release, has a set-up of its own and no cycle.
    follows = found.tip.borrowed and not found.inherited and store.place(lead, "cycle") is not None
    field, peak = experiment.field(step), experiment.field(lead) if follows else None
    place = store.place(lead if follows else step)
    assert place is not None
    with place.open() as group:
        geometry = steps.read_geometry(group, settings.build_material(), (peak or field).x.shape)
    assert geometry is not None
    return _StoredFit(field, peak, geometry, options_of(settings))


def _used(setup: fitting.Setup, vary: Vary) -> float:
    """Return the radius that a fit used, or its tip's shift, which is none."""
    return float(getattr(setup.annulus, vary, 0.0))


def _usual_values(setup: fitting.Setup, vary: Vary) -> np.ndarray:
    inner, outer = setup.annulus.inner, setup.annulus.outer
    thinnest = min(_THINNEST, np.sqrt(outer / inner))
    if vary == "outer":
        return np.geomspace(thinnest * inner, outer, 6)
    if vary == "inner":
        return np.geomspace(inner, outer / thinnest, 6)
    return _FURTHEST * inner * np.linspace(-1, 1, 7)


def _varied(geometry: CycleGeometry, vary: Vary, value: float) -> CycleGeometry | None:
    """Change all of a cycle's set-ups alike; None if an annulus would then have no room.

    Each radius is scaled as the peak's is, and each tip is shifted by the same distance.
    """

    def changed(setup: fitting.Setup) -> fitting.Setup:
        tip, inner, outer = setup.tip, setup.annulus.inner, setup.annulus.outer
        if vary in ("inner", "outer"):
            scale = value / _used(geometry.peak, vary)
            radii = (scale * inner, outer) if vary == "inner" else (inner, scale * outer)
            return replace(setup, annulus=Annulus(*radii))
        shift = complex(value, 0) if vary == "along" else complex(0, value)
        at = tip.origin + shift * tip.axis
        # The other tip of a centre crack stays where it is.
        return replace(setup, tip=replace(tip, x=at.real, y=at.imag, span=tip.span + shift.real))

    try:
        return replace(
            geometry,
            peak=changed(geometry.peak),
            difference=geometry.difference and changed(geometry.difference),
            classic=geometry.classic and changed(geometry.classic),
        )
    except fitting.FitError:
        return None


def sensitivity(
    experiment: Experiment,
    step: int,
    name: str = "K_R",
    *,
    vary: Vary = "outer",
    values_mm: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fitted value as one radius of the annulus changes, or as the tip is moved.

    The step is fitted as it was for the table, so the curve passes through the table's value.
    A step that was fitted as a difference from its cycle's peak has both fits changed alike.

    Parameters
    ----------
    experiment, step
        The test, and the step's number.
    name
        A fitted column, such as K_I, K_R, T or J. The classic fit is drawn beside K_F, K_R, K_S
        and T.
    vary
        The "outer" or "inner" radius; or the tip, "along" or "across" the crack.
    values_mm
        The radii, or the shifts of the tip, to try. By default the annulus is only thinned, and
        the tip moves by up to half the inner radius. Any that gives no fit leaves a gap.
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        With a band of two standard deviations about each curve.
    """
    if name not in _READERS:
        raise InputError(f"{name!r} is not a fitted value. Choose from {', '.join(_READERS)}.")
    if vary not in _X_LABELS:
        raise InputError(f"vary must be one of {', '.join(_X_LABELS)}, not {vary!r}.")
    fit = _stored_fit(experiment, step)
    geometry = fit.geometry
    values = _usual_values(geometry.peak, vary) if values_mm is None else np.sort(values_mm)
    if not (values.size and np.isfinite(values).all()):
        raise InputError(f"values_mm must be one or more lengths in mm, not {values_mm}.")
    geometries = [_varied(geometry, vary, float(value)) for value in values]
    analyses = [own and fit.refit(own) for own in geometries]

    ax, curves = style.axes(ax), [(name, style.BLUE, style.symbol(name))]
    if f"{name}_classic" in _READERS:
        curves = [(name, style.BLUE, "extended CJP")]
        curves.append((f"{name}_classic", style.ORANGE, "classic CJP"))
    readings = {
        column: np.array([_READERS[column](own) if own else _MISSING for own in analyses])
        for column, _, _ in curves
    }
    if np.isnan(readings[name][:, 0]).all():
        return style.nothing(ax, f"None of these fits gives {name}.")
    marks: dict[float, str] = {}
    for column, colour, label in curves:
        setup = geometry.classic if column.endswith("_classic") and geometry.classic else None
        used, x = _used(setup or geometry.peak, vary), values
        if used:  # a classic fit with an annulus of its own is drawn at its own radii
            x = values * used / _used(geometry.peak, vary)
        value, band = readings[column][:, 0], 2 * readings[column][:, 1]
        ax.plot(x, value, "o-", color=colour, markersize=4, label=label)
        ax.fill_between(x, value - band, value + band, color=colour, alpha=0.2, linewidth=0)
        marks.setdefault(used, "" if marks else "annulus used" if used else "tip used")
    for used, label in marks.items():
        ax.axvline(used, color="0.5", linestyle=":", label=label)
    unit = f"({UNITS[name]}), ± 2 standard deviations"
    ax.set(xlabel=_X_LABELS[vary], ylabel=f"{style.symbol(name)} {unit}")
    style.legend(ax)
    return ax
