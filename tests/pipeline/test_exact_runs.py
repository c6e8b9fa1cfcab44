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


def test_a_k_fitted_without_the_second_material_is_not_to_be_used(tmp_path):
    """A given tip is never refused, so the step has a K."""
    metals = {"material": (210_000, 0.3), "second_material": (70_000, 0.33)}
    settings = pipeline.simulate(tmp_path / "joint", shape=(280, 340), **metals)
    first = pd.read_csv(tmp_path / "joint/truth.csv").iloc[0]
    changes = {
        "second_material": None,
        "images.files": "frames/step_1.png",
        "tip.position_mm": [first["tip_x_mm"], first["tip_y_mm"]],
    }
    row = pipeline.run(settings, tmp_path / "out.h5", changes).results.iloc[0]
    assert (row["status"], row["grade"]) == ("ok", "do_not_use")
    assert "two_materials" in row["warning_codes"]


def test_a_fast_crack_with_no_density_is_not_blamed_on_its_reference(tmp_path):
    settings = pipeline.simulate(tmp_path / "fast", shape=(280, 340), speed_m_s=1700)
    changes = {"material.density_kg_m3": None, "loads.reference_N": None}
    codes = pipeline.run(settings, tmp_path / "out.h5", changes).results["warning_codes"]
    assert codes.str.contains("needs_density").all()
    assert not codes.str.contains("old_tip|dilation").any()
