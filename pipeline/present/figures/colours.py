"""The unit, label and colour scale with which each quantity is mapped."""

import math
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.present.figures import style
from pipeline.study.quantities import QUANTITIES, StepMaps

#: The two ends of a colour scale, in the unit that is shown.
Limits = tuple[float, float]

DIVERGING = "RdBu_r"


def checked(quantity: str, limits: Limits | None) -> Limits | None:
    """Return a user's limits as two floats, and refuse them or a quantity if they make no sense."""
    if quantity not in QUANTITIES:
        raise InputError(f"{quantity!r} is not a quantity. Choose from {', '.join(QUANTITIES)}.")
    if limits is None:
        return None
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"`limits` must be two numbers, the lower first, not {limits}.")
    return low, high


def shown(maps: StepMaps, quantity: str) -> np.ndarray:
    """Return a map in the unit of its `label`."""
    return maps.values(quantity) * QUANTITIES[quantity].shown[0]


def label(quantity: str) -> str:
    """Return a colour bar's label."""
    name, unit = QUANTITIES[quantity].label, QUANTITIES[quantity].shown[1]
    return f"{name} ({unit})" if unit else name


def notes(maps: StepMaps, quantity: str, smooth_mm: float | None) -> list[str]:
    """Return the sentences that must go with a map."""
    smoothed = smooth_mm and quantity != "zncc"
    return maps.notes(quantity) + ([f"Smoothed over {smooth_mm:g} mm."] if smoothed else [])


def limits_of(maps: StepMaps, quantity: str) -> Limits:
    """Return limits that hold all of a map but its wildest values.

    The highest strain or stress is judged near the tip, so that grips and edges do not set it.
    """
    values, setup, signed = shown(maps, quantity), maps.source.setup, QUANTITIES[quantity].signed
    low, high = style.limits(values, centred=signed)
    if setup and QUANTITIES[quantity].shown[1] in ("%", "MPa"):
        near = values[np.abs(maps.x + 1j * maps.y - setup.tip.origin) < setup.annulus.outer]
        if np.isfinite(near).any():
            near_low, high = style.limits(near, centred=signed)
            low = near_low if signed else min(low, near_low)
    return low, high


def scale(quantity: str, limits: Limits) -> dict[str, Any]:
    """Return the colour map and its ends, as arguments of ``imshow``.

    White means zero, so red and blue are kept for limits that are centred on it.
    """
    low, high = limits
    diverges = QUANTITIES[quantity].signed and math.isclose(low, -high)
    return {"cmap": DIVERGING if diverges else "viridis", "vmin": low, "vmax": high}
