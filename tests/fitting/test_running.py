"""The terms of a running crack, against elasticity itself."""

from dataclasses import replace

import numpy as np
import pytest

from fitting.basics.crack import Tip
from fitting.basics.material import Material
from fitting.basics.potentials import cjp_terms, negative_terms, williams_terms
from fitting.bodies import body_at
from tests.running import running_field

POLYMER = Material(3300.0, 0.35, density=1190.0, speed=500.0)
MATERIALS = [POLYMER, Material(210e3, 0.3, "plane_strain", density=7850.0, speed=2500.0)]
FREE = williams_terms(6) + negative_terms(3)
POINTS = np.linspace(1, 3, 23) * np.exp(1j * np.linspace(-3, 3, 23))


def at(z, material):
    return body_at(np.abs(z), np.angle(z), material, Tip(0.0, 0.0, 0.0))


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize("name", [*FREE, "K_R", "K_S"])
def test_each_term_obeys_hookes_law_and_the_equation_of_motion(material, name):
    values, h = {name: 1.0}, 1e-4

    def slope(what, along):
        ahead, behind = (what(at(POINTS + side * h * along, material)) for side in (1, -1))
        return (np.array(ahead) - np.array(behind)) / (2 * h)

    by_x, by_y = (slope(lambda body: body.columns([name])[0], along) for along in (1, 1j))
    stress = np.array(at(POINTS, material).stress(values))
    hooke = material.stress(by_x.real, by_y.imag, (by_y.real + by_x.imag) / 2)
    tolerance = 1e-5 * np.abs(stress).max()
    assert np.array(hooke) == pytest.approx(stress, abs=tolerance)

    (xx, _, xy), (_, yy, yx) = (slope(lambda body: body.stress(values), way) for way in (1, 1j))
    inertia = 1e-6 * material.density * material.speed**2  # MPa
    curvature = slope(lambda body: body.gradient(values)[0], 1)
    assert xx + yx + 1j * (xy + yy) == pytest.approx(inertia * curvature, abs=tolerance)


@pytest.mark.parametrize("material", MATERIALS)
def test_the_faces_are_free_and_the_stresses_give_k_and_t(material):
    faces = body_at(np.full(2, 1.7), np.array([-np.pi, np.pi]), material, Tip(0.0, 0.0, 0.0))
    for name in FREE:
        assert np.array(faces.stress({name: 1.0})[1:]) == pytest.approx(0, abs=1e-9)
    _, yy, xy = at(np.array([0.5 + 0j]), material).stress({"K_I": 3.0, "K_II": -1.0, "T": 9.0})
    assert np.r_[yy, xy] * np.sqrt(2 * np.pi * 0.5e-3) == pytest.approx([3, -1])
    assert at(POINTS, material).stress({"T": 9.0})[0] == pytest.approx(9)


def test_the_leading_terms_are_the_textbooks():
    values = {"K_I": 2.5, "K_II": 0.4, "T": -3.0}
    known = running_field(POINTS.real, POINTS.imag, 500.0, 3300.0, 0.35, 1190.0, **values)
    assert at(POINTS, POLYMER).displacement(values) == pytest.approx(known, abs=1e-12)


@pytest.mark.parametrize("material", MATERIALS)
def test_the_release_rate_is_the_flux_of_energy_into_the_tip(material):
    normal = np.exp(1j * np.pi * (np.arange(-999, 1000, 2) / 1000))
    body, values = at(2 * normal, material), {"K_I": 3.0, "K_II": -2.0, "T": 9.0}
    (xx, yy, xy), (by_x, by_y) = body.stress(values), body.gradient(values)
    strain_energy = (xx * by_x.real + yy * by_y.imag + xy * (by_y.real + by_x.imag)) / 2
    kinetic = 1e-6 * material.density * material.speed**2 * np.abs(by_x) ** 2 / 2
    traction = xx * normal.real + xy * normal.imag + 1j * (xy * normal.real + yy * normal.imag)
    flux = (strain_energy + kinetic) * normal.real - (traction.conj() * by_x).real
    k = np.array([3.0, -2.0])
    assert flux.mean() * 4 * np.pi == pytest.approx(1000 * k @ material.release @ k, rel=1e-4)


@pytest.mark.parametrize("speed", [1e-9, 1e-3, 1.0])
def test_a_speed_near_zero_gives_the_plane_terms(speed):
    names = cjp_terms(7) + negative_terms(2)
    slow, still = (at(POINTS, replace(POLYMER, speed=own)) for own in (speed, 0.0))
    for own, plane in zip(slow.columns(names, 0.2), still.columns(names, 0.2), strict=True):
        assert own == pytest.approx(plane, abs=1e-5 * np.abs(plane).max())
