"""Kills, Ctrl-C and full disks, against real processes."""

import io
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing

import h5py
import pandas as pd
import pytest

import pipeline
from pipeline.store.journal import Journal

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
COMMAND = [sys.executable, "-m", "pipeline"]
FIRST_FOUR = {"images.files": [f"frames/step_{n}.png" for n in range(1, 5)]}


def start(*words, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def shards(store):
    return set(store.with_name(store.name + ".partial").glob("*.shard"))


def keys_in(paths, kind):
    """Those of the fields or the steps that some HDF5 files hold."""
    keys = []
    for path in paths:
        with h5py.File(path) as file:
            keys += file.get(kind, ())
    return keys


@pytest.fixture
def computed(monkeypatch):
    """The keys of the fields and steps that runs in this process add to their journals."""
    keys, add = {"fields": [], "steps": []}, Journal.add

    def counted(journal, contents):
        for kind, own in keys.items():
            own += keys_in([io.BytesIO(contents)], kind)
        add(journal, contents)

    monkeypatch.setattr(Journal, "add", counted)
    return keys


def assert_whole(store):
    """Read every dataset, which checks each checksum."""
    with h5py.File(store) as file:
        file.visititems(
            lambda _, item: (item[()], None)[1] if isinstance(item, h5py.Dataset) else None
        )


@pytest.mark.parametrize("command", ["run", "reprocess"])
def test_ten_kills_of_each_command_lose_nothing(small, store, small_results, command):
    chance, name, expected = random.Random(command), None, small_results
    if command == "run":  # add the last cycle to a store of the first two
        pipeline.run(small / "experiment.toml", store, FIRST_FOUR, force=True)
        words = ["run", small / "experiment.toml", "-o", store]
    else:
        words, name = ["reprocess", store, "--name", "fine", "--set", "dic.subset_px=25"], "fine"
        expected = pipeline.open(store).refit({"dic.subset_px": 25})
    original, before = store.read_bytes(), pipeline.open(store).results
    partial, kills = store.with_name(store.name + ".partial"), 0
    while kills < 10:
        kept, process = shards(store), start(*words)
        moments = [
            partial.exists,
            lambda kept=kept: shards(store) - kept,
            (partial / "store.tmp").exists,
        ]
        wait_for(moments[kills % 3], process)
        time.sleep(chance.uniform(0, [1.5, 0.3, 0.03][kills % 3]))
        process.kill()
        process.communicate()
        kills += process.returncode == -signal.SIGKILL
        if store.read_bytes() == original:
            assert kept <= shards(store)
        else:  # it got as far as the swap: check the result, and go back for more
            assert_whole(store)
            pd.testing.assert_frame_equal(
                pipeline.open(store, name).results, expected, check_exact=True
            )
            store.write_bytes(original)
            shutil.rmtree(partial, ignore_errors=True)
    assert start(*words).communicate() and not partial.exists()
    pd.testing.assert_frame_equal(pipeline.open(store, name).results, expected, check_exact=True)
    pd.testing.assert_frame_equal(pipeline.open(store).results.iloc[: len(before)], before)


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_then_resume_redoes_nothing_finished(cracktip, small, small_results, computed, jobs):
    store = small / "out.h5"
    process = start(
        "run",
        small / "experiment.toml",
        "-o",
        store,
        "--jobs",
        jobs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: len(shards(store)) >= 5, process)
    process.send_signal(signal.SIGINT)
    output = process.communicate()[0]
    assert (process.returncode, "Traceback" in output, "resume" in output) == (1, False, True)
    assert "has not finished" in cracktip("export", store, "-o", small / "r.csv").err
    done = {kind: set(keys_in(shards(store), kind)) for kind in computed}
    assert cracktip("run", small / "experiment.toml", "-o", store).status == 0
    assert len(computed["fields"]) == 6 - len(done["fields"]) < 6
    assert done["steps"] and done["steps"].isdisjoint(computed["steps"])
    pd.testing.assert_frame_equal(pipeline.open(store).results, small_results, check_exact=True)


@pytest.mark.parametrize("room", [50_000, 1_200_000], ids=["for a step", "for the store"])
def test_a_full_disk_leaves_the_store_intact(store, room):
    import resource

    original, words = (
        store.read_bytes(),
        ["reprocess", store, "--name", "b", "--set", "fit.order=5"],
    )
    process = start(
        *words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    output = process.communicate()[0]
    assert (process.returncode, "Traceback" in output, "cannot be written" in output) == (
        1,
        False,
        True,
    )
    assert store.read_bytes() == original
    summary = pipeline.reprocess(store, {"fit.order": 5}, "b")
    assert summary["fitted"][0] == (6 if room < 100_000 else 0)
    assert_whole(store)


def test_a_second_writer_is_refused(cracktip, small, store):
    with closing(Journal(store)):
        for words in (
            ["run", small / "experiment.toml", "-o", store],
            ["reprocess", store, "--name", "b"],
        ):
            ran = cracktip(*words)
            assert (ran.status, "another cracktip is writing" in ran.err) == (2, True)


def test_a_notebook_holding_the_store_does_not_break_a_run(store):
    experiment = pipeline.open(store)
    with h5py.File(store) as held:
        assert pipeline.reprocess(store, {"fit.order": 5}, "b")["outcome"][0] == "done"
        assert held["analyses/default/results/K_I"][1] == experiment.results["K_I"][1]
    assert experiment.analyses == ["default", "b"]


def test_changes_are_noticed_and_never_mixed(cracktip, small, store, small_results, computed):
    words, original = ["run", small / "experiment.toml", "-o", store], store.read_bytes()
    ran = cracktip(*words, "--set", "material.nu=0.3")
    assert (ran.status, "material.nu was 0.33 and is now 0.3" in ran.err) == (2, True)
    shutil.copy(small / "frames/step_4.png", small / "frames/step_2.png")
    ran = cracktip(*words)
    assert (ran.status, "step_2.png, is not the file it was" in ran.err) == (2, True)
    assert store.read_bytes() == original
    assert "2 of 6 steps were already done" in cracktip(*words, "--force").err
    assert len(computed["fields"]) == 1  # the first valley, cut at its new peak's crack
    found = pipeline.open(store).results
    assert found["tip_x_mm"][:4].tolist() == [small_results["tip_x_mm"][3]] * 4
    fresh = pipeline.run(small / "experiment.toml", small / "fresh.h5").results
    pd.testing.assert_frame_equal(found, fresh, check_exact=True)


def test_an_unrelated_file_is_never_overwritten(cracktip, small, store):
    precious = small / "thesis.csv"
    precious.write_text("years of work")
    for words in (
        ["run", small / "experiment.toml"],
        ["export", store],
        ["report", store],
        ["growth", store],
    ):
        ran = cracktip(*words, "-o", precious)
        assert (ran.status, "--force" in ran.err) == (2, True)
    assert precious.read_text() == "years of work"
    assert (
        cracktip(
            "run", small / "experiment.toml", "-o", small / "frames/step_1.png", "--force"
        ).status
        == 2
    )
    assert cracktip("export", store, "-o", precious, "--force").status == 0
    assert cracktip("export", store, "-o", precious).status == 0


def test_reading_writes_nothing_so_a_read_only_share_works(store, small_results):
    store.chmod(0o444)
    store.parent.chmod(0o555)
    stamps = [path.stat().st_mtime_ns for path in (store, store.parent)]
    try:
        assert pipeline.open(store).refit({"fit.order": 5})["K_I"][1] == pytest.approx(
            small_results["K_I"][1], rel=0.02
        )
        assert stamps == [path.stat().st_mtime_ns for path in (store, store.parent)]
    finally:
        store.parent.chmod(0o755)


@pytest.mark.parametrize("stall", [0, 0.5])
def test_a_ctrl_c_that_lands_in_a_finaliser_still_stops_the_command(stall):
    script = f"""
import signal, threading, time
from pipeline import cli

def start(timer, stalls=[0, {stall}]):  # as a busy machine may stall
    threading.Thread.start(timer)
    time.sleep(stalls.pop())

threading.Timer.start = start

signal.signal(signal.SIGINT, signal.default_int_handler)

class Freed:
    def __del__(self):
        raise KeyboardInterrupt

@cli.app.command()
def work():
    Freed()
    for _ in range(500):
        time.sleep(0.01)

cli.main()
"""
    done = subprocess.run([sys.executable, "-c", script, "work"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.split()[0]) == (1, "Interrupted.")
