"""Find the cracks in a field: seed on ridges of strain, trace the jump, and judge each end.

A crack is a step in the displacement that closes at a tip. That takes no material, and no smooth
motion can make one. Whether the series describes the field round it is asked later.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.basics.crack import Crack, path_coordinates
from fitting.basics.field import Complex, Field, as_xy
from fitting.basics.opening import face_jump
from fitting.basics.strays import without_strays
from fitting.basics.tilt import levelled
from fitting.locating.branches import cornered, joined, kept_apart, rank
from fitting.locating.ends import SEEN, crack_to
from fitting.locating.lattice import Lattice
from fitting.locating.seam import on_its_seam
from fitting.locating.short import short_crack
from fitting.locating.trace import Trace, follow, jump_noise

_SEEDS = 30
#: Once a crack is found, ridges and jumps under this share of the highest are passed over.
_FAINT = 0.04
#: A jump less than this many times the noise is searched for again on a coarser lattice.
_CLEAR = 15
#: A crack that opens by this many times the noise is all but always found.
_SURELY = 20
#: A crack with under this share of the largest one's area of opening comes after the others.
_MINOR = 0.3


class Sighting(NamedTuple):
    """The cracks, the paths of jumps that are none, and the least opening that would show, mm."""

    cracks: list[Crack]
    rejected: list[Complex]
    least_opening: float


def _near(points: Complex, nodes: Complex, distance: float) -> np.ndarray:
    found = np.zeros(points.shape, bool)
    for node in nodes[::2]:
        found |= np.abs(points - node) < distance
    return found


def _from_widest(crack: Crack, trace: Trace, reach: float) -> Crack:
    """Without a far part where the jump falls away: there the trace is lost in a notch."""
    widest = trace.nodes[[trace.jump.argmax()]]
    along = path_coordinates(crack, crack.nodes)[0]
    start = min(path_coordinates(crack, widest)[0][0] - reach, -8 * reach)
    abrupt = all(trace.fades) and start - along[0] < 4 * reach
    return replace(crack, path=crack.path[along >= start]) if abrupt else crack


def _from(crack: Crack, other: complex) -> Crack:
    along = path_coordinates(crack, np.append(crack.nodes, other))[0]
    nodes = crack.nodes[along[:-1] > min(along[-1] + crack.clearance / 2, -1e-9)]
    return replace(crack, path=as_xy(np.append(other, nodes)), embedded=True)


def _tips_of(
    field: Field, lattice: Lattice, trace: Trace, noise: float, known: Sequence[Crack]
) -> list[Crack]:
    """A crack for each end of the trace that is a tip, and not on a crack that is ``known``."""
    cracks, reach = list[Crack](), lattice.reach

    def is_new(end: Complex) -> bool:  # sections that overlap a known crack read its jump
        return not any(_near(end, crack.nodes, 3 * reach).any() for crack in known)

    for end in (trace, trace.reversed()):
        if is_new(end.nodes[-8:]) and (crack := crack_to(field, lattice, end, noise)):
            cracks += [crack] * is_new(crack.nodes[-1:])
    if len(cracks) < 2:
        return [_from_widest(crack, trace, reach) for crack in cracks]
    # Each path runs from the other tip itself.
    ends = [crack.nodes[-1] for crack in cracks[::-1]]
    return [_from(crack, end) for crack, end in zip(cracks, ends, strict=True)]


def _search(field: Field, lattice: Lattice, hint: complex | None) -> tuple[Sighting, float]:
    """What one lattice shows, strongest first, and the strongest crack's jump over the noise."""
    noise = max(jump_noise(lattice), 1e-6 * float(np.std(field.motions)), 1e-300)  # of rounding
    height, heading = lattice.ridges()
    if hint is not None:
        height = height / (1 + np.abs(lattice.nodes - hint) / (8 * lattice.reach))
    found, rejected, highest = dict[Crack, Trace](), [], height.max()
    for _ in range(_SEEDS):
        seed = height.argmax()
        if not height.flat[seed] > _FAINT * highest * bool(found and hint is None):
            break
        trace = follow(lattice, lattice.nodes.flat[seed], heading.flat[seed], noise)
        height[np.abs(lattice.nodes - lattice.nodes.flat[seed]) < 2 * lattice.reach] = 0
        if trace.nodes.size < 6:
            continue
        seen = trace.height > SEEN * noise
        cracks = _tips_of(field, lattice, trace, noise, list(found)) if seen else []
        found |= dict.fromkeys(cracks, trace)
        rejected += [trace.nodes] * (seen and not cracks)
        height[_near(lattice.nodes, trace.nodes, (4 if cracks else 2) * lattice.reach)] = 0
    highest = max((trace.height for trace in found.values()), default=0.0)
    minor = _MINOR * max((trace.jump.sum() for trace in found.values()), default=0)
    cracks = [
        crack
        for crack, trace in found.items()
        if trace.height > _FAINT * highest or hint is not None
    ]
    cracks.sort(key=lambda crack: (found[crack].jump.sum() < minor, rank(crack)))
    return Sighting(cracks, rejected, _SURELY * noise), highest / noise


def _beside_a_gap(field: Field, crack: Crack, reach: float) -> bool:
    """Whether the faces are masked over more than the lattice can bridge."""
    across = 1j * crack.chord / abs(crack.chord) * reach * np.linspace(-2.5, 2.5, 11)
    empty = field.places.distance(crack.nodes[:, None] + across).max(axis=1)
    return bool(np.median(empty) > reach)


def _ends_inside(field: Field, crack: Crack, reach: float) -> bool:
    """Whether there is field beyond the path's far end."""
    beyond = crack.nodes[0] - 3 * reach * crack.chord / abs(crack.chord)
    return crack.embedded or bool(field.places.distance(beyond) < reach / 2)


def look(field: Field, hint: tuple[float, float] | None = None) -> Sighting:
    """`find_cracks`, with what else the search found out."""
    z = field.positions
    if z.size < 100 or min(np.ptp(z.real), np.ptp(z.imag)) <= field.spacing:
        return Sighting([], [], np.inf)
    field, near = levelled(field), None if hint is None else complex(*hint)
    finest, best, blind, sightings = Lattice(field), list[Crack](), False, []
    for coarsening in (1, 2, 4):
        lattice = Lattice(field, coarsening) if coarsening > 1 else finest
        if min(lattice.nodes.shape) < 16:
            break
        (cracks, *_), clarity = sighted = _search(field, lattice, near)
        sightings.append(sighted[0])
        # A coarser lattice sees through noise and gaps, but traces a short crack badly.
        sure = bool(cracks) and (lattice is finest or abs(cracks[0].chord) > 6 * lattice.reach)
        if sure or (cracks and not cracks[0].embedded and (blind or not best)):
            paths = np.concatenate([crack.nodes for crack in cracks])
            best = cracks + [c for c in best if _near(c.nodes, paths, lattice.reach).mean() < 0.5]
            blind = _beside_a_gap(field, cracks[0], lattice.reach)
        if clarity >= _CLEAR and best and not blind:
            break
    first, reach = next(iter(best), None), finest.reach
    tiny = not first or (abs(first.chord) < 12 * reach and _ends_inside(field, first, reach))
    if not (cracks := short_crack(field, finest, first) if tiny else []):
        cracks = kept_apart([cornered(joined(crack, best)) for crack in best])
        cracks = [on_its_seam(field, finest, crack) for crack in cracks]
    cracks.sort(key=lambda crack: 0 if near is None else abs(crack.nodes[-1] - near))
    least = min((sighting.least_opening for sighting in sightings), default=np.inf)
    return Sighting(cracks, sightings[0].rejected if sightings else [], least)


def find_cracks(field: Field, *, hint: tuple[float, float] | None = None) -> list[Crack]:
    """Find every crack tip in a field, with the path behind it.

    Parameters
    ----------
    hint
        A position (x, y) in mm near the tip that is wanted.

    Returns
    -------
    One `Crack` for each tip: nearest the hint first or, without one, the main crack's tip that
    heads right or up. The list is empty if there is no crack.
    Each branch has its own. A crack with both tips in view may be as short as one and a half
    subsets, and an edge crack three. A narrow band of strain that ends in the field is found too;
    `set_up` then refuses it. Points far from all the rest are not searched.
    """
    return look(without_strays(field), hint).cracks


def has_grown(field: Field, crack: Crack, zone: float = 0.0) -> bool:
    """Tell whether a field shows an opening well past the tip of a crack known from another frame.

    At low load a plastic ``zone`` of this radius, mm, is all that shows, and passes for more crack.
    The field is searched only if it has a jump just short of where a longer crack would count.
    """
    size = max(crack.clearance, 3 * field.spacing, crack.tip_std)
    least_growth = max(size, 1.5 * zone)
    probes = np.array([-3 * size, max(least_growth - size, 1.2 * size)])
    behind, ahead = np.abs(face_jump(field, crack, probes, size, 3 * size))
    if ahead < 0.2 * behind:
        return False
    found = find_cracks(field, hint=crack.visible_tip)
    return bool(found) and path_coordinates(crack, found[0].nodes[-1:])[0][0] > least_growth
