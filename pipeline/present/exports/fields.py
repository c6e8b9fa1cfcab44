"""The columns that every export of a field has."""

import numpy as np

from fitting.measures.strain import strain_of
from pipeline.study.experiment import Experiment, stored


def unit_of(name: str) -> str:
    """Return the unit of one of a field's columns, which its name ends in unless it has none."""
    ending = name.rpartition("_")[2]
    return ending if ending in ("mm", "px", "MPa") else "1"


def field_columns(experiment: Experiment, step: int) -> dict[str, np.ndarray]:
    """A step's field in the specimen frame, in the shape of its grid if it has one."""
    field = experiment.field(step)
    columns: dict[str, np.ndarray] = {
        "x_mm": field.x,
        "y_mm": field.y,
        "u_mm": field.u,
        "v_mm": field.v,
    }
    columns["valid"] = field.valid.astype(np.uint8)
    if field.w is not None:
        columns |= {"z_mm": np.zeros_like(field.x) if field.z is None else field.z, "w_mm": field.w}
    measurement = stored(experiment).measurement(step)
    if measurement and (found := measurement.correlation):
        columns |= {
            "col_px": found.x,
            "row_px": found.y,
            "zncc": found.zncc,
            "status": found.status,
        }
        if strain := stored(experiment).strain(step):
            columns |= strain
        elif found.valid.any():
            columns |= strain_of(field, stored(experiment).setup(step))
    return columns
