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
