"""Give each frame its load and cycle: by file name, else by time, else by order."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fitting.growth.cycles import cycle_numbers
from pipeline.errors import InputError
from pipeline.inputs.loads.gauges import GAUGES
from pipeline.inputs.loads.log import Column, LoadLog, read_log
from pipeline.inputs.settings.sources import Loads
from pipeline.inputs.source import Source
from pipeline.inputs.survey import Survey
from pipeline.inputs.units import SECONDS

#: Code pages in which a spreadsheet may have saved file names, and how those were then read.
_CODE_PAGES = ("gbk", "cp932", "cp949", "big5", "cp1250", "cp1251", "mac_roman", "cp850")
_READ_AS = ("cp1252", "latin-1", "utf-8")
#: A number with a unit of time, or else one with decimals.
_TIME_IN_NAME = r"(\d+(?:[.,]\d+)?) ?(ms|sec|s)(?![a-zA-Z])|(\d+[.,]\d+)"


@dataclass(frozen=True, eq=False)
class Clock:
    """A log's times and loads, each file's time from the first, and the first's own time."""

    time: Column
    load: Column
    frames: Column
    own_start: float


@dataclass(frozen=True)
class Joined:
    """Load in N and cycle for each file, the reference included; NaN where the log has none."""

    load: Column
    cycle: Column
    #: How the log was read, in sentences.
    assumptions: tuple[str, ...] = ()
    clock: Clock | None = None
    stage: NDArray[np.complex128] | None = None
    #: The readings of those of `GAUGES` that the log has, mm.
    gauges: dict[str, Column] = field(default_factory=dict)
    #: The time of each file's own row, s, if the log has times and a row for each.
    time: Column | None = None


def _base(name: str) -> str:
    return unicodedata.normalize("NFC", re.split(r"[\\/]", name)[-1]).strip("'\" ").casefold()


def _spellings(source: Source) -> list[str]:
    """Ways in which a log may name a file, the surest first."""
    names = [source.name] if source.page is not None else [source.name, source.path.stem]
    for saved, read in () if source.name.isascii() else product(_CODE_PAGES, _READ_AS):
        with suppress(UnicodeError):
            names.append(unicodedata.normalize("NFC", source.name).encode(saved).decode(read))
    return [_base(name) for name in names]


def _rows_by_name(log: LoadLog, sources: Sequence[Source]) -> tuple[list[list[int]], str]:
    """Each file's rows, by the column of names that matches most files, and its heading."""
    best: tuple[list[list[int]], str] = [[] for _ in sources], ""
    for heading, column in log.names.items():
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(column):
            rows.setdefault(_base(name), []).append(row)
        for name in list(rows):  # frames converted to another format keep their stems
            rows.setdefault(name.rpartition(".")[0] or name, rows[name])
        found = [next((rows[n] for n in _spellings(s) if n in rows), []) for s in sources]
        best = max(best, (found, heading), key=lambda pair: sum(map(bool, pair[0])))
    return best


def _picked(log: LoadLog, values: Column | None, rows: list[list[int]]) -> Column:
    picked = np.full(len(rows), np.nan)
    for index, own in enumerate(rows):
        if values is None or not own:
            continue
        if np.unique(values[own]).size > 1:
            lines = " and ".join(str(log.lines[row]) for row in own[:4])
            raise InputError(f"{log.path}: lines {lines} give one file different values. Keep one.")
        picked[index] = values[own[0]]
    return picked


def _readings(values: Column, rows: list[list[int]]) -> Column:
    """Return each file's reading of a column. It is NaN if its rows disagree."""
    return np.array(
        [values[own[0]] if np.unique(values[own]).size == 1 else np.nan for own in rows]
    )


def _times_in_names(sources: Sequence[Source]) -> Column | None:
    """Seconds, if each name holds a time and they rise."""
    found = [re.findall(_TIME_IN_NAME, s.path.stem) if s.page is None else [] for s in sources]
    if not all(found):
        return None
    last = (own[-1] for own in found)
    times = np.array([float((a or b).replace(",", ".")) * SECONDS[unit] for a, unit, b in last])
    return times if (np.diff(times) > 0).all() else None


def _frame_times(
    settings: Loads, folder: Path, sources: Sequence[Source], own: Column, survey: Survey
) -> tuple[Column, float]:
    """Seconds on the camera's clock, or NaN; and when that starts, if its times have dates."""
    if settings.frame_interval_s:
        return np.arange(len(sources), dtype=float) * settings.frame_interval_s, np.nan
    if settings.frame_times == "names":
        if (named := _times_in_names(sources)) is None:
            raise InputError(
                f'loads.frame_times = "names": names such as {sources[-1].name!r} hold no rising '
                "time, like 12_5.013 or 5013ms. Give a table of file names and times instead."
            )
        return named, np.nan
    if settings.frame_times == "modified":
        if stack := next((source for source in sources if source.page), None):
            raise InputError(
                f"{stack.path}: its frames share one time of modification. Remove "
                "loads.frame_times, and set time_offset_s for a video or frame_interval_s."
            )
        own = np.array([survey.modified(source.path) for source in sources])
    elif settings.frame_times:
        log = read_log(folder / settings.frame_times, settings, need_load=False)
        own = _picked(log, log.time, _rows_by_name(log, sources)[0])
        if np.isnan(own).all():
            raise InputError(
                f"{log.path}: loads.frame_times needs columns of file names and times."
            )
        return own, log.start
    return own, np.nan


def times_of_frames(
    settings: Loads, folder: Path, sources: Sequence[Source], own: Column, survey: Survey
) -> Column:
    """Return each file's time, s: as the settings give it, or else its ``own``; NaN if unknown."""
    times, _ = _frame_times(settings, folder, sources, own, survey)
    return times - times[0] if settings.frame_times == "modified" else times


def _timed(
    log: LoadLog,
    settings: Loads,
    folder: Path,
    sources: Sequence[Source],
    own: Column,
    survey: Survey,
) -> Joined:
    """Without an offset, the log starts at the first file, unless the two plainly share a clock."""
    times, start = _frame_times(settings, folder, sources, own, survey)
    if np.isnan(times).all():
        raise InputError("loads.time_offset_s needs loads.frame_interval_s or frame_times.")
    if log.time is None or log.load is None:
        raise InputError(f"{log.path}: joining by time needs a column of times and one of loads.")
    first, known = float(np.fmin.reduce(times)), np.isfinite(log.time + log.load)
    own_start = first + float(np.nan_to_num(start - log.start))
    within = np.fmin.reduce(log.time) <= first and np.fmax.reduce(times) <= np.fmax.reduce(log.time)
    shared = np.isfinite(start - log.start) or (settings.frame_times == "names" and within)
    offset = own_start * shared if settings.time_offset_s is None else settings.time_offset_s
    said = f"The first file is taken to be at {offset:.9g} s of the log"
    if settings.time_offset_s is None and own_start and within and not shared:
        said += f". If their times are on one clock, set loads.time_offset_s = {own_start:.9g}"
    said += ", as its name says" * bool(
        shared and settings.frame_times == "names" and offset == first
    )
    clock = Clock(log.time[known], log.load[known], times - first, own_start)
    return replace(_by_time(log, clock.frames + offset), assumptions=(f"{said}.",), clock=clock)


def _in_gaps(time: Column, block: Column, times: Column) -> NDArray[np.bool_]:
    """Which frames fall between blocks, more than a sample away from either."""
    ends = np.flatnonzero(np.abs(np.diff(block)) > 1)
    if not ends.size:
        return np.zeros(times.size, bool)
    slack = np.median(within) if (within := np.delete(np.diff(time), ends)).size else 0.0
    last = ends[np.clip(np.searchsorted(time[ends], times) - 1, 0, None)]
    return np.asarray((times > time[last] + slack) & (times < time[last + 1] - slack))


def _by_time(log: LoadLog, times: Column) -> Joined:
    assert log.time is not None and log.load is not None
    known = np.isfinite(log.time + log.load)
    time, load = log.time[known], log.load[known]
    if (back := np.flatnonzero(np.diff(time) < 0)).size:
        line = log.lines[known][back[0] + 1]
        raise InputError(
            f"{log.path}, line {line}: time runs backwards. Log the total time, in order."
        )
    inside = (times >= time[0]) & (times <= time[-1]) if time.size else np.zeros(times.size, bool)
    if not inside.any():
        raise InputError(f"{log.path}: no frame falls within its times. Check loads.time_offset_s.")
    cycles = cycle_numbers(load) if log.cycle is None else log.cycle[known]
    before = np.clip(np.searchsorted(time, times, "right") - 1, 0, None)
    between = np.zeros(times.size, bool)
    if log.block is not None:  # the cycles between blocks were not logged
        block, after = log.block[known], np.clip(before + 1, None, time.size - 1)
        inside &= ~_in_gaps(time, block, times)
        between = np.abs(block[after] - block[before]) > 1
        before = np.where(between & (time[after] - times < times - time[before]), after, before)

    def at_frames(values: Column) -> Column:
        sampled = np.where(between, values[before], np.interp(times, time, values))
        return np.where(inside, sampled, np.nan)

    gauges = {role: at_frames(values[known]) for role, values in log.gauges.items()}
    stage = None if log.stage is None else np.where(inside, log.stage[known][before], np.nan)
    return Joined(
        at_frames(load), np.where(inside, cycles[before], np.nan), stage=stage, gauges=gauges
    )


def join(
    settings: Loads,
    folder: Path,
    sources: Sequence[Source],
    own_times: Column,
    *,
    reference: int | None,
    live: bool,
    warn: Callable[[str], None],
    survey: Survey | None = None,
) -> Joined:
    """Match the log to the files, which are in time order.

    ``reference`` is the index of the one that need not have a row. A ``live`` log may lag behind.
    """
    log = read_log(folder / str(settings.file), settings)
    rows, heading = _rows_by_name(log, sources)
    said: list[str] = []
    timeless = not (settings.frame_interval_s or settings.frame_times) and np.isnan(own_times).all()
    wanted = settings.by_time or (log.time is not None and len(log.lines) > len(sources))
    if timeless and wanted and not any(rows) and _times_in_names(sources) is not None:
        settings = settings.model_copy(update={"frame_times": "names"})
    has_a_row_each = len(log.lines) in (len(sources), len(sources) - (reference is not None))
    in_order = has_a_row_each and log.time is None and settings.time_offset_s is None
    if not any(rows) and settings.by_time and not in_order:
        joined = _timed(log, settings, folder, sources, own_times, survey or Survey())
        how, heading, said = "by time", log.used["time"], [*joined.assumptions]
    else:
        how = "by file name" if any(rows) else "in order"
        if not any(rows):
            rows, heading = _rows_by_order(log, sources, reference, live)
            said += [] if heading else _doubts_on_order(log)
        elif settings.time_offset_s is not None:
            said.append("loads.time_offset_s is not used: the log names the frames.")
        joined = Joined(_picked(log, log.load, rows), _picked(log, log.cycle, rows))
        gauges = {role: _readings(values, rows) for role, values in log.gauges.items()}
        time = None if log.time is None else _readings(log.time, rows)
        joined = replace(joined, gauges=gauges, time=time)
        if log.stage is not None:
            x, y = (_picked(log, part, rows) for part in (log.stage.real, log.stage.imag))
            joined = replace(joined, stage=x + 1j * y)
    lacking = [s for i, s in enumerate(sources) if i != reference and np.isnan(joined.load[i])]
    if lacking and log.load is not None and not live:
        more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
        said.append(f"{log.title} has no load for {lacking[0].name}{more}.")
    said = [*_described(log, how, heading), *said]
    for sentence in said:
        warn(sentence)
    return replace(joined, assumptions=tuple(said))


def _described(log: LoadLog, how: str, heading: str) -> Iterator[str]:
    """Which columns were used, and which were not."""
    roles = ("load", "cycle", "stage", *GAUGES)
    parts = [f"{role} is {log.used[role]}" for role in roles if role in log.used]
    parts.append(f"rows go to frames {how}" + f", from {heading!r}" * bool(heading))
    yield f"{log.title}: {'; '.join(parts)}."
    others = [*log.unused, *log.names, log.used.get("time", heading)]
    if unused := [repr(label) for label in others if label != heading]:
        more = f" and {len(unused) - 20} more" * (len(unused) > 20)
        yield f"Columns not used: {', '.join(unused[:20])}{more}."
    yield from log.remarks
    if log.load is None:
        yield "No column was taken for the load. If one is, name it with loads.column."
    if log.cycle is None:
        counted = "the log's" if how == "by time" else "the frames'"
        yield (
            f"No column was taken for cycles, so any are counted from {counted} loads."
            + " If one is, name it with loads.cycle_column." * bool(log.unused)
        )


def _doubts_on_order(log: LoadLog) -> Iterator[str]:
    if log.names:
        yield f"{log.path.name} names no frame, so its rows were taken in order."
    for name, values in (("time", log.time), ("cycle", log.cycle)):
        if values is not None and (back := np.flatnonzero(np.diff(values) < 0)).size:
            yield f"The {name} falls at line {log.lines[back[0] + 1]}: check the order of the rows."


def _rows_by_order(
    log: LoadLog, sources: Sequence[Source], reference: int | None, live: bool
) -> tuple[list[list[int]], str]:
    """One row for each file, and the heading of any column of frame numbers that ordered them."""
    count, steps = len(log.lines), len(sources) - (reference is not None)
    named = next(
        (n for column in log.names.values() for n in column if re.search(r"\.[a-z]\w+$", n, re.I)),
        None,
    )
    if live and named:
        return [[] for _ in sources], ""
    if named:
        raise InputError(
            f"{log.path}: it names files such as {named!r}, not such as {sources[-1].name!r}. "
            "Correct the names, or remove that column to match rows in order."
        )
    if live:
        raise InputError(f"{log.path}: to be watched, a log must name each file or have times.")
    if count not in (steps, len(sources)):
        raise InputError(
            f"{log.path}: it has {count} rows for {steps} frames, and no file names. Add an image "
            "column, or join by time with loads.time_offset_s and, except for a video, "
            "loads.frame_interval_s."
        )
    rows, numbered = [[row] for row in range(count)], ""
    for heading, column in log.names.items():
        if not numbered and all(map(str.isdecimal, column)) and len(set(column)) == count:
            rows, numbered = [[row] for row in np.argsort(list(map(int, column))).tolist()], heading
    if count < len(sources):
        rows.insert(reference or 0, [])
    return rows, numbered
