"""Write results and fields for spreadsheets and for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np
from matplotlib.figure import Figure

from fitting.measures.strain import strain_of
from pipeline.errors import InputError
from pipeline.files import replacing, write_csv
from pipeline.outputs import check_output, our_table
from pipeline.present.figures import sheets
from pipeline.study import paths
from pipeline.study.experiment import Experiment, stored

_HEADINGS = (
    "step,image,cycle,load_N,status,",
    "x_mm,y_mm,u_mm,v_mm,valid",
    ",".join(paths.COLUMNS),
)
_VTK = (".vtu", ".vtk")
_MAKER = "cracktip export"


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


def _write_vtk(path: Path, columns: dict[str, np.ndarray]) -> None:
    """Quadrilaterals between valid points of a grid, or else the valid points alone."""
    valid = columns["valid"] == 1
    number = np.cumsum(valid).reshape(valid.shape) - 1
    cells = ("vertex", number[valid][:, None])
    if valid.ndim == 2:
        corners = (np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:], np.s_[:-1, :-1])
        whole = np.all([valid[corner] for corner in corners], axis=0)
        if whole.any():
            cells = ("quad", np.column_stack([number[corner][whole] for corner in corners]))
    data = {name: values[valid] for name, values in columns.items() if name != "valid"}
    points, data["displacement_mm"] = (
        np.column_stack([data.pop(f"{axis}_mm", np.zeros(valid.sum())) for axis in axes])
        for axes in ("xyz", "uvw")
    )
    with replacing(path) as draft:
        meshio.Mesh(points, [cells], data).write(draft, path.suffix[1:].lower())


def _is_our_mesh(path: Path) -> bool:
    with path.open("rb") as stream:
        return b"meshio" in stream.read(300)


def _is_our_picture(path: Path) -> bool:
    with path.open("rb") as stream:
        return _MAKER.encode() in stream.read(500)


def _write_maps(experiment: Experiment, path: Path, step: int | None, *, force: bool) -> None:
    if step is None:
        raise InputError(f"{path}: a picture shows one step's maps. Choose it with --step.")
    experiment.field(step)  # says why, if the step has none
    check_output(path, _is_our_picture, stored(experiment).inputs, force=force)
    figure = sheets.overview(experiment, step, figure=Figure(sheets.SIZE))
    with replacing(path) as draft:
        figure.savefig(draft, format="png", dpi=150, metadata={"Software": _MAKER})


def _write_table(
    experiment: Experiment, path: Path, columns: Mapping[str, np.ndarray], force: bool
) -> None:
    is_ours = our_table(*_HEADINGS, again=columns)
    check_output(path, is_ours, stored(experiment).inputs, force=force)
    write_csv(path, columns)


def export_cracks(experiment: Experiment, path: Path, step: int | None, *, force: bool) -> None:
    """Write the cracks' paths of one step, or of all."""
    if path.suffix.lower() not in (".csv", ".txt"):
        raise InputError(f"{path}: --cracks writes a table, so the name must end in .csv.")
    _write_table(experiment, path, paths.paths(stored(experiment), step), force)


def export(
    experiment: Experiment, path: Path, step: int | None, *, force: bool, all_tips: bool = False
) -> None:
    """Write the results table or, with a step, its field. The suffix chooses the form."""
    if all_tips and step is not None:
        raise InputError(f"{path}: --all-tips is for the table of results. Leave out --step.")
    if path.suffix.lower() == ".png":
        return _write_maps(experiment, path, step, force=force)
    as_vtk = path.suffix.lower() in _VTK
    if as_vtk and step is None:
        raise InputError(f"{path}: a VTK file holds one field. Choose it with --step.")
    if path.suffix.lower() not in (*_VTK, ".csv", ".txt"):
        raise InputError(
            f"{path}: the name must end in .csv, in .vtu or .vtk for ParaView, or in .png for maps."
        )
    columns = stored(experiment).tips() if all_tips else stored(experiment).table()
    columns = columns if step is None else field_columns(experiment, step)
    if as_vtk:
        check_output(path, _is_our_mesh, stored(experiment).inputs, force=force)
        _write_vtk(path, columns)
    else:
        _write_table(experiment, path, {name: v.ravel() for name, v in columns.items()}, force)
