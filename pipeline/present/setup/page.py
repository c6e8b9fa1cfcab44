"""Gather what the set-up page shows, and fill its template."""

import json
from collections.abc import Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from dic.speckle import USUAL
from pipeline.errors import InputError
from pipeline.files import replacing
from pipeline.inputs import images, listing
from pipeline.inputs.calibration import read_rig
from pipeline.inputs.plan import Plan, check_images, make_plan
from pipeline.inputs.settings.base import PLACEHOLDER, flattened, read_toml, validated
from pipeline.inputs.settings.experiment import Settings
from pipeline.inputs.tables.text import read_text
from pipeline.outputs import starts_with
from pipeline.present.setup.pictures import Picture, frame_picture, mask_picture
from pipeline.present.setup.speckle import speckle_map
from pipeline.present.setup.statements import statements

_BEGINNING = '<!DOCTYPE html>\n<html lang="en" data-made-by="cracktip init">'
_SCRIPTS = ("picture", "viewer", "mask", "png", "toml", "form", "tools", "main")
_NOT_FOR_LISTING = ("second_files", "second_reference", "reference_per_cycle")


def _first_camera(path: Path, data: Mapping[str, Any]) -> Plan:
    """The frames that unfinished settings name, with stand-ins for the numbers they may lack."""
    if not isinstance(section := data.get("images"), Mapping):
        raise InputError(
            f"{path}: it has no [images], so there is no picture to click on. Edit it as text."
        )
    listed = {key: value for key, value in section.items() if key not in _NOT_FOR_LISTING}
    stand_in = {"images": listed | {"mm_per_px": 1}, "material": {"E_MPa": 1000, "nu": 0}}
    settings = validated(Settings, stand_in | {"dic": data.get("dic", {})}, path)
    plan = make_plan(settings, path.parent, lambda _: None)
    check_images(plan)
    return plan


def _last(plan: Plan, shape: tuple[int, ...]) -> dict[str, Picture]:
    """The last frame, or one just before it if a test's end cut that short."""
    for frame in reversed(plan.frames[-5:]):
        with suppress(InputError):
            if (grey := frame.source.grey()).shape == shape:
                return {"last": frame_picture(grey) | {"name": frame.source.name}}
    return {}


def _lens_only(calibration: Path) -> bool:
    """Whether a calibration leaves the scale to be given."""
    with suppress(InputError):
        rig = read_rig(calibration)
        return len(rig.cameras) == 1 and not rig.in_place
    return False


def _files_but_mask(plan: Plan, folder: Path) -> list[str] | None:
    """The frames by name, if their pattern would take in the present mask once it is replaced."""
    if plan.mask is None or plan.settings.images is None:
        return None
    found = listing.expand(folder, plan.settings.images.files, "", suffixes=images.SUFFIXES)
    others = [path for path in found if path.resolve() != plan.mask.path.resolve()]
    names = (path.relative_to(folder) if path.is_relative_to(folder) else path for path in others)
    return [name.as_posix() for name in names] if others != found else None


def _known(data: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by dotted key, as JSON can hold them, without those still to be filled in."""
    plain = json.loads(json.dumps(flattened(data), default=str), parse_constant=str)
    return {key: value for key, value in plain.items() if value != PLACEHOLDER}


def write_page(path: Path, *, force: bool = False) -> Path:
    """Write setup.html beside a settings file, which need not be filled in yet."""
    folder, data = path.parent, read_toml(path)
    target = folder / "setup.html"
    if target.is_dir() or (target.exists() and not force and not starts_with(_BEGINNING)(target)):
        raise InputError(f"{target}: it exists and is not a set-up page. Move it away.")
    plan, values = _first_camera(path, data), _known(data)
    reference = plan.reference_for(1)
    grey = reference.grey()
    pictures = {"reference": frame_picture(grey) | {"name": reference.name}}
    pictures |= _last(plan, grey.shape)
    if plan.mask:
        pictures["mask"] = mask_picture(images.white(plan.mask.grey()))
    tiles = {name: picture.pop("tiles") for name, picture in pictures.items()}
    calibration = values.get("camera.calibration")
    text = read_text(path, limit=2**22).replace("\N{NO-BREAK SPACE}", " ")
    given = {
        "width": grey.shape[1],
        "height": grey.shape[0],
        "pictures": pictures,
        "speckle": speckle_map(grey, plan.settings.dic.subset_px or USUAL),
        "statements": statements(text),
        "values": values,
        "lensOnly": bool(calibration) and _lens_only(folder / Path(str(calibration)).expanduser()),
        "filesButMask": _files_but_mask(plan, folder),
    }
    own = files("pipeline.present.setup")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    html = environment.from_string((own / "page.html").read_text("utf-8")).generate(
        name=folder.resolve().name.encode(errors="replace").decode(),
        count=len(plan.frames),
        stereo="images.second_files" in values,
        given=given,
        tiles=tiles,
        style=(own / "page.css").read_text("utf-8"),
        scripts=[(own / f"scripts/{name}.js").read_text("utf-8") for name in _SCRIPTS],
    )
    with replacing(target) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines(html)
    return target
