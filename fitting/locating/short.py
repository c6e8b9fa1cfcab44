"""Find a crack too short to trace, by fitting the field of one with both tips in view."""

import numpy as np
from scipy.optimize import least_squares

from fitting.basics.crack import Crack, Tip
from fitting.basics.field import Complex, Field, Real, as_xy, one_per_cell
from fitting.basics.material import ANY_MATERIAL, Material
from fitting.bodies import body_at
from fitting.locating.branches import rank
from fitting.locating.lattice import Lattice

_POINTS = 700
#: The crack must leave at most this share of what a smooth surface leaves.
_ADVANTAGE = 0.3


def crack_shapes(
    z: Complex, ends: Real, material: Material, window: float = 0.0, centre: complex | None = None
) -> Complex:
    """What a straight crack between two (x, y) ends adds, then a quadratic; as [shape, point].

    The first two are modes I and II.
    """
    back, front = complex(*ends[:2]), complex(*ends[2:])
    axis, span = (front - back) / abs(front - back), abs(front - back)
    local = (z - front) / axis
    tip = Tip(0, 0, float(np.angle(axis, deg=True)), span=span)
    body = body_at(np.maximum(np.abs(local), 1e-9 * span), np.angle(local), material, tip)
    own = list(body.columns(["K_I", "K_II"], window) * axis)
    x, y = as_xy(z - (z.mean() if centre is None else centre)).T
    return np.array(own + [unit * p for p in (x**0, x, y, x * x, x * y, y * y) for unit in (1, 1j)])


def _left(field: Field, design: Complex, w: Complex) -> tuple[Real, Real]:
    """The best amounts of some shapes, and the residual."""
    rows = np.ascontiguousarray(field.measured(design), complex).view(float).T
    values = np.linalg.lstsq(rows, w.view(float), rcond=None)[0]
    return values, w.view(float) - rows @ values


def _round(field: Field, ends: Real, clearance: float) -> tuple[Complex, Complex]:
    """Points round a segment and clear of it, more thickly near it."""
    back, front = complex(*ends[:2]), complex(*ends[2:])
    local = (field.positions - back) / (front - back)
    apart = np.abs(local - np.clip(local.real, 0, 1)) * abs(front - back)
    reach = max(7 * clearance, abs(front - back))
    index = np.flatnonzero((apart > clearance) & (apart < reach))
    if index.size > _POINTS:
        pitch = field.spacing * np.sqrt(index.size / _POINTS)
        index = index[one_per_cell(field.positions[index], pitch)]
    return field.positions[index], field.motions[index]


def _fitted(field: Field, start: Real, clearance: float) -> tuple[Real, float] | None:
    """The ends of the crack that fits best from a start, and their uncertainty; if it is one."""
    ends, window = start, field.blur
    for _ in range(2):
        z, w = _round(field, ends, clearance)
        if z.size < 150:
            return None
        fit = least_squares(
            lambda ends, z=z, w=w: (
                _left(field, crack_shapes(z, ends, ANY_MATERIAL, window), w)[1] / np.std(w)
            ),
            ends,
            x_scale=clearance,
            xtol=1e-4,
            ftol=1e-4,
            max_nfev=15,
        )
        ends = fit.x
        if np.abs(ends - start).max() > 5 * clearance:
            return None
    shapes = crack_shapes(z, ends, ANY_MATERIAL, window)
    (opening, sliding, *_), left = _left(field, shapes, w)
    x, y = as_xy(z - z.mean()).T
    cubic = [unit * x**i * y ** (3 - i) for i in range(4) for unit in (1, 1j)]
    smooth = _left(field, np.vstack([shapes[2:], cubic]), w)[1]
    # A pore, an inclusion or a bad patch also looks like a dipole from afar. A crack's is mostly
    # opening, and leaves nothing for a centre of pressure or a force to explain.
    r = z - complex(*(ends[:2] + ends[2:]) / 2)
    others = [
        1 / r.conj(),
        r / r.conj() ** 2,
        1j * r / r.conj() ** 2,
        r.conj() ** -3,
        1j * r.conj() ** -3,
    ]
    richer = _left(field, np.vstack([shapes, others]), w)[1]
    explained = np.std(smooth) * _ADVANTAGE > np.std(left)
    exact = np.std(left) < max(1.3 * np.std(richer), 0.02 * np.std(smooth))
    span = float(np.hypot(*(ends[2:] - ends[:2])))
    overlap = max((field.window / field.spacing) ** 2 * z.size / max(_count(field, z), 1), 1)
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac) * np.mean(fit.fun**2) * overlap
    covariance *= 2 / len(field.components)  # an unmeasured component's residuals are zeros
    std = float(np.sqrt(np.diag(covariance).max()))
    sound = explained and exact and abs(sliding) < opening and span > max(clearance, 4 * std)
    return (ends, std) if sound else None


def _count(field: Field, z: Complex) -> int:
    """The field's points in the disc that holds these."""
    return int(np.count_nonzero(np.abs(field.positions - z.mean()) < np.abs(z - z.mean()).max()))


def both_tips(ends: Real, clearance: float, std: float) -> list[Crack]:
    """A straight crack as seen from each of its tips, the one heading right or up first."""
    path = np.linspace(ends[:2], ends[2:], 17)
    cracks = [Crack(nodes, clearance, std, True) for nodes in (path, path[::-1])]
    return sorted(cracks, key=rank)


def short_crack(field: Field, lattice: Lattice, traced: Crack | None) -> list[Crack]:
    """Both tips of a short crack: where one was ``traced``, or else at the strongest strain."""
    clearance = 0.8 * field.window or 2 * field.spacing
    if traced is not None and traced.embedded:
        start = traced.path[[0, -1]].ravel()
    else:
        height = lattice.ridges()[0]
        peak = height > 0.5 * height.max()
        peak &= np.abs(lattice.nodes - lattice.nodes.flat[height.argmax()]) < 4 * lattice.reach
        if not height.max() > 4 * np.percentile(height, 90):
            return []
        middle = np.average(lattice.nodes[peak], weights=height[peak])
        trials = middle + 1.2 * clearance * np.exp(1j * np.pi / 8 * np.arange(8))[:, None] * [-1, 1]
        z, w = _round(
            field, as_xy(middle + 0.01 * clearance * np.array([-1, 1])).ravel(), 3 * clearance
        )
        if z.size < 100:
            return []

        def misfit(ends: Real) -> float:
            return float(
                np.std(_left(field, np.delete(crack_shapes(z, ends, ANY_MATERIAL), 1, 0), w)[1])
            )

        start = min(as_xy(trials).reshape(-1, 4), key=misfit)
    found = _fitted(field, start, clearance)
    return both_tips(found[0], clearance, found[1]) if found else []
