"""A simulated interface crack and running crack, from the command to the results."""

import numpy as np
import pandas as pd

import pipeline

VIEW = ("--width-px", "340", "--height-px", "280")
MM_PER_PX = 0.02


def simulated_and_run(cracktip, folder, *options):
    """The results and the truth."""
    ran = cracktip("simulate", folder, *VIEW, *options)
    assert ran.status == 0, ran.err
    results = pipeline.run(folder / "experiment.toml", folder / "results.h5").results
    return pd.DataFrame(results), pd.read_csv(folder / "truth.csv")


def assert_K_and_tips_are_true(results, truth):
    size = np.hypot(truth["K_I"][0], truth["K_II"][0])
    for name in ("K_I", "K_II"):
        np.testing.assert_allclose(results[name], truth[name], rtol=0, atol=0.02 * size)
    miss = np.hypot(*(results[name] - truth[name] for name in ("tip_x_mm", "tip_y_mm")))
    assert (miss < 3 * MM_PER_PX).all()


def test_a_running_crack_gives_its_K_tips_and_speed(cracktip, tmp_path):
    options = ("--speed-m-s", "1400", "--phase-deg", "-10")
    results, truth = simulated_and_run(cracktip, tmp_path / "fast", *options)
    assert_K_and_tips_are_true(results, truth)
    np.testing.assert_allclose(results["speed_m_s"], 1400, rtol=0.03)


def test_an_interface_crack_gives_its_K_and_tips(cracktip, tmp_path):
    options = ("--second-material", "3000", "0.35", "--phase-deg", "20")
    assert_K_and_tips_are_true(*simulated_and_run(cracktip, tmp_path / "joint", *options))
