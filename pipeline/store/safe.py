"""Replace files whole or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeline.errors import InputError, RunError


def cannot_write(path: Path, error: OSError) -> RunError:
    """The message for a write that failed."""
    return RunError(
        f"{path}: cannot be written ({error.strerror or error}). Nothing finished is lost: free "
        "some space or close whatever holds the file, then repeat the command."
    )


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """Yield a draft's path; if the block ends well, the draft takes ``path``'s place."""
    path = path.resolve()
    draft = draft or path.with_name(f".{path.stem}.{os.getpid()}.tmp{path.suffix}")
    try:
        yield draft
        _sync(draft, os.O_RDWR)
        draft.replace(path)
        with suppress(OSError):  # not every system can sync a folder
            _sync(path.parent, os.O_RDONLY)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_output(path: Path, is_ours: Callable[[Path], bool], *, force: bool) -> None:
    """Refuse to write over a file that is not an earlier output of the same kind."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give a file name after -o.")
    if path.exists() and path.stat().st_size and not force and not is_ours(path):
        raise InputError(
            f"{path}: this file exists and is not an earlier output of this kind. "
            "Choose another name, or add --force to replace it."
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
