"""The store's format, and how it is opened."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import h5py

from pipeline.errors import InputError
from pipeline.files import open_hdf5, unreadable
from pipeline.inputs.listing import in_order
from pipeline.store.checksums import READ_ERRORS, DamageError, require_sound

FORMAT = "cracktip"
FORMAT_VERSION = 2
DEFAULT_ANALYSIS = "default"
#: The range of HDF5 file formats that may be written, so that old readers can open a store.
LIBVER = ("v108", "v110")
#: The names by which a step links to its field and its images.
LINKS = ("field", "image", "second_image")
#: Where an analysis keeps what its overridden steps were before they were overridden.
AUTOMATIC = "automatic"
Read = TypeVar("Read")


def step_name(step: int) -> str:
    """The name of a step's group."""
    return f"{step:06d}"


def groups_of_steps(analysis: h5py.Group) -> list[h5py.Group]:
    """Return an analysis's group of steps, and that of its automatic steps if it has one."""
    return [analysis["steps"], *([analysis[AUTOMATIC]["steps"]] if AUTOMATIC in analysis else [])]


@dataclass(frozen=True)
class Place:
    """An object inside an HDF5 file."""

    file: Path
    name: str

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The object, for as long as the block lasts."""
        with open_hdf5(self.file) as file:
            yield file[self.name]

    def read(self, reader: Callable[[Any], Read]) -> Read:
        """What a reader makes of the object."""
        with self.open() as found:
            return reader(found)


def _is_ours(file: h5py.File) -> bool:
    """Tell whether a file has a store's layout or its name, which alone may be damaged."""
    has_layout = "format_version" in file.attrs and "analyses" in file and "inputs" in file
    return has_layout or str(file.attrs.get("format")) == FORMAT


def is_store(path: Path) -> bool:
    """Whether a file says that it is a store, of any version."""
    try:
        with open_hdf5(path) as file:
            return _is_ours(file)
    except READ_ERRORS:
        return False


@contextmanager
def open_store(path: Path) -> Iterator[h5py.File]:
    """Open a store for reading, or say why it cannot be."""
    try:
        path.open("rb").close()
    except OSError as error:
        if path.with_name(path.name + ".partial").is_dir():
            raise InputError(f"{path}: its run has not finished. Repeat that command.") from None
        raise unreadable(path, error) from None
    try:
        file = open_hdf5(path)
    except OSError:
        raise InputError(
            f"{path}: it is not a cracktip store, or was cut short in copying. "
            "Give the .h5 file that `cracktip run` wrote."
        ) from None
    with file:
        try:
            is_ours = _is_ours(file)
        except READ_ERRORS:
            raise DamageError.of(path, "/") from None
        if not is_ours:
            raise InputError(f"{path}: this HDF5 file is not a cracktip store. Give one that is.")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: it has format {version}, from a later cracktip. Upgrade.")
        yield file


def analysis_group(file: h5py.File, name: str | None) -> h5py.Group:
    """Return a named analysis, or the run's own, once its settings and tables have been checked."""
    try:
        names = list(file["analyses"])
    except READ_ERRORS:
        raise DamageError.of(file.filename, "/analyses") from None
    if (name := name or DEFAULT_ANALYSIS) not in names:
        raise InputError(f"{file.filename}: it has no analysis {name!r}, only {', '.join(names)}.")
    require_sound(file, "/inputs")
    require_sound(file, f"/analyses/{name}")
    return file["analyses"][name]


def find_stores(paths: Iterable[str | Path]) -> list[Path]:
    """The paths, with each folder replaced by the .h5 files anywhere below it."""
    stores: dict[Path, Path] = {}
    for path in map(Path, paths):
        found = in_order(path.rglob("*.[hH]5")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: there is no .h5 store in this folder. Name the stores.")
        stores |= {store.resolve(): store for store in found}
    return list(stores.values())
