"""Fracture mechanics from displacement fields, in mm and MPa, with K in MPa√m.

The specimen frame has x to the right and y up. Angles are degrees anticlockwise from +x.
"""

from fitting.analysis import Analysis, analyse
from fitting.crack import Crack, Tip
from fitting.field import Field, FitError
from fitting.fits import SeriesFit, fit_cjp, fit_williams
from fitting.locating.locator import find_cracks
from fitting.material import Material
from fitting.model import series_displacement
from fitting.setup import Setup, set_up
from fitting.specimens import Specimen

__all__ = [
    "Analysis",
    "Crack",
    "Field",
    "FitError",
    "Material",
    "SeriesFit",
    "Setup",
    "Specimen",
    "Tip",
    "analyse",
    "find_cracks",
    "fit_cjp",
    "fit_williams",
    "series_displacement",
    "set_up",
]
