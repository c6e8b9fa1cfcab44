"""Digital image correlation: images in, displacements out, all in pixels.

Columns run right and rows down, with pixel centres at whole numbers.
"""

from dic.correlation import Correlator, correlate
from dic.result import Correlation, Status
from dic.speckle import render_speckle, speckle_size
from dic.strains import Strain, strain

__all__ = [
    "Correlation",
    "Correlator",
    "Status",
    "Strain",
    "correlate",
    "render_speckle",
    "speckle_size",
    "strain",
]
