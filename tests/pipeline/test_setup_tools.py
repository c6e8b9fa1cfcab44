"""No tool of the set-up page loses work unasked, or takes a position that cannot be right."""

import shutil
import tomllib

import numpy as np
import pytest
from PIL import Image

from pipeline.engine.observer import Observer
from pipeline.engine.run import checked_plan
from pipeline.present.setup.page import write_page
from tests.browsing import chromium, opened
from tests.pipeline.test_setup_page import drag, entry, fill, save, saved_data, spot

SCALE, DATUM = "images.mm_per_px", "specimen.datum_px"
TRIANGLE = ((20, 20), (200, 20), (20, 200))
OVERRIDES = """
[[overrides]]  # the light
steps = [2]
exclude = true
reason = "It flickered."

[[overrides]]
steps = [4]
order = 5
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, small):
    with opened(browser, write_page(small / "experiment.toml")) as page:
        yield page


def click(page, *points):
    for point in points:
        page.mouse.click(*spot(page, *point))


def box(page, mode, start, end):
    page.select_option("#mask-mode", mode)
    page.click("#tool-box")
    drag(page, start, end)


def saved_mask(page, folder):
    return np.asarray(Image.open(save(page, "mask", folder)))


def value(page, key):
    return entry(page, key).input_value()


def test_an_outline_keeps_the_cut_outs_drawn_before_it_and_those_of_the_old_mask(browser, small):
    old = np.ones((260, 420), bool)
    old[200:220, 100:120] = False
    Image.fromarray(old).save(small / "roi.png")
    path = small / "experiment.toml"
    path.write_text(path.read_text().replace("[images]", '[images]\nmask = "roi.png"'))
    with opened(browser, write_page(path)) as page:
        box(page, "out", (49.5, 49.5), (79.5, 79.5))
        box(page, "only", (9.5, 9.5), (199.5, 249.5))
        box(page, "out", (299.5, 99.5), (319.5, 119.5))
        box(page, "only", (249.5, 9.5), (399.5, 249.5))
        box(page, "in", (199.5, 9.5), (249.5, 29.5))
        mask = saved_mask(page, small)
    expected = np.zeros_like(old)
    expected[10:250, 10:200] = expected[10:250, 250:400] = expected[10:30, 200:250] = True
    expected[50:80, 50:80] = expected[100:120, 300:320] = False
    np.testing.assert_array_equal(mask, expected & old)


def test_new_points_replace_the_scale_only_with_a_new_distance(page):
    page.click("#tool-scale")
    click(page, (10, 100), (410, 100))
    page.keyboard.type("12")
    measured = value(page, SCALE)
    assert float(measured) == pytest.approx(12 / 400, rel=0.003)

    click(page, (100, 50), (200, 50))
    assert (value(page, SCALE), value(page, "distance")) == (measured, "")
    assert "not used until" in page.inner_text("#scale-note")
    page.keyboard.type("5")
    assert float(value(page, SCALE)) == pytest.approx(5 / 100, rel=0.01)
    assert f"The scale was {measured}" in page.inner_text("#notice")
    page.keyboard.press("Backspace")
    assert value(page, SCALE) == measured
    page.keyboard.type("5")
    page.click("#notice-action")
    assert (value(page, SCALE), value(page, "distance")) == (measured, "12")


def test_clicks_that_cannot_be_right_are_refused_aloud_and_replaced_ones_come_back(page):
    page.click("#tool-scale")
    click(page, (100, 100), (101, 100))
    assert "too near" in page.inner_text("#notice")
    page.click("#show-last")
    click(page, (300, 100))
    assert "other frame" in page.inner_text("#notice")
    assert page.evaluate("state.ruler.length") == 1

    fill(page, {"tip": "200, 100"})
    for tool, key in (("datum", DATUM), ("tip", "tip")):
        before = value(page, key)
        page.click(f"#tool-{tool}")
        click(page, (200, -8))
        assert "outside the frame" in page.inner_text("#notice") and value(page, key) == before
        click(page, (300, 60))
        assert before in page.inner_text("#notice") and value(page, key) != before
        page.click("#notice-action")
        assert value(page, key) == before
    box(page, "out", (180, 80), (220, 120))
    assert "mask leaves this point out" in page.inner_text("#tip-note")


def test_an_open_polygon_is_never_dropped(page, small):
    def area():
        return np.count_nonzero(~saved_mask(page, small))

    triangle = pytest.approx(180 * 180 / 2, rel=0.02)
    page.click("#tool-polygon")
    click(page, *TRIANGLE)
    page.keyboard.press("Escape")
    page.click("#notice-action")
    page.click("#tool-polygon")
    assert page.evaluate("tools.corners.length") == 3
    assert area() == triangle

    for leave in (lambda: page.click("#tool-datum"), lambda: save(page, "settings", small)):
        page.click("#mask-clear")
        page.click("#tool-polygon")
        click(page, *TRIANGLE)
        leave()
        assert "polygon was closed" in page.inner_text("#notice") and area() == triangle
    assert tomllib.loads((small / "experiment.toml").read_text())["images"]["mask"] == "mask.png"
    page.click("#mask-undo")
    page.click("#mask-redo")
    assert area() == triangle


def test_a_typed_position_outside_the_frame_must_be_meant(page, small):
    fill(page, {"tip": "420, 100"})
    assert "columns 0 to 419 and rows 0 to 259" in page.inner_text("#tip-problem")
    assert page.is_disabled("#save-settings")
    fill(page, {"tip": "419, 100", DATUM: "-50, 130"})
    assert page.is_disabled("#save-settings")
    page.check("#datum-outside")
    assert saved_data(page, small)["specimen"]["datum_px"] == [-50, 130]
    fill(page, {DATUM: "-5000, 130"})  # 100 mm from the view of a specimen that is 30 mm wide
    assert not page.is_checked("#datum-outside")
    page.check("#datum-outside")
    assert page.is_disabled("#save-settings")

    fill(page, {DATUM: "-50, 130"})
    write_page(small / "experiment.toml")
    page.reload()
    assert value(page, DATUM) == "-50, 130" and page.is_enabled("#save-settings")


@pytest.mark.parametrize(
    ("datum", "outside"),
    [
        ({"datum_px": [0, 259]}, False),
        ({"datum_px": [-50, 130]}, True),
        ({"datum_px": [100, 300]}, True),
        ({"datum_mm": [2, -2]}, False),
        ({"datum_mm": [2, 2]}, True),
    ],
)
def test_a_run_only_says_that_the_datum_is_out_of_view(small_original, datum, outside):
    observer, heard = Observer(), []
    observer.note = heard.append
    changes = {"specimen": {"thickness_mm": 1, "datum_length_mm": 5, **datum}}
    checked_plan(small_original / "experiment.toml", changes, observer)
    assert any("outside the view" in note for note in heard) == outside


def test_overrides_are_kept_and_a_setting_that_the_form_hides_is_not_removed_unsaid(browser, small):
    path = small / "experiment.toml"
    text = path.read_text() + "\n[tip]\nposition_px = [200, 130]\nangle_deg = 3\n" + OVERRIDES
    path.write_text(text)
    with opened(browser, write_page(path)) as page:
        fill(page, {"tip": "", "camera.distance_mm": 300})
        assert "tip.angle_deg" in page.inner_text("#removal-note")
        assert saved_data(page, small)["overrides"] == tomllib.loads(OVERRIDES)["overrides"]
    assert OVERRIDES in path.read_text()


def test_the_offline_page_remembers_half_finished_work(page, small, tmp_path):
    fill(page, {"material.E_MPa": "7e", "material.nu": 0.25, "specimen.thickness_mm": 3})
    box(page, "out", (299.5, 99.5), (319.5, 119.5))
    page.click("#tool-polygon")
    click(page, *TRIANGLE[:2])
    page.reload()
    assert (value(page, "material.E_MPa"), value(page, "material.nu")) == ("7e", "0.25")
    page.click("#discard-draft")
    assert value(page, "material.nu") != "0.25" and page.is_disabled("#mask-undo")
    page.click("#notice-action")
    click(page, TRIANGLE[2])
    page.keyboard.press("Enter")
    covered = page.evaluate("[[310, 110], [40, 40], [200, 200]].map((at) => mask.covers(at))")
    assert covered == [True, True, False]

    path = small / "experiment.toml"
    thickness = f"thickness_mm = {tomllib.loads(path.read_text())['specimen']['thickness_mm']}"
    path.write_text(path.read_text().replace(thickness, "thickness_mm = 2"))
    write_page(path)
    page.reload()
    assert (value(page, "specimen.thickness_mm"), value(page, "material.nu")) == ("2", "0.25")
    assert "Thickness" in page.inner_text("#restored")

    page.goto(write_page(shutil.copytree(small, tmp_path / "other") / path.name).as_uri())
    assert page.is_hidden("#restored")


def test_the_page_works_where_the_browser_has_no_storage(page, small):
    page.add_init_script("Object.defineProperty(window, 'localStorage', {get() { throw 0; }})")
    page.reload()
    fill(page, {"material.nu": 0.25})
    assert page.evaluate("Boolean(saving.wouldLoseWork())")
    assert saved_data(page, small)["material"]["nu"] == 0.25
