"""The textbook's field of a crack that runs at a steady speed. It uses nothing of the product."""

import numpy as np


def running_field(x, y, speed, E, nu, density, K_I=0.0, K_II=0.0, T=0.0, higher=()):
    """Return u + iv in mm at points about the tip, in plane stress.

    ``higher`` has (n, mode I amount, mode II amount) for further terms.
    """
    G, kappa = E / (2 * (1 + nu)), (3 - nu) / (1 + nu)
    shear = speed**2 * density / (1e6 * G)
    a_d, a_s = np.sqrt(1 - shear * (kappa - 1) / (kappa + 1)), np.sqrt(1 - shear)
    D = 4 * a_d * a_s - (1 + a_s**2) ** 2
    h = [(1 + a_s**2) / 2, 2 * a_d * a_s / (1 + a_s**2)]
    unit = 2 * np.sqrt(1000) / (G * D * np.sqrt(2 * np.pi))
    terms = [
        (1, unit * K_I * (1 + a_s**2), unit * 2 * K_II * a_s),
        (2, T / (2 * G * (a_d**2 - a_s**2)), 0.0),
        *((n, unit * one, unit * two) for n, one, two in higher),
    ]
    total = 0j
    for n, one, two in terms:
        p, q = (x + 1j * a_d * y) ** (n / 2), (x + 1j * a_s * y) ** (n / 2)
        own, other = h[n % 2], h[(n + 1) % 2]
        total += one * (p.real - own * q.real + 1j * (-a_d * p.imag + own / a_s * q.imag))
        total += two * (p.imag - other * q.imag + 1j * (a_d * p.real - other / a_s * q.real))
    return total


def write_test(folder, tips, speeds, material, noise, random, angle=0.0, interval=1e-6, **values):
    """Write simulated fields of a crack whose tip is at ``tips``, mm; return the settings' path.

    ``material`` is E in MPa, nu and the density, and ``values`` are as for `running_field`.
    """
    folder.mkdir(exist_ok=True)
    x, y = np.meshgrid(np.arange(-6, 6, 0.15) + 0.013, np.arange(-4.5, 4.5, 0.15) + 0.04)
    axis = np.exp(1j * np.radians(angle))
    for step, (tip, speed) in enumerate(zip(tips, speeds, strict=True), 1):
        z = (x + 1j * y) / axis - tip
        moved = axis * running_field(z.real, z.imag, speed, *material, **values)
        u, v = np.array([moved.real, moved.imag]) + random.normal(0, noise, (2, *x.shape))
        table = np.column_stack([part.ravel() for part in (x, y, u, v)])
        heading = "x_mm,y_mm,u_mm,v_mm"
        np.savetxt(folder / f"step_{step}.csv", table, "%.7f", ",", header=heading, comments="")
    E, nu, density = material
    (folder / "experiment.toml").write_text(
        f'[fields]\nfiles = "step_*.csv"\n[loads]\nframe_interval_s = {interval}\n'
        f"[material]\nE_MPa = {E}\nnu = {nu}\ndensity_kg_m3 = {density}\n"
    )
    return folder / "experiment.toml"
