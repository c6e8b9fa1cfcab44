"""However slowly a crack grows, it grows."""

import numpy as np
import pytest

import pipeline
from fitting.growth import Block, Law, WidePlate, largest_initial_crack, predict_life

LAW = Law("paris", {"C": 1e-8, "m": 4})


def exact_life(stress, initial, final=10):
    return (1 / initial - 1 / final) / (1e-8 * stress**4 * (np.pi / 1000) ** 2)


@pytest.mark.parametrize("stress", [1, 0.05])
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_rate_under_1e_12_is_still_growth(stress, repeats):
    life = predict_life(LAW, WidePlate(), [Block(stress * 2, stress, 1)] * repeats, 5, final=10)
    assert life.end == "final length"
    assert life.cycles == pytest.approx(exact_life(stress, 5), rel=1e-3)


def test_the_allowable_crack_of_a_very_long_life():
    found = largest_initial_crack(LAW, WidePlate(), Block(1, 0), exact_life(1, 0.1), final=10)
    assert found == pytest.approx(0.1, rel=1e-3)
    with pytest.raises(ValueError, match="required life must be under"):
        largest_initial_crack(LAW, WidePlate(), Block(1, 0), 1e20, final=10)


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("threshold", [0, 1])
def test_growth_without_end_is_told_from_an_arrest(repeats, threshold):
    blocks = [Block(1e-3, 0, 1)] * repeats
    life = predict_life(LAW, WidePlate(), blocks, 1, final=10, threshold=threshold)
    assert (life.end, life.still_growing) == ("arrest", not threshold)


def test_a_case_says_when_slow_growth_is_taken_as_an_arrest(tmp_path):
    (tmp_path / "case.toml").write_text(
        'law = {name = "paris", C = 1e-8, m = 4, rate_unit = "mm/cycle"}\n'
        "plate = {factor = 1}\n"
        "crack = {initial_mm = 1, final_mm = 10}\n"
        'loading = {unit = "MPa", max = 0.001, min = 0}\n'
    )
    assert any(
        "does not quite stop" in note for note in pipeline.life(tmp_path / "case.toml").notes
    )
