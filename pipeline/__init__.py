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
    from pipeline.app import App, view
    from pipeline.inputs.imported import read_field
    from pipeline.present.exports import export
    from pipeline.results.rates import Outcome
    from pipeline.simulation.elastic import simulate
    from pipeline.simulation.example import copy_example
    from pipeline.study.cameras import calibrate, read_calibration, stereo_field
    from pipeline.study.campaign import Campaign, growth
    from pipeline.study.corrections import correct
    from pipeline.study.experiment import Experiment
    from pipeline.study.life import Prediction, life
    from pipeline.study.runs import reprocess, run
    from pipeline.study.toughness import Toughness, toughness

__all__ = [
    "App",
    "Campaign",
    "Experiment",
    "InputError",
    "Outcome",
    "Prediction",
    "RunError",
    "Toughness",
    "__version__",
    "calibrate",
    "copy_example",
    "correct",
    "export",
    "growth",
    "life",
    "open",
    "plots",
    "read_calibration",
    "read_field",
    "reprocess",
    "run",
    "simulate",
    "stereo_field",
    "toughness",
    "view",
]

#: Imported on first use, so that the command line starts at once.
_HOMES = {
    "App": "app",
    "Campaign": "study.campaign",
    "Experiment": "study.experiment",
    "Outcome": "results.rates",
    "Prediction": "study.life",
    "Toughness": "study.toughness",
    "calibrate": "study.cameras",
    "copy_example": "simulation.example",
    "correct": "study.corrections",
    "export": "present.exports",
    "growth": "study.campaign",
    "life": "study.life",
    "read_calibration": "study.cameras",
    "read_field": "inputs.imported",
    "reprocess": "study.runs",
    "run": "study.runs",
    "simulate": "simulation.elastic",
    "stereo_field": "study.cameras",
    "toughness": "study.toughness",
    "view": "app",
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
