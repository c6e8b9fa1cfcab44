"""Columns of the results and of the growth table, as series for a chart."""

from typing import Any

import numpy as np

from pipeline.app.reading import json_numbers
from pipeline.results.columns import RESULTS
from pipeline.results.growth_columns import GROWTH
from pipeline.results.summary import has, tip_ids
from pipeline.results.table import Table
from pipeline.store.stored import Stored

#: What a point of a curve may stand for.
ROWS = ("steps", "peaks", "cycles")


def _peak_steps(store: Stored, cycles: np.ndarray) -> np.ndarray:
    """Return the step with the highest load in each of some cycles."""
    results = store.table()
    rising = np.argsort(np.nan_to_num(results["load_N"], nan=-np.inf), kind="stable")
    peaks = dict(zip(np.floor(results["cycle"][rising]), results["step"][rising], strict=True))
    return np.array([peaks[cycle] for cycle in np.floor(cycles)], int)


def _table(store: Stored, rows: str) -> Table:
    """Return a row for each tip of each step, peak or cycle, with the ``step`` that it leads to."""
    cycles = store.table("growth").get("cycle", np.empty(0))
    if rows == "steps":
        return store.tips()
    if not cycles.size:
        return {}
    if rows == "cycles":
        growth = store.tips("growth")
        return growth | {"step": _peak_steps(store, growth["cycle"])}
    table = store.tips()
    at_peak = np.isin(table["step"], _peak_steps(store, cycles))
    return {name: values[at_peak] for name, values in table.items()}


def columns_of(store: Stored, rows: str) -> list[dict[str, str]]:
    """List the columns that have any number in them."""
    table = _table(store, rows)
    return [
        {"name": column.name, "unit": column.unit, "meaning": column.meaning}
        for column in (GROWTH if rows == "cycles" else RESULTS)
        if column.unit and has(table, column.name)
    ]


def series_of(store: Stored, rows: str, x: str, y: str) -> list[dict[str, Any]]:
    """Return one column against another, as a series for each tip that has any point."""
    table = _table(store, rows)
    parts = {"": np.ones(len(table["step"]), bool)}
    if len(tips := tip_ids(table)) > 1:
        parts = {f"Tip {tip}": table["tip_id"] == tip for tip in tips}
    return [
        {
            "name": name,
            "steps": table["step"][own].tolist(),
            "x": json_numbers(table[x][own]),
            "y": json_numbers(table[y][own]),
            "std": json_numbers(table[f"{y}_std"][own]) if f"{y}_std" in table else None,
        }
        for name, own in parts.items()
        if np.isfinite(table[x][own] + table[y][own]).any()
    ]
