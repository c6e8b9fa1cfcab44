"""Do extensometers' error bars hold the truth? Simulated frames of an exact field, random gauges.

python -m benchmarks.extensometers
"""

import tempfile
from pathlib import Path

import numpy as np

from tests import exact

CASES = {
    "usual": ({}, "", 0.0),
    "noisy": ({"noise": 6.0}, "", 0.0),
    "clean": ({"noise": 0.5}, "", 0.0),
    "small subsets": ({}, "dic = {subset_px = 21, step_px = 7}", 0.0),
    "swaying": ({}, "", 6e-4),
}
GAUGES = 25


def gauges(rng: np.random.Generator, kind: str) -> tuple[complex, complex]:
    """Return the ends of a random gauge, about the tip."""
    anywhere = rng.uniform(-3, 3, 2) + 1j * rng.uniform(-2, 2, 2)
    if kind == "across the faces":
        start = complex(rng.uniform(-3, -0.7), rng.uniform(0.08, 0.4))
        return start, start.conjugate()
    if kind == "short":
        return anywhere[0], anywhere[0] + 0.3 * np.exp(2j * np.pi * rng.random())
    return anywhere[0], anywhere[1]


def main() -> None:
    print(f"{'case':14}{'gauge':18}{'rms error':>10}{'rms z':>7}{'in 2 std':>10}{'count':>7}")
    for seed, (name, (options, settings, dilation)) in enumerate(CASES.items()):
        truths = [lambda z, share=share: exact.motion(z, share) for share in (0.7, 1.0)]
        seen = [
            lambda z, true=true, by=dilation: (
                exact.turned(z, true(z) + by * (z + true(z)), 0.5) - (0.3 - 0.2j)
            )
            for true in truths
        ]
        with tempfile.TemporaryDirectory() as folder:
            experiment = exact.photographed(Path(folder), seen, settings, seed=seed, **options)
            rng = np.random.default_rng(seed)
            for kind in ("anywhere", "short", "across the faces"):
                errors, stds = [], []
                for _ in range(GAUGES):
                    ends = gauges(rng, kind)
                    start, end = (((z + exact.TIP).real, (z + exact.TIP).imag) for z in ends)
                    found = experiment.extensometer(start, end).tail(2)
                    errors += list(
                        found["extension_mm"] - [exact.extension(true, *ends) for true in truths]
                    )
                    stds += list(found["extension_mm_std"])
                z = np.divide(errors, stds)
                z = z[np.isfinite(z)]
                rms = 1000 * np.sqrt(np.nanmean(np.square(errors)))
                print(
                    f"{name:14}{kind:18}{rms:7.3f} µm{np.sqrt(np.mean(z**2)):7.2f}"
                    f"{np.mean(np.abs(z) < 2):10.0%}{z.size:7}"
                )


if __name__ == "__main__":
    main()
