"""The path of every crack, with the opening and sliding along it."""

from collections.abc import Iterator

import numpy as np

import fitting
from fitting.basics.crack import path_coordinates
from fitting.basics.opening import position_on
from pipeline.results.table import Table
from pipeline.store.stored import Stored
from pipeline.study.opening import open_tips

COLUMNS = ("step", "tip_id", "behind_mm", "x_mm", "y_mm", "opening_mm", "sliding_mm")


def _of_step(store: Stored, step: int, tips: Table) -> Iterator[list[np.ndarray]]:
    own = tips["step"] == step
    ends = (tips["visible_tip_x_mm"] + 1j * tips["visible_tip_y_mm"])[own]
    for faces in open_tips(store, step):
        crack, field = faces.crack, faces.field
        length = -path_coordinates(crack, crack.nodes)[0][0]
        behind = np.linspace(0, length, int(length / max(field.spacing, crack.clearance / 4)) + 2)
        jumps = fitting.opening_profile(
            field, crack, behind, rotation=faces.rotation, cut=faces.cut
        )
        at, number = position_on(crack, -behind), np.abs(ends - crack.nodes[-1]).argmin()
        labels = (np.full(behind.size, label) for label in (step, tips["tip_id"][own][number]))
        yield [*labels, behind, at.real, at.imag, *jumps]


def paths(store: Stored, step: int | None) -> Table:
    """A row for each point of each path, from its visible tip backwards, in one step or in all."""
    tips = store.tips()
    steps = np.unique(tips["step"]).tolist() if step is None else [step]
    rows = [np.array(part) for own in steps for part in _of_step(store, own, tips)]
    table = dict(zip(COLUMNS, np.hstack([np.empty((len(COLUMNS), 0)), *rows]), strict=True))
    return table | {name: table[name].astype(int) for name in ("step", "tip_id")}
