"""Lives under turning points, counted by rainflow."""

from collections import Counter

import numpy as np
import pytest
import rainflow

import pipeline
from fitting.growth.counting import rainflow_blocks

#: The example of ASTM E1049.
E1049 = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
CASE = """
law = {C = 1e-8, m = 3, rate_unit = "mm/cycle"}
plate = {factor = 1.0}
crack = {initial_mm = 5, final_mm = 10}
loading = {unit = "MPa"}
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_the_standards_example_closes_into_four_cycles_in_the_order_of_their_peaks():
    found = [(block.high, block.low, block.cycles) for block in rainflow_blocks(E1049)]
    assert found == [(1, -2, 1), (5, -4, 1), (3, -1, 1), (4, -3, 1)]


@pytest.mark.parametrize("seed", range(30))
def test_a_pass_counts_what_one_more_repeat_adds(seed):
    history = np.random.default_rng(seed).integers(-4, 5, 25).tolist()  # with ties and plateaus
    added = Counter(dict(rainflow.count_cycles(history * 4)))
    added.subtract(dict(rainflow.count_cycles(history * 3)))
    found = Counter()
    for block in rainflow_blocks(history):
        found[block.high - block.low] += block.cycles
    assert found == +added


def test_life_is_the_closed_form_of_the_counted_ranges(case):
    stresses = [100 + 20 * point for point in E1049]
    mean_cube = np.mean((20 * np.array([3, 9, 4, 7])) ** 3)
    exact = 2 * (5**-0.5 - 10**-0.5) / (1e-8 * mean_cube * (np.pi / 1000) ** 1.5)
    found = pipeline.life(case, {"loading.turning_points": stresses})
    assert found.life.cycles == pytest.approx(exact, rel=0.002)
    assert "4 cycles in each pass" in found.notes[0]
    lines = "\n".join(map(str, stresses))
    timed = "\n".join(f"{time},{stress}" for time, stress in enumerate(stresses))
    heads = ["", "# spectrum\n", "Stress (MPa)\n", "peak_valley\n", "turning points\n"]
    for text in [*(head + lines for head in heads), f"time_s,stress_MPa\n{timed}"]:
        (case.parent / "loads.csv").write_text(text)
        assert pipeline.life(case, {"loading.file": "loads.csv"}).life.cycles == found.life.cycles


def test_an_overload_retards_as_it_does_among_blocks(case):
    wheeler = {"material.yield_MPa": 400, "retardation.model": "wheeler", "retardation.exponent": 2}
    points = [0, 100] * 3000 + [0, 180] + [0, 100] * 2000
    blocks = [{"max": p, "min": 0, "cycles": n} for p, n in ((100, 3000), (180, 1), (100, 2000))]
    counted = pipeline.life(case, wheeler | {"loading.turning_points": points}).life
    listed = pipeline.life(case, wheeler | {"loading.blocks": blocks}).life
    assert counted.cycles == listed.cycles


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stress_ksi\n1\n9\n", "not in loading.unit"),
        ("stress\n5\n5\n", "different loads"),
        ("100,20\n120,30\n", "one number or two"),
        ("stress range,count\n100,2\n50,9\n", "columns max and min"),
        ("stress,count\n100,2\n50,9\n", "max, min and count"),
    ],
)
def test_what_is_not_a_history_is_refused(case, text, cause):
    (case.parent / "loads.csv").write_text(text)
    with pytest.raises(pipeline.InputError, match=cause):
        pipeline.life(case, {"loading.file": "loads.csv"})
