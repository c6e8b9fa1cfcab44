from functools import partial

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fitting
from tests.truths import STEEL, analysed, centre_crack, field_of, grid, near_tip, open_hole

MODE_I = partial(near_tip, k_i=20, t=40)


@settings(max_examples=12)
@given(st.floats(-180, 180), st.floats(-1, 1), st.floats(-1, 1), st.booleans())
# In these the trace's steps between the points look like corners, which would take up K_II.
@example(10, 0.3, -0.4, False)
@example(-80, 0.3, -0.4, True)
@example(100, 0.3, -0.4, True)
def test_a_crack_from_any_side_on_any_points(angle, x, y, scattered):
    z = np.random.default_rng(1).uniform(-5, 5, (15_000, 2)) @ [1, 1j] if scattered else grid()
    field = field_of(
        z, partial(MODE_I, k_ii=3), tip=complex(x, y), angle=angle, rotation=2, noise=2e-5
    )
    found = analysed(field)
    tip = found.setup.tip
    assert np.hypot(tip.x - x, tip.y - y) < 0.01
    assert abs((tip.angle - angle + 180) % 360 - 180) < 1
    # Among random points, about one visible tip in twenty falls short. That must be said.
    is_warned = scattered and any(warning.code == "tips_differ" for warning in found.warnings)
    assert is_warned or np.hypot(*np.subtract(found.setup.crack.visible_tip, (x, y))) < 0.15
    assert found.williams["K_I"] == pytest.approx(20, rel=0.005)
    assert found.williams["K_II"] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("curvature", [0.06, -0.12])
def test_a_curved_crack_gives_its_direction_at_the_tip(curvature):
    z, tip = grid(), fitting.Tip(0.4, -0.2, 25, curvature)
    u, v = fitting.series_displacement(z.real, z.imag, tip, STEEL, {"K_I": 20, "T": 50})
    found = analysed(fitting.Field(z.real, z.imag, u, v))
    assert found.setup.tip.angle == pytest.approx(25, abs=1)
    assert found.setup.tip.curvature == pytest.approx(curvature, rel=0.2)
    assert found.williams["K_I"] == pytest.approx(20, rel=0.005)


def test_two_tips_are_both_found_and_a_hint_chooses():
    field = field_of(grid(), partial(centre_crack, half_length=2.5, stress=150), noise=1e-5)
    right, left = fitting.find_cracks(field)
    assert (right.visible_tip[0], left.visible_tip[0]) == pytest.approx((2.5, -2.5), abs=0.15)
    assert fitting.find_cracks(field, hint=(-2, 1))[0].visible_tip[0] < 0
    williams = analysed(field).williams
    assert williams["K_I"] == pytest.approx(150 * np.sqrt(np.pi * 0.0025), rel=0.005)
    assert williams["T"] == pytest.approx(-150, abs=3)


def test_a_band_of_lost_points_along_the_crack_is_bridged():
    z = grid()
    lost = (z.real < 0.3) & (np.abs(z.imag) < 0.4)
    field = field_of(z, lambda z: np.where(lost, np.nan, MODE_I(z)), noise=2e-5)
    assert analysed(field).williams["K_I"] == pytest.approx(20, rel=0.01)


NO_CRACK = {
    "rigid motion": lambda z: 0 * z,
    "bending": lambda z: 1e-4 * (z.real * z.imag - 0.5j * z.real**2),
    "large hole": partial(open_hole, radius=1.5, stress=200),
    "small hole": partial(open_hole, radius=0.35, stress=200),
    "band right across": lambda z: 0.01j * np.tanh(z.imag / 0.2),
    "loose patch": lambda z: 0.02j * ((np.abs(z.real) < 1.5) & (z.imag > 1)),
    "bad points": lambda z: 0.05 * np.exp(-(np.abs(z - 1) ** 2) / 0.05),
    "nothing measured": lambda z: np.nan * z,
}


@pytest.mark.parametrize("noise", [0, 2e-5, 2e-4])
@pytest.mark.parametrize("name", NO_CRACK)
def test_no_crack_where_there_is_none(name, noise):
    assert fitting.find_cracks(field_of(grid(), NO_CRACK[name], rotation=1, noise=noise)) == []


@pytest.mark.parametrize("seed", range(8))
def test_random_blobs_are_not_cracks(seed):
    z, random = grid(), np.random.default_rng(5 * seed)
    centres, sizes = (random.normal(0, scale, (4, 2)) @ [1, 1j] for scale in (1.7, 0.02))
    blobs = sum(
        size * np.exp(-(np.abs(z - at) ** 2) / random.uniform(0.02, 0.5))
        for size, at in zip(sizes, centres, strict=True)
    )
    assert fitting.find_cracks(field_of(z, lambda _: blobs, noise=2e-5 * (seed % 2))) == []


@pytest.mark.parametrize("angle", [0, 20, -35])
def test_a_short_crack_in_a_small_field(angle):
    """It is about four subsets long, and the field is seven wide."""
    tip = -1.1 + 1.3 * np.cos(np.radians(angle))
    field = field_of(grid(1.1, 0.05), MODE_I, tip=tip, angle=angle, noise=2e-5, window=0.31)
    assert analysed(field).williams["K_I"] == pytest.approx(20, rel=0.02)
