import numpy as np
import pytest

import dic
from tests.truths import waves

SHAPE = (260, 360)
PATH = np.array([[-20, 60.3], [300, 172.3]])


def above(x, y):
    return 67.3 + 0.35 * x - y


def opened(x, y):
    """The faces part by 3 px at the left, closing linearly to nothing at x = 300."""
    return 0 * x, -np.sign(above(x, y)) * np.maximum(300 - x, 0) / 200


@pytest.fixture(scope="module")
def pair():
    return [
        dic.render_speckle(SHAPE, f, noise=1, noise_seed=n) for n, f in enumerate((None, opened))
    ]


def bad_share(found):
    near = (np.abs(above(found.x, found.y)) < 20) & (found.x < 280)
    return np.mean(~(np.hypot(found.u, found.v - opened(found.x, found.y)[1])[near] < 0.1))


def test_cut_subsets_measure_up_to_the_faces(pair):
    assert bad_share(dic.correlate(*pair)) > 0.4
    assert bad_share(dic.correlate(*pair, crack=PATH)) < 0.01


def test_a_rough_path_is_moved_onto_the_seam(pair):
    found = dic.correlate(*pair, crack=lambda uncut: np.add(PATH, [[0, 6], [0, -3]]))
    x, y = found.crack.T
    assert np.abs(above(x, y))[(x > 10) & (x < 200)].max() < 1
    assert bad_share(found) < 0.03


def test_an_updated_reference_is_cut_too(pair):
    half = dic.render_speckle(SHAPE, lambda x, y: (4 + 0 * x, opened(x, y)[1] / 2 - 7))
    correlator = dic.Correlator(pair[0])
    found = correlator.updated(half, correlator.correlate(half, crack=PATH)).correlate(
        pair[1], crack=PATH
    )
    assert bad_share(found) < 0.06


def test_strain_does_not_reach_across_the_crack(pair):
    found = dic.correlate(*pair, crack=PATH)
    strain = dic.strain(found).eyy[found.x < 240]
    assert np.isfinite(strain).mean() > 0.95
    assert np.nanpercentile(np.abs(strain), 99) < 0.002  # a plane across it would give 0.05


def test_strain_is_green_lagrange_whatever_the_rotation():
    cos, sin = np.cos(0.3), np.sin(0.3)
    stretch = np.array([[1.02, 0.01], [0.01, 0.99]])
    back = np.linalg.inv(np.array([[cos, -sin], [sin, cos]]) @ stretch)
    deformed = waves(SHAPE, lambda x, y: np.tensordot(back, [x - 40, y + 50], 1))
    strain, green = (
        dic.strain(dic.correlate(waves(SHAPE), deformed)),
        (stretch @ stretch - np.eye(2)) / 2,
    )
    for found, truth in (
        (strain.exx, green[0, 0]),
        (strain.eyy, green[1, 1]),
        (strain.exy, green[0, 1]),
    ):
        assert np.nanpercentile(np.abs(found - truth), 99) < 1e-4


def test_a_strain_window_that_is_too_small_names_the_smallest(pair):
    with pytest.raises(ValueError, match="smallest that works is 11"):
        dic.strain(dic.correlate(*pair), window=9)


@pytest.mark.parametrize("size", [3, 6])
def test_simulated_speckle_has_the_size_asked_for(size):
    image = dic.render_speckle(SHAPE, size=size)
    assert dic.speckle_size(image, dic.correlate(image, image)) == pytest.approx(size, rel=0.12)
