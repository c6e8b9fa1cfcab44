"""Gather what the set-up page shows, and fill its template."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from dic.speckle import USUAL
from pipeline.errors import InputError
from pipeline.files import replacing
from pipeline.inputs import fields
from pipeline.inputs.plan import Plan
from pipeline.inputs.scaffold import files_in
from pipeline.outputs import starts_with
from pipeline.present.setup.pictures import Picture, frame_picture
from pipeline.present.setup.speckle import speckle_map
from pipeline.present.setup.start import Start

_BEGINNING = '<!DOCTYPE html>\n<html lang="en" data-made-by="cracktip init">'
_SCRIPTS = ("picture", "viewer", "mask", "png", "toml", "form", "tools", "points", "draft")
#: More would push the form out of view.
_MOST_REMARKS = 4


def _last(plan: Plan, shape: tuple[int, ...]) -> dict[str, Picture]:
    """The last frame, or one just before it if a test's end cut that short."""
    for frame in reversed(plan.frames[-5:]):
        with suppress(InputError):
            if (grey := frame.source.grey()).shape == shape:
                return {"last": frame_picture(grey) | {"name": frame.source.name}}
    return {}


def _about_frames(plan: Plan) -> dict[str, Any]:
    """Return the pictures of a test's frames, their size and the map of their speckle."""
    reference = plan.reference_for(1)
    grey = reference.grey()
    height, width = grey.shape
    pictures = {"reference": frame_picture(grey) | {"name": reference.name}}
    return {
        "width": width,
        "height": height,
        "bounds": [[-0.5, width - 0.5], [-0.5, height - 0.5]],
        "pictures": pictures | _last(plan, grey.shape),
        "speckle": speckle_map(grey, plan.settings.dic.subset_px or USUAL),
        "framesId": f"{reference.path.parent.name}/{reference.name} {width} x {height}",
    }


def _about_fields(plan: Plan) -> dict[str, Any]:
    """Return what stands in for `_about_frames` where there is no picture."""
    first = plan.frames[0].source
    return {"pictures": {}, "framesId": f"{first.path.parent.name}/{first.name}"}


def _tables_beside(start: Start) -> list[str]:
    """Return the names of the tables in the test's folder that are not its fields."""
    folder, frames = start.path.parent, {frame.source.path for frame in start.plan.frames}
    tables = (path for path in files_in(folder) if path.suffix.lower() in fields.SUFFIXES)
    return [path.relative_to(folder).as_posix() for path in tables if path not in frames]


def _own_text(name: str) -> str:
    return (files("pipeline.present.setup") / name).read_text("utf-8")


def filled(template: str, **values: Any) -> Iterator[str]:
    """Return the parts of a page, from one of the set-up's templates and in its style."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(_own_text(template))
    return page.generate(style=_own_text("page.css"), **values)


def page_parts(
    start: Start,
    *,
    served: Mapping[str, Any] | None = None,
    nonce: str = "",
    remarks: Sequence[str] = (),
) -> Iterator[str]:
    """Return the HTML of the set-up page, in parts.

    Parameters
    ----------
    start : Start
        The settings that it starts from.
    served : mapping, optional
        What the app tells its scripts. Without it, the page is offline and saves by downloading.
    nonce : str
        The mark without which the app's pages may run no script.
    remarks : sequence of str
        What was assumed about the folder.

    Returns
    -------
    iterator of str
    """
    plan = start.plan
    given = _about_frames(plan) if plan.settings.images else _about_fields(plan)
    given |= start.for_scripts() | {
        "maskFile": "mask.png",
        "served": bool(served),
        **(served or {}),
    }
    pictures = given["pictures"] | ({"mask": given["mask"]} if given["mask"] else {})
    tiles = {name: picture.pop("tiles") for name, picture in pictures.items()}
    shown = list(remarks[:_MOST_REMARKS])
    if unsaid := remarks[_MOST_REMARKS:]:
        shown.append(f"{len(unsaid)} more files are left out.")
    scripts = (*_SCRIPTS, "served" if served else "offline", "main")
    tables = {name: name for name in _tables_beside(start)}
    return filled(
        "page.html",
        name=start.path.parent.resolve().name.encode(errors="replace").decode(),
        count=len(plan.frames),
        stereo="images.second_files" in start.values,
        logs={"": "none"} | tables,
        curves={"": "none: use n and alpha" if "hardening.n" in start.values else "none"} | tables,
        remarks=shown,
        given=given,
        tiles=tiles,
        nonce=nonce,
        scripts=[_own_text(f"scripts/{name}.js") for name in scripts],
    )


def write_page(path: Path, *, force: bool = False) -> Path:
    """Write setup.html beside a settings file, which need not be filled in yet."""
    target = path.parent / "setup.html"
    if target.is_dir() or (target.exists() and not force and not starts_with(_BEGINNING)(target)):
        raise InputError(f"{target}: it exists and is not a set-up page. Move it away.")
    start = Start.of(path)
    if not start.plan.settings.images:
        raise InputError(
            f"{path}: it has no [images], so there is no picture to click on. Edit it as text, or "
            "fill in the form that `cracktip view` shows for its folder."
        )
    parts = page_parts(start)
    with (
        replacing(target) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="\n") as stream,
    ):
        stream.writelines(parts)
    return target
