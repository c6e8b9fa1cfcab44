"""How well running cracks are measured, and how often the error bars hold the truth.

    python -m benchmarks.running [TESTS] [FIRST_SEED]

Each test has five noisy fields from the textbook's formulas, and goes through a whole run, so its
speeds are measured from its tips. Every other crack accelerates or slows down.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pipeline
from tests.running import write_test

#: E in MPa, nu, and the density in kg/m³.
MATERIALS = (5600.0, 0.33, 1190.0), (70e3, 0.22, 2500.0), (210e3, 0.29, 7850.0)


def trial(seed):
    """Return the results of one simulated test, with a column ``true_...`` for each truth."""
    random = np.random.default_rng(seed)
    E, nu, density = material = MATERIALS[seed % 3]
    speed = random.uniform(0.15, 0.65) * np.sqrt(1e6 * E / (2 * (1 + nu)) / density)
    interval, frames = random.uniform(0.3, 0.7) / (1000 * speed), np.arange(-2, 3)
    gain = random.normal(0, 0.04) * (seed % 2)
    speeds = speed * (1 + gain * frames)
    tips = 1000 * speed * interval * (frames + gain * frames**2 / 2)
    k = E / 3000
    truth = {"K_I": k, "K_II": k * random.normal(0, 0.1), "T": k * random.normal(0, 1.5)}
    higher = [(3, k * random.normal(0, 0.02), k * random.normal(0, 0.005))]
    noise, angle = np.exp(random.uniform(np.log(1e-4), np.log(1e-3))), random.normal(0, 8)
    with tempfile.TemporaryDirectory() as name:
        how = material, noise, random, angle, interval
        settings = write_test(Path(name), tips, speeds, *how, higher=higher, **truth)
        results = pipeline.run(settings, Path(name) / "test.h5", jobs=1).results
    truth |= {"T_williams": truth["T"], "speed_m_s": speeds}
    return results.assign(seed=seed, **{f"true_{name}": own for name, own in truth.items()})


def main(count=20, first=0):
    results = pd.concat(map(trial, range(first, first + count)))
    print(results.groupby(["status", "body", "grade"], dropna=False).size().to_string())
    fitted = results[results["status"] == "ok"]
    for name in ("K_I", "K_II", "T_williams", "speed_m_s"):
        error = fitted[name] - fitted[f"true_{name}"]
        held = (error.abs() < 2 * fitted[f"{name}_std"]).mean()
        words = f"{name}: within two deviations in {held:.0%} of {len(fitted)}"
        if name != "T_williams":
            share = error / fitted["true_K_I" if name[0] == "K" else "true_speed_m_s"]
            words += f"; RMS error {np.sqrt((share**2).mean()):.2%}, worst {share.abs().max():.2%}"
        print(words)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
