"""The set-up's entries for an interface, a running crack, a load ratio and a tensile curve."""

import pytest

from tests.pipeline.test_app_setup import bare, browser, save, serve, settings_in
from tests.pipeline.test_setup_page import entry, fill

__all__ = ["bare", "browser", "serve"]

SETTINGS = """
[images]
files = "step_*.png"
reference = "reference.png"
mm_per_px = 0.02

[material]
E_MPa = 70000  # mine
nu = 0.33
"""
CURVE = "true strain,true stress (MPa)\n0,0\n0.004,280\n0.01,310\n0.03,350\n0.06,380\n0.1,400\n"


@pytest.fixture
def folder_with(bare):
    def write(more=""):
        (bare / "experiment.toml").write_text(SETTINGS + more)
        return bare

    return write


def problem(page, key):
    return entry(page, f"{key}-problem").inner_text()


def test_a_second_material_is_checked_saved_and_taken_away(serve, folder_with):
    with serve(folder := folder_with()) as page:
        assert page.is_hidden("#second-material")
        entry(page, "crack-kind").select_option("interface")
        assert "right of the direction of growth" in page.inner_text("#second-material")
        assert page.is_disabled("#run")
        fill(page, {"second_material.E_MPa": 3, "second_material.nu": 0.5})
        assert "write 3000" in problem(page, "second_material.E_MPa")
        assert "below 0.5" in problem(page, "second_material.nu")
        fill(page, {"second_material.E_MPa": 3000, "second_material.nu": 0})
        assert save(page) == ""
        assert settings_in(folder)["second_material"] == {"E_MPa": 3000, "nu": 0}
        entry(page, "material.state").select_option("plane_strain")
        assert save(page) == ""
        assert settings_in(folder)["second_material"]["state"] == "plane_strain"
        fill(page, {"material.density_kg_m3": 2700})
        assert "one material" in problem(page, "material.density_kg_m3")
        fill(page, {"material.density_kg_m3": ""})
        entry(page, "material-kind").select_option("orthotropic")
        assert "isotropic" in problem(page, "crack-kind")

        entry(page, "material-kind").select_option("isotropic")
        entry(page, "crack-kind").select_option("within")
        assert save(page) == ""
    kept = SETTINGS + 'state = "plane_strain"'
    assert (folder / "experiment.toml").read_text().strip() == kept.strip()


def test_other_keys_are_kept_or_named_before_they_go(serve, folder_with):
    more = "[second_material]\nE_MPa = 5\nnu = 0.45\nsoft = true\n[loads]\nframe_times = 'modified'"
    with serve(folder := folder_with(more)) as page:
        fill(page, {"second_material.E_MPa": 6, "loads.frame_interval_s": 1})
        assert "frame_times" in problem(page, "loads.frame_interval_s")
        fill(page, {"loads.frame_interval_s": ""})
        assert save(page) == ""
        entry(page, "crack-kind").select_option("within")
        assert "second_material.soft" in page.inner_text("#removal-note")
    assert settings_in(folder)["second_material"] == {"E_MPa": 6, "nu": 0.45, "soft": True}


def test_a_density_an_interval_and_a_ratio_are_saved(serve, folder_with):
    with serve(folder := folder_with()) as page:
        fill(page, {"material.density_kg_m3": 2700, "loads.ratio": 1})
        assert "times" in page.inner_text("#time-note")
        assert "under 1" in problem(page, "loads.ratio")
        fill(page, {"loads.frame_interval_s": "1e-7", "loads.ratio": -1})
        assert save(page) == ""
    saved = settings_in(folder)
    assert saved["loads"] == {"frame_interval_s": 1e-7, "ratio": -1}
    assert saved["material"]["density_kg_m3"] == 2700


def test_a_tensile_curve_is_read_before_it_replaces_a_law(serve, folder_with):
    folder = folder_with("yield_MPa = 290\n[hardening]\nn = 8\nalpha = 1\n")
    (folder / "tensile.csv").write_text(CURVE)
    (folder / "notes.csv").write_text("who,what\nme,nothing\n")
    with serve(folder) as page:
        entry(page, "crack-kind").select_option("interface")
        assert "[hardening]" in problem(page, "crack-kind")
        entry(page, "crack-kind").select_option("within")
        entry(page, "hardening.curve").select_option("notes.csv")
        assert "hardening.alpha, hardening.n" in page.inner_text("#removal-note")
        assert "notes.csv" in save(page)
        entry(page, "hardening.curve").select_option("tensile.csv")
        assert save(page) == ""
        assert settings_in(folder)["hardening"] == {"curve": "tensile.csv"}
        entry(page, "hardening.curve").select_option("")
        assert save(page) == ""
    assert "hardening" not in settings_in(folder)
