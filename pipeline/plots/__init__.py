"""Figures of an `Experiment`. Each draws on ``ax``, or on a new figure, and returns the axes."""

from pipeline.plots.curves import compliance, k_values, opening, sensitivity
from pipeline.plots.growth import crack_length, growth_rate
from pipeline.plots.maps import contours, field, residual, zones
from pipeline.plots.sheets import overview
from pipeline.plots.widget import explore

__all__ = [
    "compliance",
    "contours",
    "crack_length",
    "explore",
    "field",
    "growth_rate",
    "k_values",
    "opening",
    "overview",
    "residual",
    "sensitivity",
    "zones",
]
