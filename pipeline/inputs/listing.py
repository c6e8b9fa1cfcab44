"""Turn patterns into files, in natural order and without strays."""

import glob
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.inputs import video
from pipeline.inputs.tables import workbook

_STRAY = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini|.*\.(tmp|part|partial|toml|bak)", re.I)
#: Beside a series of images or tables, these are a film of the test or notes on it.
_ASIDE = (*video.SUFFIXES, *workbook.SUFFIXES)


def natural_key(path: Path | str) -> list[tuple[int, int | str]]:
    """Sorts img_2 before img_10, whatever the case."""
    text = unicodedata.normalize("NFC", str(path)).casefold()
    parts = re.split(r"(\d+)", text)
    return [(1, int(part)) if i % 2 else (0, part) for i, part in enumerate(parts)] + [
        (2, str(path))
    ]


def file_order(path: Path) -> list[tuple[int, int | str]]:
    """Sorts files naturally, and by their stems first."""
    return natural_key(path.with_suffix("")) + natural_key(path)


def in_order(paths: Iterable[Path]) -> list[Path]:
    """Files in natural order, leaving out what operating systems and editors drop beside them."""
    wanted = (path for path in paths if not _STRAY.fullmatch(path.name) and path.is_file())
    return sorted(wanted, key=file_order)


def _glob(folder: Path, pattern: str) -> list[Path]:
    def matches(text: str) -> list[Path]:
        return in_order(folder / name for name in glob.glob(text, root_dir=folder, recursive=True))  # noqa: PTH207

    # Brackets are more often part of a name than a set of characters, and cameras write .TIF.
    literal = pattern.replace("[", "[[]")
    stem, dot, suffix = literal.rpartition(".")
    if dot and suffix.isalnum():
        literal = f"{stem}." + "".join(f"[{c.lower()}{c.upper()}]" for c in suffix)
    return matches(literal) or matches(pattern)


def expand(
    folder: Path,
    patterns: Sequence[str],
    key: str,
    *,
    suffixes: Iterable[str],
    required: bool = True,
) -> list[Path]:
    """The files that a setting names. A folder or a bare * takes only files with ``suffixes``."""
    found: dict[Path, None] = {}
    suffixes = set(suffixes)
    for pattern in patterns:
        path = folder / Path(pattern).expanduser()
        if path.is_file():
            files = [path]
        else:
            files = (
                in_order(path.iterdir())
                if path.is_dir()
                else _glob(folder, str(Path(pattern).expanduser()))
            )
            if path.is_dir() or not path.suffix[1:].isalnum():
                files = [file for file in files if file.suffix.lower() in suffixes]
                series = [file for file in files if file.suffix.lower() not in _ASIDE]
                files = series if len(series) > 1 else files
        if required and not files:
            raise InputError(
                f"{key}: no file matches {pattern!r} in {folder}. "
                "Paths are relative to the settings file."
            )
        found |= dict.fromkeys(files)
    return list(found)
