"""A 100-frame run of 2-megapixel frames, its refit and its store; beside another checkout if given.

The frames are the lowest and highest of virtual-ct's seven cycles, each repeated with fresh noise.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import pipeline
from benchmarks.common import eight_bit, grey, print_table, reference_data

FRAMES = 100
#: The last is wrong for this specimen, so its misfit has every cycle searched for contact.
REFITS = "fit.r_outer_mm=4", "material.E_MPa=100000", "material.nu=0.32"


def write_test(folder: Path) -> pd.DataFrame:
    """Write the experiment; return the truth of each frame."""
    source, random = reference_data() / "virtual-ct", np.random.default_rng(0)
    truth = pd.read_csv(source / "truth.csv").query("load_N != 275").drop(index=10)
    pairs = np.arange(FRAMES // 2) * (len(truth) // 2) // (FRAMES // 2)
    truth = truth.iloc[(2 * pairs[:, None] + [0, 1]).ravel()].reset_index(drop=True)
    (folder / "frames").mkdir(parents=True)
    for step, name in enumerate(truth["image"], 1):
        frame = eight_bit(random.normal(grey(source / "frames" / name), 0.5))
        Image.fromarray(frame).save(folder / f"frames/step_{step}.png", compress_level=1)
    for name in ("experiment.toml", "frames/reference.png"):
        (folder / name).write_bytes((source / name).read_bytes())
    rows = (f"step_{i + 1}.png,{i // 2 * 200},{load}\n" for i, load in enumerate(truth["load_N"]))
    (folder / "loads.csv").write_text("image,cycle,load_N\n" + "".join(rows))
    return truth


def seconds(checkout: Path, *words: object) -> float:
    """Of one command, run from a checkout's own source."""
    command, start = [sys.executable, "-m", "pipeline", *map(str, words)], time.perf_counter()
    # An installed program has its byte code, so the warm-up must be allowed to write that.
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main(*others: str) -> None:
    rows, refits, here = [], [], Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as name:
        truth, settings = write_test(Path(name)), Path(name, "experiment.toml")
        for number, checkout in enumerate([here, *(Path(other).resolve() for other in others)]):
            store = Path(name, f"{number}.h5")
            seconds(checkout, "preview", settings, "-o", Path(name, "warm.png"))
            run = seconds(checkout, "run", settings, "-o", store, "--set", "store.images=link")
            size, found = store.stat().st_size / FRAMES / 1e6, pipeline.open(store).results
            errors = np.abs(found["K_I"] - truth["K_I"]).max(), found["K_R"].abs().max()
            rows.append([checkout.name, *np.round([run, size, *errors], 3)])
            for change in REFITS:
                copy = shutil.copy(store, Path(name, "copy.h5"))
                refit = seconds(checkout, "reprocess", copy, "--name=r", f"--set={change}")
                refits.append([checkout.name, change, *np.round([refit, refit / run], 3)])
    print_table(["Checkout", "Run s", "MB a frame", "Worst K_I error", "Worst K_R"], rows)
    print_table(["Checkout", "Refit", "Seconds", "Share of the run"], refits)


if __name__ == "__main__":
    main(*sys.argv[1:])
