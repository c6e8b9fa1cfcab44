"""A long table a block of lines at a time, so that its cells are never all objects at once."""

import io
import re
from collections.abc import Collection, Iterator, Sequence

import pandas as pd

#: Characters in a block: enough to repay a call of pandas, and few enough to stay in the cache.
BLOCK_SIZE = 2**19
#: A line that starts with a number is not blank, a comment, a title or a row of totals.
_STARTS_WITH_NUMBER = r'(?= *+"?[-+]?[0-9])'


def _offset_of_line(text: str, line: int) -> int:
    """Where the text goes on after this many lines."""
    offset = 0
    for _ in range(line):
        offset = text.find("\n", offset) + 1 or len(text)
    return offset


def first_lines(text: str, count: int) -> list[str]:
    """Up to this many lines, without a copy of all the rest."""
    return text[: _offset_of_line(text, count)].split("\n")[:count]


def blocks_of(text: str, start: int) -> Iterator[tuple[int, str]]:
    """Runs of whole lines after the first ``start``, each with the number of its first line."""
    offset, number = _offset_of_line(text, start), start + 1
    while offset < len(text):
        end = text.find("\n", offset + BLOCK_SIZE) + 1 or len(text)
        block = text[offset:end].removesuffix("\n") + "\n"
        yield number, block
        offset, number = end, number + block.count("\n")


def _row_pattern(block: str, delimiter: str, width: int) -> str:
    """A row of ``width`` cells, with a delimiter at its end if the block's first row has one."""
    if delimiter == " ":
        return " *+" + r"[ \t]++".join([r"[!#-~]++"] * width) + r"[ \t]*+"
    mark = re.escape(delimiter)
    cell = rf'[^{mark}"\n\0]*+'
    if '"' in block:
        cell = rf'(?:"[^"\n\0]*+"|{cell})'
    return mark.join([cell] * width) + mark * (block.partition("\n")[0].count(delimiter) == width)


def regular_columns(
    block: str, delimiter: str, width: int, columns: Sequence[int], titles: Collection[str]
) -> dict[int, list[str]] | None:
    """Split a block with pandas; None unless every line is plainly a row of ``width`` cells.

    ``titles`` are lines that are not rows. The cells stay text, since pandas would take other
    spellings for numbers than `numbers` does.
    """
    if not delimiter.isascii() or max(columns) >= width:
        return None
    if any(re.match(_STARTS_WITH_NUMBER, title) and title in block for title in titles):
        return None
    row = _row_pattern(block, delimiter, width)
    if not re.fullmatch(rf"(?:{_STARTS_WITH_NUMBER}{row}\n)*+", block):
        return None
    frame = pd.read_csv(
        io.BytesIO(block.encode()),
        sep=r"\s+" if delimiter == " " else delimiter,
        header=None,
        usecols=sorted(set(columns)),
        dtype=object,
        na_filter=False,
        low_memory=False,
    )
    return {column: frame[column].tolist() for column in columns}
