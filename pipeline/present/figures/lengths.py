"""The measures of a crack's length, side by side."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from pipeline.errors import InputError
from pipeline.present.figures import specimens, style
from pipeline.present.units import unit_in
from pipeline.results.lengths import Measure, differences
from pipeline.study.campaign import Campaign

#: What `Campaign.lengths` calls a test's own measure.
_OWN = ("images", "table")
#: From this many readings on, markers would merge and hide the other measures.
_DENSE = 60


def compared(campaign: Campaign) -> dict[str, pd.DataFrame]:
    """Return the lengths of each test that has more than one measure, by the test's name."""
    if campaign.lengths.empty:
        return {}
    tests = campaign.lengths.dropna(subset="a_mm").groupby("test", sort=False)
    return {str(name): own for name, own in tests if own["measure"].nunique() > 1}


def _measure(rows: pd.DataFrame) -> Measure:
    return Measure("", {name: rows[name].to_numpy(float) for name in ("cycle", "a_mm")})


def lengths(
    campaign: Campaign, *, difference: bool = False, units: str = "mm", ax: Axes | None = None
) -> Axes:
    """Draw every measure of crack length against cycles.

    Parameters
    ----------
    campaign
        From `pipeline.growth`, with other measures of length or a back face.
    difference
        Draw each other measure less the test's own, which is that of its images or its table.
        Of the two, the one that was read more often is interpolated to the other's cycles.
    units
        "mm", "m" or "inch".
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        The legend says which measure gives da/dN.
    """
    if not isinstance(campaign, Campaign):
        raise InputError("This plot takes a campaign, which pipeline.growth returns.")
    unit, tests, ax = unit_in(units, "mm"), compared(campaign), style.axes(ax)
    if not tests:
        return style.nothing(ax, "No test has a second measure of length.")
    count = sum(table["measure"].nunique() for table in tests.values())
    number, references = -1, set()
    for test, table in tests.items():
        measures = {
            str(name): rows.sort_values("cycle")
            for name, rows in table.groupby("measure", sort=False)
        }
        own = next((name for name in measures if name in _OWN), next(iter(measures)))
        references.add(own)
        for name, rows in measures.items():
            number += 1
            cycles, values = rows["cycle"].to_numpy(), rows["a_mm"].to_numpy()
            if difference:
                if name == own:
                    continue
                cycles, values = differences(_measure(rows), _measure(measures[own]))
            label = specimens.joined(test * (len(tests) > 1), name)
            label += " (gives da/dN)" * bool(rows["used"].any())
            label += ": no cycles in common" * (cycles.size == 0)
            look: dict[str, Any] = {"marker": style.marker(number), "markerfacecolor": "none"}
            if cycles.size >= _DENSE:
                look = {"zorder": 1}  # a dense log is a line, behind the readings
            ax.plot(
                cycles,
                values / unit.size,
                color=style.colour(number),
                linewidth=0.8,
                markersize=5,
                label=specimens.legend_label(label, count),
                **look,
            )
    quantity = "crack length $a$"
    if difference:
        ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        source = f"the {references.pop()}" if references <= set(_OWN) else "the first measure"
        quantity = f"$a$ less that from {source}"
    ax.set(xlabel="cycles $N$", ylabel=f"{quantity} ({unit.name})")
    style.legend(ax)
    return ax
