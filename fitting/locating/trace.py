"""Follow a jump in displacement across the lattice, and find where it ends."""

from dataclasses import dataclass

import numpy as np

from fitting.basics.field import Complex, Real
from fitting.locating.lattice import Lattice

#: Offsets across the path, in reaches. Each face is a line fitted beyond one reach.
_ACROSS = np.linspace(-2.5, 2.5, 31)
_ALONG = np.linspace(-0.4, 0.4, 3)
_FACES = (_ACROSS > 0.99, _ACROSS < -0.99)
_MIDDLE = np.abs(_ACROSS) < 1.01
#: A value with less than this share of the other face is its own face's.
_UNMIXED = 0.02
#: Noise of 1.18 standard deviations, over the 16th percentile of its size in one or two components.
_PER_QUANTILE = {1: 5.85, 2: 2.0}


def face_line(across: Real, values: Complex) -> Complex:
    """Slope and intercept of each row; at the edge of the field, part of a row will do."""
    known = np.isfinite(values)
    count = known.sum(axis=-1, keepdims=True)
    mean_x, mean = (
        np.where(known, part, 0).sum(-1, keepdims=True) / count for part in (across, values)
    )
    lever = np.where(known, across - mean_x, 0)
    slope = np.nansum(lever * values, -1, keepdims=True) / (lever**2).sum(-1, keepdims=True)
    return np.where(count >= 4, np.concatenate([slope, mean - slope * mean_x], axis=-1), np.nan)


def faces(lattice: Lattice, at: Complex, heading: Complex, scale: float = 1) -> tuple[Complex, ...]:
    """Across each position: the profile, and the left and right face's `face_line`."""
    offsets = lattice.reach * (_ALONG[:, None] + 1j * scale * _ACROSS)
    values = lattice.at(at[:, None, None] + heading[:, None, None] * offsets)
    profile = values.mean(axis=1)
    profile = np.where(np.isnan(profile), values[:, _ALONG.size // 2], profile)
    with np.errstate(divide="ignore", invalid="ignore"):
        return profile, *(face_line(_ACROSS[face], profile[:, face]) for face in _FACES)


def left_share(values: Complex, across: Real, left: Complex, right: Complex) -> Real:
    """1 for a point that moves with the left face, and 0 for one that moves with the right."""
    left, right = (face[:, 1:] + face[:, :1] * across for face in (left, right))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(((values - right) / (left - right)).real)


def sections(
    lattice: Lattice, at: Complex, heading: Complex, scale: float = 1
) -> tuple[Complex, Real]:
    """The jump, left face minus right, across each position, and how far to the left it lies."""
    profile, left, right = faces(lattice, at, heading, scale)
    opened = left_share(profile[:, _MIDDLE], _ACROSS[_MIDDLE], left, right)
    left_of = 1 - np.trapezoid(np.clip(opened, -0.5, 1.5), _ACROSS[_MIDDLE], axis=1)
    return left[:, 1] - right[:, 1], np.asarray(scale * lattice.reach * left_of)


def smear(lattice: Lattice, at: Complex, heading: Complex, noise: float) -> float:
    """How far from a path the values mix both faces, mm."""
    profile, left, right = faces(lattice, at, heading)
    mixed = np.abs(left_share(profile, _ACROSS, left, right) - (_ACROSS > 0))
    limit = np.maximum(_UNMIXED, noise / np.abs(left[:, 1:] - right[:, 1:]))
    spoilt = np.mean(mixed > limit, axis=0) > 0.25
    return float(lattice.reach * np.abs(_ACROSS[spoilt & _MIDDLE]).max(initial=_ACROSS[16]))


def jump_noise(lattice: Lattice) -> float:
    """The typical size of a measured jump where there is none, mm."""
    nodes = lattice.nodes[np.isfinite(lattice.values)]
    nodes = nodes[:: max(nodes.size // 397, 1)]
    jump = np.abs(sections(lattice, nodes, np.exp(2.4j * np.arange(nodes.size)))[0])
    # In a small field most sections feel the crack, so the median is inferred from a low quantile.
    if not np.isfinite(jump).any():
        return float("inf")
    return _PER_QUANTILE[lattice.components] * float(np.nanpercentile(jump, 16))


@dataclass(frozen=True, eq=False)
class Trace:
    """Stations along a jump, with its size at each. An end that fades out may be a tip."""

    nodes: Complex
    jump: Real
    fades: tuple[bool, bool]

    @property
    def height(self) -> float:
        """The jump where it is well developed."""
        return float(np.percentile(self.jump, 75))

    def reversed(self) -> "Trace":
        """The same trace from its other end."""
        return Trace(self.nodes[::-1], self.jump[::-1], self.fades[::-1])


def _walk(
    lattice: Lattice, start: complex, heading: complex, noise: float, behind: list[complex]
) -> tuple[list[complex], list[float], bool]:
    """Step along the jump until it fades or cannot be measured. ``behind`` steadies the course."""
    stride = lattice.reach / 2
    nodes: list[complex] = []
    sizes: list[float] = []
    course, recent, largest = [*behind, start], 0j, 0.0
    at, first, weak, blind = start, heading, 0, 0
    while weak < 4 and blind < 5 and len(nodes) < 4 * max(lattice.nodes.shape):
        jump, shift = (part[0] for part in sections(lattice, np.array([at]), np.array([heading])))
        if np.isfinite(jump) and np.isfinite(shift):
            # Only the part that continues the jump so far counts: noise has no such direction.
            size = float((jump * np.conj(recent)).real / abs(recent) if recent else abs(jump))
            largest, blind = max(largest, size), 0
            if size > max(2.5 * noise, 0.02 * largest):
                limit = stride * (0.6 if nodes else 2)
                at += 1j * heading * float(np.clip(shift, -limit, limit))
                course.append(at)
                recent, weak = 0.7 * recent + jump, 0
            else:
                weak += 1
            nodes.append(at)
            sizes.append(size)
        else:
            blind += 1
        if len(course) > 4 and abs(chord := course[-1] - course[-min(len(course), 9)]) > stride:
            heading = chord / abs(chord)
        if (heading / first).real < 0.2:  # no gentle curve turns this far
            return nodes, sizes, False
        at += stride * heading
    # A jump that had all but gone where the field ends has faded too.
    return nodes, sizes, weak > 0 or (len(sizes) > 0 and sizes[-1] < 0.15 * largest)


def follow(lattice: Lattice, seed: complex, heading: complex, noise: float) -> Trace:
    """Trace the jump through ``seed`` in both directions."""
    back, back_sizes, back_fades = _walk(lattice, seed, -heading, noise, [])
    start = back[0] if back else seed
    ahead, sizes, fades = _walk(lattice, start, heading, noise, back[4:0:-1])
    return Trace(
        np.array(back[:0:-1] + ahead, complex),
        np.array(back_sizes[:0:-1] + sizes),
        (back_fades, fades),
    )
