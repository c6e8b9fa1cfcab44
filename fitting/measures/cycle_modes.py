"""The fields of one cycle, reduced to what they say about where the crack ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from fitting.basics.crack import Tip, path_coordinates
from fitting.basics.field import Complex, Field, FitError, Real, cell_numbers, turn_of
from fitting.basics.material import ROOT_MM_PER_M
from fitting.basics.potentials import williams_terms
from fitting.basics.setup import Setup, expands, sways
from fitting.basics.tilt import levelled
from fitting.bodies import body_of
from fitting.bodies.plane import Body
from fitting.solving.solver import robust_weight

_MODES, _POINTS = 10, 1500
#: A cut subset leaves out this share of its side next to the faces.
_GAP = 0.08
#: A cut subset is noisier than a whole one.
_CUT_WEIGHT = 0.3
Index = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Differences:
    """Amounts of a few orthogonal patterns, each in units of its own noise.

    Attributes
    ----------
    ends, modes
        Distances ahead of the set-up's tip, mm, and the amounts that a crack ending at each would
        give for each MPa√m, as [end, pattern].
    frames, K
        The measured amounts, as [frame, pattern], and K from afar; both less any common part.
    """

    ends: Real
    modes: Real
    frames: Real
    K: Real


def _stencil(z: Complex, window: float) -> tuple[Complex, Real]:
    """Points and weights that give what a subset reads: a plane through it, at its centre.

    Beside the faces only the subset's own side is left, and the plane is extended from there.
    """
    if not window:
        return z[:, None], np.ones((z.size, 1))
    (t, weight), side = leggauss(3), np.where(z.imag < 0, -1, 1)[:, None]
    top = np.abs(z.imag)[:, None] + window / 2
    bottom = np.where(z.real[:, None] < 0, np.maximum(top - window, _GAP * window), top - window)
    middle, half = (top + bottom) / 2, (top - bottom) / 2
    across = weight / 2 * (1 + 3 * t * (top - window / 2 - middle) / half)
    x, y = z.real[:, None] + t * window / 2, side * (middle + half * t)
    points, weights = x[:, :, None] + 1j * y[:, None], weight[:, None] / 2 * across[:, None]
    return points.reshape(z.size, -1), weights.reshape(z.size, -1)


def _body(z: Complex, setup: Setup) -> Body:
    straight = Tip(0, 0, setup.tip.angle)
    return body_of(setup, np.abs(z), np.angle(z), straight)


def _mode_one(z: Complex, setup: Setup) -> Complex:
    """The K_I term alone; if it is plain, in few enough operations for a library of many tips."""
    if not (material := setup.material).is_classical or setup.plate:
        return np.reshape(_body(z.ravel(), setup).columns(["K_I"]), z.shape)
    radius, size = np.abs(z), ROOT_MM_PER_M / (2 * material.shear_modulus * np.sqrt(2 * np.pi))
    root = np.sqrt((radius + z.real) / 2) + 1j * np.copysign(np.sqrt((radius - z.real) / 2), z.imag)
    return np.asarray(size * (material.kappa - z.real / radius) * root)


def _chosen(field: Field, places: Complex, setup: Setup, cut: bool) -> tuple[Index, Complex, Real]:
    """One point in each cell, its place on the straightened crack, and its weight."""
    along, across = path_coordinates(setup.crack, places)
    z = along - path_coordinates(setup.crack, np.array([setup.tip.origin]))[0] + 1j * across
    size, window, outer = setup.crack.clearance, field.blur, setup.annulus.outer
    near = np.abs(across) < ((0.55 + _GAP) * window or size)
    faces = (z.real < -size) & (np.abs(across) > _GAP * window) & bool(cut and window)
    usable = (np.abs(z) < outer) & (np.abs(z) > size) & (~near | faces | (z.real > 2 * size))
    index = np.flatnonzero(usable)
    if index.size < 150:
        raise FitError("too few points round the tip were measured in every frame")
    index = index[np.argsort(np.abs(across[index]), kind="stable")]  # those nearest the faces win
    folded = z[index].real + 1j * np.abs(across[index])
    cells = 2 * cell_numbers(folded, _pitch(field, setup)) + (across[index] > 0)
    index = index[np.unique(cells, return_index=True)[1]]
    return index, z[index], np.where(near[index] & faces[index], _CUT_WEIGHT, 1.0)


def _pitch(field: Field, setup: Setup) -> float:
    return max(field.window / 2, field.spacing, setup.annulus.outer * (np.pi / _POINTS) ** 0.5)


def differences(fields: Sequence[Field], setup: Setup, *, cut: bool) -> Differences:
    """A `FitError` unless the fields share their points, and enough of them round the tip."""
    first, tip, size = fields[0], setup.tip, setup.crack.clearance
    first.require_both("the model of contact")
    for other in fields:
        alike = other.x.shape == first.x.shape
        if not alike or (np.hypot(other.x - first.x, other.y - first.y) > first.spacing / 5).any():
            raise FitError("the frames' fields are not on the same points")
    valid = np.all([field.valid for field in fields], axis=0)
    places = (first.x + 1j * first.y)[valid]
    index, z, weight = _chosen(first, places, setup, cut)
    local = (places[index] - tip.origin) / tip.axis
    moved = ((f.u + 1j * f.v)[valid][index] / tip.axis for f in map(levelled, fields))
    data = np.array([(local + w) / turn_of(local, w) - local for w in moved])
    data -= data.mean(axis=0)

    behind = size / 4 - np.geomspace(setup.annulus.outer, size / 4, 22)
    ends = np.append(behind, np.geomspace(size / 4, 3 * size, 9)[1:] - size / 4)
    points, weights = _stencil(z, window := first.blur)
    library = np.array([(_mode_one(points - end, setup) * weights).sum(axis=1) for end in ends])
    # What each frame has for itself: K from afar, the series' other terms, and the camera's part.
    own = [library[behind.size - 1], z**0, 1j * z**0, 1j * local]
    own += list(_body(z, setup).columns(williams_terms(7)[1:], window))
    if sways(setup) or expands(setup) or setup.dilation:
        own += [local, local * local.real, local * local.imag, 1j * local.conj()]
    design, floor = np.array(own), 1e-4 * float(np.std(data)) + 1e-300

    for robust in (True, False):
        root = np.repeat(np.sqrt(weight), 2)
        q = np.linalg.qr((design.view(float) * root).T)[0]
        shapes, readings = (part.view(float) * root for part in (library, data))
        u, s, patterns = np.linalg.svd(shapes - shapes @ q @ q.T, full_matrices=False)
        amounts = readings @ patterns[:_MODES].T
        left = (readings - readings @ q @ q.T - amounts @ patterns[:_MODES]).view(complex)
        if robust:
            weight = weight * robust_weight(np.sqrt(np.mean(np.abs(left) ** 2, axis=0)), floor)
    noise = np.sqrt(np.sum(np.abs(left) ** 2) / weight.sum() / (len(fields) - 1) / 2)
    noise = max(noise * max(first.window / _pitch(first, setup), 1), floor)  # subsets overlap
    afar = np.vstack([design, library[[4, 9, 14, -3]] - design[0]]).view(float) * root
    K = np.linalg.lstsq(afar.T, readings.T, rcond=None)[0][0]
    return Differences(ends, (u * s)[:, :_MODES] / noise, amounts / noise, K)
