"""Where a frame's data is: a path and never an open handle, so it can go to another process."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from pipeline.files import checksum
from pipeline.inputs import fields, images


class Copy(Protocol):
    """A source's contents, kept in another file."""

    @property
    def file(self) -> Path: ...
    def pixels(self) -> NDArray[Any]: ...
    def export(self) -> fields.Export: ...


@dataclass(frozen=True)
class Source:
    """One image or exported field.

    Attributes
    ----------
    page
        Its place in a file that holds several, or None.
    sha256
        Of its file, once that is known.
    stored
        A copy inside a store, which is read in place of the file.
    second
        The second camera's frame of the same moment.
    """

    path: Path
    page: int | None = None
    sha256: str = ""
    stored: Copy | None = None
    second: "Source | None" = None

    @property
    def parts(self) -> list["Source"]:
        """Each camera's frame."""
        return [self, self.second] if self.second else [self]

    @property
    def whole_key(self) -> str:
        """Names the contents of all its parts."""
        return "+".join(part.key for part in self.parts)

    @property
    def name(self) -> str:
        """The file's base name, with the page counted from 1."""
        name = self.path.name.encode(errors="replace").decode()
        return name if self.page is None else f"{name}[{self.page + 1}]"

    @property
    def key(self) -> str:
        """Names the contents."""
        digest = self.sha256 or checksum(self.path)
        return digest if self.page is None else f"{digest}-{self.page}"

    def identified(self) -> "Source":
        """The source with its checksum filled in."""
        second = self.second.identified() if self.second else None
        return replace(self, sha256=self.sha256 or checksum(self.path), second=second)

    def pixels(self) -> NDArray[Any]:
        """The image, as its file holds it."""
        if self.stored:
            return self.stored.pixels()
        return images.read_pixels(self.path, self.page or 0)

    def grey(self) -> NDArray[Any]:
        """The image in grey."""
        return images.to_grey(self.pixels())

    def export(self, decimal: str | None) -> fields.Export:
        """The exported field."""
        if self.stored:
            return self.stored.export()
        return fields.read_export(self.path, self.page or 0, decimal)


def parts_of(*sources: Source | None) -> list[Source]:
    """Every camera's frame of each source that there is."""
    return [part for source in sources if source for part in source.parts]
