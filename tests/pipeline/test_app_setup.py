"""From a bare folder to results in the app, with no editor."""

import shutil
import threading
import tomllib
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import pipeline
from pipeline.app.jobs import BackgroundJob
from pipeline.app.server import App
from pipeline.app.session import Session
from pipeline.app.setup_files import DRAFT_NAME
from pipeline.inputs.scaffold import first_settings
from tests.browsing import chromium
from tests.pipeline.test_setup_page import entry, fill
from tests.pipeline.test_setup_tools import OVERRIDES, TRIANGLE, box, click, value


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def serve(browser):
    """Start the app on a folder, and open its set-up in a page that must raise no error."""

    @contextmanager
    def serve(folder):
        with App(Session(folder)) as app:
            page = browser.new_page(viewport={"width": 1280, "height": 720})
            problems = []
            for event in ("pageerror", "dialog"):
                page.on(event, lambda problem: problems.append(problem))
            page.route("**/review", lambda route: route.fulfill(body="the review"))
            page.goto(app.url.replace("/?", "/setup?"))
            yield page
            page.wait_for_function("() => typeof server === 'undefined' || !server.sending")
            page.close()
        assert problems == []

    return serve


@pytest.fixture
def typed(small_original):
    """What a user would type about the small experiment."""
    known = tomllib.loads((small_original / "experiment.toml").read_text())
    keys = ("images.mm_per_px", "material.E_MPa", "material.nu", "specimen.thickness_mm")
    return {key: known[key.split(".")[0]][key.split(".")[1]] for key in keys}


@pytest.fixture
def bare(small_original, tmp_path):
    """A reference and two frames, with nothing else."""
    (folder := tmp_path / "bare").mkdir()
    for name in ("reference.png", "step_2.png", "step_4.png"):
        shutil.copy(small_original / "frames" / name, folder)
    return folder


def save(page):
    page.click("#save")
    page.wait_for_function("() => !server.busy")
    return page.inner_text("#save-error")


def run_to_review(page, button="#run"):
    page.click(button)
    page.wait_for_url("**/review", timeout=180_000)


def settings_in(folder):
    return tomllib.loads((folder / "experiment.toml").read_text("utf-8"))


def test_a_bare_folder_gets_results_through_a_stop_and_restarts(
    serve, bare, typed, small_original, monkeypatch
):
    with serve(bare) as page:
        assert page.is_disabled("#run")
        fill(page, {"material.nu": typed.pop("material.nu")})
        page.click("#tool-polygon")
        click(page, (0, 0), (40, 0))
    assert not (bare / "experiment.toml").exists()

    advance, one_is_done = BackgroundJob.advance, threading.Event()

    def advance_and_wait_for_the_stop(job):
        if not one_is_done.is_set():
            one_is_done.set()
            assert job._stopping.wait(60)
        advance(job)

    monkeypatch.setattr(BackgroundJob, "advance", advance_and_wait_for_the_stop)
    with serve(bare) as page:
        click(page, (0, 40))
        fill(page, typed)
        entry(page, "camera.lens").select_option("telecentric")
        page.click("#run")
        page.wait_for_selector("#run-progress[max='2']", timeout=180_000)
        assert "The view is 8.4 by 5.2 mm" in page.inner_text("#run-notes")
        assert one_is_done.wait(180)
        page.reload()
        page.wait_for_selector("#run-stop")
    assert list((bare / "results.h5.partial").glob("*.shard"))

    with serve(bare) as page:
        assert page.is_disabled("#save") and page.is_hidden("#restored")
        run_to_review(page)
    truth = pd.read_csv(small_original / "truth.csv")["K_I"][[1, 3]]
    np.testing.assert_allclose(pipeline.open(bare / "results.h5").results["K_I"], truth, rtol=0.03)
    mask = np.asarray(Image.open(bare / "mask.png"))
    assert (mask[5, 5], mask[100, 100], (bare / DRAFT_NAME).exists()) == (False, True, False)


def field_folder(small_original, folder):
    experiment = pipeline.open(small_original.parent / "small.h5")
    for step in (2, 4):
        field = experiment.field(step)
        columns = {f"{name} [mm]": np.ravel(getattr(field, name)) for name in "xyuv"}
        pd.DataFrame(columns).dropna()[::2].to_csv(folder / f"field_{step}.csv", index=False)
    return folder


def test_fields_are_run_and_their_results_replaced_only_when_the_user_agrees(
    serve, small_original, small_results, typed, tmp_path
):
    folder, store = field_folder(small_original, tmp_path), tmp_path / "results.h5"
    del typed["images.mm_per_px"]
    store.write_text("my notes")
    with serve(folder) as page:
        setup = page.url
        assert page.is_hidden("#view")
        fill(page, typed | {"tip": "4, 2"})
        assert "outside the field" in page.inner_text("#tip-problem")
        fill(page, {"tip": ""})
        page.click("#run")
        page.wait_for_selector("#run-error:has-text('not a store')")
        assert store.read_text() == "my notes" and page.is_hidden("#run-replace")
        store.unlink()
        page.click("#run-close")
        run_to_review(page)
        before, contents = pipeline.open(store).results["K_I"], store.read_bytes()
        np.testing.assert_allclose(before, small_results["K_I"][[1, 3]], rtol=0.03)

        page.goto(setup)
        run_to_review(page)
        page.goto(setup)
        fill(page, {"material.E_MPa": 2 * typed["material.E_MPa"]})
        page.click("#run")
        page.wait_for_selector("#run-replace")
        question = page.inner_text("#run-status")
        assert "material.E_MPa was" in question and "--" not in question
        assert store.read_bytes() == contents
        run_to_review(page, "#run-replace")
    np.testing.assert_allclose(pipeline.open(store).results["K_I"], 2 * before, rtol=0.01)


def test_a_log_that_names_no_frames_is_joined_from_the_form(serve, bare, typed):
    (bare / "rig.csv").write_text("time (s),Force\n" + "".join(f"{t},{t}\n" for t in range(9)))
    with serve(bare) as page:
        assert "choose it" in page.inner_text("#loads-note")
        fill(page, typed)
        entry(page, "loads.file").select_option("rig.csv")
        assert "loads.unit" in save(page)
        assert not (bare / "experiment.toml").exists()
        entry(page, "loads.unit").select_option("kN")
        fill(page, {"loads.frame_interval_s": 2})
        assert save(page) == ""
        assert "by time" in page.inner_text("#save-notes")
    assert settings_in(bare)["loads"] == {"file": "rig.csv", "unit": "kN", "frame_interval_s": 2}


def test_saving_keeps_the_users_mask_comments_and_later_changes(serve, small):
    theirs = np.ones((260, 420), bool)
    theirs[-10:] = False
    Image.fromarray(theirs).save(small / "mask.png")
    path, original = small / "experiment.toml", (small / "mask.png").read_bytes()
    path.write_text(path.read_text().replace("[images]", '[images]\nmask = "mask.png"  # mine'))
    with serve(small) as page:
        box(page, "out", (299.5, 99.5), (319.5, 119.5))
        path.write_text(path.read_text() + OVERRIDES)
        assert "has changed since" in save(page)
        page.reload()
        assert save(page) == ""
        page.click("#tool-polygon")
        click(page, *TRIANGLE)
        assert save(page) == ""
    assert sorted(file.name for file in small.glob("*.png")) == ["mask-2.png", "mask.png"]
    assert (small / "mask.png").read_bytes() == original
    assert 'mask = "mask-2.png"  # mine' in path.read_text() and OVERRIDES in path.read_text()
    mask = np.asarray(Image.open(small / "mask-2.png"))
    assert [mask[255, 300], mask[110, 310], mask[40, 40], mask[200, 200]] == [0, 0, 0, 1]


def test_the_server_checks_what_it_is_sent_and_then_writes_nothing(serve, small):
    path = small / "experiment.toml"
    text, names = path.read_text(), set(small.iterdir())
    shutil.copy(small / "loads.csv", small.parent)
    wrong = [
        ({"text": text.replace("E_MPa", "E_GPa")}, "did you mean material.E_MPa"),
        ({"text": text.replace('"loads.csv"', '"../loads.csv"')}, "not a file inside"),
        ({"text": text.replace("step_*", "shot_*")}, "no file matches"),
        ({"text": "[images"}, "experiment.toml"),
        ({"text": 3}, "no settings"),
        ({"text": text, "mask": "AAAA"}, "not a PNG of 420 x 260"),
        ({"text": text, "mask": 3}, "base64"),
    ]
    send = "body => ask('setup/save', {...body, version: given.version}).catch((e) => e.message)"
    with serve(small) as page:
        for body, words in wrong:
            assert words in page.evaluate(send, body)
    assert (path.read_text(), set(small.iterdir())) == (text, names)


def test_an_empty_broken_or_ambiguous_folder_is_explained(serve, small_original, typed, tmp_path):
    with serve(tmp_path) as page:
        assert "neither two images" in page.inner_text(".error")
        (tmp_path / "experiment.toml").write_text("[images]\nfiles = <b>x</b>")
        page.reload()
        assert "<b>x</b>" in page.inner_text(".error")
        (tmp_path / "experiment.toml").unlink()
        for name in ("a_1", "a_2", "a_3", "b_1", "b_2"):
            shutil.copy(small_original / "frames/reference.png", tmp_path / f"{name}.png")
        page.reload()
        page.click("text=b_1.png to b_2.png: 2 files")
        fill(page, typed)
        assert "a_1.png" in page.inner_text("#remarks") and value(page, "loads.file") == ""
        page.click("#run")
        page.wait_for_selector("#run-title:text('No step gave a K')", timeout=180_000)
        assert "no crack" in page.inner_text("#run-error")
    assert settings_in(tmp_path)["images"]["files"] == "b_*.png"


def test_a_chosen_series_takes_no_reference_or_log_from_another_test(small_original, tmp_path):
    for test in ("one", "two"):
        shutil.copytree(small_original / "frames", tmp_path / test)
        shutil.copy(small_original / "loads.csv", tmp_path / test)
    for choice, files in enumerate(first_settings(tmp_path).series[:2]):
        test, data = files[0].parent.name, tomllib.loads(first_settings(tmp_path, choice).text)
        named = data["images"]["files"], data["images"]["reference"], data["loads"]["file"]
        assert named == (f"{test}/step_*.png", f"{test}/reference.png", f"{test}/loads.csv")
    assert test == "two"
