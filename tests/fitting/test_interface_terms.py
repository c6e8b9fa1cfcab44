"""The terms of an interface crack, against elasticity itself."""

import numpy as np
import pytest

from fitting import Material, Tip, series_displacement
from fitting.basics.potentials import cjp_terms, negative_terms
from fitting.bodies import body_at
from tests.interface_fields import ALUMINIUM, POLYMER, bonded, rice_displacement

STRAINED = [Material(*own, "plane_strain") for own in ((5000, 0.4), (210000, 0.28))]
PAIRS = pytest.mark.parametrize("pair", [(ALUMINIUM, POLYMER), STRAINED])
SPANS = pytest.mark.parametrize("span", [np.inf, 5.0])
NAMES = ["K_I", *cjp_terms(6), *negative_terms(3)]
FAR = ["am1_far", "am2_far", "am3_far"]
POINTS = np.outer([0.7, 2.9], np.exp(1j * np.array([-2.9, -1.5, -0.2, 0.3, 1.8, 3.0]))).ravel()


def body(z, material, span=np.inf, r0=1.0, angle=0.0):
    return body_at(np.abs(z), np.angle(z), material, Tip(0, 0, angle, span=span), r0)


def terms(span):
    return [{name: 1.0} for name in NAMES + FAR * bool(np.isfinite(span))]


def slopes(quantity, z, step=1e-5):
    return [(quantity(z + h) - quantity(z - h)) / (2 * step) for h in (step, 1j * step)]


def assert_same(found, wanted, share=1e-6):
    assert np.abs(np.subtract(found, wanted)).max() <= share * np.abs(wanted).max()


@PAIRS
@SPANS
def test_each_side_obeys_its_own_hookes_law_and_is_in_equilibrium(pair, span):
    material = bonded(*pair)
    for values in terms(span):
        dx, dy = slopes(lambda z, v=values: body(z, material, span).displacement(v), POINTS)
        assert_same(body(POINTS, material, span).gradient(values), (dx, dy))
        strain = dx.real, dy.imag, (dx.imag + dy.real) / 2
        hooke = np.where(POINTS.imag > 0, *(own.stress(*strain) for own in pair))
        assert_same(body(POINTS, material, span).stress(values), hooke)
        sx, sy = slopes(lambda z, v=values: np.array(body(z, material, span).stress(v)), POINTS)
        assert np.abs([sx[0] + sy[2], sx[2] + sy[1]]).max() < 1e-6 * np.abs(hooke).max()


@PAIRS
@SPANS
def test_the_bond_holds_and_the_faces_are_free(pair, span):
    bond = np.array([0.3, 2.0, *[-7.0] * bool(np.isfinite(span))])
    faces = np.array([-0.4 + 1e-12j, -3 + 1e-12j, -0.4 - 1e-12j, -3 - 1e-12j])
    above, below = (body(bond + gap, bonded(*pair), span) for gap in (1e-12j, -1e-12j))
    for values in terms(span):
        size = np.abs(body(POINTS, bonded(*pair), span).stress(values)).max()
        assert_same(above.displacement(values), below.displacement(values))
        jump = np.subtract(above.stress(values), below.stress(values))
        assert np.abs(jump[1:]).max() < 1e-8 * size
        if not values.keys() & {"K_R", "K_S"}:
            assert np.abs(body(faces, bonded(*pair), span).stress(values)[1:]).max() < 1e-8 * size


@PAIRS
@SPANS
@pytest.mark.parametrize("r0", [1.0, 0.05])
def test_k_and_t_are_those_of_the_stresses(pair, span, r0):
    material, r = bonded(*pair), np.array([1e-8, 1e-7])
    ahead = body(r + 0j, material, span, r0)
    _, yy, xy = ahead.stress({"K_I": 2.0, "K_II": -0.7, "T": 30.0})
    k = (
        (yy + 1j * xy)
        * np.sqrt(2 * np.pi * r / 1000)
        / (r / r0) ** (1j * material.oscillation_index)
    )
    assert k == pytest.approx([2 - 0.7j] * 2, rel=1e-6)
    assert ahead.stress({"T": 30.0})[0] == pytest.approx([30, 30])


@PAIRS
@pytest.mark.parametrize("angle", [0, 37, 180, -100])
def test_the_field_is_rices_for_any_direction_of_growth(pair, angle):
    axis = np.exp(1j * np.radians(angle))
    z, values = POINTS * axis + 1 + 2j, {"K_I": 2.0, "K_II": 0.7, "T": 20.0}
    u, v = series_displacement(z.real, z.imag, Tip(1, 2, angle), bonded(*pair), values)
    assert_same(u + 1j * v, rice_displacement(POINTS, 2 + 0.7j, 20, *pair) * axis)


@SPANS
def test_two_equal_materials_have_the_plane_terms(span):
    names = [name for values in terms(span) for name in values]
    found, plane = (
        body(POINTS, material, span, 0.5).columns(names, 0.6)
        for material in (bonded(ALUMINIUM, ALUMINIUM), ALUMINIUM)
    )
    for own, wanted in zip(found, plane, strict=True):
        assert_same(own, wanted, 1e-10)


@pytest.mark.parametrize("angle", [0, 30, 135])
def test_a_subset_across_the_bond_has_the_mean_of_both_sides(angle):
    z, side = 3 + 1j * np.linspace(-0.6, 0.6, 13), 0.8
    offsets = (np.arange(80) + 0.5) / 80 - 0.5
    square = side * (offsets + 1j * offsets[:, None]).ravel() * np.exp(-1j * np.radians(angle))
    mean = rice_displacement(z[:, None] + square, 2, 0).mean(axis=1)
    found = 2 * body(z, bonded(), angle=angle).columns(["K_I"], side)[0]
    assert np.abs(found - mean).max() < 0.05 * np.abs(rice_displacement(z, 2, 0) - mean).max()
