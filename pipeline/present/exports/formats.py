"""List the formats, and choose one by a file's suffix and the options given."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pipeline.engine.observer import Observer
from pipeline.errors import InputError
from pipeline.present.exports import matlab, movie, paraview, picture, tables, workbook
from pipeline.present.exports.request import Request
from pipeline.study.experiment import Experiment

#: The arguments of `export` that only some formats take. Messages put them in backticks.
OPTIONS = ("step", "all_tips", "short", "cracks", "quantity", "limits", "smooth_mm", "fps")


@dataclass(frozen=True)
class Format:
    """One thing that can be written: the option that it ``needs``, and others that it ``takes``."""

    contents: str
    suffixes: tuple[str, ...]
    write: Callable[[Request], None]
    needs: str | None = None
    takes: tuple[str, ...] = ()


_CSV = (".csv", ".txt")
_OF_A_MAP = ("quantity", "limits", "smooth_mm")
#: The first one is used that has the suffix, and is given the option that it needs.
_FORMATS = (
    Format("the cracks' paths", _CSV, tables.write_cracks, "cracks", ("step",)),
    Format("one step's field", _CSV, tables.write_field, "step"),
    Format("the table of results", _CSV, tables.write_results, None, ("all_tips", "short")),
    Format("a workbook", (".xlsx",), workbook.write, None, ("all_tips",)),
    Format("one step's field", (".mat",), matlab.write_field, "step"),
    Format("the table of results", (".mat",), matlab.write_results, None, ("all_tips", "short")),
    Format("one step's field", (".vtu", ".vtk"), paraview.write_field, "step"),
    Format("one step's maps", (".png",), picture.write, "step", _OF_A_MAP),
    Format("a time series of every step", (".pvd",), paraview.write_series),
    Format("a movie of every step", (".mp4", ".gif"), movie.write, None, (*_OF_A_MAP, "fps")),
)


def _suffixes(forms: Iterable[Format]) -> str:
    *others, last = dict.fromkeys(suffix for form in forms for suffix in form.suffixes)
    return f"{', '.join(others)} or {last}" if others else last


def _format_for(request: Request) -> Format:
    """Return the format that was asked for, and refuse any option that it would ignore."""
    path = request.path
    values = {name: getattr(request, name) for name in OPTIONS}
    given = [name for name, value in values.items() if value is not None and value is not False]
    offered = [form for form in _FORMATS if path.suffix.lower() in form.suffixes]
    if not offered:
        raise InputError(f"{path}: the name must end in {_suffixes(_FORMATS)}.")
    chosen = next((form for form in offered if form.needs in (None, *given)), offered[0])
    for name in given:
        takers = [form for form in _FORMATS if name in (form.needs, *form.takes)]
        if not any(form in offered for form in takers):
            raise InputError(
                f"{path}: `{name}` does not apply to {chosen.contents} in a {path.suffix} file. "
                f"Leave it out, or else the name must end in {_suffixes(takers)}."
            )
        if chosen not in takers:
            raise InputError(
                f"{path}: `{name}` does not apply to {chosen.contents}. "
                f"Leave out `{name}` or `{chosen.needs}`."
            )
    if chosen.needs not in (None, *given):
        raise InputError(f"{path}: this holds {chosen.contents}. Choose it with `step`.")
    return chosen


def export(
    experiment: Experiment | str | Path,
    path: str | Path,
    step: int | None = None,
    *,
    force: bool = False,
    all_tips: bool = False,
    short: bool = False,
    cracks: bool = False,
    quantity: str | None = None,
    limits: tuple[float, float] | None = None,
    smooth_mm: float | None = None,
    fps: float | None = None,
    observer: Observer | None = None,
) -> Path:
    """Write a test's results or fields to a file, in the format that its suffix names.

    Parameters
    ----------
    experiment
        An open experiment, or the path of a store.
    path
        The file to write. Without ``step``: the results as .csv, .xlsx or .mat, a movie as .mp4
        or .gif, or a time series for ParaView as .pvd.
    step
        Write this step's field as .csv, .mat, .vtu or .vtk, or its maps as .png.
    force
        Replace a file that is not an earlier export. An input of the test is never replaced.
    all_tips
        Give the results a row for each tip of each step.
    short
        Keep only the main columns of the results, with their error bars, status and warnings.
    cracks
        Write the cracks' paths as .csv: of ``step``, or of every step.
    quantity
        What a movie or picture shows, as for `plots.field`. Default: the displacement across
        the crack, or for a picture the report's four maps.
    limits
        The two ends of its colour scale, in the colour bar's unit: µm, % or MPa.
    smooth_mm
        Smooth a movie's or picture's maps over this length, mm.
    fps
        A movie's steps per second. Default: 5.
    observer
        Is told the progress of a movie or a time series.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If an option does not apply to the format, or the file may not be replaced.

    Examples
    --------
    >>> export("results.h5", "results.xlsx")
    >>> export("results.h5", "strain.mp4", quantity="eyy", limits=(-0.5, 0.5))
    """
    request = Request(
        experiment if isinstance(experiment, Experiment) else Experiment(experiment),
        Path(path),
        force=force,
        observer=observer or Observer(),
        step=step,
        all_tips=all_tips,
        short=short,
        cracks=cracks,
        quantity=quantity,
        limits=limits,
        smooth_mm=smooth_mm,
        fps=fps,
    )
    chosen = _format_for(request)
    if smooth_mm is not None and not 0 <= smooth_mm < math.inf:
        raise InputError(f"`smooth_mm` must be a length in mm, not {smooth_mm}.")
    chosen.write(request)
    return request.path
