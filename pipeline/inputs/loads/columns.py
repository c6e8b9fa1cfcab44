"""Decide which of a log's columns hold the file names, the load, the cycle and the time."""

import re

from pipeline.errors import InputError
from pipeline.inputs.settings.sources import Loads
from pipeline.inputs.tables import words
from pipeline.inputs.tables.cycles import cycle_rank
from pipeline.inputs.tables.table import Heading, Table
from pipeline.inputs.units import MILLIMETRES, NEWTONS, SECONDS, unit_named

_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3}


def _load_unit(heading: Heading) -> tuple[str, float]:
    """The unit of what may be a load, and any multiplier. ``(100 kN)`` may be a cell's range."""
    factor = 1.0
    if re.search(r"(?i)((?<![a-z])x|[×*])\s*1(?!0\^\W|e-)|10\^\d", heading.label):
        text, factor = words.without_factor(heading.label)
        heading = Heading.parse(text)
    if trailing := re.search(r"(?:[ _/,]|(?<=[^\x00-\x7f]))(m?V|[Vv]olts?)$", heading.text):
        return trailing[1], factor
    return heading.unit.replace(" ", "") or heading.name * (heading.key in NEWTONS), factor


def _is_named_load(heading: Heading) -> bool:
    key = heading.key.removesuffix("v") if heading.key in ("pv", "fv", "力v") else heading.key
    return bool(re.fullmatch(words.LOAD, key))


def _may_be_load(heading: Heading) -> bool:
    return not re.fullmatch(words.NOT_MEASURED, heading.key) and not cycle_rank(heading)


def _is_force(heading: Heading) -> bool:
    unit = _load_unit(heading)[0].lower()
    return _may_be_load(heading) and (unit in NEWTONS if unit else _is_named_load(heading))


def _is_voltage(heading: Heading) -> bool:
    return _may_be_load(heading) and _load_unit(heading)[0].lower() in _VOLTS


def _called(headings: list[Heading], name: str) -> list[int]:
    wanted = Heading.parse(name)
    exact = [i for i, h in enumerate(headings) if wanted.text in (h.text, h.label)]
    return exact or [i for i, heading in enumerate(headings) if heading.key == wanted.key]


def header_score(headings: list[Heading], settings: Loads) -> int:
    """How much a row looks like a log's header; 0 if not at all."""
    given = sum(bool(_called(headings, n)) for n in (settings.column, settings.cycle_column) if n)
    roles = (
        any(_is_force(h) or (_is_voltage(h) and _is_named_load(h)) for h in headings)
        + any(map(cycle_rank, headings))
        + any(re.fullmatch(words.FILE, h.key) for h in headings)
    )
    timed = any(re.fullmatch(words.TIME, h.key) for h in headings)
    return 4 * given + roles + timed if given or roles else 0


def _only(table: Table, found: list[int], key: str, what: str) -> int:
    if len(found) != 1:
        choices = ", ".join(
            repr(table.headings[i].text) for i in found or range(len(table.headings))
        )
        raise InputError(f"{table.path}: set loads.{key} to the {what}'s column, one of {choices}.")
    return found[0]


def named_column(table: Table, name: str, key: str, what: str) -> int:
    """Return the column that the setting ``loads.<key>`` names."""
    return _only(table, _called(table.headings, name), key, what)


def load_column(table: Table, settings: Loads) -> int | None:
    """The load: a force if there is one, unless the settings give a factor for volts."""
    headings = table.headings
    if settings.column is not None:
        return named_column(table, settings.column, "column", "load")
    forces, volts = ([i for i, h in enumerate(headings) if f(h)] for f in (_is_force, _is_voltage))
    named = {i for i, heading in enumerate(headings) if _is_named_load(heading)}
    forces, named_volts = [i for i in forces if i in named] or forces, sorted(named & set(volts))
    found = (named_volts or forces or volts) if settings.N_per_V else (forces or named_volts)
    return _only(table, found, "column", "load") if found else None


def newtons(table: Table, column: int, settings: Loads) -> float:
    """Newtons for each of a column's units."""
    heading = table.headings[column]
    unit, factor = _load_unit(heading)
    stated = 1e-3 if unit == "mN" else NEWTONS.get(unit.lower())
    given = NEWTONS.get((settings.unit or "").lower())
    where = f"{table.path}: column {heading.label!r}"
    if settings.N_per_V:
        if stated:
            raise InputError(f"{where} is a force already. Remove loads.N_per_V.")
        return factor * settings.N_per_V * _VOLTS.get(unit.lower(), 1.0)
    if unit.lower() in _VOLTS and not (given and settings.column):
        raise InputError(f"{where} is in volts. Set loads.N_per_V to the load cell's factor.")
    if stated and given and stated != given:
        raise InputError(f"{where} is not in {settings.unit}. Remove loads.unit.")
    if (size := stated or given) is None:
        raise InputError(
            f'{where} names no unit of force. Call it load_N, or set loads.unit, such as "kN", '
            "or loads.N_per_V if it is in volts."
        )
    return factor * size


def cycle_column(table: Table, settings: Loads) -> int | None:
    """The column that the settings name, or else the likeliest."""
    if settings.cycle_column is not None:
        return named_column(table, settings.cycle_column, "cycle_column", "cycle")
    ranks = list(map(cycle_rank, table.headings))
    return ranks.index(max(ranks)) if any(ranks) else None


def time_column(table: Table) -> int | None:
    """A total time outranks one that restarts with each block of the test."""
    found = [i for i in table.find(words.TIME) if table.headings[i].unit.lower() in SECONDS]
    return min(found, key=lambda i: not re.match(words.TOTAL, table.headings[i].key), default=None)


def stage_columns(table: Table) -> dict[int, complex]:
    """The columns of the camera's position that name their unit, each with its move in mm."""
    return {
        column: complex(way * MILLIMETRES[unit])
        for axis, way in (("x", 1), ("y", 1j))
        for column in table.find(f"(stage|camera|microscope)(position|pos)?{axis}|{axis}stage")[:1]
        if (unit := unit_named(table.headings[column].unit) or "") in MILLIMETRES
    }


def name_columns(table: Table) -> list[int]:
    """Columns called so, and those that start with the name of an image."""
    first = table.first_row()
    pictured = re.compile(r".+\.(png|tiff?|bmp|jpe?g|p[gp]m|webp|npy)(\[\d+\])?", re.IGNORECASE)
    found = {i for i, cell in enumerate(first) if pictured.fullmatch(cell.strip())}
    return sorted(found | set(table.find(words.FILE)))
