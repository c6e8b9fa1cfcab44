"""Workbooks, MAT-files and short tables, read back by other libraries than wrote them."""

import re
import shutil
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import pipeline
from pipeline.present.exports import export

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("*.h5"))


def sheets_of(path):
    return pd.read_excel(path, None, engine="calamine", keep_default_na=False, na_values=[""])


def assert_same(read, table):
    assert list(read) == list(table)
    for name, values in table.items():
        if pd.api.types.is_numeric_dtype(values):
            np.testing.assert_allclose(read[name].astype(float), values, rtol=1e-11, err_msg=name)
        else:
            assert read[name].astype(object).fillna("").tolist() == values.tolist(), name


def test_a_workbook_has_a_short_table_and_then_everything(cracktip, store, tmp_path):
    assert cracktip("export", store, "-o", tmp_path / "r.xlsx").status == 0
    sheets, experiment = sheets_of(tmp_path / "r.xlsx"), pipeline.open(store)
    results = experiment.results
    assert " ".join(sheets) == "Summary Results Growth Warnings Overrides Settings Columns"
    assert_same(sheets["Summary"], results[list(sheets["Summary"])])
    assert_same(sheets["Results"], results)
    assert_same(sheets["Growth"], experiment.growth)
    codes = {(row.step, code) for row in results.itertuples() for code in row.warning_codes.split()}
    assert codes and codes <= set(sheets["Warnings"][["step", "code"]].itertuples(index=False))
    settings = sheets["Settings"].set_index("setting")["value"]
    assert settings["material.nu"] == experiment.settings["material"]["nu"]
    units = sheets["Columns"].query("sheet == 'Results'").set_index("column")["unit"]
    assert (list(units.index), units["K_I"]) == (list(results), "MPa√m")


@pytest.mark.parametrize("text", ["=1+1", "#N/A", "_x0041_", "Riß 裂纹 <&>", "007", "bell\a"])
def test_users_text_stays_text_in_a_workbook(store, tmp_path, monkeypatch, text):
    overrides = [{"cycles": [3, 4], "exclude": True, "reason": text}, {"order": 5, "reason": "b"}]
    settings = property(lambda _: {"overrides": overrides})
    monkeypatch.setattr(pipeline.Experiment, "settings", settings)
    path = export(store, tmp_path / "r.xlsx")
    rows = pd.read_excel(path, "Overrides", engine="calamine", dtype=object, na_filter=False)
    assert rows["reason"].tolist() == [text.replace("\a", "\ufffd"), "b"]
    assert rows["cycles"].tolist() == ["[3, 4]", ""]
    with ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_the_short_table_keeps_status_error_bars_and_warnings(cracktip, store, tmp_path):
    assert cracktip("export", store, "--short", "-o", tmp_path / "r.csv").status == 0
    short = pd.read_csv(tmp_path / "r.csv")
    assert {"status", "K_I", "K_I_std", "K_R_std", "a_mm_std", "grade", "warnings"} < set(short)
    assert len(short.columns) < 25
    assert_same(short, pipeline.open(store).results[list(short)])


def test_a_mat_file_has_the_table_or_a_field(store, tmp_path):
    experiment = pipeline.open(store)
    read = loadmat(export(experiment, tmp_path / "r.mat"), simplify_cells=True)
    names = [name for name in read if not name.startswith("__")]
    assert names == [*experiment.results, "units"]
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in names)
    np.testing.assert_array_equal(read["K_I"], experiment.results["K_I"])
    assert read["image"].tolist() == experiment.results["image"].tolist()
    assert read["units"]["K_I"] == "MPa√m"
    read = loadmat(export(experiment, tmp_path / "r.mat", 2), simplify_cells=True)
    np.testing.assert_array_equal(read["v_mm"], experiment.field(2).v)
    assert (read["eyy"].shape, read["units"]["v_mm"]) == (read["v_mm"].shape, "mm")


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_earlier_stores_export(fixture, tmp_path):
    results = pipeline.open(fixture).results
    assert_same(sheets_of(export(fixture, tmp_path / "r.xlsx"))["Results"], results)
    read = loadmat(export(fixture, tmp_path / "r.mat", short=True, all_tips=True))
    np.testing.assert_array_equal(read["K_F"].ravel(), results["K_F"])


def annotate_workbook(path):
    book = openpyxl.load_workbook(path)
    book["Summary"]["Z1"] = "checked"
    book.save(path)


def append_variable(path):
    with path.open("ab") as stream:
        savemat(stream, {"mine": 1.0})


@pytest.mark.parametrize(
    ("name", "edit"), [("r.xlsx", annotate_workbook), ("r.mat", append_variable)]
)
def test_an_export_is_replaced_only_until_somebody_edits_it(store, tmp_path, name, edit):
    path = export(store, tmp_path / name)
    export(store, path)
    edit(path)
    edited = path.read_bytes()
    with pytest.raises(pipeline.InputError, match="force=True"):
        export(store, path)
    assert path.read_bytes() == edited
    assert export(store, path, force=True).read_bytes() != edited


@pytest.mark.parametrize("name", ["r.xlsx", "r.mat"])
def test_no_format_replaces_an_input_or_a_foreign_file(small, store, tmp_path, name):
    path = Path(shutil.copy(small / "loads.csv", tmp_path / name))
    with pytest.raises(pipeline.InputError, match="one of the inputs"):
        export(store, path, force=True)
    path.write_text("notes")
    with pytest.raises(pipeline.InputError, match="not an earlier output"):
        export(store, path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("r.xlsx", ["--step", 2]),
        ("r.xlsx", ["--short"]),
        ("r.mat", ["--cracks"]),
        ("r.csv", ["--short", "--step", 2]),
        ("r.csv", ["--all-tips", "--cracks"]),
    ],
)
def test_an_option_that_does_not_apply_is_refused(cracktip, store, tmp_path, name, words):
    ran = cracktip("export", store, "-o", tmp_path / name, *words)
    assert (ran.status, f"{words[0]} does not apply" in ran.err) == (2, True)
    assert not (tmp_path / name).exists()


def test_in_python_a_refusal_names_the_argument(store, tmp_path):
    with pytest.raises(pipeline.InputError, match="`all_tips` does not apply"):
        export(store, tmp_path / "r.csv", 2, all_tips=True)
