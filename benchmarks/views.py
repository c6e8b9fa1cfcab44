"""How well oblique views and warmed specimens are measured, and how often others pass for them.

    python -m benchmarks.views [COUNT] [FIRST_SEED]

Each field is simulated in the specimen's plane, and projected through a pinhole.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import fitting

KINDS = "square", "sheet", "plate", "3 to 10°", "10 to 35°", "10 to 35°, swaying", "warmed"
_ANGLES = {"3 to 10°": (3, 10), "10 to 35°": (10, 35), "10 to 35°, swaying": (10, 35)}
_CAUSES = "oblique_view", "expansion", "anisotropic", "thick"


@dataclass(frozen=True)
class Pinhole:
    """A camera ``angle`` degrees off square, about an ``axis`` at so many degrees to x."""

    angle: float = 0.0
    axis: float = 0.0
    distance: float = 200.0

    def project(self, z, towards=0.0):
        """Return where points x + iy are seen, if they lie so far out of the specimen's plane."""
        axis, angle = np.exp(1j * np.radians(self.axis)), np.radians(self.angle)
        across = ((z / axis).imag + 1j * towards) * np.exp(1j * angle)
        return axis * ((z / axis).real + 1j * across.real) / (1 - across.imag / self.distance)

    def field(self, motion, noise, seed=0, towards=lambda z: 0.0):
        """Return the field that it measures, on a regular grid in its picture."""
        x, y = np.meshgrid(np.arange(-4, 4, 0.09) + 0.013, np.arange(-4, 4, 0.09) + 0.027)
        seen = z = x + 1j * y
        for _ in range(40):
            z = z + seen - self.project(z)
        moved = self.project(z + motion(z), towards(z)) - seen
        moved += np.random.default_rng(seed).normal(0, noise, (*x.shape, 2)) @ [1, 1j]
        return fitting.Field(x, y, moved.real, moved.imag)


def trial(kind, seed):
    """Return what one fresh field is taken for, and its errors with their standard deviations."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    given = material = fitting.Material(random.uniform(7e4, 21e4), random.uniform(0.25, 0.38))
    if kind == "sheet":  # mostly of the slight anisotropy that is easiest to mistake
        ratio, shear = np.exp(random.normal(0, 0.3, 2))
        moduli = given.E * np.array([ratio, 1, shear / (2 + 2 * given.nu)])
        material = fitting.Material.orthotropic(*moduli, given.nu, random.uniform(0, 180))
    thickness = float(np.exp(random.uniform(0, np.log(25))))
    plate = fitting.Plate(thickness, 0.06 * thickness) if kind == "plate" else None
    k, tip = given.E / 4000, fitting.Tip(*random.normal(0, 0.2, 2), random.uniform(-180, 180))
    values = {"K_I": k, "K_II": k * random.normal(0, 0.1), "T": k * random.normal(1, 1.5)}
    values["a3"] = -0.3 * k
    values["u0"], values["v0"], values["rotation"] = random.normal(0, [0.02, 0.02, 0.1])
    if kind == "warmed":
        values["dilation"] = random.choice([-1, 1]) * 10 ** random.uniform(-3.7, -2.7)
    approach, *slopes = random.normal(0, [0.03, 0.002, 0.002]) * kind.endswith("swaying")

    def motion(z):
        u, v = fitting.series_displacement(z.real, z.imag, tip, material, values, plate=plate)
        return u + 1j * v

    lens, distance = ("telecentric", np.inf) if kind == "warmed" else ("perspective", 200)
    camera = Pinhole(random.uniform(*_ANGLES.get(kind, (0, 0))), random.uniform(0, 180), distance)
    noise = np.exp(random.uniform(np.log(5e-5), np.log(3e-4)))
    field = camera.field(
        motion, noise, seed, lambda z: approach + slopes[0] * z.real + slopes[1] * z.imag
    )
    try:
        crack = fitting.find_cracks(field)[0]
        setup = fitting.set_up(field, crack, given, optics=fitting.Optics(lens))
        found = fitting.analyse(field, setup)
    except (fitting.FitError, IndexError):
        return "refused", {}
    errors = {
        name: ((fit[name] - values.get(name, 0.0)) / k, fit.std[name] / k)
        for name, fit in (("K_I", found.williams), ("K_R", found.cjp), ("T", found.cjp))
    }
    named = [warning.code for warning in found.warnings if warning.code in _CAUSES]
    return " ".join(named) or "no cause", errors


def main(count=100, first=0):
    for kind in KINDS:
        with threadpool_limits(1):
            results = [trial(kind, first + seed) for seed in range(count)]
        print(f"{kind}: {dict(Counter(outcome for outcome, _ in results))}")
        for name in ("K_I", "K_R", "T") * (kind not in ("sheet", "plate")):
            error, std = np.abs(np.transpose([errors[name] for _, errors in results if errors]))
            print(
                f"  {name} over K: median error {np.median(error):.2%}, largest {error.max():.1%}, "
                f"{np.mean(error < 2 * std):.0%} within two deviations"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
