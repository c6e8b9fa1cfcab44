"""Calibrate cameras, read a calibration, and triangulate a stereo correlation, from Python."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import dic
import fitting
from pipeline.engine.calibrating import calibrate_files, photograph_files
from pipeline.engine.observer import Observer
from pipeline.errors import InputError
from pipeline.inputs import mismatch
from pipeline.inputs.calibration import is_camera_file, read_rig, write_camera
from pipeline.inputs.placement import FEWEST_MATCHES, on_surface
from pipeline.outputs import Inputs, check_output

Files = str | Path | Iterable[str | Path]
#: The command's options, as its errors name them, and the arguments that stand for them here.
_ARGUMENTS = {
    "--pitch-mm": "pitch_mm",
    "--in-place": "in_place",
    "--second": "second",
}


def _files(given: Files, name: str) -> list[Path]:
    patterns = [given] if isinstance(given, str | Path) else given
    return photograph_files([str(pattern) for pattern in patterns], name)


def calibrate(
    files: Files,
    second: Files = (),
    *,
    pitch_mm: float,
    in_place: str | Path | None = None,
    output: str | Path | None = None,
    force: bool = False,
) -> dic.Calibration:
    """Calibrate one camera or a pair from photographs of a dot grid or chessboard.

    It does what ``cracktip calibrate`` does.

    Parameters
    ----------
    files, second
        Each camera's photographs: a file, a folder, a pattern, or a list of them.
    pitch_mm
        The distance between neighbouring dots or corners, mm.
    in_place
        Of several photographs by one camera, the one with the target in the specimen's place.
    output
        Where to write the file that the setting ``camera.calibration`` names. Default: nowhere.
    force
        Replace an ``output`` that is not a calibration.

    Returns
    -------
    dic.Calibration
        The cameras as its ``rig``, with the evidence for them and any ``warnings``.
    """
    firsts, seconds = _files(files, "files"), _files(second, "second")
    placed = None if in_place is None else Path(in_place)
    try:
        if output is not None:
            inputs = Inputs([*firsts, *seconds, *filter(None, [placed])])
            check_output(Path(output), is_camera_file, inputs, force=force)
        found = calibrate_files(firsts, seconds, pitch_mm, placed, Observer())
    except InputError as error:
        words = re.sub("|".join(_ARGUMENTS), lambda option: _ARGUMENTS[option[0]], str(error))
        raise InputError(words) from None
    if output is not None:
        write_camera(Path(output), found)
    return found


def read_calibration(path: str | Path) -> dic.Rig:
    """Read the cameras from a calibration file.

    Parameters
    ----------
    path
        A file from `calibrate`, OpenCV, DICe, VIC-3D or MatchID. Its content tells which.

    Returns
    -------
    dic.Rig
        One camera or two.
    """
    return read_rig(path)


def stereo_field(correlation: dic.StereoCorrelation, rig: dic.Rig) -> fitting.Field:
    """Triangulate a stereo correlation into a field in the specimen frame.

    The frame lies in the specimen's surface, which is unrolled if it is curved.

    Parameters
    ----------
    correlation
        From `dic.correlate_stereo`, in pixels.
    rig
        The two cameras, from `read_calibration` or a `calibrate` result.

    Returns
    -------
    fitting.Field
        In mm, with ``w`` towards the cameras.
    """
    if len(rig.cameras) != 2:
        raise InputError("rig has one camera. Calibrate the pair, with second.")
    if not isinstance(correlation, dic.StereoCorrelation):
        raise InputError("correlation is one camera's. Make it with correlate_stereo.")
    if (count := np.count_nonzero(valid := correlation.valid)) < FEWEST_MATCHES:
        raise InputError(f"correlation has only {count} points that both cameras followed.")
    first = np.column_stack([correlation.x[valid], correlation.y[valid]])
    second = first + correlation.across[:, valid].T
    # A grid has about the same margin on either side, so it shows the size of its image.
    width, height = rig.size or (int(a.min() + a.max() + 1) for a in (correlation.x, correlation.y))
    some = np.s_[:: count // 2000 + 1]
    if cause := mismatch.about_pair(rig, (width, height), first[some], second[some]):
        raise InputError(f"rig, with this correlation: {cause}")
    points = rig.triangulate(first[some], second[some])[0]
    placement = on_surface(rig, (height, width), points[np.isfinite(points).all(axis=1)])
    return placement.view.field(correlation)
