"""How quickly the app answers in a real browser: `python -m benchmarks.app [STORE]`.

Without a store, it makes one of 2,000 small frames. A given store is copied, and left as it is.
It must be of this release, as no other can be corrected.
"""

import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

import pipeline
from benchmarks.common import print_table
from benchmarks.scale import write_frames
from tests.browsing import chromium

_STEPS, _SHAPE = 2000, (240, 300)
_MOVES, _REFITS = 40, 10
_PATIENCE_MS = 600_000

#: Sets a box as a user would, and gives the seconds until a selector matches and has been drawn.
_TIME_TO_ANSWER = """async ([id, value, answered]) => {
  const frame = () => new Promise(requestAnimationFrame);
  const began = performance.now();
  Object.assign(document.getElementById(id), { value }).dispatchEvent(new Event("change"));
  do await frame(); while (!document.querySelector(answered));
  await frame();
  return (performance.now() - began) / 1000;
}"""
#: Notes the clock's time when the first step and the first chart have been drawn. Asking from
#: outside would be too late, as the page cannot answer while it loads the chart library.
_NOTE_FIRST_SIGHT = """
for (const [name, part] of [["stepAt", "body[data-step]"], ["chartAt", "#chart[data-shows]"]]) {
  const note = () => (window[name] = Date.now() / 1000);
  const look = () => requestAnimationFrame(document.querySelector(part) ? note : look);
  look();
}"""


@contextmanager
def _served(store: Path) -> Iterator[str]:
    """Run `cracktip view`, and yield the address that it prints."""
    command = [sys.executable, "-m", "pipeline", "view", str(store), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def _moves(page: Page, quantity: str, steps: list[int]) -> list[float]:
    with page.expect_response("**/api/step?*"):
        page.select_option("#quantity", quantity)
    return [
        page.evaluate(_TIME_TO_ANSWER, ["step", step, f"body[data-step='{step}']"])
        for step in steps
    ]


def _refits(page: Page, steps: list[int]) -> list[float]:
    """Move the tip of each step by a twentieth of its inner radius, and time the new K."""
    seconds = []
    for step in steps:
        page.evaluate(_TIME_TO_ANSWER, ["step", step, f"body[data-step='{step}']"])
        x = float(page.input_value("#tip_x")) + float(page.input_value("#r_inner_mm")) / 20
        seconds.append(page.evaluate(_TIME_TO_ANSWER, ["tip_x", x, "#values:not(.waiting) .trial"]))
        assert "±" in page.inner_text("#value-K_I .trial"), page.inner_text("#trial-note")
    return seconds


def _seconds_of(action: Callable[[], object], page: Page, answered: str) -> float:
    began = time.perf_counter()
    action()
    page.wait_for_selector(answered, state="attached")
    return time.perf_counter() - began


def measure(store: Path) -> dict[str, tuple[list[float], float | None]]:
    """Return the seconds that each action took each time, with its target."""
    results, chance = pipeline.open(store).results, random.Random(0)
    steps, fitted = results["step"].tolist(), results["step"][results["status"] == "ok"].tolist()

    def some(numbers: list[int], count: int) -> list[int]:
        return chance.sample(numbers, min(count, len(numbers)))

    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(_PATIENCE_MS)
        page.add_init_script(_NOTE_FIRST_SIGHT)
        began = time.time()
        with _served(store) as address:
            printed = time.time() - began
            page.goto(address, wait_until="commit")
            page.wait_for_selector("#chart[data-shows]", state="attached")
            page.wait_for_function("() => window.chartAt")
            if page.is_hidden("#correction"):
                sys.exit(page.inner_text("#correcting-note"))  # which says why there is no refit
            shown, charted = (at - began for at in page.evaluate("[stepAt, chartAt]"))
            times: dict[str, tuple[list[float], float | None]] = {
                "From the command to its address": ([printed], None),
                "From the command to the first step's map and K": ([shown], 3),
                "From the address to that map and the curve": ([charted - printed], 3),
                "Move to a step, displacement": (_moves(page, "v", some(steps, _MOVES)), 0.3),
                "Move to a step, strain": (_moves(page, "eyy", some(steps, _MOVES)), 0.3),
                "Refit with another tip": (_refits(page, some(fitted, _REFITS)), 1),
            }
            page.fill("#reason", "A benchmark")
            kept = _seconds_of(lambda: page.click("#keep"), page, "#undo:enabled")
    return times | {"Keep that as an override": ([kept], None)}


def main(given: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "results.h5")
        if given:
            shutil.copy(given, store)
        else:
            pipeline.run(write_frames(Path(folder, "test"), _STEPS, _SHAPE), store)
        rows = [
            [action, f"{np.median(seconds):.2f}", f"{max(seconds):.2f}", target or ""]
            for action, (seconds, target) in measure(store).items()
        ]
    print_table(["Action", "Median s", "Longest s", "Target s"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
