"""Write fields for ParaView."""

from pathlib import Path

import meshio
import numpy as np

from pipeline.files import replacing
from pipeline.present.exports.fields import field_columns
from pipeline.present.exports.request import Request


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


def write_field(request: Request) -> None:
    """Write one step's field as a mesh."""
    assert request.step is not None
    columns = field_columns(request.experiment, request.step)
    request.check_output(_is_our_mesh)
    _write_vtk(request.path, columns)
