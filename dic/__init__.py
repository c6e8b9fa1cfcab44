"""Digital image correlation: images in, displacements out, all in pixels.

Columns run right and rows down, with pixel centres at whole numbers.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dic.result import Correlation, Status, Strain
from dic.speckle import render_speckle, speckle_size

if TYPE_CHECKING:
    from dic.correlation import Correlator, correlate
    from dic.strains import strain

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

#: These need numba and OpenCV, which reading stored results does not: they load on first use.
_HOMES = {"Correlator": "correlation", "correlate": "correlation", "strain": "strains"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dic' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dic.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
