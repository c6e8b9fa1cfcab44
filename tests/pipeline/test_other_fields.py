"""Fields that people bring from elsewhere: one component, MAT-files, Abaqus and half models."""

import h5py
import numpy as np
import pytest

import pipeline
from pipeline.inputs import assumed, fields
from pipeline.inputs.imported import imported_field
from pipeline.inputs.settings.sources import Fields
from pipeline.inputs.source import Source
from pipeline.store import records


def mode_one(z):
    """u + iv in mm about a tip at the origin with a K_I of 15, in plane stress."""
    kappa, shear = (3 - 0.33) / 1.33, 72000 / 2.66
    size = 15 * np.sqrt(1000 * abs(z) / (2 * np.pi)) / (2 * shear)
    return size * (kappa - np.cos(np.angle(z))) * np.exp(0.5j * np.angle(z))


GRID = np.linspace(-6, 6, 41) + 1j * np.linspace(-5.85, 5.85, 40)[:, None]
Z = GRID.ravel()
MOTION = mode_one(Z)


def write_table(path, **columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.8g", ",", header=",".join(columns), comments="")
    return path


def first_lines(path, **settings):
    return " ".join(assumed.about_fields([Source(path)], Fields(files=path.name, **settings)))


@pytest.mark.parametrize("other", [None, 0.0, np.nan])
@pytest.mark.parametrize(("name", "absent"), ["uv", "vu"])
def test_one_component_is_read_said_and_stored(tmp_path, name, absent, other):
    columns = {name: MOTION.real if name == "u" else MOTION.imag}
    if other is not None:
        columns[absent] = np.full(Z.size, other)
    path = write_table(tmp_path / "field.csv", x=Z.real, y=Z.imag, **columns)
    field = pipeline.read_field(path)
    assert field.components == name
    assert field.valid.all()
    assert getattr(field, name) == pytest.approx(columns[name])
    assert f"{name} alone is fitted" in first_lines(path)
    with h5py.File(tmp_path / "store.h5", "w") as store:
        records.write_export(store, "field", fields.read_export(path))
        stored = records.read_export(store["field"])
    assert imported_field(stored, Fields(files="field.csv")).components == name
