"""A cracked sheet in closed form, and stores of it as exported fields."""

import numpy as np

import dic
import pipeline

E, NU, K_I, K_II = 72000.0, 0.33, 15.0, 3.0
SHEAR, KAPPA = E / (2 * (1 + NU)), (3 - NU) / (1 + NU)
#: Where a photographed tip is, mm.
TIP = 3.606 - 2.594j


def motion(z, share=1.0):
    """u + iv of Williams's leading terms, about a tip at the origin that grows along +x."""
    half, cos = np.angle(z) / 2, np.cos(np.angle(z))
    size = share * np.sqrt(1000 * np.abs(z) / (2 * np.pi)) / (2 * SHEAR)
    sliding = np.sin(half) * (KAPPA + 2 + cos) - 1j * np.cos(half) * (KAPPA - 2 + cos)
    return size * (K_I * (KAPPA - cos) * np.exp(1j * half) + K_II * sliding)


def stress(z):
    """σxx, σyy and σxy of the same field, MPa."""
    half, size = np.angle(z) / 2, np.sqrt(1000 / (2 * np.pi * np.abs(z)))
    c, s, c3, s3 = np.cos(half), np.sin(half), np.cos(3 * half), np.sin(3 * half)
    return (
        size * (K_I * c * (1 - s * s3) - K_II * s * (2 + c * c3)),
        size * (K_I * c * (1 + s * s3) + K_II * s * c * c3),
        size * (K_I * s * c * c3 + K_II * c * (1 - s * s3)),
    )


def strain(z):
    xx, yy, xy = stress(z)
    return {"exx": (xx - NU * yy) / E, "eyy": (yy - NU * xx) / E, "exy": xy / (2 * SHEAR)}


def turned(z, motions, degrees):
    """The motions with a rigid rotation and shift added."""
    return (z + motions) * np.exp(1j * np.radians(degrees)) - z + (0.3 - 0.2j)


def lattice():
    x, y = np.meshgrid(np.linspace(-6, 6, 81), np.linspace(-5.925, 5.925, 80))
    return (x + 1j * y).ravel()


def scattered():
    jitter = np.random.default_rng(0).uniform(-0.05, 0.05, (2, lattice().size))
    return lattice() + jitter[0] + 1j * jitter[1]


def store_of(folder, z, steps, material="", fields=""):
    """Process fields, each u + iv at the positions z, or None for a file that cannot be read."""
    for number, motions in enumerate(steps, 1):
        path = folder / f"field_{number}.csv"
        if motions is None:
            path.write_text("x,y,u,v\n")
            continue
        rows = np.column_stack([z.real, z.imag, motions.real, motions.imag])
        np.savetxt(path, rows, delimiter=",", header="x,y,u,v", comments="")
    (folder / "experiment.toml").write_text(
        f'fields = {{files = "field_*.csv", unit = "mm", y_axis = "up"{fields}}}\n'
        f"material = {{E_MPa = {E}, nu = {NU}{material}}}\n"
    )
    return pipeline.run(folder / "experiment.toml", folder / "out.h5")


def photographed(folder, moves, settings="", *, shape=(260, 360), noise=2.0, seed=0, images=""):
    """Process rendered frames, each of a function from x + iy to u + iv; the first is at rest.

    A pixel is 0.02 mm, and the origin of those functions is at TIP in the specimen frame.
    """

    def in_pixels(move):
        def displacement(column, row):
            moved = move((column - 1j * row) * 0.02 - TIP) / 0.02
            return moved.real, -moved.imag

        return displacement

    for number, move in enumerate([None, *moves]):
        options = {"seed": seed, "noise": noise, "noise_seed": 100 * seed + number}
        frame = dic.render_speckle(shape, move and in_pixels(move), **options)
        np.save(folder / f"frame_{number}.npy", frame)
    (folder / "experiment.toml").write_text(
        f'images = {{files = "frame_*.npy", mm_per_px = 0.02{images}}}\n'
        f"material = {{E_MPa = {E}, nu = {NU}}}\n{settings}"
    )
    return pipeline.run(folder / "experiment.toml", folder / "out.h5")


def extension(move, start, end):
    """The true change of distance between two positions x + iy."""
    return abs(end + move(end) - start - move(start)) - abs(end - start)
