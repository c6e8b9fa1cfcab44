"""How many random fields with bands and ridges are taken for cracked, and how many cracks lost."""

import sys

import numpy as np
from scipy.ndimage import uniform_filter
from threadpoolctl import threadpool_limits

import fitting


def crack_free(seed: int) -> fitting.Field:
    """An 8 mm field with one or two bands: opening or sliding, endless, lens-shaped or fading."""
    random, line = np.random.default_rng(seed), np.arange(-4, 4, 0.1)
    z = line + 0.013 + 1j * (line[:, None] + 0.027)
    w = np.zeros_like(z)
    for _ in range(random.integers(1, 3)):
        at, axis = complex(*random.uniform(-2.5, 2.5, 2)), np.exp(2j * np.pi * random.random())
        width, length, far = random.uniform(0.1, 0.6), random.uniform(0.8, 4), random.uniform(1, 6)
        x, y = ((z - at) / axis).real / length, ((z - at) / axis).imag
        lens = np.maximum(1 - x**2, 0)
        along = [np.exp(-(x**2)), lens, np.sqrt(lens), (1 - np.tanh(2 * x)) / 2, x**0]
        across = [y**0, np.exp(-((y / far) ** 2)), np.exp(-np.abs(y) / far)]
        shape = along[random.integers(5)] * np.tanh(y / width) * across[random.integers(3)]
        size = random.uniform(0.002, 0.02)
        way = random.choice([np.pi / 2, np.pi / 2, 0, random.uniform(0, np.pi)])
        w += size * shape * axis * np.exp(1j * way)
    w += 1j * random.normal(0, 5e-4) * z.imag
    noise, window = 10 ** random.uniform(-5.3, -3.7), random.choice([0, 0.3])
    w += random.normal(0, noise, (*z.shape, 2)) @ [1, 1j]
    return fitting.Field(z.real, z.imag, w.real, w.imag, window)


def cracked(seed: int) -> tuple[fitting.Field, complex]:
    """The same field with a crack, and its tip. Some have yielded, and some are smeared across."""
    random, line = np.random.default_rng(seed), np.arange(-4, 4, 0.1)
    x, y = np.meshgrid(line + 0.013, line + 0.027)
    tip, angle = complex(*random.uniform(-1.5, 1.5, 2)), random.uniform(0, 360)
    material = fitting.Material(1e5, random.uniform(0.25, 0.4))
    k = random.uniform(2, 25) * random.choice([1, 1, 1, -1])
    values = {"K_I": k, "K_II": k * random.normal(0, 0.2), "K_R": -k * random.uniform(0, 0.2)}
    values |= {"T": k * random.normal(0, 4), "a3": k * random.normal(0, 0.5)}
    strip = np.linspace(-1, 1, 7) * random.choice([0, 0.2, 0.4]) * np.exp(1j * np.radians(angle))
    ends = [fitting.Tip(end.real, end.imag, angle) for end in tip + strip]
    moved = np.mean([fitting.series_displacement(x, y, end, material, values) for end in ends], 0)
    side, known = random.choice([1, 3, 5]), random.random() < 0.5
    moved += random.normal(0, side * 10 ** random.uniform(-5.3, -3.7), moved.shape)
    u, v = uniform_filter(moved, (1, side, side))[:, 2:-2, 2:-2]
    return fitting.Field(x[2:-2, 2:-2], y[2:-2, 2:-2], u, v, 0.1 * side * known * (side > 1)), tip


def is_found(seed: int) -> bool:
    field, tip = cracked(seed)
    return any(abs(crack.nodes[-1] - tip) < 1 for crack in fitting.find_cracks(field))


def main(count: int = 200, first: int = 0) -> None:
    with threadpool_limits(1):
        wrong = [s for s in range(first, first + count) if fitting.find_cracks(crack_free(s))]
        lost = [s for s in range(first, first + count) if not is_found(s)]
    print(f"{len(wrong)} of {count} fields were taken for cracked: seeds {wrong}")
    print(f"{len(lost)} of {count} cracks were lost: seeds {lost}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
