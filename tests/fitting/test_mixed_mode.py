"""The equivalent K and the kink angles, against published values and the stresses themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fitting

STEEL = fitting.Material(210_000, 0.3, "plane_strain")


def tip_stresses(K_I, K_II, theta):
    """Irwin's σx, σy and σxy, times √(2πr)."""
    c, s, c3, s3 = np.cos(theta / 2), np.sin(theta / 2), np.cos(1.5 * theta), np.sin(1.5 * theta)
    return (
        K_I * c * (1 - s * s3) - K_II * s * (2 + c * c3),
        K_I * c * (1 + s * s3) + K_II * s * c * c3,
        K_I * s * c * c3 + K_II * c * (1 - s * s3),
    )


def test_the_pure_modes_give_the_textbook_values():
    assert fitting.equivalent_k([10, 0], [0, 10]) == pytest.approx([10, 20 / np.sqrt(3)])
    assert fitting.kink_angle_by_energy(10, 0, STEEL) == pytest.approx(0, abs=1e-6)
    assert fitting.kink_angle_by_energy(0, 10, STEEL) == pytest.approx(-82.34, abs=0.01)
    assert np.isnan(fitting.kink_angle_by_energy(0, 0, STEEL))


@given(phase=st.floats(-1.5, 1.5))
def test_the_criteria_agree_with_the_stresses(phase):
    K_I, K_II, theta = np.cos(phase), np.sin(phase), np.linspace(-2, 2, 40_001)
    xx, yy, xy = tip_stresses(K_I, K_II, theta)
    hoop = xx * np.sin(theta) ** 2 + yy * np.cos(theta) ** 2 - xy * np.sin(2 * theta)
    assert fitting.equivalent_k(K_I, K_II) == pytest.approx(hoop.max(), rel=1e-6)
    angle = np.radians(fitting.kink_angle_by_energy(K_I, K_II, STEEL))
    xx, yy, xy = tip_stresses(K_I, K_II, angle + np.radians([-0.05, 0, 0.05]))
    energy = xx**2 + yy**2 - STEEL.nu * (xx + yy) ** 2 + 2 * xy**2
    assert energy.argmin() == 1
    assert angle * K_II <= 1e-9


def test_a_run_reports_them(small_results):
    results = small_results
    np.testing.assert_allclose(results["K_equivalent"], results["K_I"], rtol=0.01)
    np.testing.assert_allclose(results["K_equivalent_std"], results["K_I_std"], rtol=0.2)
    np.testing.assert_allclose(results["kink_energy_deg"], results["kink_deg"], atol=0.5)
    np.testing.assert_allclose(results["G"], results["K_I"] ** 2 / 105, rtol=0.01)
    assert (results["phase_deg"].abs() < 4 * results["phase_deg_std"]).all()
    assert (results["phase_deg_std"] < 2).all()
