"""Compiled kernels: the return map at every Gauss point, and assembly into a band.

Tensors are Mandel vectors, (xx, yy, zz, √2 xy). A point's history is its plastic strain followed
by its back stresses. These are integrated exactly for a fixed direction of flow, so proportional
loading has no error from the size of the step.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fitting.basics.field import Real
from pipeline.finite_elements.metal import Metal

_ROOT = math.sqrt(1.5)


class Constants(NamedTuple):
    """A metal as the kernels take it. ``hooke`` has no zz row in plane stress."""

    G: float
    bulk: float
    strength: float
    terms: Real
    hooke: Real
    thin: bool


class Response(NamedTuple):
    """What `respond` fills, by [element, point]. The last two hold only where ``flow`` > 0."""

    strain: Real
    stress: Real
    flow: Real  # the step's equivalent plastic strain
    history: Real
    softening: Real  # by element: the tangent stiffness less the elastic


def constants(metal: Metal) -> Constants:
    """The kernels' form of a metal."""
    elastic, unit = metal.elastic, np.array([1.0, 1, 1, 0])
    G, bulk = elastic.shear_modulus, elastic.E / (3 - 6 * elastic.nu)
    hooke = 2 * G * np.eye(4) + (bulk - 2 * G / 3) * np.outer(unit, unit)
    if thin := elastic.state == "plane_stress":
        hooke -= np.outer(hooke[2], hooke[2] / hooke[2, 2])
    terms = np.array(metal.back_stresses, float).reshape(-1, 2)
    return Constants(G, bulk, metal.strength, terms, hooke, thin)


def _compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    try:
        return njit(cache=True, **options)(kernel)
    except RuntimeError:  # there is nowhere to keep the cache
        return njit(**options)(kernel)


@_compiled
def _radial_return(law: Constants, e: Real, old: Real, new: Real, stress: Real, D: Real) -> float:
    """From the trial elastic strain, fill ``new``, ``stress`` and the tangent; return dp."""
    G, mean = law.G, (e[0] + e[1] + e[2]) / 3
    n = new[0]  # holds the direction of flow until the end
    dp, size, slope = 0.0, 1.0, 1.0
    for _ in range(50):
        reach, slope = law.strength + 3 * G * dp, 3 * G
        for i in range(4):
            n[i], stress[i] = 2 * G * (e[i] - mean * (i < 3)), 0.0
        for k in range(len(law.terms)):
            C, gamma = law.terms[k, 0], law.terms[k, 1]
            lost = -math.expm1(-gamma * dp)
            reach += C * (lost / gamma if gamma > 0 else dp)
            slope += C * (1 - lost)
            for i in range(4):
                n[i] -= (1 - lost) * old[k + 1, i]
                stress[i] += gamma * (1 - lost) * old[k + 1, i]
        size = math.sqrt(n[0] ** 2 + n[1] ** 2 + n[2] ** 2 + n[3] ** 2)
        for i in range(4):
            n[i] /= size
            slope -= _ROOT * n[i] * stress[i]
        excess = _ROOT * size - reach
        if abs(excess) < 1e-11 * reach or (dp == 0 and excess < 0):
            break
        dp = max(dp + excess / slope, 0.0)
    # The tangent omits the small unsymmetric part that comes of turning a back stress.
    beta = 3 * G * dp / (_ROOT * size)
    along = 2 * G * beta - 6 * G**2 / slope if dp > 0 else 0.0
    for i in range(4):
        stress[i] = 2 * G * (e[i] - _ROOT * dp * n[i]) + (3 * law.bulk - 2 * G) * mean * (i < 3)
        for j in range(4):
            volume = 1.0 if i < 3 and j < 3 else 0.0
            D[i, j] = law.bulk * volume + 2 * G * (1 - beta) * ((i == j) - volume / 3)
            D[i, j] += along * n[i] * n[j]
    for k in range(len(law.terms)):
        C, gamma = law.terms[k, 0], law.terms[k, 1]
        lost = -math.expm1(-gamma * dp)
        gain = C * (lost / gamma if gamma > 0 else dp) / _ROOT
        for i in range(4):
            new[k + 1, i] = (1 - lost) * old[k + 1, i] + gain * n[i]
    for i in range(4):
        new[0, i] = old[0, i] + _ROOT * dp * n[i]
    return dp


@_compiled
def _yield_point(law: Constants, e: Real, old: Real, new: Real, stress: Real, D: Real) -> float:
    """`_radial_return`, in plane stress with the thinning that leaves σ_zz at zero."""
    if not law.thin:
        return _radial_return(law, e, old, new, stress, D)
    e[2] = -(e[0] + e[1]) * (3 * law.bulk - 2 * law.G) / (3 * law.bulk + 4 * law.G)
    dp = 0.0
    for _ in range(50):
        dp = _radial_return(law, e, old, new, stress, D)
        if abs(stress[2]) < 1e-10 * law.strength:
            break
        e[2] -= stress[2] / D[2, 2]
    for i in (0, 1, 3):
        for j in (0, 1, 3):
            D[i, j] -= D[i, 2] * D[2, j] / D[2, 2]
    for i in range(4):
        D[i, 2] = D[2, i] = 0.0
    return dp


@_compiled
def respond(
    law: Constants,
    B: Real,
    area: Real,
    dofs: NDArray[np.intp],
    history: Real,
    u: Real,
    out: Response,
) -> tuple[Real, NDArray[np.bool_]]:
    """Fill ``out`` for the displacements ``u``; return nodal forces, and which elements yield."""
    force, yields = np.zeros(u.size), np.zeros(len(B), np.bool_)
    local, pull, e, xi, D = np.empty(8), np.empty(8), np.empty(4), np.empty(4), np.empty((4, 4))
    strain, stress, flow, hooke = out.strain, out.stress, out.flow, law.hooke
    limit = law.strength**2 / 1.5 * (1 + 1e-7)
    for c in range(len(B)):
        for a in range(8):
            local[a], pull[a] = u[dofs[c, a]], 0.0
        for g in range(4):
            for i in range(4):
                total = 0.0
                for a in range(8):
                    total += B[c, g, i, a] * local[a]
                strain[c, g, i], e[i] = total, total - history[c, g, 0, i]
            for i in range(4):
                total = 0.0
                for j in range(4):
                    total += hooke[i, j] * e[j]
                stress[c, g, i] = total
                for k in range(1, history.shape[2]):
                    total -= history[c, g, k, i]
                xi[i] = total
            square = xi[0] ** 2 + xi[1] ** 2 + xi[2] ** 2 + xi[3] ** 2
            flow[c, g] = 0.0
            if square - (xi[0] + xi[1] + xi[2]) ** 2 / 3 > limit:
                flow[c, g] = _yield_point(law, e, history[c, g], out.history[c, g], stress[c, g], D)
                if not yields[c]:
                    yields[c] = True
                    out.softening[c] = 0.0
                for i in range(4):
                    for b in range(8):
                        total = 0.0
                        for j in range(4):
                            total += (D[i, j] - hooke[i, j]) * B[c, g, j, b]
                        for a in range(8):
                            out.softening[c, b, a] += area[c, g] * total * B[c, g, i, a]
            for i in range(4):
                total = area[c, g] * stress[c, g, i]
                for a in range(8):
                    pull[a] += B[c, g, i, a] * total
        for a in range(8):
            force[dofs[c, a]] += pull[a]
    return force, yields


@_compiled
def add_to_band(band: Real, dofs: NDArray[np.intp], stiffness: Real) -> None:
    """Add elements' matrices to a lower band, band[i - j, j] = K[i, j]."""
    for c in range(len(dofs)):
        for a in range(8):
            for b in range(8):
                if dofs[c, a] >= dofs[c, b]:
                    band[dofs[c, a] - dofs[c, b], dofs[c, b]] += stiffness[c, a, b]
