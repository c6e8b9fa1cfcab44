"""Decide on worker processes, and have them ready early. This imports nothing that is slow."""

import multiprocessing
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.store.layout import analysis_group, open_store

#: From this many steps, workers repay the seconds that they take to start; or from this many, if
#: they were started early.
LONG, _FEW = 30, 10
_methods = ["spawn"]


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def are_long(stores: Iterable[Path], *, early: bool = False) -> bool:
    """Whether they have many steps between them, and no very large fields."""
    steps = 0
    for store in stores:
        with suppress(Exception), open_store(store) as file:  # a bad one is reported in its turn
            points = analysis_group(file, None)["results/points"][()]
            if np.fmax.reduce(points, initial=0) > 5e5:
                return False
            steps += points.size
    return steps >= (_FEW if early or len(_methods) > 1 else LONG)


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
