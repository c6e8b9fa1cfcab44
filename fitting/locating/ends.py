"""Whether the end of a trace is the tip of a cut, and where exactly. This knows no material."""

import numpy as np

from fitting.basics.crack import Crack, arc_length, path_coordinates
from fitting.basics.field import Complex, Field, as_xy
from fitting.basics.opening import measured_shares
from fitting.locating.closing import closing_point
from fitting.locating.lattice import Lattice
from fitting.locating.trace import Trace, sections, smear

#: A step is as high from twice as far away, give or take this share. A bump or a wide band is not.
_STEP = 0.35
#: In reaches: the shortest crack, and the widest gap between its faces.
_SHORTEST, _WIDEST_GAP = 3, 2.2
#: A tenth of the way round a tip holds less than this share of the jump; round a fork, more.
_SHUT = 0.38
#: A jump this many times the noise can be followed to its very end. A fainter one runs on straight.
_STEERS = 40
#: A crack is at least this many times as long as its tip is unsure.
_SURE = 4
#: A part of a trace is judged by itself only if it has this many stations, half a reach apart.
_FEWEST_STATIONS = 4
#: One component may pull a trace aside within this many reaches of its tip.
_PULLED = 4
#: A jump is seen from this many times the noise.
SEEN = 5
#: Subsets this many of their sides from a cut no longer touch it, however it lies.
CLEAR_OF_SUBSETS = 0.8


def _slender_part(field: Field, nodes: Complex, reach: float, *, runs_on: bool) -> Complex | None:
    """The path from the tip back to where its faces part into a notch or a hole, if long enough.

    ``runs_on`` says that the opening was still there where the trace left the field.
    """
    gap = 2 * field.places.distance(nodes)
    first = np.flatnonzero(gap > _WIDEST_GAP * reach).max(initial=-1) + 1
    nodes, gap = nodes[first:], gap[first:]
    if nodes.size < 4:
        return None
    # Keep only nodes that advance along the chord, so that the path cannot double back.
    along = ((nodes - nodes[-1]) / (nodes[-1] - nodes[0])).real
    advancing = np.append(along[:-1] < np.minimum.accumulate(along[::-1])[::-1][1:], True)
    length = abs(nodes[-1] - nodes[0]) + 1.5 * reach * (runs_on and first == 0)
    hole = gap.max() - max(field.window, 2 * field.spacing)
    return nodes[advancing] if length >= max(_SHORTEST * reach, 4 * hole) else None


def _hidden_end(field: Field, trace: Trace, reach: float) -> tuple[Complex, float] | None:
    """As `_seen_end`, for a trace that runs into a patch of lost points, as where paint flakes.

    The patch must be small beside the crack, with the field whole and shut beyond it.
    """
    gap = 2 * field.places.distance(trace.nodes)
    seen = np.flatnonzero((gap < _WIDEST_GAP * reach) & (trace.jump > 0.25 * trace.jump.max()))[:-2]
    if seen.size < 6:
        return None
    nodes = trace.nodes[seen]
    along = ((nodes - nodes[-1]) / (nodes[-1] - nodes[0])).real
    line, stations = np.polyfit(along, nodes, 1), np.linspace(0, 2, 81)
    empty = field.places.distance(ahead := np.polyval(line, stations))
    first = int(np.argmax(empty > reach))
    last = first + int(np.argmax(empty[first:] < field.spacing))
    if last == first or abs(ahead[first] - nodes[-1]) > 4 * reach:
        return None
    # An opening goes as the root of the distance behind its tip.
    slope, square = np.polyfit(along[-8:], trace.jump[seen][-8:] ** 2, 1)
    if not slope < 0 < square < -slope * stations[last]:
        return None
    middle = first + int(empty[first:last].argmax())
    return np.append(nodes, ahead[middle]), float(empty[middle]) / 2


def _is_shut(lattice: Lattice, tip: complex, heading: complex, noise: float) -> bool:
    """Whether one can go round a tip from face to face with no other step on the way."""
    angles = np.linspace(-2.7, 2.7, 19)
    turns = np.exp(1j * angles)
    values = lattice.at(tip + 2.5 * lattice.reach * heading * turns)
    seen = np.isfinite(values)
    if not seen[8:11].any() or seen.mean() < 0.5:
        return False
    shapes = np.column_stack([turns, turns.conj(), turns**0, angles])
    values -= shapes[:, :2] @ np.linalg.lstsq(shapes[seen], values[seen], rcond=None)[0][:2]
    first, *_, last = values[seen]  # now without any even strain or rotation
    steps = np.abs(values[2:] - values[:-2])
    return bool(np.nanmax(steps) < _SHUT * abs(first - last) + SEEN * noise)


def _seen_end(
    field: Field, lattice: Lattice, trace: Trace, noise: float, near: float
) -> tuple[Complex, float] | None:
    """The path up to where the jump at its last end closes, and that point's uncertainty."""
    reach, distance, top = lattice.reach, arc_length(trace.nodes), trace.jump.max()
    strong = trace.jump > max(2.5 * noise, 0.02 * top)
    nodes = _slender_part(field, trace.nodes[strong], reach, runs_on=True)
    if nodes is None or not trace.fades[1]:
        return None
    # A faint jump needs a longer stretch to show its shape.
    clear = distance[trace.jump > np.clip(12 * noise, 0.15 * top, 0.8 * top)][-1]
    back = distance[strong][-1] - max(clear - 3 * reach, distance[trace.jump.argmax()] - reach)
    depth = max(CLEAR_OF_SUBSETS * field.window, 3 * field.spacing, 1.5 * lattice.pitch)
    rough = Crack(as_xy(nodes), reach)
    if (found := closing_point(field, rough, near, depth, back)) is None:
        return None
    along = path_coordinates(rough, nodes)[0] - found[0]
    if (body := along < -reach / 2).sum() < 3:
        return None
    steers = top > _STEERS * noise
    last = np.flatnonzero(body)[-4 if steers else -8 :]
    heading, tip = np.polyfit(along[last], nodes[last], 1)
    if steers and along[-1] > 0:
        tip = np.interp(0, along, nodes)
    shut = _is_shut(lattice, tip, heading / abs(heading), noise)
    return (np.append(nodes[body], tip), found[1]) if shut else None


def _slender_step(
    lattice: Lattice, trace: Trace, among: np.ndarray, noise: float
) -> tuple[float, complex] | None:
    """Return the width and mean heading of a trace at the wider of some stations.

    It is None unless the jump there is a step, and narrower than the lattice's reach.
    """
    wide = among & (trace.jump >= np.median(trace.jump[among]))
    heading = np.exp(1j * np.angle(np.gradient(trace.nodes)))[wide]
    near, step = sections(lattice, trace.nodes[wide], heading)[0], np.inf
    for scale in (2, 1.5):  # the further that is in view
        far = sections(lattice, trace.nodes[wide], heading, scale)[0]
        if (both := np.isfinite(near * far)).any():
            step = float(np.median((far[both] / near[both]).real))
            break
    width = smear(lattice, trace.nodes[wide], heading, noise)
    if abs(step - 1) > _STEP or width >= lattice.reach * 0.99:
        return None
    return width, complex(heading.mean())


def _without_pull(field: Field, nodes: Complex, reach: float) -> Complex:
    """Return a path whose end runs straight on, if one component has pulled it aside.

    Near a tip, the displacement along the crack has a trough that is alike on both faces. It is
    square to the opening, so it does no harm unless one oblique component mixes the two.
    """
    chord = nodes[-1] - nodes[0]
    if field.direction is None or np.isfinite(measured_shares(field, chord / abs(chord))[0]):
        return nodes
    behind = ((nodes[-1] - nodes) / chord).real * abs(chord)
    pulled = min(_PULLED * reach, abs(chord) / 2)
    sound = (behind >= pulled) & (behind < 3 * pulled)
    if sound.sum() < _FEWEST_STATIONS:
        return nodes
    line = np.polyfit(behind[sound], nodes[sound], 1)
    return np.where(behind < pulled, np.polyval(line, behind), nodes)


def crack_to(field: Field, lattice: Lattice, trace: Trace, noise: float) -> Crack | None:
    """The crack along a trace, if that is a slender step which closes at its last end.

    Where the jump is widest it may lie in a notch, or in bad points. The part from there to the
    end is then judged by itself.
    """
    reach, distance = lattice.reach, arc_length(trace.nodes)
    past_widest = (distance > distance[trace.jump.argmax()] + reach) & (trace.jump > SEEN * noise)
    slender, first = _slender_step(lattice, trace, distance >= 0, noise), 0
    if slender is None and past_widest.sum() >= _FEWEST_STATIONS:
        slender, first = _slender_step(lattice, trace, past_widest, noise), past_widest.argmax()
    if slender is None:
        return None
    width, axis = slender
    clear = 0.55 * field.window * (abs(axis.real) + abs(axis.imag)) or width
    judged = Trace(trace.nodes[first:], trace.jump[first:], trace.fades)
    if (end := _seen_end(field, lattice, judged, noise, clear)) is not None:
        whole = np.append(trace.nodes[:first], end[0])
        nodes = _slender_part(field, whole, reach, runs_on=not trace.fades[0])
    elif (end := _hidden_end(field, trace, reach)) is not None:
        nodes = _slender_part(field, end[0][:-1], reach, runs_on=True)
        nodes = None if nodes is None else np.append(nodes, end[0][-1])
    if end is None or nodes is None or abs(nodes[-1] - nodes[0]) < _SURE * end[1]:
        return None
    nodes = _without_pull(field, nodes, reach)
    clearance = CLEAR_OF_SUBSETS * field.window + 0.1 * reach if field.window else width
    return Crack(as_xy(nodes), clearance, end[1])
