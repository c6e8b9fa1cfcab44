"""Decide on worker processes, and have them ready early. This imports nothing that is slow."""

import multiprocessing
import os
import sys
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from pipeline.inputs.nesting import require_shallow

#: From this many steps, workers repay the seconds that they take to start; or from this many, if
#: they were started early.
LONG, _FEW = 30, 10
_methods = ["spawn"]


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def repay_workers(steps: int, *, early: bool = False) -> bool:
    """Tell whether so many steps repay worker processes, which may be started ``early``."""
    return steps >= (_FEW if early or len(_methods) > 1 else LONG)


def are_long(stores: Iterable[Path], *, early: bool = False) -> bool:
    """Whether they have many steps between them, and no very large fields."""
    # Reading a store takes libraries that `start_early` should not have to wait for.
    from pipeline.store.layout import analysis_group, open_store  # noqa: PLC0415

    steps = 0
    for store in stores:
        with suppress(Exception), open_store(store) as file:  # a bad one is reported in its turn
            points = analysis_group(file, None)["results/points"][()]
            if (points > 5e5).any():
                return False
            steps += points.size
    return repay_workers(steps, early=early)


def seems_long(experiment: Path, changes: Mapping[str, Any]) -> bool:
    """Guess from its file names whether an experiment repays workers that are started early.

    A wrong guess costs only time, so settings that cannot be read are left for the run to report.
    """
    with suppress(Exception):
        require_shallow(text := experiment.read_text("utf-8-sig"))
        settings = tomllib.loads(text)
        kind = "images" if "images" in settings else "fields"
        files = changes.get(f"{kind}.files", settings[kind]["files"])
        patterns = [files] if isinstance(files, str) else files
        names = (name for pattern in patterns for name in experiment.parent.glob(pattern))
        return repay_workers(len(list(islice(names, _FEW))), early=True)
    return False


def start_early() -> None:
    """Let a second process import the libraries while this one does. Workers are then its copies.

    It sets the whole program's fork server up, so it is for the command line, not for a library.
    """
    if sys.platform != "linux" or cores() < 2:
        return
    from multiprocessing import forkserver  # noqa: PLC0415 - not on every system

    # The server must find this very package, and not one of the same name in the current folder.
    path = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    before = {name: os.environ.get(name) for name in path}
    os.environ.update(path)
    try:
        with suppress(OSError):  # workers then start by themselves
            forkserver.set_forkserver_preload(["pipeline.engine.preload"])
            forkserver.ensure_running()
            _methods.append("forkserver")
    finally:
        for name, value in before.items():
            del os.environ[name]
            os.environ.update({} if value is None else {name: value})


def process_context() -> Any:
    """How to start a worker."""
    return multiprocessing.get_context(_methods[-1])
