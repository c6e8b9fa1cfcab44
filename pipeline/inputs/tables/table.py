"""Delimited text tables, however they were saved: find the header, then read columns by name."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.inputs.tables import blocks, clocks, numbers, words, workbook
from pipeline.inputs.units import SECONDS, intensity_in

MAX_ROWS = 20_000_000
#: The header must be among this many first lines.
_PREAMBLE = 500
_DELIMITERS = ("\t", ";", ",", "|", "，", "；")
_BRACKETED = re.compile(r"(.*?)\s*[\[(]\s*([^\[\]()]*?)\s*[\])]")
_UNIT = re.compile(
    r"[\[(]?\s*(mm|cm|m|[uµμ]m|in|inch|px|pixels?|[km]?n|lbf?|kips?|kgf|s|sec|ms|min|h|cycles?|"
    r"segments|count|dan|千?牛|秒|毫米)\s*[\])]?",
    re.IGNORECASE,
)
#: Units that, outside brackets, are more likely part of the name: Total Cycles, load_min.
_WORD = re.compile("cycles?|segments|count|min|h", re.IGNORECASE)
_SLASHED = re.compile(rf"(.+?)\s*/\s*(min|h|{words.CYCLE_UNIT}|{words.SEGMENT_UNIT})", re.I)
_RUN_ON = re.compile(r"(.*[\u3040-\u9fff])(k?N|KN|mm|s)")
#: Comments (but not #DIV/0!), MTS block titles, and a spreadsheet's row of totals.
_NOT_DATA = re.compile(
    r"#(?![A-Z/]+0?[!?]|N/A)|\*\*\*|```|Data (Acquisition|Header)|"
    r'"?(?i:total|sum|mean|average)"?[\t;,|]'
)


@dataclass(frozen=True)
class Heading:
    """A column's name, split from its unit."""

    text: str
    name: str
    unit: str
    #: What a row of units says under it, even if the name has brackets of its own.
    below: str = field(default="", compare=False)

    @classmethod
    def parse(cls, text: str, unit: str = "") -> "Heading":
        """Split ``Load (kN)``, ``Force [N]``, ``load_N`` or ``x / mm``; else use ``unit``."""
        text, unit = " ".join(words.plain(text).strip("\"' \t#%").split()), words.plain(unit)
        match = _BRACKETED.fullmatch(text) or _SLASHED.fullmatch(text) or _RUN_ON.fullmatch(text)
        if not match:
            match = re.fullmatch(r"(.+?)(?: [ie]n |\s*[_/,]\s*| )([^_/, ]+)", text)
            match = (
                match
                if match and _UNIT.fullmatch(match[2]) and not _WORD.fullmatch(match[2])
                else None
            )
        below = unit.strip("[]() -\"'")
        name, unit = match.group(1, 2) if match else (text, below)
        return cls(text, name, unit, below)

    @cached_property
    def key(self) -> str:
        """The name in lower case, with only its letters and digits, and no accents."""
        return words.key_of(self.name)

    @property
    def label(self) -> str:
        """Its text, with the unit if that was in a row of its own."""
        return f"{self.text} ({self.unit})" if self.unit and self.name == self.text else self.text


#: Whether a header is the one that is sought, or how well it suits.
Wanted = Callable[[list[Heading]], int]


def _joined_units(cells: list[str]) -> list[str]:
    """Rejoin ``x [mm]`` where spaces part the columns."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("[", "(")):
            joined[-1] += " " + cell
        elif cell not in ("#", "%"):
            joined.append(cell)
    return joined


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells."""
    if delimiter == " ":
        if '"' not in line:
            return line.split()
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _header_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _joined_units(split(line, " "))
    cells: list[str] = []
    for cell in split(line, delimiter):  # unquoted names such as Load(8800 (0,3):Load) (kN)
        if cells and cells[-1].count("(") > cells[-1].count(")"):
            cells[-1] += delimiter + cell
        else:
            cells.append(cell)
    return cells


@dataclass
class Table:
    """A table's text with its layout. Columns are converted only when asked for."""

    path: Path
    text: str = field(repr=False)
    headings: list[Heading]
    delimiter: str
    #: Lines before the first row of data.
    start: int
    #: The decimal mark if it is known, and the setting or option through which users give it.
    decimal: str | None = None
    decimal_setting: str = ""
    #: Its sheet, if the file is a workbook with several.
    sheet: str = ""

    @property
    def preamble(self) -> list[str]:
        """The lines down to the header."""
        return blocks.first_lines(self.text, self.start)

    def find(self, pattern: str) -> list[int]:
        """Columns whose `Heading.key` matches a regular expression."""
        return [i for i, heading in enumerate(self.headings) if re.fullmatch(pattern, heading.key)]

    @cached_property
    def _titles(self) -> set[str]:
        """The lines of the preamble, which are not rows wherever they come again."""
        return {line.strip() for line in self.preamble}

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line number and cells of each row, without blanks, comments and repeated headers."""
        for first, block in blocks.blocks_of(self.text, self.start):
            yield from self._rows_in(block, first)

    def _rows_in(self, block: str, first: int) -> Iterator[tuple[int, list[str]]]:
        """As `_rows`, for a block that starts at line ``first``."""
        width = len(self.headings)
        for number, line in enumerate(io.StringIO(block), first):
            bare = line.strip()
            if bare in self._titles or not bare.strip(self.delimiter + '" '):
                continue
            if _NOT_DATA.match(bare):
                continue
            cells = split(line.rstrip("\n"), self.delimiter)
            if len(cells) > width and any(cell.strip() for cell in cells[width:]):
                commas = self.delimiter == "," and re.search(r"\d,\d", line)
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} values under {width} column names. "
                    + "If numbers have decimal commas, separate the columns with ; instead. "
                    * bool(commas)
                    + "Name every column, and keep one table to a file."
                )
            yield number, cells

    def first_row(self) -> list[str]:
        """The cells of the first row, if there is one."""
        return next((cells[: len(self.headings)] for _, cells in self._rows()), [])

    def _split_block(
        self, block: str, first: int, columns: Sequence[int]
    ) -> tuple[NDArray[np.int64], dict[int, list[str]]]:
        """The lines of a block's rows, and their cells in some columns."""
        width = len(self.headings)
        if found := blocks.regular_columns(block, self.delimiter, width, columns, self._titles):
            return first + np.arange(block.count("\n")), found
        lines: list[int] = []
        found = {column: [] for column in columns}
        needed = max(columns) + 1
        for number, cells in self._rows_in(block, first):
            lines.append(number)
            cells += [""] * (needed - len(cells))
            for column, values in found.items():
                values.append(cells[column])
        return np.array(lines, np.int64), found

    def read(self, columns: Sequence[int]) -> "Cells":
        """The text of some columns."""
        lines = []
        packed: dict[int, list[str]] = {column: [] for column in columns}
        for first, block in blocks.blocks_of(self.text, self.start):
            own_lines, found = self._split_block(block, first, list(packed))
            if own_lines.size:
                lines.append(own_lines)
                for column, cells in found.items():
                    packed[column].append("\n".join(cells))
        if not lines:
            raise InputError(f"{self.path}: there are no rows under the header. Export it again.")
        return Cells(self, np.concatenate(lines), packed)

    def decimal_for(self, cells: "Cells", column: int) -> str:
        """The decimal mark, from the first rows of the table or from all of one column."""
        if self.decimal is None:
            first = (cell for _, row in islice(self._rows(), 500) for cell in row)
            marked = (cell for _, cell in cells.holding(column, ".,．"))
            self.decimal = numbers.decimal_mark(first) or numbers.decimal_mark(marked)
        if self.decimal is not None:
            return self.decimal
        # A point is a decimal point, except where semicolons suggest a continental spreadsheet.
        for mark in ",." if self.delimiter == ";" else ",":
            for row, cell in cells.holding(column, mark):
                if numbers.could_be_grouped(cell, mark):
                    raise InputError(
                        f"{self.path}, line {cells.lines[row]}: in {cell.strip()}, '{mark}' could "
                        "mark decimals or thousands. "
                        f"Give the decimal mark with {self.decimal_setting}."
                    )
        return "."


@dataclass(frozen=True)
class Cells:
    """Some columns of a table, with the line that each row is on."""

    table: Table
    lines: NDArray[np.int64]
    #: Each column's cells as one text for each block, a cell to a line, which takes little room.
    _columns: dict[int, list[str]]

    def _blocks(self, column: int) -> Iterator[list[str]]:
        return (packed.split("\n") for packed in self._columns[column])

    def holding(self, column: int, marks: str) -> Iterator[tuple[int, str]]:
        """The row and text of each of a column's cells that has any of these characters."""
        first, holds = 0, re.compile(f"[{re.escape(marks)}]").search
        for packed in self._columns[column]:
            if holds(packed):
                rows = enumerate(packed.split("\n"), first)
                yield from ((row, cell) for row, cell in rows if holds(cell))
            first += packed.count("\n") + 1

    def texts(self, column: int) -> list[str]:
        """A column's text, trimmed."""
        return [cell.strip() for cells in self._blocks(column) for cell in cells]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's values; NaN where blank."""
        decimal = self.table.decimal_for(self, column)
        values, first = np.empty(self.lines.size), 0
        for cells in self._blocks(column):
            try:
                values[first : first + len(cells)] = numbers.to_numbers(cells, decimal)
            except ValueError as error:
                row = error.args[0]
                raise InputError(
                    f"{self.table.path}, line {self.lines[first + row]}: "
                    f"{cells[row].strip()[:40]!r} under {self.table.headings[column].text!r} is "
                    f"not a number with the decimal mark '{decimal}'. "
                    "Correct it, or remove the line."
                ) from None
            first += len(cells)
        return values

    def seconds(self, column: int) -> tuple[NDArray[np.float64], float]:
        """As `clocks.seconds_of`. Only plain numbers are in the heading's unit."""
        heading = self.table.headings[column]

        def bare() -> Iterator[list[str]]:
            return ([cell.strip().strip('"') for cell in own] for own in self._blocks(column))

        if not any(map(clocks.is_clock, islice(chain.from_iterable(bare()), 20))):
            return self.numbers(column) * SECONDS.get(heading.unit.lower(), np.nan), np.nan
        try:
            return clocks.seconds_of(bare(), self.lines.size)
        except ValueError as error:
            row = error.args[0]
            cell = next(islice(chain.from_iterable(bare()), row, None))
            cause = "is not a time like 0:01:30 or 2024-01-31 0:01:30. Correct it."
            if isinstance(error, clocks.MixedDates):
                cause = (
                    "mixes times that have dates with times that have none. Give every time its "
                    "date, or format elapsed times as [h]:mm:ss."
                )
            raise InputError(
                f"{self.table.path}, line {self.lines[row]}: {cell[:40]!r} under "
                f"{heading.text!r} {cause}"
            ) from None


def check_rows(path: Path, count: float) -> None:
    """Refuse a table or field with more rows than the limit."""
    if count > MAX_ROWS:
        raise InputError(
            f"{path}: {count:,.0f} rows are more than the limit of {MAX_ROWS:,}. "
            "Export it with a wider spacing."
        )


def _is_units_row(cells: list[str]) -> bool:
    filled = [words.plain(cell).strip() for cell in cells if cell.strip()]
    others = [cell for cell in filled if not intensity_in(cell)]  # MPa sqrt(m) is not a name
    unit_like = len(others) < len(filled) or any(
        cell in ("-", "V") or _UNIT.fullmatch(cell) or _BRACKETED.fullmatch(cell) for cell in others
    )
    named = any((match := _BRACKETED.fullmatch(cell)) and match[1] for cell in others)
    return unit_like and not named and not any(map(numbers.is_number, filled))


def _header(line: str, below: list[str], delimiter: str) -> tuple[list[Heading], bool, bool]:
    """A line read as a header, whether a units row follows, and whether a row of numbers does."""
    cells = _header_cells(line, delimiter)
    if len(cells) > 2 and numbers.is_number(cells[0]) and below:
        under = split(below[0], delimiter)[0].strip(
            '" '
        )  # Bluehill starts with the specimen's number
        cells[0] = cells[0] if under else ""
    if any(map(numbers.is_number, cells)):
        return [], False, False
    rows = [split(row, delimiter) for row in below]
    units = rows.pop(0) if rows and _is_units_row(rows[0]) else []
    first = rows[0] if rows else []
    numeric = any(map(numbers.is_number, first)) and len(first) >= sum(
        bool(c.strip()) for c in cells
    )
    pairs = zip(cells, units + [""] * len(cells), strict=False)
    return [Heading.parse(cell, unit) for cell, unit in pairs], bool(units), numeric


def _tables(path: Path, text: str, wanted: Wanted) -> Iterator[Table]:
    """Under each header that is wanted and has numbers below it; else under the last wanted."""
    lines = [line[:20_000] for line in blocks.first_lines(text, _PREAMBLE)]
    filled = [n for n, line in enumerate(lines) if line.strip(' \t,;"|')]
    fallback, found = None, False
    for position, number in enumerate(filled):
        line = lines[number]
        later = [n for n in filled[position + 1 : position + 12] if lines[n].lstrip()[:1] != "#"]
        present = [delimiter for delimiter in _DELIMITERS if delimiter in line]
        # Spaces part the columns only if nothing else could; failing that, there is one column.
        for delimiter in present or (" ", "\t"):
            headings, units, numeric = _header(line, [lines[n] for n in later[:2]], delimiter)
            if not headings or not wanted(headings):
                continue
            if len(headings) == 1 and delimiter != "\t":
                continue
            table = Table(path, text, headings, delimiter, later[0] + 1 if units else number + 1)
            # A title may look like a header too, but no row of numbers follows it directly.
            if numeric and (len(headings) > 1 or numbers.is_number(lines[later[units]])):
                found = True
                yield table
                break
            if len(headings) > 1 and delimiter != " ":
                fallback = table
    if fallback and not found:
        yield fallback


def _best(tables: list[Table], score: Wanted) -> Table | None:
    """The table that scores highest, then the longest: a summary may come before the data."""
    kinds: dict[tuple[Heading, ...], Table] = {}
    for table in tables:
        kinds.setdefault(tuple(table.headings), table)
    if len(kinds) == 1:
        return tables[0]
    starts = sorted({table.start for table in kinds.values()})

    def merit(table: Table) -> tuple[int, int]:
        end = next((start for start in starts if start > table.start), None)
        rows = (end - 3 if end else table.text.rstrip().count("\n") + 1) - table.start
        return score(table.headings), rows

    return max(kinds.values(), key=merit, default=None)


def find_table(path: Path, text: str, wanted: Wanted, *, best: bool = False) -> Table | None:
    """The table under the first header that ``wanted`` accepts, or the one it scores ``best``."""
    found, sheets = [], workbook.sheets_of(text)
    for name, sheet in sheets.items():
        tables = _tables(path, sheet, wanted)
        if table := _best(list(tables), wanted) if best else next(tables, None):
            check_rows(path, sheet.count("\n") - table.start)
            table.sheet = name * (len(sheets) > 1)
            found.append(table)
    top = max((wanted(table.headings) for table in found), default=0)
    if len(found := [table for table in found if wanted(table.headings) == top]) > 1:
        raise InputError(
            f"{path}: sheets {found[0].sheet!r} and {found[1].sheet!r} could both be the table. "
            "Hide all but one, or save that as its own file."
        )
    return found[0] if found else None


def headless_table(
    path: Path, text: str, names: Sequence[str], start: int, delimiter: str
) -> Table:
    """A table whose format fixes its columns, and whose numbers start after ``start`` lines."""
    check_rows(path, text.count("\n") - start)
    return Table(path, text, [Heading.parse(name) for name in names], delimiter, start)
