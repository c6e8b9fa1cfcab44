"""Curves of K, and of the crack's opening."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fitting.basics.material import ROOT_MM_PER_M
from fitting.growth.closure import compliance_offset
from pipeline.errors import InputError
from pipeline.present.figures import style
from pipeline.present.figures.scene import Scene
from pipeline.results.columns import UNITS
from pipeline.results.summary import has
from pipeline.results.table import Table
from pipeline.study.experiment import Experiment, stored
from pipeline.study.tips import each_tip

_AXES = {"step": ("step", "step"), "load": ("load_N", "load (N)"), "cycle": ("cycle", "cycle")}


def with_bars(
    ax: Axes, x: np.ndarray, table: Table, name: str, size: float, *, joined: bool, **look: Any
) -> None:
    """A column as markers with bars of two standard deviations; if few, ``joined`` by a band."""
    value, band, colour = table[name], 2 * table[f"{name}_std"], look["color"]
    ax.plot(x, value, linestyle="", markersize=size + 1, markerfacecolor="none", **look)
    if joined and x.size < 100:
        ax.plot(x, value, color=colour, linewidth=0.6)
        ax.fill_between(x, value - band, value + band, color=colour, alpha=0.2, linewidth=0)
    ax.vlines(x, value - band, value + band, color=colour, linewidth=size / 4, alpha=0.6)


def k_values(
    experiment: Experiment,
    names: str | Sequence[str] = ("K_F", "K_R", "K_S"),
    *,
    against: Literal["step", "load", "cycle"] = "step",
    ax: Axes | None = None,
) -> Axes:
    """Columns of one unit, with two standard deviations, and the handbook K beside K_I or K_F.

    Every tip is drawn, if there are several.
    """
    names = [names] if isinstance(names, str) else names
    if against not in _AXES or any(f"{name}_std" not in UNITS for name in names):
        raise InputError("Plot fitted columns such as K_F or T, against step, load or cycle.")
    ax, tips = style.axes(ax), each_tip(experiment)
    column, title = _AXES[against]
    if not any(np.isfinite(t[column] + t.get(names[0], np.nan)).any() for t in tips.values()):
        return style.nothing(ax, f"No step has both a {against} and a result.")
    size = 4 if max(table[column].size for table in tips.values()) < 100 else 1.5
    for index, (tip, results) in enumerate(tips.items()):
        for place, name in enumerate(name for name in names if name in results):
            # With several tips the colour tells the quantity, and the marker tells the tip.
            marker = style.marker(index if len(tips) > 1 else place)
            colour = style.COLOURS.get(name, f"C{place}")
            if len(tips) > 1 and len(names) == 1:
                colour = style.colour(index)
            look = {"marker": marker, "color": colour, "label": style.symbol(name) + tip}
            with_bars(ax, results[column], results, name, size, joined=against == "step", **look)
    for index, results in enumerate(tips.values()):
        if {"K_I", "K_F"} & set(names) and has(results, "K_nominal"):
            label = "_" * (index > 0) + "handbook $K$"
            x, k = results[column], results["K_nominal"]
            ax.plot(x, k, "_", color="black", markersize=3 * size, label=label)
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    quantity = style.symbol(names[0]) if len(names) == 1 else names[0][0].join("$$")
    ax.set(xlabel=title, ylabel=f"{quantity} ({UNITS[names[0]]}), ± 2 standard deviations")
    ax.xaxis.set_major_locator(
        MaxNLocator(8, steps=[1, 2, 5, 10], integer=against != "load", min_n_ticks=1)
    )
    style.legend_above(ax, 5 if len(tips) == 1 else 4)
    return ax


def k_against_speed(
    experiment: Experiment, names: str | Sequence[str] = ("K_I", "K_II"), *, ax: Axes | None = None
) -> Axes:
    """Draw K against the speed of a running crack, both with two standard deviations.

    Parameters
    ----------
    experiment
        A test whose frames have times. Every tip is drawn, if there are several.
    names
        Fitted columns of one unit: K in MPa√m, or the energy release rate "G" in N/mm.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        They have the speed in m/s along x.
    """
    names = [names] if isinstance(names, str) else names
    if not names or any(f"{name}_std" not in UNITS for name in names):
        raise InputError("names must be fitted columns, such as K_I, K_II or G.")
    ax, tips = style.axes(ax), each_tip(experiment)
    tips = {tip: table for tip, table in tips.items() if has(table, "speed_m_s")}
    if not any(np.isfinite(table["speed_m_s"] + table[names[0]]).any() for table in tips.values()):
        return style.nothing(ax, "No step has both a speed and a result.")
    for index, (tip, results) in enumerate(tips.items()):
        speed, band = results["speed_m_s"], 2 * results["speed_m_s_std"]
        for place, name in enumerate(names):
            marker = style.marker(index if len(tips) > 1 else place)
            colour = style.COLOURS.get(name, f"C{place}")
            look = {"marker": marker, "color": colour, "label": style.symbol(name) + tip}
            with_bars(ax, speed, results, name, 4, joined=False, **look)
            ax.hlines(
                results[name], speed - band, speed + band, color=colour, linewidth=1, alpha=0.6
            )
    if any((table["grade"] == "do_not_use").any() for table in tips.values()):
        ax.text(
            0.02,
            0.5,
            "Some steps are not to be used:\nsee their warnings.",
            color=style.RED,
            transform=ax.transAxes,
        )
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    ax.set_xlim(min(ax.get_xlim()[0], 0), 1.05 * ax.get_xlim()[1])
    quantity = style.symbol(names[0]) if len(names) == 1 else f"${names[0][0]}$"
    ax.set_xlabel("crack speed (m/s), ± 2 standard deviations")
    ax.set_ylabel(f"{quantity} ({UNITS[names[0]]}), ± 2 standard deviations")
    style.legend_above(ax, 4)
    return ax


def opening(experiment: Experiment, step: int, *, ax: Axes | None = None) -> Axes:
    """The opening and sliding of the faces behind the tip, beside those of K_I alone."""
    scene, ax = Scene(experiment, step), style.axes(ax)
    if (profile := scene.store.array(step, "opening")) is None:
        raise scene.store.lacking(step, "crack")
    behind, opened, slid = profile.T
    results = stored(experiment).table()
    if scene.fitted:
        r, k = np.linspace(0, behind.max(), 100), results["K_I"][step - 1] * ROOT_MM_PER_M
        setup = scene.fitted.setup
        modulus = setup.material.turned(setup.tip.angle).effective_modulus
        elastic = 8 * k / modulus * np.sqrt(r / (2 * np.pi))
        ax.plot(r, 1000 * elastic, color="0.5", label=r"from $K_\mathrm{I}$ alone")
    ax.plot(behind, 1000 * opened, "o", color=style.BLUE, markersize=4, label="opening")
    ax.plot(behind, 1000 * slid, "s", color=style.ORANGE, markersize=3, label="sliding")
    ctod = results["ctod_distance_mm"][step - 1], 1000 * results["ctod_mm"][step - 1]
    ax.plot(*ctod, "d", color=style.RED, label="CTOD")
    ax.set(xlabel="distance behind the tip (mm)", ylabel="jump between the faces (µm)")
    style.legend(ax)
    return ax


def opening_loads(experiment: Experiment, cycle: int) -> list[tuple[str, str, str, float, float]]:
    """The label, colour, dashes, value and deviation of each opening load that a cycle has."""
    growth, found = stored(experiment).table("growth"), []
    for index in np.flatnonzero(growth["cycle"] == cycle):
        row = {name: values[index] for name, values in growth.items()}
        gauge = "load_open_compliance_N" if "load_open_compliance_N" in row else "load_open_N"
        ways = [("contact", "load_open_N", style.RED, "-")] * (row.get("closure_from") == "contact")
        for way, name, colour, dashes in [*ways, ("compliance", gauge, style.GREEN, "--")]:
            if np.isfinite(load := row[name]):
                label = f"opens at {load:.4g} N, by {way}"
                found.append((label, colour, dashes, load, row[f"{name}_std"]))
    return found


def compliance(experiment: Experiment, cycle: int, *, ax: Axes | None = None) -> Axes:
    """The compliance offset of the virtual gauge over a cycle's rise, with its opening load."""
    ax, results = style.axes(ax), stored(experiment).table()
    usable = (np.floor(results["cycle"]) == cycle) & np.isin(results["status"], ["ok", "reference"])
    tips = [stored(experiment).findings(step).tip for step in results["step"][usable]]
    gauge = np.array([tip.opening.gauge if tip and tip.opening else 0.0 for tip in tips])
    load = results["load_N"][usable]
    load, gauge = load[np.isfinite(gauge)], gauge[np.isfinite(gauge)]
    if np.unique(load).size < 3:
        return style.nothing(ax, "Compliance offset needs frames at three or more loads.")
    middle, offset, _ = compliance_offset(load, gauge)
    label = "segments a tenth of the range wide"
    if middle.size < 15:  # too sparse for segments: go from one load to the next
        levels, index = np.unique(load, return_inverse=True)
        slopes = np.diff(np.bincount(index, gauge) / np.bincount(index)) / np.diff(levels)
        middle, offset, label = (
            (levels[1:] + levels[:-1]) / 2,
            1 - slopes / slopes[-1],
            "between frames",
        )
        note = "With so few frames the gauge opens where two fitted lines meet, not at 2%"
        ax.set_title(note, fontsize="small", color="0.3")
    ax.plot(100 * offset, middle, "o-", color=style.BLUE, markersize=4, label=label)
    ax.axvline(2, color="0.5", linestyle=":", label="2% criterion")
    for label, colour, dashes, opens, _ in opening_loads(experiment, cycle):
        ax.axhline(opens, color=colour, linestyle=dashes, label=label)
    ax.set(xlabel="compliance offset (%)", ylabel="load (N)")
    ax.set_xlim(min(ax.get_xlim()[0], -10), max(ax.get_xlim()[1], 10))
    style.legend(ax)
    return ax
