"""Read a load log: a typed table, or the export of a camera or a load frame."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.inputs.loads import columns
from pipeline.inputs.loads.gauges import GAUGES, Gauge, find_gauges
from pipeline.inputs.loads.mts import STORED_AT, mts_table
from pipeline.inputs.settings.sources import Loads
from pipeline.inputs.tables.cycles import cycle_factor, cycles_in, in_segments
from pipeline.inputs.tables.table import Cells, Table, find_table
from pipeline.inputs.tables.text import read_text

Column = NDArray[np.float64]


@dataclass(frozen=True)
class LoadLog:
    """A log's rows, in N and s. Whatever it lacks is None.

    ``used`` says in words which column gave the load, cycle and time, and ``unused`` names the
    rest. ``block`` is equal within each run of rows, if the log skips the cycles between runs.
    """

    path: Path
    title: str
    lines: NDArray[np.int64]
    names: dict[str, list[str]]  # each column of file names, by its heading
    load: Column | None
    cycle: Column | None
    time: Column | None
    block: Column | None
    used: dict[str, str]
    unused: list[str]
    start: float  # when its times start, s from 1970, if they have dates; else NaN
    stage: NDArray[np.complex128] | None  # the camera's position, x + iy in mm
    gauges: dict[str, Column]  # the readings of those of `GAUGES` that it has, mm
    remarks: list[str]  # why a column that looks like a gauge was not taken


def _table(path: Path, settings: Loads) -> Table:
    named = settings.column, settings.cycle_column, settings.travel_column, settings.clip_column
    text = read_text(path, expected=[name for name in named if name])
    table = mts_table(path, text) or find_table(
        path, text, lambda headings: columns.header_score(headings, settings), best=True
    )
    if table is None:
        raise InputError(
            f"{path}: no row names the columns. Start it with a line like image,cycle,load_N, "
            "or name the load's column with loads.column."
        )
    table.decimal, table.decimal_setting = settings.decimal or table.decimal, "loads.decimal"
    return table


def _cycles_in_blocks(block: Column, counted: Column | None) -> Column:
    """Each block starts at the cycle in its title, and a counter tells how far it goes on."""
    if counted is None:
        return block
    starts = np.r_[True, block[1:] != block[:-1]]
    first = np.maximum.accumulate(np.where(starts, np.arange(block.size), 0))
    further = np.nan_to_num(np.floor(counted - counted[first]))
    return np.where(np.isnan(block), counted, block + further)


def _cycles(
    cells: Cells, column: int | None, settings: Loads
) -> tuple[Column | None, Column | None, str]:
    """The cycles, any that the titles of blocks give, and where they came from."""
    headings, counted, source = cells.table.headings, None, ""
    if column is not None:
        counted, factor = cycles_in(cells, column), cycle_factor(headings[column])
        source = repr(headings[column].label) + f" times {factor:,.0f}" * (factor != 1)
        source += " at two segments to a cycle" * in_segments(headings[column])
    if headings[0].text != STORED_AT or np.isnan(block := cells.numbers(0)).all():
        return counted, None, source
    if settings.cycle_column and column:
        return counted, block, source
    source = " and ".join(filter(None, ["the blocks' titles", source]))
    return _cycles_in_blocks(block, counted), block, source


def _readings(cells: Cells, gauges: dict[str, Gauge]) -> tuple[dict[str, Column], list[str]]:
    """Return the gauges' readings in mm, and why any were left out.

    A fault in a gauge that nobody asked for must not stop a run that may not need it.
    """
    readings, remarks = {}, []
    for role, gauge in gauges.items():
        try:
            readings[role] = cells.numbers(gauge.column) * gauge.millimetres
        except InputError as error:
            if gauge.named:
                raise
            cause = str(error).removeprefix(f"{cells.table.path}, ")
            remarks.append(f"No column is taken for {GAUGES[role]}, because of {cause}")
    return readings, remarks


def read_log(path: Path, settings: Loads, *, need_load: bool = True) -> LoadLog:
    """Read whichever of file name, load, cycle, time and gauges the log has."""
    table = _table(path, settings)
    labels = [heading.label for heading in table.headings]
    load = columns.load_column(table, settings) if need_load else None
    cycle = columns.cycle_column(table, settings) if need_load else None
    if need_load and load is None and cycle is None:
        names = ", ".join(repr(label) for label in labels if label != STORED_AT)
        raise InputError(f"{path}: none of {names} is a load. Name it with loads.column.")
    time, files = columns.time_column(table), columns.name_columns(table)
    files = [column for column in files if column not in (load, cycle)]
    axes = columns.stage_columns(table) if need_load else {}
    taken = [*files, *axes, *(column for column in (load, cycle, time) if column is not None)]
    gauges, remarks = find_gauges(table, settings) if need_load else ({}, [])
    cells = table.read([*taken, *(gauge.column for gauge in gauges.values()), 0])
    readings, unread = _readings(cells, gauges)

    used, loads, times, start = {}, None, None, np.nan
    if load is not None:
        factor = columns.newtons(table, load, settings)
        loads = cells.numbers(load) * factor
        used["load"] = repr(labels[load]) + f" times {factor:,.6g}" * (factor != 1) + " in N"
    cycles, block, source = _cycles(cells, cycle, settings)
    used |= {"cycle": source} if source else {}
    if time is not None:
        # Times of day and the like do no harm unless the join needs them.
        with suppress(*[InputError] * (need_load and not settings.by_time)):
            times, start = cells.seconds(time)
        used["time"] = labels[time]
    stage = np.sum([cells.numbers(i) * size for i, size in axes.items()], axis=0) if axes else None
    used |= {"stage": " and ".join(repr(labels[i]) for i in axes)} if axes else {}
    for role in readings:
        column, size = gauges[role].column, gauges[role].millimetres
        used[role] = repr(labels[column]) + f" times {size:g}" * (size != 1) + " in mm"
        taken.append(column)
    unused = [n for i, n in enumerate(labels) if i not in taken and n not in ("", STORED_AT)]
    texts = {labels[column] or f"column {column + 1}": cells.texts(column) for column in files}
    title = path.name + f", sheet {table.sheet!r}" * bool(table.sheet)
    return LoadLog(
        path,
        title,
        cells.lines,
        texts,
        loads,
        cycles,
        times,
        block,
        used,
        unused,
        start,
        stage,
        readings,
        remarks + unread,
    )
