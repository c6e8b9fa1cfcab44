"""Take a finite-element specimen through load cycles, growing its crack by node release."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitting.basics.field import Real
from fitting.basics.specimens import Specimen
from fitting.basics.yielding import irwin_zone
from pipeline.finite_elements.body import Body
from pipeline.finite_elements.frames import Frame, record, zone_ahead
from pipeline.finite_elements.mesh import specimen_grid
from pipeline.finite_elements.metal import Metal


@dataclass(frozen=True)
class Cycle:
    """A rise to ``peak`` and a fall to ``valley``, N.

    Attributes
    ----------
    grows
        Whether the crack grows by one element at the peak, after the rise has been recorded.
    rise, fall
        The loads at which to record frames, N. The rise starts where the last cycle ended.
    """

    peak: float
    valley: float
    grows: bool = False
    rise: tuple[float, ...] = ()
    fall: tuple[float, ...] = ()


def _path(start: float, end: float, stops: Sequence[float], steps: int) -> Real:
    """Loads from start to end, through every stop, no more than 1/steps of the way apart."""
    low, high = sorted((start, end))
    if not all(low <= stop <= high for stop in stops):
        raise ValueError(f"frames must be recorded between {low:g} and {high:g} N, not at {stops}")
    marks = np.unique([start, end, *stops])
    counts = np.ceil(np.diff(marks) / (high - low or 1) * steps - 1e-9).astype(int).clip(1)
    pieces = map(np.linspace, marks, marks[1:], counts + 1)
    return np.concatenate([marks[:1], *(piece[1:] for piece in pieces)])[
        :: 1 if end > start else -1
    ]


def _lifts_at(body: Body, load: float) -> float:
    """Where the second node behind the tip lifts on the way up to ``load``; NaN if it does not."""
    low, high, node = body.load, load, body.tip - 2
    if not body.contact_force[node]:
        return low
    if body.gap_at(high)[node] <= 0:
        return math.nan
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (low, middle) if body.gap_at(middle)[node] > 0 else (middle, high)
    return (low + high) / 2


def simulate(
    specimen: Specimen,
    metal: Metal,
    crack: float,
    cycles: Sequence[Cycle],
    *,
    element: float,
    contact: bool = True,
    steps: int = 8,
    progress: Callable[[], object] = lambda: None,
) -> Iterator[Frame]:
    """Yield the recorded frames of a C(T) or M(T) specimen, which starts free of stress.

    Parameters
    ----------
    crack, element
        The crack's first length, and the size of the elements along its path; mm.
    contact
        If false, the faces pass through each other.
    steps
        The fewest load steps in a rise or a fall.
    progress
        Called after each cycle.

    Raises
    ------
    FitError
        If the specimen collapses.
    """
    advances = sum(cycle.grows for cycle in cycles)
    k_max = specimen.K(cycles[-1].peak, crack + advances * element)
    zone = float(np.nan_to_num(2 * irwin_zone(k_max, metal.strength)))
    grid = specimen_grid(specimen, crack, advances, element, zone)
    body = Body(grid, metal, int(np.abs(grid.x - crack).argmin()), contact=contact)
    cyclic = math.nan

    def frame(number: int, *, virgin: bool = False) -> Frame:
        return record(body, specimen, cycle=number, first=crack, cyclic_zone=cyclic, virgin=virgin)

    for number, cycle in enumerate(cycles, 1):
        if not cycle.peak > max(cycle.valley, body.load):
            raise ValueError(f"the peak of cycle {number} must lie above the valleys beside it")
        frames, opening = [], math.nan
        for load in _path(body.load, cycle.peak, cycle.rise, steps).tolist():
            if (cycle.rise or cycle.fall) and math.isnan(opening):
                opening = _lifts_at(body, load)
            if load != body.load:
                body.go_to(load)
            if load in cycle.rise:
                frames.append(frame(number, virgin=number == 1))
        if cycle.grows:
            body.release()
        at_peak = body.accumulated.copy()
        for load in _path(cycle.peak, cycle.valley, cycle.fall, steps).tolist():
            if load != body.load:
                body.go_to(load)
            if load == cycle.valley:
                cyclic = zone_ahead(body, body.accumulated - at_peak)
            if load in cycle.fall:
                frames.append(frame(number))
        progress()
        yield from (replace(one, truth=replace(one.truth, opening_load=opening)) for one in frames)
