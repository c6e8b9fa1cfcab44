"""Speckle images in, crack-tip parameters out: the whole public interface under one name.

>>> import cracktip
>>> experiment = cracktip.open("OUT.h5")
>>> cracktip.plots.field(experiment, 12, "eyy")

It has every public name of `pipeline`, `dic`, `fitting` and `fitting.growth`, and those packages
themselves. Each is imported when it is first used, so importing this takes no time.
"""

import importlib
from typing import TYPE_CHECKING, Any

#: The modules whose public names are offered here, from the quickest to import. No two share one.
_SOURCES = ("pipeline", "dic", "fitting", "fitting.growth")
_PACKAGES = ("dic", "fitting", "pipeline")


def _public_names() -> list[str]:
    names = (name for source in _SOURCES for name in importlib.import_module(source).__all__)
    return sorted({*names, *_PACKAGES})


def _find(name: str) -> Any:
    if name == "__all__":
        return _public_names()
    if name in _PACKAGES:
        return importlib.import_module(name)
    # Tools ask modules for many names with an underscore, which must not load the libraries.
    for source in _SOURCES[:1] if name.startswith("_") else _SOURCES:
        if name in (module := importlib.import_module(source)).__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'cracktip' has no attribute {name!r}")


if TYPE_CHECKING:
    import dic as dic
    import fitting as fitting
    import pipeline as pipeline
    from dic import *  # noqa: F403
    from fitting import *  # noqa: F403
    from fitting.growth import *  # noqa: F403
    from pipeline import *  # noqa: F403
else:
    __getattr__, __dir__ = _find, _public_names
