"""Growth curves, of one specimen or of several."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

import fitting
from fitting.growth import Conditions, LawFit, fit_conversion
from pipeline.errors import InputError
from pipeline.present.figures import specimens, style
from pipeline.present.figures.specimens import MANY_POINTS, MOST_NAMED, Sources
from pipeline.present.load_ratios import Ratio, by_ratio
from pipeline.present.units import converted_parameters, unit_in
from pipeline.results.growth_columns import DRIVING_FORCES
from pipeline.study.campaign import Campaign, growth
from pipeline.study.experiment import Experiment

_LENGTHS = {"a_mm": "crack length $a$", "advance_mm": "advance of the tip"}


def _tests(sources: Sources) -> dict[str, Experiment | Campaign]:
    """Return each experiment or campaign by its label."""
    found = {}
    for label, source in specimens.labelled(sources).items():
        if not isinstance(source, Experiment | Campaign):
            raise InputError("This plot takes experiments or campaigns. For a table, use columns.")
        found[label] = source
    return found


def _cycles_of(source: Experiment | Campaign) -> pd.DataFrame:
    return source.cycles if isinstance(source, Campaign) else source.growth


def _campaigns(sources: Sources) -> dict[str, Campaign]:
    """Return the rates and laws of each source that has cycles."""
    found = {}
    for label, source in _tests(sources).items():
        if isinstance(source, Campaign):
            found[label] = source
        elif not source.growth.empty:
            found[label] = growth(source.path, analysis=source.analysis)
    return found


def _invalid_readings(cycles: pd.DataFrame, rates: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the cycles of one test whose nearest rate is invalid."""
    own = rates[rates["test"] == cycles["test"].iloc[0]].dropna(subset="a_mm")
    if own.empty:
        return cycles[:0]
    return cycles[np.interp(cycles[column], own["a_mm"].cummax(), own["valid"]) < 0.5]


def crack_length(source: Sources, *, units: str = "mm", ax: Axes | None = None) -> Axes:
    """Draw crack length against cycles; or the tip's advance, if a source has no datum.

    Parameters
    ----------
    source
        An experiment, the path of a store or a campaign; a list of them; or a dictionary of them
        by their labels. Each specimen gets its own marker.
    units
        "mm", "m" or "inch".
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        In a campaign, a reading is hollow if the nearest rate is invalid.
    """
    length = unit_in(units, "mm")
    tests, ax = _tests(source), style.axes(ax)
    tables = {label: _cycles_of(own) for label, own in tests.items()}
    tables = {label: own for label, own in tables.items() if own["advance_mm"].count()}
    if not tables:
        return style.nothing(ax, "No cycle has a crack tip.")
    column = "a_mm" if all(own["a_mm"].count() for own in tables.values()) else "advance_mm"
    series = [
        (name, cycles, tests[label])
        for label, table in tables.items()
        for name, cycles in specimens.split(label, table)
    ]
    size = 4 if sum(map(len, tables.values())) < MANY_POINTS else 1
    for number, (name, cycles, test) in enumerate(series):
        look: dict[str, Any] = {"marker": style.marker(number), "color": style.colour(number)}
        ax.errorbar(
            cycles["cycle"],
            cycles[column] / length.size,
            2 * cycles["a_mm_std"] / length.size,
            markersize=size,
            linewidth=0.8,
            label=specimens.legend_label(name, len(series)),
            **look,
        )
        if isinstance(test, Campaign):
            hollow = _invalid_readings(cycles, test.rates, column)
            look |= {"markersize": size + 0.5, "markerfacecolor": "white", "linestyle": ""}
            ax.plot(hollow["cycle"], hollow[column] / length.size, zorder=3, **look)
    ax.set(xlabel="cycles $N$", ylabel=f"{_LENGTHS[column]} ({length.name})")
    style.legend(ax)
    return ax


def ranges(campaign: Campaign, *, units: str = "mm", ax: Axes) -> Axes:
    """dK, dK_CJP and dK_eff of every cycle, against its crack length."""
    cycles, a, K = campaign.cycles, unit_in(units, "mm"), unit_in(units, "MPa√m")
    length = "a_mm" if cycles["a_mm"].count() else "advance_mm"
    few = len(cycles) < MANY_POINTS
    for name, colour in (("dK", "0.3"), ("dK_CJP", style.BLUE), ("dK_eff", style.RED)):
        if cycles[name].count():
            error, size = (2 * cycles[f"{name}_std"] / K.size, 4) if few else (None, 1)
            look: dict[str, Any] = {
                "color": colour,
                "markersize": size,
                "label": style.symbol(name),
            }
            ax.errorbar(
                cycles[length] / a.size,
                cycles[name] / K.size,
                error,
                fmt="o",
                linewidth=0.8,
                **look,
            )
    ax.set(xlabel=f"{_LENGTHS[length]} ({a.name})", ylabel=f"range of $K$ ({K.name})")
    style.legend(ax)
    return ax


def _paris_label(fit: LawFit, units: str) -> str:
    """Return Paris's parameters for a legend, with C's unit."""
    found = converted_parameters(fit, units)
    unit = found["C"].unit.replace("^m", "$^m$")
    return f"$C$ = {found['C'].value:.3g} {unit}, $m$ = {found['m'].value:.3f}"


def _draw_curve(ax: Axes, fit: LawFit, at: Conditions, units: str, **look: Any) -> None:
    """Draw a law's rate under some conditions, with its 95% band."""
    dK, size = np.asarray(at.dK) / unit_in(units, "MPa√m").size, unit_in(units, "mm/cycle").size
    (line,) = ax.plot(dK, fit.law.rate(at) / size, linewidth=1.2, **look)
    low, high = fit.band(at)
    band = ax.fill_between(dK, low / size, high / size, alpha=0.15, linewidth=0)
    band.set(color=line.get_color(), in_layout=False)


def _draw_law(
    ax: Axes, fit: LawFit, span: np.ndarray, ratios: np.ndarray, colour: str, units: str
) -> None:
    """Draw a law with its band: Paris's as a line of one colour, and others dashed, at each R."""
    law, dK = fit.law, np.geomspace(span[0], span[1], 80)
    for ratio in [0.0] if law.name == "paris" else ratios:
        label = f"{law.name.replace('_', ' with ').capitalize()}, $R$ = {ratio:g}"
        look: dict[str, Any] = {"linestyle": "--"}
        if law.name == "paris":
            label = f"Paris: {_paris_label(fit, units)}"
            look = {"color": colour}
        _draw_curve(ax, fit, Conditions(dK, ratio), units, label=label, **look)


def _draw_laws(
    ax: Axes,
    campaign: Campaign,
    rates: pd.DataFrame,
    driving_force: str,
    colour: str | None,
    units: str,
) -> None:
    """Draw a campaign's laws; or only Paris's, in its ``colour``, if it shares the plot."""
    span = rates.loc[rates["fitted"], driving_force].agg(["min", "max"]).to_numpy()
    ratios = np.unique(rates.loc[rates["fitted"], "R"].dropna().round(2))[:4]
    for name, force, fit, _ in campaign.outcomes:
        # At one load ratio the closure laws are Paris's line again.
        differs = ratios.size > 1 or name not in ("elber", "schijve")
        if fit and force == driving_force and (name == "paris" or (differs and not colour)):
            _draw_law(ax, fit, span, ratios, colour or "black", units)


def _draw_rates(
    ax: Axes,
    rates: pd.DataFrame,
    driving_force: str,
    number: int | None,
    label: str,
    few: bool,
    units: str,
) -> None:
    """Draw one test's rates. With no ``number`` it is one of very many, and is grey."""
    K, rate = unit_in(units, "MPa√m"), unit_in(units, "mm/cycle")
    marker, colour = (
        ("o", "0.6") if number is None else (style.marker(number), style.colour(number))
    )
    for chosen, shape, face, own_label in (
        (rates["valid"] & rates["fitted"], marker, colour, label),
        (rates["valid"] & ~rates["fitted"], "x", colour, ""),
        (~rates["valid"], marker, "white", ""),
    ):
        own = rates[chosen]
        ax.errorbar(
            own[driving_force] / K.size,
            own["da_dN"] / rate.size,
            2 * own["da_dN_std"] / rate.size if few else None,
            fmt=shape,
            markersize=4 if few else 1 if face == colour else 2.5,
            markerfacecolor=face,
            color=colour,
            linewidth=0.8,
            label=own_label,
            zorder=1,
        )


def _label_rates(ax: Axes, drawn: pd.Series, driving_force: str, units: str) -> Axes:
    """Give a plot of the rates ``drawn``, which are in mm/cycle, its scales, labels and legend."""
    K, rate = unit_in(units, "MPa√m"), unit_in(units, "mm/cycle")
    ax.set(
        xscale="log",
        yscale="log",
        ylim=(drawn.min() / rate.size / 2, drawn.max() / rate.size * 2),
        xlabel=f"{style.symbol(driving_force)} ({K.name})",
        ylabel=f"d$a$/d$N$ ({rate.name})",
    )
    ax.xaxis.set_major_formatter(LogFormatter())
    ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 1)))
    style.legend(ax, loc="upper left")
    return ax


def _require_driving_force(name: str) -> None:
    if name not in DRIVING_FORCES:
        raise InputError(f"{name!r} is not one of {', '.join(DRIVING_FORCES)}.")


def growth_rate(
    source: Sources, driving_force: str = "dK", *, units: str = "mm", ax: Axes | None = None
) -> Axes:
    """Draw da/dN against a range of K, with the laws that are fitted on it.

    Parameters
    ----------
    source
        An experiment, the path of a store or a campaign; a list of them; or a dictionary of them
        by their labels. Each specimen gets its own marker. Each entry of a list or dictionary gets
        its own Paris law: for one law through them all, give ``pipeline.growth([...])``.
    driving_force
        dK, dK_I, dK_CJP, dK_CJP_classic or dK_eff.
    units
        "mm", "m" or "inch".
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        Invalid rates are hollow, and valid ones that were not fitted are crosses.
    """
    _require_driving_force(driving_force)
    campaigns, ax = _campaigns(source), style.axes(ax)
    positive = f"da_dN > 0 and {driving_force} > 0"
    tables = {label: own.rates.query(positive) for label, own in campaigns.items()}
    tables = {label: rates for label, rates in tables.items() if len(rates)}
    if not tables:
        return style.nothing(ax, f"No growth rate has a {driving_force}.")
    every = pd.concat([rates["da_dN"] for rates in tables.values()])
    series = {label: specimens.split(label, rates) for label, rates in tables.items()}
    count, number = sum(map(len, series.values())), 0
    for label, tests in series.items():
        colour = style.colour(number) if len(series) > 1 else None
        for name, rates in tests:
            entry, few = specimens.legend_label(name, count), len(every) < MANY_POINTS
            _draw_rates(
                ax, rates, driving_force, number if count <= MOST_NAMED else None, entry, few, units
            )
            number += 1
        _draw_laws(ax, campaigns[label], tables[label], driving_force, colour, units)
    return _label_rates(ax, every, driving_force, units)


def draw_ratios(ratios: list[Ratio], driving_force: str, *, units: str, ax: Axes) -> Axes:
    """Draw the rates of each load ratio with a marker and a Paris law of their own."""
    tables = [own.rates[own.rates[driving_force] > 0] for own in ratios]
    if not any(map(len, tables)):
        return style.nothing(ax, f"No fitted rate has a {driving_force}.")
    every = pd.concat([rates["da_dN"] for rates in tables])
    for number, (ratio, rates) in enumerate(zip(ratios, tables, strict=True)):
        if rates.empty:
            continue
        label = f"$R$ = {ratio.label}"
        if fit := ratio.paris(driving_force):
            label += f": {_paris_label(fit, units)}"
            span = np.geomspace(rates[driving_force].min(), rates[driving_force].max(), 80)
            _draw_curve(ax, fit, Conditions(span), units, color=style.colour(number))
        _draw_rates(ax, rates, driving_force, number, label, len(every) < MANY_POINTS, units)
    _label_rates(ax, every, driving_force, units)
    style.legend_above(ax, 1)
    return ax


def load_ratios(
    campaign: Campaign, driving_force: str = "dK", *, units: str = "mm", ax: Axes | None = None
) -> Axes:
    """Draw da/dN against a range of K, with a marker and a Paris law for each load ratio.

    Parameters
    ----------
    campaign
        From `pipeline.growth`. Only its fitted rates are drawn.
    driving_force
        dK, dK_I, dK_CJP, dK_CJP_classic or dK_eff.
    units
        "mm", "m" or "inch".
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        Ratios within 0.025 of each other count as one.
    """
    _require_driving_force(driving_force)
    if not isinstance(campaign, Campaign):
        raise InputError("This plot takes a campaign, which pipeline.growth returns.")
    return draw_ratios(by_ratio(campaign), driving_force, units=units, ax=style.axes(ax))


def _polynomial(coefficients: tuple[float, ...]) -> str:
    """Return a polynomial in ΔK in mathematical type, from its highest power down."""
    powers = (r"\,\Delta K^2", r"\,\Delta K", "")[-len(coefficients) :]
    terms = (
        np.format_float_positional(value, 4, fractional=False, trim="-", sign=True) + power
        for value, power in zip(coefficients, powers, strict=True)
    )
    return "$" + "".join(terms).removeprefix("+") + "$"


def cjp_ranges(sources: Sources, *, classic: bool = False, ax: Axes | None = None) -> Axes:
    """Draw ΔK_F, ΔK_R and ΔK_CJP = ΔK_F − ΔK_R against ΔK, as Yang and James do.

    The curves are a quadratic for ΔK_F, a line for ΔK_R, and their difference. They are fitted to
    all the specimens' cycles together, as `Campaign.conversion` is.

    Parameters
    ----------
    sources
        As for `columns`. Each specimen gets its own marker.
    classic
        Use the classic four-term CJP fit, as the paper does, in place of the extended one.
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        With bars of two standard deviations. Doubtful cycles are hollow.

    References
    ----------
    Yang and James, J. Mech. Eng. 54(18), 2018, doi 10.3901/JME.2018.18.076.
    """
    names = [name + "_classic" * classic for name in ("dK_F", "dK_R", "dK_CJP")]
    series = []
    for label, source in specimens.labelled(sources).items():
        cycles = source if isinstance(source, pd.DataFrame) else _cycles_of(source)
        # A dK_CJP that was converted from dK, and so has no dK_F, is no measurement.
        cycles = cycles.reindex(columns=cycles.columns.union(["dK", *names], sort=False))
        measured = cycles.dropna(subset=["dK", names[0]])
        series += specimens.split(label, measured) if len(measured) else []
    ax = style.axes(ax)
    if not series:
        return style.nothing(ax, f"No cycle has both dK and {names[0]}.")

    colours, doubts = (style.BLUE, style.RED, style.GREEN), set()
    for number, (_, cycles) in enumerate(series):
        marker = style.marker(number)
        for name, colour in zip(names, colours, strict=True):
            scale = 1.6 if name == names[0] else 1  # or dK_CJP would hide it where dK_R is small
            doubts |= specimens.draw_points(
                ax, cycles, "dK", name, marker=marker, colour=colour, label="", scale=scale
            )
    every = pd.concat([cycles[["dK", *names]] for _, cycles in series])
    labels, heading = [style.symbol(name) for name in names], None
    curves: list[np.ndarray]
    try:
        conversion = fit_conversion(every["dK"], every[names[0]], every[names[1]])
    except fitting.FitError as error:
        heading = f"No curves: {error}"
        dK, curves = np.empty(0), [np.empty(0)] * 3
    else:
        dK = np.linspace(*conversion.valid, 80)
        curves = [np.polyval(conversion.dK_F, dK), np.polyval(conversion.dK_R, dK)]
        curves.append(conversion.extrapolated(dK))
        labels[0] += f" = {_polynomial(conversion.dK_F)}"
        labels[1] += f" = {_polynomial(conversion.dK_R)}"
    for curve, colour, label in zip(curves, colours, labels, strict=True):
        ax.plot(dK, curve, color=colour, linewidth=1, label=label)
    for number, (name, _) in enumerate(series):
        entry = specimens.legend_label(name, len(series))
        ax.plot([], [], style.marker(number), color="0.4", label=entry)
    specimens.explain_doubts(ax, doubts)
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    ax.set(
        xlabel=f"{style.symbol('dK')} (MPa√m)",
        ylabel="range of $K$ (MPa√m), ± 2 standard deviations",
    )
    style.legend_above(ax, 2, title=heading, title_fontsize="small")
    return ax
