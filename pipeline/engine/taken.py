"""What a watch has taken on. It stands, whatever then becomes of its files."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fitting.growth.cycles import cycle_numbers
from pipeline.errors import InputError
from pipeline.files import UNREADABLE, checksum
from pipeline.inputs import fields, images
from pipeline.inputs.plan import Frame, Plan
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.source import Source, parts_of
from pipeline.inputs.survey import LastingSurvey
from pipeline.store.journal import Journal
from pipeline.store.records import StoredCopy

_Name = tuple[Path, int | None]
_GONE = "Files that were processed have gone from the folder. Their steps are kept."
_COUNTED = " Frames are timed by counting them, so move none before its step has been printed."
_MEND = "To take the change, stop and run again with --force."


def _name(source: Source) -> _Name:
    return source.path, source.page


def _sources(plan: Plan) -> list[Source]:
    return parts_of(plan.reference, plan.mask, *(frame.source for frame in plan.frames))


def _with_sources(plan: Plan, change: Callable[[Source], Source]) -> Plan:
    """The plan with a change made to each camera's part of every source."""

    def whole(source: Source) -> Source:
        return replace(change(source), second=source.second and change(source.second))

    frames = [replace(frame, source=whole(frame.source)) for frame in plan.frames]
    reference, mask = (source and whole(source) for source in (plan.reference, plan.mask))
    return replace(plan, frames=frames, reference=reference, mask=mask)


def _by_setting(plan: Plan) -> Iterator[tuple[str, Source]]:
    """Each source in time order, with the setting that lists its file."""
    section = plan.settings.images
    for whole in filter(None, [plan.reference, *(frame.source for frame in plan.frames)]):
        for prefix, source in zip(("", "second_"), whole.parts, strict=False):
            named = whole is plan.reference and getattr(section, f"{prefix}reference", None)
            key = f"images.{prefix}{'reference' if named else 'files'}"
            yield key if section else "fields.files", source
    if plan.mask:
        yield "images.mask", plan.mask


@dataclass(frozen=True)
class _Contents:
    """A file's bytes at one moment."""

    size: int = 0
    sha256: str = hashlib.sha256().hexdigest()

    @classmethod
    def of(cls, data: bytes) -> "_Contents":
        return cls(len(data), hashlib.sha256(data).hexdigest())

    def begins(self, data: bytes) -> bool:
        """Whether the file has at most been added to since."""
        return self == self.of(data[: self.size])


class Taken:
    """The frames that have results, with their files' checksums and their loads.

    A file that is only added to is still being written, so it is taken again. Any other change
    is told and left out, unless ``force`` is set.
    """

    def __init__(
        self, settings: Settings, folder: Path, say: Callable[[str], None], *, force: bool
    ) -> None:
        self.survey = LastingSurvey()
        self.journal: Journal | None = None
        self.has_lost_files = False
        self._settings, self._say, self._force = settings, say, force
        self._plan = Plan(settings, [])
        self._files: dict[Path, list[Source]] = {}
        self._sizes: dict[Path, int] = {}
        self._unreadable: set[Path] = set()
        self._recalled: set[Path] = set()
        #: Files that were found to be replaced, with the checksum of what replaced them.
        self._refused: dict[Path, str] = {}
        names = filter(None, (settings.loads.file, settings.loads.frame_times))
        self._logs = {folder / name: _Contents() for name in names}
        #: The frames that had results when a log was edited, or their files had already gone.
        self._fixed: set[_Name] = set()

    @property
    def count(self) -> int:
        """How many frames have results."""
        return len(self._plan.frames)

    def resume(self, stored: Plan) -> None:
        """Hold those of a store's files that have gone, if others are left to know the test by."""
        stored = _with_sources(stored, lambda source: replace(source, path=source.path.resolve()))
        gone = [(key, source) for key, source in _by_setting(stored) if not source.path.exists()]
        left = (s.path.exists() for s in _sources(replace(stored, mask=None)))
        if not (gone and any(left)):
            return
        for (key, path), count in Counter((key, source.path) for key, source in gone).items():
            self.survey.recall(key, path, count)
        for _, source in gone:
            self._files.setdefault(source.path, []).append(source)
            self._fixed.add(_name(source))
        self._plan, self._recalled = stored, set(self._files)

    def take(self, plan: Plan, unreadable: Collection[int]) -> None:
        """Hold a plan whose steps are settled. The ``unreadable`` ones may yet be mended."""
        self._plan, self._files = plan, {}
        for source in _sources(plan):
            self._files.setdefault(source.path, []).append(source)
        failed = (frame.source for frame in plan.frames if frame.step in unreadable)
        self._unreadable = {source.path for source in parts_of(*failed)}

    def review(self) -> None:
        """Decide which files are to be read again, and hold the rest."""
        self.survey.held = {path for path in self._files if not self._is_superseded(path)}

    def _is_superseded(self, path: Path) -> bool:
        now = checksum(path)
        if now == UNREADABLE:
            self.has_lost_files = True
            self._say(_GONE + _COUNTED * bool(self._settings.loads.frame_interval_s))
            return False
        if now in (self._files[path][0].sha256, self._refused.get(path)):
            return False
        if path in self._unreadable or self._has_grown(path):
            return True
        if self._force:
            self._say(f"{path.name} has been replaced, and --force replaces its results.")
            return True
        self._refused[path] = now
        self._say(f"{path.name} has been replaced. The results of the first one are kept. {_MEND}")
        return False

    def _has_grown(self, path: Path) -> bool:
        """Whether a file has gained frames, or bytes at its end, and lost nothing."""
        last = self._with_copy(self._files[path][-1])
        is_image = self._settings.images is not None
        with suppress(InputError, OSError):
            count = images.contents(path).count if is_image else fields.survey(path)[0]
            if count <= len(self._files[path]):
                return _Contents(self._sizes.get(path, 0), last.sha256).begins(path.read_bytes())
            if is_image and last.stored:
                return np.array_equal(last.pixels(), Source(path, last.page).pixels())
            if last.page is not None:  # nothing can show that its earlier frames are the same
                self._say(f"{path.name} has gained frames, so all of it is processed afresh.")
                return True
        return False

    def _with_copy(self, source: Source) -> Source:
        place = self.journal and self.journal.find("sources", source.key)
        return replace(source, stored=StoredCopy(place.file, place.name)) if place else source

    def with_copies(self, plan: Plan) -> Plan:
        """The plan, reading what has been taken from its copy, wherever that is by now."""

        def copied(source: Source) -> Source:
            return self._with_copy(source) if source.path in self._files else source

        return _with_sources(plan, copied)

    def upheld(self, plan: Plan) -> Plan:
        """A new plan with every source identified, and with what is held in place of changes."""
        held = {_name(s): s for path in self.survey.held for s in self._files[path]}

        def identified(source: Source) -> Source:
            if known := held.get(_name(source)):
                return known
            self._sizes[source.path] = source.path.stat().st_size
            return replace(source, sha256=checksum(source.path))

        self._require_clock(plan)
        self._review_logs()
        return self._with_held_loads(_with_sources(plan, identified))

    def _require_clock(self, plan: Plan) -> None:
        first = plan.reference or plan.frames[0].source
        if plan.clock and first.path in self._recalled and math.isnan(plan.clock.frames[0]):
            raise InputError(
                f"{first.path}: it has gone, and the frames are timed from it. Put it back with "
                "its time of modification, and start again."
            )

    def _review_logs(self) -> None:
        """Fix the loads that were taken, if a log has changed other than by growing."""
        for path, before in self._logs.items():
            data = path.read_bytes() if path.is_file() else b""
            if not before.begins(data):
                frames = (frame.source for frame in self._plan.frames)
                self._fixed |= set(map(_name, parts_of(self._plan.reference, *frames)))
            self._logs[path] = _Contents.of(data)

    def _value(self, source: Source, what: str, was: float, now: float) -> float:
        if math.isnan(was) or _name(source) not in self._fixed:
            return now
        if math.isnan(now) or now == was:
            return was
        change = f"The {what} of {source.name} has changed from {was:.9g} to {now:.9g}"
        if self._force:
            self._say(f"{change}, and --force takes that.")
            return now
        self._say(f"{change}. The first is kept. {_MEND}")
        return was

    def _with_held_loads(self, plan: Plan) -> Plan:
        if not self._fixed:
            return plan
        old, before = self._plan, {_name(frame.source): frame for frame in self._plan.frames}

        def logged(frame: Frame, of: Plan) -> dict[str, float]:
            stage = complex(frame.stage)
            cycle = math.nan if of.cycles_inferred else frame.cycle
            return {
                "load": frame.load,
                "cycle": cycle,
                "stage x": stage.real,
                "stage y": stage.imag,
                "travel": frame.travel,
                "clip gauge's reading": frame.clip,
            }

        def kept(frame: Frame) -> Frame:
            was = logged(before.get(_name(frame.source), Frame(0, frame.source)), old)
            now = logged(frame, plan)
            held = (self._value(frame.source, k, was[k], now[k]) for k in now)
            load, cycle, x, y, travel, clip = held
            return replace(
                frame, load=load, cycle=cycle, stage=complex(x, y), travel=travel, clip=clip
            )

        frames = [kept(frame) for frame in plan.frames]
        if inferred := all(math.isnan(frame.cycle) for frame in frames):
            cycles = cycle_numbers(np.array([frame.load for frame in frames])).tolist()
            frames = [replace(f, cycle=cycle) for f, cycle in zip(frames, cycles, strict=True)]
        load = plan.reference_load
        if plan.reference:
            load = self._value(plan.reference, "load", old.reference_load, load)
        return replace(plan, frames=frames, cycles_inferred=inferred, reference_load=load)
