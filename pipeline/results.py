"""Complete each step's row with what depends on the loads and the specimen, and tabulate."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline import coordinates
from pipeline.columns import RESULTS
from pipeline.plan import Frame
from pipeline.settings.experiment import Settings

Row = dict[str, Any]


def _crack_length(row: Mapping[str, Any], settings: Settings) -> Row:
    """The datum's length, plus the tip's distance past the datum along the crack's overall line."""
    specimen = settings.specimen
    if specimen is None or specimen.datum_length_mm is None or "_tip" not in row:
        return {"a_from": ""}
    datum = coordinates.either(specimen.datum_px, specimen.datum_mm, settings.mm_per_px)
    past = float(np.subtract(row["_tip"], datum or (0, 0)) @ row["_heading"])
    return {"a_mm": specimen.datum_length_mm + past, "a_mm_std": row["_tip_std"]}


def complete(
    own: Mapping[str, Any], frame: Frame, reference_load: float, settings: Settings
) -> Row:
    """A step's whole row, from the part that its image alone decides."""
    row = {
        "step": frame.step,
        "image": frame.source.name,
        "cycle": frame.cycle,
        "load_N": frame.load,
    }
    row |= {**own, **_crack_length(own, settings), "reference_load_N": reference_load}
    warnings = list(own["warnings"])
    if settings.loads.file and math.isnan(frame.load) and math.isnan(frame.cycle):
        warnings.append("the load log has nothing for this frame")
    if own["status"] == "ok" and abs(reference_load) > np.fmax(0.01 * abs(frame.load), 0):
        warnings.append(f"K is relative to a reference under {reference_load:.4g} N")
    if settings.specimen and "a_mm" in row and not math.isnan(frame.load):
        specimen, length = settings.specimen.build(), float(row["a_mm"])  # type: ignore[arg-type]
        row["K_nominal"] = float(specimen.K(frame.load, length))
        warnings += specimen.doubts(frame.load, length, settings.material.yield_MPa)
    return row | {"warnings": "; ".join(warnings)}


def tabulate(
    rows: Iterable[Mapping[str, Any]], units: Mapping[str, str] = RESULTS
) -> dict[str, NDArray[Any]]:
    """Rows as columns. Numbers that are absent are NaN, and text that is absent is empty."""
    rows = list(rows)
    table = {
        name: np.array(
            [row.get(name, math.nan if unit else "") for row in rows], float if unit else object
        )
        for name, unit in units.items()
    }
    if "step" in table:
        table["step"] = table["step"].astype(int)
    return table
