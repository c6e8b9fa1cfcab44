"""From a folder of images to a store of results, and from the store to tables and figures.

>>> experiment = pipeline.open("OUT.h5")
>>> experiment.results
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError, RunError
from pipeline.version import __version__

if TYPE_CHECKING:
    from pipeline import plots
    from pipeline.inputs.imported import read_field
    from pipeline.simulation.elastic import simulate
    from pipeline.simulation.example import copy_example
    from pipeline.study.campaign import growth
    from pipeline.study.corrections import correct
    from pipeline.study.experiment import Experiment
    from pipeline.study.life import life
    from pipeline.study.runs import reprocess, run

__all__ = [
    "Experiment",
    "InputError",
    "RunError",
    "__version__",
    "copy_example",
    "correct",
    "growth",
    "life",
    "open",
    "plots",
    "read_field",
    "reprocess",
    "run",
    "simulate",
]

#: Imported on first use, so that the command line starts at once.
_HOMES = {
    "Experiment": "study.experiment",
    "copy_example": "simulation.example",
    "correct": "study.corrections",
    "growth": "study.campaign",
    "life": "study.life",
    "read_field": "inputs.imported",
    "reprocess": "study.runs",
    "run": "study.runs",
    "simulate": "simulation.elastic",
}


def open(path: str | Path, analysis: str | None = None) -> "Experiment":
    """Open a store, lazily and read-only: the run's own analysis, or a named one."""
    opened: Experiment = __getattr__("Experiment")(path, analysis)
    return opened


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("pipeline.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pipeline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
