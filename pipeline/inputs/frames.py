"""List a test's frames in time order, with their pages, stereo partners and times."""

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.inputs import images
from pipeline.inputs.settings.sources import Images
from pipeline.inputs.source import Source
from pipeline.inputs.survey import Survey


def paged(path: Path, count: int) -> list[Source]:
    """Return a source for each of the frames that one file holds."""
    return [Source(path)] if count == 1 else [Source(path, page) for page in range(count)]


def _paired(firsts: Sequence[Source], seconds: Sequence[Source], live: bool) -> list[Source]:
    """Each first frame with its second. A frame lost by one camera must not shift the rest."""
    if shared := {s.path for s in firsts} & {s.path for s in seconds}:
        raise InputError(
            f"images.files and second_files both match {min(shared).name}. Narrow their patterns."
        )

    pairs = list(zip(firsts, seconds, strict=False))
    # Leaving out the reference, which may be named otherwise: which numbers does each pair share?
    agreeing = [
        [a == b for a, b in zip(*(re.findall(r"\d+", s.name) for s in pair), strict=False)]
        for pair in pairs[1:]
    ]
    counts = [sum(agrees) for agrees in agreeing]
    if counts and min(counts) < statistics.median_high(counts[:3]):
        first, second = pairs[1 + counts.index(min(counts))]
        raise InputError(
            f"images.second_files: {first.name} would be paired with {second.name}. "
            "Remove the frame whose partner is missing."
        )
    if len(firsts) != len(seconds) and not live:
        raise InputError(
            f"images.second_files: there are {len(seconds)} frames for the first camera's "
            f"{len(firsts)}. Remove those whose partner is missing."
        )
    return [replace(first, second=second) for first, second in pairs]


def _contents(paths: Sequence[Path], survey: Survey) -> dict[Path, images.Contents]:
    """A file's few channels are frames if it is the only one, and else one frame of a series."""
    found = {path: survey.image(path) for path in paths}
    for path, held in found.items():
        if held.maybe_channels and len(paths) > 1:
            found[path] = images.Contents(
                remarks=(f"only the first of {held.count} channels is used",)
            )
        elif held.maybe_channels and not held.remarks:
            found[path] = replace(held, remarks=(f"its {held.count} channels are taken as frames",))
    return found


def own_times(sources: Sequence[Source], files: Mapping[Path, images.Contents]) -> list[float]:
    """The times of a video's frames. Several videos have no clock in common."""
    clocks = {s.path: times for s in sources if (times := files[s.path].times) is not None}
    clocks = clocks if len(clocks) == 1 else {}
    return [clocks[s.path][s.page or 0] if s.path in clocks else math.nan for s in sources]


def image_sources(
    section: Images, folder: Path, live: bool, survey: Survey
) -> tuple[list[Source], int | None, Source | None, dict[Path, images.Contents]]:
    """Every image in time order, the reference's index among them, the mask, and their files."""
    files: dict[Path, images.Contents] = {}

    def single(key: str, name: str | None) -> Path | None:
        if name is None:
            return None
        found = survey.expand(folder, [name], key, suffixes=images.SUFFIXES)
        if len(found) > 1:
            raise InputError(f"{key}: {name!r} matches {len(found)} files. Name one.")
        return found[0]

    mask = single("images.mask", section.mask)
    first = single("images.reference", section.reference)
    second = single("images.second_reference", section.second_reference)
    aside = {path.resolve() for path in (mask, first, second) if path}

    def frames(key: str, patterns: Sequence[str], reference: Path | None) -> list[Source]:
        paths = survey.expand(folder, patterns, key, suffixes=images.SUFFIXES, required=not live)
        paths = [path for path in paths if path.resolve() not in aside]
        found = _contents(paths, survey)
        if reference:
            held = survey.image(reference)
            found = {
                reference: images.Contents() if held.maybe_channels and paths else held
            } | found
        files.update(found)
        return [source for path, held in found.items() for source in paged(path, held.count)]

    sources = frames("images.files", section.files, first)
    if section.second_files:
        sources = _paired(
            sources, frames("images.second_files", section.second_files, second), live
        )
    if len(sources) < 2 and not live:
        raise InputError("images.files: a reference and at least one more frame are needed.")
    return (
        sources,
        None if section.reference_per_cycle or not sources else 0,
        Source(mask) if mask else None,
        files,
    )
