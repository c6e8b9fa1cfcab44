"""What a plan asks of the disk, and a memory of the answers for files that later go."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from pipeline.inputs import assumed, fields, images, listing
from pipeline.inputs.settings.sources import Fields
from pipeline.inputs.source import Source

_T = TypeVar("_T")


class Survey:
    """The files as they are now."""

    def expand(
        self,
        folder: Path,
        patterns: Sequence[str],
        key: str,
        *,
        suffixes: Iterable[str],
        required: bool = True,
    ) -> list[Path]:
        """The files that a setting names."""
        return listing.expand(folder, patterns, key, suffixes=suffixes, required=required)

    def image(self, path: Path) -> images.Contents:
        """What an image file holds."""
        return images.contents(path)

    def export(self, path: Path) -> tuple[int, fields.Stage]:
        """The number of fields in a file, and what its header says."""
        return fields.survey(path)

    def modified(self, path: Path) -> float:
        """When a file was written, in seconds."""
        return path.stat().st_mtime

    def about_fields(self, sources: list[Source], section: Fields) -> tuple[str, ...]:
        """How the exported fields are read, in sentences."""
        return assumed.about_fields(sources, section)


class LastingSurvey(Survey):
    """The files as they would be if those in ``held`` had been neither moved nor changed."""

    def __init__(self) -> None:
        self.held: set[Path] = set()
        self._listed: dict[str, list[Path]] = {}
        self._answers: dict[tuple[str, Path], Any] = {}
        self._about_fields: tuple[str, ...] = ()

    def recall(self, key: str, path: Path, count: int) -> None:
        """Hold a file that went before it could be seen. Only its number of frames is known."""
        self.held.add(path)
        self._listed.setdefault(key, []).append(path)
        self._answers["image", path] = images.Contents(count)
        self._answers["export", path] = count, fields.Stage()
        self._answers["modified", path] = math.nan

    def expand(
        self,
        folder: Path,
        patterns: Sequence[str],
        key: str,
        *,
        suffixes: Iterable[str],
        required: bool = True,
    ) -> list[Path]:
        """The files that a setting names, with the held ones in their places."""
        held = [path for path in self._listed.get(key, ()) if path in self.held]
        needed = required and not held
        found = super().expand(folder, patterns, key, suffixes=suffixes, required=needed)
        resolved = cache(Path.resolve)
        paths = [resolved(path.parent) / path.name for path in found]
        if not set(held) <= set(paths):
            paths = _merged(held, paths, by_name=len(patterns) == 1)
        self._listed[key] = paths
        return paths

    def _answer(self, question: str, path: Path, ask: Callable[[Path], _T]) -> _T:
        if path not in self.held or (question, path) not in self._answers:
            self._answers[question, path] = ask(path)
        return cast(_T, self._answers[question, path])

    def image(self, path: Path) -> images.Contents:
        """What an image file holds, or held."""
        return self._answer("image", path, super().image)

    def export(self, path: Path) -> tuple[int, fields.Stage]:
        """The number of fields that a file holds, or held, and its header."""
        return self._answer("export", path, super().export)

    def modified(self, path: Path) -> float:
        """When a file was written. Touching a held one does not change that."""
        return self._answer("modified", path, super().modified)

    def about_fields(self, sources: list[Source], section: Fields) -> tuple[str, ...]:
        """What was said of the first field that could be read."""
        if not (self.held and self._about_fields):
            present = [source for source in sources if source.path.exists()]
            self._about_fields = super().about_fields(present, section)
        return self._about_fields


def _merged(held: list[Path], present: list[Path], *, by_name: bool) -> list[Path]:
    """Both lists as one. Unless names give the order, a new file goes as late as it can."""
    if by_name:
        return sorted({*held, *present}, key=listing.file_order)
    merged, known, place = list(held), set(held), len(held)
    for path in reversed(present):
        if path in known:
            place = merged.index(path)
        else:
            merged.insert(place, path)
    return merged
