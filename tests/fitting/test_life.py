import math

import numpy as np
import pytest

import fitting
from fitting.growth import Block, Law, WidePlate, largest_initial_crack, predict_life

CUBIC, QUARTIC = Law("paris", {"C": 6.9e-9, "m": 3}), Law("paris", {"C": 4e-11, "m": 4})


@pytest.mark.parametrize(("initial", "cycles"), [(0.5, 189_500), (1.5, 101_900), (2.5, 74_900)])
def test_chens_edge_crack(initial, cycles):
    life = predict_life(CUBIC, WidePlate(1.12), Block(200, 0), initial, toughness=104)
    assert (life.cycles, life.end) == (pytest.approx(cycles, rel=0.002), "fracture")
    assert (life.N[-1], life.a[0], life.a[-1]) == (life.cycles, initial, life.critical_length)


def test_chens_centre_crack():
    life = predict_life(QUARTIC, WidePlate(), Block(200, 20), 10, toughness=104)
    assert (life.cycles, life.critical_length) == pytest.approx((213_200, 86), rel=0.002)
    longest = largest_initial_crack(QUARTIC, WidePlate(), Block(200, 20), 360_000, toughness=104)
    assert longest == pytest.approx(6.2, abs=0.05)


def cycle_by_cycle(blocks, a, model):
    count, edge = 0, 0.0
    while True:
        for block in blocks:
            for _ in range(block.cycles):
                high, low = (
                    load * math.sqrt(math.pi * a / 1000) for load in (block.high, block.low)
                )
                if high >= 60:
                    return count
                zone, factor = 1000 * (high / 400) ** 2 / (2 * math.pi), 1
                if a + zone < edge and model == "wheeler":
                    factor = (zone / (edge - a)) ** 1.5
                if a + zone < edge and model == "willenborg":
                    relief = high * (math.sqrt((edge - a) / zone) - 1)
                    high, low = max(high - relief, 0), low - relief
                a += factor * 6.9e-9 * (high - max(low, 0)) ** 3
                count, edge = count + 1, max(edge, a + zone)


RANDOM = np.random.default_rng(0)
SPECTRA = {
    "frequent overloads": [Block(220, 0, 1), Block(150, 10, 500)],
    "rare overloads": [Block(220, 0, 5), Block(150, 10, 20_000)],
    "cycle list": [
        Block(*pair, 1) for pair in RANDOM.uniform([80, -20], [220, 40], (5000, 2)).tolist()
    ],
}


@pytest.mark.parametrize("model", [None, "wheeler", "willenborg"])
@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_agree_with_counting_every_cycle(name, model):
    options = {
        "toughness": 60,
        "yield_strength": 400,
        "retardation": model,
        "wheeler_exponent": 1.5,
    }
    life = predict_life(CUBIC, WidePlate(), SPECTRA[name], 8, **options)
    assert life.cycles == pytest.approx(cycle_by_cycle(SPECTRA[name], 8, model), rel=0.005)


@pytest.mark.parametrize("low", [0, 30])
@pytest.mark.parametrize(("ratio", "end"), [(1.8, "fracture"), (2, "arrest"), (2.3, "arrest")])
def test_willenborg_arrests_at_an_overload_ratio_of_two(ratio, end, low):
    blocks = [Block(100 * ratio, low, 1), Block(100, low)]
    life = predict_life(
        CUBIC, WidePlate(), blocks, 5, toughness=104, yield_strength=400, retardation="willenborg"
    )
    assert (life.end, np.isinf(life.cycles)) == (end, end == "arrest")


def test_threshold_compression_and_other_ends():
    def life(block, initial=1.0, geometry=None, law=CUBIC, **options):
        return predict_life(law, geometry or WidePlate(), block, initial, **options)

    assert life(Block(100, 0), toughness=60, threshold=6).end == "arrest"
    assert life(Block(100, -100), final=5).cycles == life(Block(100, 0), final=5).cycles
    assert life(Block(100, 0), final=5).end == "final length"
    assert life(Block(100, 0), 200, toughness=60).cycles == 0
    assert (
        life(Block(1000, 0), 5, fitting.Specimen("SET", 20, 2), toughness=500).end
        == "geometry limit"
    )
    forman = life(Block(100, 0), law=Law("forman", {"C": 5e-6, "m": 2, "K_c": 60}))
    # With m = 2 the integral is closed: dN = (K_c / (π σ² a) - 1 / (σ √(π a))) da / C.
    unit, last = 100 * math.sqrt(math.pi / 1000), forman.critical_length
    assert forman.cycles == pytest.approx(
        (60 / unit**2 * math.log(last) - 2 * (last**0.5 - 1) / unit) / 5e-6, rel=0.002
    )
