"""Cut a settings file into statements, so that the page can change some and keep the rest."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict


class Statement(TypedDict):
    """A header, a ``key`` of a ``table`` with its value and trailing ``comment``, or neither."""

    text: str
    table: str
    key: str
    comment: str


def _parsed(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return None


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_written(k)} = {_written(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return str(value)


def _cut(text: str) -> Iterator[Statement]:
    table, lines = "", []
    for line in text.removesuffix("\n").split("\n"):
        lines.append(line)
        if (len(lines) > 1 and not re.search(r"[]}'\"]\s*(#|$)", line)) or (
            data := _parsed(whole := "\n".join(lines))
        ) is None:
            continue
        key, marks = next(iter(data), ""), re.finditer(r"[ \t]*#", line)
        ends = (len(whole) - len(line) + mark.start() for mark in marks)
        comment = next((whole[end:] for end in ends if _parsed(whole[:end]) == data), "")
        if whole.lstrip().startswith("["):
            is_array = isinstance(data[key], list)  # as [[overrides]] is
            table, key = key if is_array else ".".join([key, *data[key]]), ""
        yield Statement(text=whole, table=table, key=key, comment=comment)
        lines = []


def statements(text: str) -> list[Statement]:
    """Valid TOML, in order. Sections written inline or with dotted keys move under headers."""
    parts = list(_cut(text.replace("\r\n", "\n")))
    top = tomllib.loads("\n".join(part["text"] for part in parts if not part["table"]))
    sections = {name: keys for name, keys in top.items() if isinstance(keys, Mapping)}
    parts = [part for part in parts if part["table"] or part["key"] not in sections]
    for name, keys in sections.items():
        lines = [f"{_written(key)} = {_written(value)}" for key, value in keys.items()]
        parts += _cut("\n".join(["", f"[{_written(name)}]", *lines]))
    return parts
