"""What the readers of exported fields share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.files import open_hdf5, unreadable
from pipeline.inputs.tables.table import Cells, Heading, Table, find_table
from pipeline.inputs.tables.text import read_text
from pipeline.inputs.units import MILLIMETRES, unit_named

Values = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Export:
    """A field as its file states it. Invalid points are NaN; what the file leaves open is None.

    ``unit`` is "mm" or "px". Where the file names none, ``usual_units`` lists those it may be
    in: with both, a scale in the settings means px and none means mm; with neither, the user is
    asked. The settings override ``usual_units``, ``y_axis`` and ``positions``. z and w make a
    right-handed frame with x and y. With a ``single_camera``, motion out of the plane is in u, v.
    A ``remark`` tells the user what else the reader decided. ``usual_positions`` serves where
    neither the format nor the layout of the points tells what x and y are.
    """

    format: str
    x: Values
    y: Values
    u: Values
    v: Values
    unit: str | None
    y_axis: Literal["up", "down"] | None
    usual_units: tuple[str, ...] = ()
    positions: Literal["reference", "deformed"] | None = None
    doubt_if_mm: str = ""
    z: Values | None = None
    w: Values | None = None
    single_camera: bool = False
    remark: str = ""
    usual_positions: Literal["reference", "deformed"] = "reference"

    @property
    def components(self) -> str:
        """Which displacements were measured: "u" or "v" if the other is all zeros, else "uv"."""
        valid = np.isfinite(self.u + self.v)
        return "".join(name for name in "uv" if getattr(self, name)[valid].any()) or "uv"


@dataclass(frozen=True)
class Stage:
    """What a file's header says about the moment it records: N, cycles and s."""

    load: float = np.nan
    cycle: float = np.nan
    time: float = np.nan


class Probe:
    """The start of a file, for telling formats apart."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as stream:
                self.magic = stream.read(520)
        except OSError as error:
            raise unreadable(path, error) from None

    @cached_property
    def text(self) -> str:
        """The first lines; empty for the binary formats."""
        binary = self.magic.startswith((b"MATLAB", b"\x89HDF"))
        return "" if binary else read_text(self.path, first=2**16)

    @cached_property
    def groups(self) -> set[str]:
        """Top-level names, if this is an HDF5 file."""
        if b"\x89HDF" not in (self.magic[:4], self.magic[512:516]):
            return set()
        with open_hdf5(self.path) as file:
            return set(file)


def in_one_unit(
    path: Path, columns: Sequence[Values], units: Sequence[str]
) -> tuple[list[Values], str | None]:
    """x, y, u and v, all in mm or all in px, and which; None if no column names its unit."""
    named = [unit_named(unit) for unit in units]
    if odd := [unit for unit, name in zip(units, named, strict=True) if unit and not name]:
        raise InputError(f"{path}: {odd[0]!r} is not a unit of length. Export displacements.")
    stated = {name for name in named if name}
    if len(stated) > 1 and ("px" in stated or None in named):
        raise InputError(f"{path}: x, y, u and v are in {units}. Export them all in one unit.")
    if not stated or stated == {"px"}:
        return list(columns), next(iter(stated), None)
    factors = [MILLIMETRES[name or next(iter(stated))] for name in named]
    return [column * factor for column, factor in zip(columns, factors, strict=True)], "mm"


def columns_named(headings: list[Heading], patterns: Sequence[str]) -> list[int] | None:
    """For each pattern, the first column whose key matches it; None unless all are found."""
    found = [
        next((i for i, heading in enumerate(headings) if re.fullmatch(pattern, heading.key)), -1)
        for pattern in patterns
    ]
    return None if -1 in found else found


def has_columns(probe: Probe, patterns: Sequence[str]) -> bool:
    """Whether the file starts a table with these columns."""
    return (
        find_table(probe.path, probe.text, lambda h: bool(columns_named(h, patterns))) is not None
    )


def with_decimal(table: Table, decimal: str | None) -> Table:
    """The table, told the user's decimal mark and how to ask for it."""
    table.decimal, table.decimal_setting = decimal, "fields.decimal"
    return table


class Depth(TypedDict):
    """The third axis, as keywords of an `Export`."""

    z: Values | None
    w: Values | None


def depth(z: Values | None, w: Values | None) -> Depth:
    """z and w, unless w is empty or all zero, as programs write it for a flat measurement."""
    measured = w is not None and np.nan_to_num(w).any()
    return Depth(z=z if measured else None, w=w if measured else None)


class Named(NamedTuple):
    """x, y, u and v, then any extra column; their unit; the table; and z and w."""

    columns: list[Values]
    unit: str | None
    table: Table
    depth: Depth


def read_named(
    path: Path,
    patterns: Sequence[str],
    decimal: str | None,
    extra: str | None = None,
    third: Sequence[str] = (),
) -> Named:
    """Columns by their patterns; ``extra``, and the z and w of ``third``, if they are there."""
    table = find_table(path, read_text(path), lambda h: bool(columns_named(h, patterns)))
    assert table is not None, "detect() found it"
    return named_in(table, patterns, decimal, extra, third)


def _flags(cells: Cells, column: int) -> Values:
    """A column of numbers, or of true and false."""
    texts = [text.lower() for text in cells.texts(column)]
    if set(texts) <= {"true", "false"}:
        return np.array([text == "true" for text in texts], float)
    return cells.numbers(column)


def named_in(
    table: Table,
    patterns: Sequence[str],
    decimal: str | None,
    extra: str | None,
    third: Sequence[str],
) -> Named:
    """As `read_named`, from a table that has these columns."""
    path = table.path
    wanted = columns_named(table.headings, patterns) or []
    for pattern in patterns:
        if len(twins := table.find(pattern)) > 1:
            names = " and ".join(repr(table.headings[i].text) for i in twins)
            raise InputError(f"{path}: columns {names} could be the same thing. Keep only one.")
    more = table.find(extra)[:1] if extra else []
    deep = {
        axis: found[0]
        for axis, pattern in zip("zw", third, strict=False)
        if (found := table.find(pattern))
    }
    deep = deep if "w" in deep else {}
    lengths = wanted + list(deep.values())
    cells = with_decimal(table, decimal).read(lengths + more)
    columns, unit = in_one_unit(
        path, [cells.numbers(i) for i in lengths], [table.headings[i].unit for i in lengths]
    )
    out = dict(zip(deep, columns[len(wanted) :], strict=True))
    flags = [_flags(cells, i) for i in more]
    return Named(columns[: len(wanted)] + flags, unit, table, depth(*map(out.get, "zw")))


def blanked(invalid: NDArray[np.bool_], *columns: Values) -> list[Values]:
    """Flat float copies with NaN at the invalid points."""
    return [np.where(invalid, np.nan, column).astype(float).ravel() for column in columns]
