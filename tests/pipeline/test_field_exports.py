"""Movies, time series and single fields, read back and compared with closed forms."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import av
import meshio
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image, ImageSequence
from scipy.io import loadmat

import pipeline
from pipeline.present.exports import export, paraview
from pipeline.present.figures import frames
from tests.truths import grid, near_tip

#: K_I of each step. The second step's file is unreadable, and the last step is excluded.
K = (10, None, 20, 200)
SETTINGS = """
fields.files = "f*.csv"
loads.file = "loads.txt"
material = { E_MPa = 200000, nu = 0.3 }
overrides = [{ images = ["f4.csv"], exclude = true, reason = "=flicker" }]
"""
FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("*.h5"))


def imported(folder, z, k_values=K):
    for number, k in enumerate(k_values, 1):
        w = near_tip(z, k or 0)
        table = pd.DataFrame({"x_mm": z.real, "y_mm": z.imag, "u_mm": w.real, "v_mm": w.imag})
        (folder / f"f{number}.csv").write_text(table.to_csv(index=False) if k else "lost")
    loads = [f"f{n}.csv,{100 * n},{50 * (k or 1)}" for n, k in enumerate(k_values, 1)]
    (folder / "loads.txt").write_text("\n".join(["image,cycle,load_N", *loads]))
    settings = SETTINGS if len(k_values) == 4 else SETTINGS.partition("overrides")[0]
    (folder / "e.toml").write_text(settings)
    return pipeline.run(folder / "e.toml", folder / "out.h5")


@pytest.fixture(scope="module")
def lattice(tmp_path_factory):
    found = imported(tmp_path_factory.mktemp("lattice"), grid(4, 0.1).ravel())
    assert found.results["status"].tolist() == ["ok", "unreadable", "ok", "excluded"]
    return found


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    """Jittered points, with a hole of 0.6 mm radius about (2.5, 2.5)."""
    z = grid(4, 0.1).ravel()
    z = z + np.random.default_rng(1).uniform(-0.03, 0.03, (z.size, 2)) @ [1, 1j]
    return imported(tmp_path_factory.mktemp("scattered"), z[np.abs(z - 2.5 - 2.5j) > 0.6], [10])


def true_eyy(z, k):
    return (near_tip(z + 1e-6j, k) - near_tip(z, k)).imag / 1e-6


@pytest.mark.parametrize("layout", ["lattice", "scattered"])
def test_imported_fields_get_their_strains_in_every_format(request, tmp_path, layout):
    experiment = request.getfixturevalue(layout)
    table = pd.read_csv(export(experiment, tmp_path / "f.csv", 1))
    z = (table["x_mm"] + 1j * table["y_mm"]).to_numpy()
    away = (np.abs(z) > 1) & (np.abs(z) < 3) & (np.abs(z.imag) > 0.3)
    error = (table["eyy"] - true_eyy(z, 10))[away]
    assert error.count() > 0.97 * away.sum()
    assert error.abs().max() < 0.04 * true_eyy(z, 10)[away].max()
    for eyy in (
        loadmat(export(experiment, tmp_path / "f.mat", 1))["eyy"].ravel(),
        meshio.read(export(experiment, tmp_path / "f.vtu", 1)).point_data["eyy"],
    ):
        np.testing.assert_allclose(eyy, table["eyy"], rtol=1e-9)


def corners_of(mesh):
    (block,) = mesh.cells
    return (mesh.points[:, 0] + 1j * mesh.points[:, 1])[block.data]


def bridges_of(corners):
    """Return the middles of the cells that have corners on both sides of the x axis."""
    return corners[(corners.imag.min(axis=1) < 0) & (corners.imag.max(axis=1) > 0)].mean(axis=1)


def test_a_series_lists_each_step_with_a_field_and_no_cell_bridges_the_crack(
    cracktip, lattice, tmp_path
):
    ran = cracktip("export", lattice.path, "-o", tmp_path / "a&b.pvd")
    assert (ran.status, "step 2" in ran.err) == (0, True)
    entries = list(ElementTree.parse(tmp_path / "a&b.pvd").iter("DataSet"))
    assert [entry.get("timestep") for entry in entries] == ["1", "3", "4"]
    for entry, k in zip(entries, filter(None, K), strict=True):
        mesh = meshio.read(tmp_path / entry.get("file"))
        true = near_tip(mesh.points[:, 0] + 1j * mesh.points[:, 1], k)
        np.testing.assert_allclose(mesh.point_data["displacement_mm"][:, 1], true.imag, atol=1e-9)
        assert set(mesh.point_data["load_N"]) == {50 * k}
        assert bridges_of(corners_of(mesh)).real.min() == pytest.approx(0, abs=0.2)


def test_scattered_points_give_triangles_that_span_neither_crack_nor_hole(scattered, tmp_path):
    corners = corners_of(meshio.read(export(scattered, tmp_path / "f.vtk", 1)))
    assert bridges_of(corners).real.min() == pytest.approx(0, abs=0.25)
    assert np.abs(corners.mean(axis=1) - 2.5 - 2.5j).min() > 0.5
    sides = corners[:, 1:] - corners[:, :1]
    area = np.abs((sides[:, 0].conj() * sides[:, 1]).imag).sum() / 2
    assert area == pytest.approx(7.9**2 - np.pi * 0.6**2 - 0.4, rel=0.02)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_series_is_replaced_whole_or_not_at_all(lattice, scattered, tmp_path, monkeypatch):
    path = export(scattered, tmp_path / "s.pvd")
    before, mesh = contents(tmp_path), paraview._mesh

    def interrupted(store, results, step):
        if step == 4:
            raise KeyboardInterrupt
        return mesh(store, results, step)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(paraview, "_mesh", interrupted)
        export(lattice, path)
    assert contents(tmp_path) == before
    export(lattice, path)
    (tmp_path / "s_steps/notes.txt").write_text("mine")
    export(scattered, path)
    assert contents(tmp_path) == before | {"notes.txt": b"mine"}


def test_a_series_spares_another_programs_mesh_and_any_input(scattered, tmp_path):
    (piece := tmp_path / "s_steps/step_00001.vtu").parent.mkdir()
    meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]).write(piece)
    with pytest.raises(pipeline.InputError, match="not an earlier output"):
        export(scattered, tmp_path / "s.pvd")
    shutil.copy(scattered.path.with_name("f1.csv"), piece)
    with pytest.raises(pipeline.InputError, match="one of the inputs"):
        export(scattered, tmp_path / "s.pvd", force=True)
    assert not (tmp_path / "s.pvd").exists()


def pictures_of(path):
    if path.suffix == ".gif":
        with Image.open(path) as image:
            own = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)]
            return own, 1000 / image.info["duration"]
    with av.open(path) as container:
        own = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
        return own, container.streams.video[0].average_rate


def value_at(picture, z, limit):
    """Read a point's value from a frame's colour. The square field fills the map's height."""
    left, bottom, width, height = np.multiply(frames._MAP, frames.SIZE_PX * 2)
    column = left + width / 2 + (z.real + 0.037) * height / 7.9
    row = frames.SIZE_PX[1] - (bottom + height / 2 + (z.imag + 0.023) * height / 7.9)
    scale = 255 * colormaps["RdBu_r"](np.arange(256))[:, :3]
    nearest = np.linalg.norm(scale - picture[round(row), round(column)], axis=1).argmin()
    return limit * (nearest / 127.5 - 1)


@pytest.mark.parametrize("name", ["m.mp4", "m.gif"])
def test_a_movie_has_every_step_on_one_colour_scale(cracktip, lattice, tmp_path, name):
    words = "--quantity", "v", "--limits", -12, 12, "--fps", 4
    assert cracktip("export", lattice.path, "-o", tmp_path / name, *words).status == 0
    pictures, fps = pictures_of(tmp_path / name)
    assert (len(pictures), fps) == (4, 4)
    for row in (0, 2):
        for z in np.array([-3 + 1j, -1 - 2j]):
            true = 1000 * near_tip(z, K[row]).imag
            assert value_at(pictures[row], z, 12) == pytest.approx(true, abs=0.5)
    assert np.ptp(pictures[1][150, 400]) < 8  # the step with no field is grey, not the last one
    export(lattice, tmp_path / name, smooth_mm=0.5)  # our own movie is replaced
    (tmp_path / name).write_bytes(b"a holiday film")
    assert "not an earlier output" in cracktip("export", lattice.path, "-o", tmp_path / name).err


def test_a_movies_own_limits_suit_the_highest_step_that_is_not_excluded(lattice):
    low, high = frames.choose_framing(lattice, "v", None, None).limits
    assert -low == high == pytest.approx(1000 * near_tip(grid(4, 0.1), 20).imag.max(), rel=0.03)
    results = {name: values.to_numpy() for name, values in lattice.results.items()}
    assert frames.caption(results, 3) == "step 4    cycle 400    load 10000 N    excluded"


@pytest.mark.parametrize(
    ("name", "words", "said"),
    [
        ("m.mp4", ["--step", 1], "--step does not apply"),
        ("m.pvd", ["--quantity", "eyy"], "--quantity does not apply"),
        ("m.vtu", ["--step", 1, "--smooth-mm", 0], "--smooth-mm does not apply"),
        ("m.png", ["--step", 1, "--fps", 2], "--fps does not apply"),
        ("m.mp4", ["--limits", 1, 1], "--limits must be"),
        ("m.mp4", ["--limits", "nan", 1], "--limits must be"),
        ("m.gif", ["--fps", 0], "--fps must be"),
        ("m.mp4", ["--smooth-mm", -1], "--smooth-mm must be"),
        ("m.mp4", ["--quantity", "strain"], "von_mises_strain"),
        ("m.mp4", ["--quantity", "w"], "two cameras"),
        ("m.vtu", ["--step", 2], "step 2 has no field"),
    ],
)
def test_bad_options_are_refused(cracktip, lattice, tmp_path, name, words, said):
    ran = cracktip("export", lattice.path, "-o", tmp_path / name, *words)
    assert (ran.status, said in ran.err) == (2, True), ran.err
    assert not list(tmp_path.iterdir())


def test_an_excluded_step_exports(lattice, tmp_path):
    assert pd.read_csv(export(lattice, tmp_path / "f.csv", 4))["eyy"].count() > 5000
    for options in ({}, {"quantity": "von_mises_stress"}):
        assert np.std(Image.open(export(lattice, tmp_path / "f.png", 4, **options))) > 20
    sheets = pd.read_excel(export(lattice, tmp_path / "r.xlsx"), None, engine="calamine")
    assert sheets["Summary"]["status"][3] == "excluded"
    assert sheets["Overrides"]["reason"].tolist() == ["=flicker"]


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_earlier_stores_give_a_series_and_a_movie(fixture, tmp_path):
    count = len(pipeline.open(fixture).results)
    assert len(pictures_of(export(fixture, tmp_path / "m.mp4", quantity="eyy"))[0]) == count
    assert len(list(ElementTree.parse(export(fixture, tmp_path / "s.pvd")).iter("DataSet")))
