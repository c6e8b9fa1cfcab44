"""Decide whether a command may write a file: never over an input, and over others only if asked."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files import checksum, csv_bytes

#: Only a computed number has this many digits. Tables are written with 12.
_COMPUTED_DIGITS = 11
#: A table of this many columns that begins as one of ours is no lab's own record.
_WIDE = 20
#: A table is known by this many of its first bytes.
_SAMPLE_BYTES = 2**20


def _identities_of(path: Path) -> list[object]:
    """Return what a file is known by: its resolved path and, if it exists, its device and inode."""
    identities: list[object] = []
    with suppress(OSError):
        identities.append(path.resolve())
        stat = path.stat()
        identities.append((stat.st_dev, stat.st_ino))
    return identities


@dataclass(frozen=True)
class Inputs:
    """The files that a command's results come from, by their paths or their SHA-256."""

    paths: Collection[Path] = ()
    checksums: Collection[str] = ()

    def __or__(self, other: "Inputs") -> "Inputs":
        return Inputs([*self.paths, *other.paths], {*self.checksums, *other.checksums})

    @cached_property
    def _identities(self) -> set[object]:
        """Listed once, since a time series asks about each of its thousands of files."""
        return {identity for path in self.paths for identity in _identities_of(path)}

    def __contains__(self, path: Path) -> bool:
        """Tell whether a file is one of them, under any name or through any link."""
        if not self._identities.isdisjoint(_identities_of(path)):
            return True
        return bool(self.checksums) and path.is_file() and checksum(path) in self.checksums


def files_named_in(settings: Mapping[str, Any], folder: Path) -> list[Path]:
    """Return every file that some settings name, relative to a folder."""
    found = []
    for value in settings.values():
        if isinstance(value, Mapping):
            found += files_named_in(value, folder)
        elif isinstance(value, str):
            with suppress(OSError, ValueError, RuntimeError):  # any text may stand in a setting
                path = folder / Path(value).expanduser()
                found += [path] * path.is_file()
    return found


def require_no_input(path: Path, inputs: Inputs) -> None:
    """Refuse to write over one of a command's inputs."""
    if path in inputs:
        raise InputError(
            f"{path}: this is one of the inputs, which not even --force replaces. "
            "Write to another file."
        )


def check_output(
    path: Path, is_ours: Callable[[Path], bool], inputs: Inputs, *, force: bool
) -> None:
    """Refuse to write over an input or, without ``force``, over all but an earlier output."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give a file's name.")
    require_no_input(path, inputs)
    if path.exists() and path.stat().st_size and not force and not is_ours(path):
        raise InputError(
            f"{path}: this file exists and is not an earlier output of this kind. "
            "Choose another name, or add --force (force=True in Python) to replace it."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path.parent}: cannot be made ({error.strerror}). Choose another."
        ) from None


def starts_with(*beginnings: str) -> Callable[[Path], bool]:
    """A test of whether a text file begins in one of these ways."""

    def test(path: Path) -> bool:
        with path.open("rb") as stream:
            return stream.read(400).decode("utf-8-sig", "replace").startswith(beginnings)

    return test


def _is_computed(cell: str) -> bool:
    """Tell whether a cell holds a number with more digits than a reading has, as we write it."""
    try:
        number = float(cell)
    except ValueError:
        return False
    digits = re.sub(r"\D", "", cell.partition("e")[0]).strip("0")
    return math.isfinite(number) and len(digits) >= _COMPUTED_DIGITS and cell == f"{number:.12g}"


def _is_as_written(rows: Iterable[list[str]], width: int) -> bool:
    """Tell whether rows are all of one width, with no number longer than we write it."""
    too_long = re.compile(r"-?0*\.?0*[1-9](\.?\d){12,}(e.*)?")
    return all(len(row) == width and not any(map(too_long.fullmatch, row)) for row in rows)


def our_table(*beginnings: str, again: Mapping[str, Any] | None = None) -> Callable[[Path], bool]:
    """A test of whether a file is a table that `write_csv` wrote, and nobody has saved since.

    A lab's own table may have the same heading. Ours also has our line ends and our 12 digits, or
    else is just what would be written ``again``.
    """

    def test(path: Path) -> bool:
        with path.open("rb") as stream:
            start = stream.read(_SAMPLE_BYTES)
        if not starts_with(*beginnings)(path) or start.partition(b"\n")[0].endswith(b"\r"):
            return False
        heading, *rows = csv.reader(io.StringIO(start.decode("utf-8-sig", "replace")))
        rows = rows[:-1] if len(start) == _SAMPLE_BYTES else rows  # the last is cut short
        if not _is_as_written(rows, len(heading)):
            return False
        if not rows or len(heading) >= _WIDE or any(_is_computed(c) for row in rows for c in row):
            return True
        return again is not None and path.read_bytes() == csv_bytes(again)

    return test
