"""The simulated interface crack and running crack: their fields, and their options."""

from functools import partial

import numpy as np
import pytest

import pipeline
from pipeline.simulation.exact_fields import Solid, interface_field, running_field

METAL, POLYMER = Solid(70_000, 0.33), Solid(3000, 0.38)
K, T = 2 - 0.7j, 9.0
R = np.array([0.2, 1.0, 3.0])
#: Just off the crack's line, so that a difference along y stays on one side of it.
STEP = 1e-6


def stresses(field, z, solid):
    """σx, σy and σxy by Hooke's law and central differences."""
    along = (field(z + STEP) - field(z - STEP)) / (2 * STEP)
    across = (field(z + 1j * STEP) - field(z - 1j * STEP)) / (2 * STEP)
    stiffness = solid.E / (1 - solid.nu**2)
    return (
        stiffness * (along.real + solid.nu * across.imag),
        stiffness * (across.imag + solid.nu * along.real),
        solid.E / (2 + 2 * solid.nu) * (along.imag + across.real),
    )


def traction(field, x, side, solid):
    _, normal, shear = stresses(field, x + 2j * side * STEP, solid)
    return normal + 1j * shear


@pytest.mark.parametrize(("left", "right"), [(METAL, POLYMER), (POLYMER, METAL), (METAL, METAL)])
def test_the_interface_has_free_faces_a_whole_bond_and_its_K(left, right):
    field = partial(interface_field, K=K, T=T, left=left, right=right)
    # Dundurs' β in plane stress
    beta = ((1 - right.nu) / right.E - (1 - left.nu) / left.E) / (2 / left.E + 2 / right.E)
    epsilon = np.log((1 - beta) / (1 + beta)) / (2 * np.pi)
    ahead = K * R ** (1j * epsilon) / np.sqrt(2e-3 * np.pi * R)
    for side, solid in ((1, left), (-1, right)):
        np.testing.assert_allclose(traction(field, -R, side, solid), 0, atol=0.01)
        np.testing.assert_allclose(traction(field, R, side, solid), ahead, rtol=1e-3)
    np.testing.assert_allclose(field(R + 1e-12j), field(R - 1e-12j), atol=1e-10)
    uniform = partial(interface_field, K=0j, T=T, left=left, right=right)
    np.testing.assert_allclose(stresses(uniform, R + 1j, left)[0], T, rtol=1e-6)


@pytest.mark.parametrize("mach", [0.1, 0.5, 0.8])
def test_the_running_crack_has_free_faces_its_K_and_obeys_newtons_law(mach):
    field = partial(running_field, K=K, T=T, solid=POLYMER, mach=mach)
    ahead = K / np.sqrt(2e-3 * np.pi * R)
    for side in (1, -1):
        np.testing.assert_allclose(traction(field, -R, side, POLYMER), 0, atol=0.01)
        np.testing.assert_allclose(traction(field, R, side, POLYMER), ahead, rtol=1e-3)
    uniform = partial(running_field, K=0j, T=T, solid=POLYMER, mach=mach)
    np.testing.assert_allclose(stresses(uniform, R + 1j, POLYMER)[0], T, rtol=1e-5)

    z, h = np.exp(1j * np.linspace(-2.5, 2.5, 7)), 2e-3
    east, west, north, south = (
        np.array(stresses(field, z + h * way, POLYMER)) for way in (1, -1, 1j, -1j)
    )
    by_x, by_y = (east - west) / (2 * h), (north - south) / (2 * h)
    force = by_x[0] + by_y[2] + 1j * (by_x[2] + by_y[1])
    inertia = POLYMER.G * mach**2 * (field(z + h) - 2 * field(z) + field(z - h)) / h**2
    np.testing.assert_allclose(force, inertia, atol=0.01 * np.abs(inertia).max())


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"second_material": (3, 0.3)}, "GPa"),
        ({"second_material": (3000,)}, "two numbers"),
        ({"second_material": (3000, 0.3), "speed_m_s": 100}, "give one"),
        ({"second_material": (3000, 0.3), "phase_deg": 90}, "`phase_deg`"),
        ({"second_material": (3000, 0.3), "thickness_mm": 2}, "`thickness_mm`"),
        ({"speed_m_s": 2900}, "shear waves run at 2958"),
        ({"speed_m_s": 0}, "`speed_m_s`"),
        ({"speed_m_s": 500, "frame_interval_s": 1}, "stays in view"),
        ({"speed_m_s": 500, "material": (3000, 0.35)}, "density"),
        ({"density_kg_m3": 1200}, "`speed_m_s`"),
        ({"phase_deg": 10}, "`second_material`"),
    ],
)
def test_options_that_cannot_be_drawn_are_refused_before_anything_is_written(
    tmp_path, options, named
):
    with pytest.raises(pipeline.InputError, match=named):
        pipeline.simulate(tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()


def test_the_command_names_its_flags(cracktip, tmp_path):
    ran = cracktip("simulate", tmp_path / "new", "--speed-m-s", "500", "--peak-load", "9")
    assert ran.status == 2 and "--peak-load is not for a running crack" in ran.err
    ran = cracktip("simulate", tmp_path / "new", "--plastic", "--second-material", "3000", "0.3")
    assert ran.status == 2 and "leave out --second-material" in ran.err
