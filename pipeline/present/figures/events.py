"""The plot of an overload, in any system of units."""

from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes

from pipeline.present.figures import overloads
from pipeline.present.units import UNIT_SYSTEMS, converted
from pipeline.study.campaign import Campaign


def _rescaled(table: pd.DataFrame, units: str) -> pd.DataFrame:
    """Return a table's values in other units under its old names, which is fit only for drawing."""
    return pd.DataFrame(dict(zip(table, converted(table, units).values(), strict=True)))


def overload(
    campaign: Campaign, number: int = 1, *, units: str = "mm", ax: Axes | None = None
) -> Axes:
    """Draw da/dN, its baseline and the opening load against the distance from an overload.

    Parameters
    ----------
    campaign
        From `pipeline.growth`.
    number
        The row of ``campaign.overloads``, counted from 1. It may also be a block change.
    units
        "mm", "m" or "inch".
    ax
        Where to draw. Default: a new figure.

    Returns
    -------
    Axes
        The affected length is shaded. The opening load is drawn only where it was measured.
    """
    if units == "mm" or not isinstance(campaign, Campaign) or campaign.overloads.empty:
        return overloads.overload(campaign, number, ax)
    events, rates = (_rescaled(own, units) for own in (campaign.overloads, campaign.transients))
    earlier = [other for other in ax.figure.axes if other is not ax] if ax else []
    ax = overloads.overload(replace(campaign, overloads=events, transients=rates), number, ax)
    for drawn in (own for own in ax.figure.axes if own not in earlier):
        for label in (drawn.xaxis.label, drawn.yaxis.label):
            for old, new in UNIT_SYSTEMS[units].items():
                label.set_text(label.get_text().replace(f"({old})", f"({new.name})"))
    return ax
