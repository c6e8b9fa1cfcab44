"""No command harms its inputs, or drops or changes an analysis without a word."""

import os
import random
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pipeline
from tests.pipeline.test_tips import processed
from tests.truths import field_of, grid, near_tip

LIFE = """
law = {name = "paris", C = 1e-8, m = 3, rate_unit = "mm/cycle"}
specimen = {type = "MT", width_mm = 100, thickness_mm = 2}
crack = {initial_mm = 5, final_mm = 20}
loading = {file = "blocks.csv", unit = "N"}
"""
READINGS = "N_cycles,a_mm\n" + "".join(
    f"{n}000,{10 + n / 4 + n**2 / 50:.2f}\n" for n in range(1, 9)
)
TABLE = "--specimen", "CT", "--width-mm", 50, "--thickness-mm", 5, "--load-max", 5e3, "--ratio", 0.1


@pytest.fixture
def lab(small_original, tmp_path):
    """A test with its store, some readings, and a case for a life."""
    shutil.copytree(small_original, tmp_path / "test")
    shutil.copy(small_original.parent / "small.h5", tmp_path)
    (tmp_path / "life.toml").write_text(LIFE)
    (tmp_path / "blocks.csv").write_text("max,min,cycles\n10000,1000,1\n")
    (tmp_path / "readings.csv").write_text(READINGS)
    return tmp_path


TEST = [
    "test/experiment.toml",
    "test/loads.csv",
    "test/frames/reference.png",
    "test/frames/step_2.png",
]
#: Each command's words up to its output, and the files that it must leave alone.
COMMANDS = {
    "run": (["run", TEST[0], "-o"], TEST),
    "watch": (["run", TEST[0], "--watch", "--idle", 0, "-o"], TEST[:2]),
    "preview": (["preview", TEST[0], "-o"], TEST),
    "export": (["export", "small.h5", "-o"], ["small.h5", *TEST]),
    "export a step": (["export", "small.h5", "--step", 2, "-o"], ["small.h5", *TEST]),
    "export cracks": (["export", "small.h5", "--cracks", "-o"], ["small.h5", *TEST]),
    "report": (["report", "small.h5", "-o"], ["small.h5", *TEST]),
    "growth": (["growth", "small.h5", "-o"], ["small.h5", *TEST]),
    "growth's page": (["growth", "small.h5", "-o", "g.csv", "--report"], ["small.h5", *TEST]),
    "growth of a table": (["growth", "readings.csv", *TABLE, "-o"], ["readings.csv"]),
    "life": (["life", "life.toml", "-o"], ["life.toml", "blocks.csv"]),
    "calibrate": (["calibrate", "test/frames", "--pitch-mm", 1, "-o"], TEST[2:]),
}


def spellings(name, number):
    """Ways to name a file: as it is, in full, by a detour, and through each kind of link."""
    path = Path(name)
    yield from (path, path.absolute(), Path("test/..", path))
    for link in (os.link, os.symlink) if os.name == "posix" else (os.link,):
        link(path.absolute(), other := Path(f"{link.__name__}-{number}{path.suffix}"))
        yield other


@pytest.mark.parametrize("command", COMMANDS)
def test_no_output_harms_an_input(lab, cracktip, monkeypatch, command):
    monkeypatch.chdir(lab)
    (words, inputs), chance = COMMANDS[command], random.Random(command)
    for number, name in enumerate(inputs):
        before = Path(name).read_bytes()
        outputs = chance.sample(list(spellings(name, number)), 2)
        for output, force in zip(outputs, (["--force"], []), strict=True):
            ran = cracktip(*words, output, *force)
            assert ran.status == 2 and Path(name).read_bytes() == before
            assert re.search("one of the inputs|must end in|with --step", ran.err)


def test_the_rates_beside_an_output_do_not_replace_a_table(lab, cracktip):
    table = shutil.copy(lab / "readings.csv", lab / "a_rates.csv")
    assert cracktip("growth", table, *TABLE, "-o", lab / "a.csv", "--force").status == 2
    assert Path(table).read_text() == READINGS


def test_readings_with_a_lifes_heading_are_no_earlier_output(lab, cracktip):
    assert cracktip("life", lab / "life.toml", "-o", lab / "readings.csv").status == 2
    assert (lab / "readings.csv").read_text() == READINGS
    for final in (20, 25):  # its own output it does replace
        words = "--set", f"crack.final_mm={final}", "-o", lab / "curve.csv"
        assert cracktip("life", lab / "life.toml", *words).status == 0


def test_an_export_that_was_saved_since_is_no_longer_ours(lab, cracktip):
    words = "export", lab / "small.h5", "-o", lab / "k.csv"
    assert cracktip(*words).status == cracktip(*words).status == 0
    pd.read_csv(lab / "k.csv").assign(note="mine").to_csv(
        lab / "k.csv", index=False, lineterminator="\r\n"
    )
    assert cracktip(*words).status == 2


def test_an_export_does_not_replace_the_field_that_its_store_was_made_from(tmp_path, cracktip):
    first = processed(tmp_path, [field_of(grid(4, 0.2), lambda z: near_tip(z, 15), noise=1e-5)])
    (folder := tmp_path / "again").mkdir()
    assert cracktip("export", first.path, "--step", 1, "-o", folder / "field.csv").status == 0
    (folder / "empty.toml").touch()
    changes = {"fields.files": "field.csv", "material.E_MPa": 2e5, "material.nu": 0.3}
    store = pipeline.run(folder / "empty.toml", folder / "out.h5", changes).path
    moved = (folder / "field.csv").rename(folder / "renamed.csv")
    ran = cracktip("export", store, "--step", 1, "-o", moved, "--force")
    assert ran.status == 2 and "one of the inputs" in ran.err


def edit_log(lab, image, load):
    log = pd.read_csv(lab / "test/loads.csv")
    rows = log.iloc[:, 0].astype(str).str.contains(image)
    if not rows.any():
        log.loc[len(log)] = log.iloc[0]
        log.iloc[-1, 0], rows = f"{image}.png", log.index == len(log) - 1
    log.loc[rows, "load_N"] = load
    log.to_csv(lab / "test/loads.csv", index=False)


def test_a_forced_run_on_other_loads_redoes_a_named_analysis(lab, cracktip):
    pipeline.reprocess(lab / "small.h5", {"fit.r0_mm": 2}, "mine")
    edit_log(lab, "step_1", 33)
    words = "run", lab / TEST[0], "-o", lab / "small.h5", "--force"
    live = cracktip(*words, "--watch", "--idle", 0)
    assert live.status == 2 and "'mine' must be redone" in live.err
    ran = cracktip(*words)
    assert "'mine' is redone" in ran.out + ran.err
    mine = pipeline.open(lab / "small.h5", "mine")
    assert mine.results["load_N"][0] == 33 and mine.settings["fit"]["r0_mm"] == 2


def test_another_load_on_the_reference_needs_force(lab):
    settings, changes = lab / TEST[0], {"images.files": "frames/step_2.png"}
    edit_log(lab, "reference", 10)
    before = pipeline.run(settings, lab / "out.h5", changes).results
    edit_log(lab, "reference", 30)
    with pytest.raises(pipeline.InputError, match="the load of the reference has changed"):
        pipeline.run(settings, lab / "out.h5", changes)
    assert pipeline.open(lab / "out.h5").results.equals(before)


def test_a_named_analysis_that_falls_behind_says_so(lab, cracktip):
    settings, store = lab / TEST[0], lab / "out.h5"
    pipeline.run(settings, store, {"images.files": "frames/step_[1-2].png"})
    pipeline.reprocess(store, {"fit.r0_mm": 2}, "mine")
    ran = cracktip("run", settings, "-o", store, "--set", "images.files=frames/step_[1-4].png")
    assert "'mine' has only the first 2 of the 4 steps" in ran.out
    assert "last 2 frames" in repr(pipeline.open(store, "mine"))
    assert "first 2" in cracktip("export", store, "--analysis", "mine", "-o", lab / "k.csv").out
    assert cracktip("reprocess", store, "--from", "mine", "--name", "mine").status == 0
    assert len(pipeline.open(store, "mine").results) == 4
