"""What every figure shares."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
COLOURS = {"K_I": PURPLE, "K_F": BLUE, "K_R": RED, "K_S": GREEN, "K_II": ORANGE, "T": BLUE}
COLOURS |= {"K_III": BLUE, "K_absolute": BLUE, "K_reference": ORANGE}
CYCLE = (BLUE, RED, GREEN, PURPLE, ORANGE)
#: Their count shares no factor with that of the colours, so that 40 series all look different.
_MARKERS = "os^vD<>p"


def marker(number: int) -> str:
    """Return the marker of one of several series, counted from 0."""
    return _MARKERS[number % len(_MARKERS)]


def colour(number: int) -> str:
    """Return the colour of one of several series, counted from 0."""
    return CYCLE[number % len(CYCLE)]


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    return pyplot.subplots(layout="compressed")[1]


def symbol(name: str) -> str:
    """A column's name in mathematical type: K_F_classic, dK_CJP, T."""
    base, *rest = name.removesuffix("_classic").split("_")
    text = base.replace("dK", r"\Delta K") + (rf"_\mathrm{{{','.join(rest)}}}" if rest else "")
    return f"${text}$" + " (classic)" * name.endswith("_classic")


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics or hidden from a legend."""
    return " " + str(text).replace("$", r"\$")


def legend(ax: Axes, **options: Any) -> None:
    """A small legend, if anything is labelled."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "framealpha": 0.85} | options)


def legend_above(ax: Axes, columns: int, **options: Any) -> None:
    """A legend over the axes, where it hides nothing."""
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
    legend(ax, frameon=False, columnspacing=1.2, handletextpad=0.4, **place, **options)


def nothing(ax: Axes, reason: str) -> Axes:
    """Say why there is no curve."""
    ax.text(
        0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes, color="0.4", wrap=True
    )
    ax.set(xticks=[], yticks=[])
    return ax


def limits(values: np.ndarray, *, centred: bool) -> tuple[float, float]:
    """A colour range that a few wild points cannot stretch."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return -1.0, 1.0
    if centred:
        reach = float(np.percentile(np.abs(finite), 99.5)) or 1.0
        return -reach, reach
    low, high = np.percentile(finite, [0.5, 99.5])
    return float(low), float(high)
