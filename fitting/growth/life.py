"""Integrate a growth law under blocks of cycles, with retardation after overloads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fitting.basics.field import Real
from fitting.basics.material import ROOT_MM_PER_M
from fitting.basics.specimens import Specimen
from fitting.basics.yielding import cyclic_zone, irwin_zone
from fitting.growth.laws import LAWS, Conditions, Law

#: The crack grows by at most this share of its length, or of a plastic zone, between updates.
_STEP, _ZONE_STEP = 0.005, 0.02
#: A crack this close to its end, as a share, has reached it: less is lost in rounding.
_ROUNDING = 1e-12
_CHUNK = 4096
_FOREVER = 1e18
#: A crack is followed for this many cycles, which take over half a million years at 20 kHz.
LONGEST_LIFE = _FOREVER / 2


@dataclass(frozen=True)
class Block:
    """``cycles`` cycles between two loads: N for a `Specimen`, MPa for a `WidePlate`."""

    high: float
    low: float
    cycles: float = np.inf

    def __post_init__(self) -> None:
        if not (self.high >= self.low and self.cycles > 0):
            raise ValueError("a block needs high at or above low, and a positive number of cycles")


@dataclass(frozen=True)
class WidePlate:
    """K = factor · σ √(πa): 1 for a centre crack of half-length a, and 1.12 for an edge crack."""

    factor: float = 1.0
    longest = 1e5

    def K(self, load: ArrayLike, a: ArrayLike) -> Real:
        """K in MPa√m for a stress in MPa and a crack length in mm."""
        root = np.sqrt(np.pi * np.asarray(a, float))
        return np.asarray(self.factor * np.asarray(load, float) * root / ROOT_MM_PER_M)


@dataclass(frozen=True, eq=False)
class Life:
    """A predicted life.

    Attributes
    ----------
    cycles
        To the end; infinite if the crack arrests.
    end
        "fracture", "final length", "geometry limit" (the K formula's range) or "arrest".
    critical_length
        At which the highest load breaks the part, mm; NaN if none does within the geometry.
    N, a
        The growth curve, in cycles and mm.
    still_growing
        Whether an "arrest" is only growth too slow to end within `LONGEST_LIFE` cycles.
    """

    cycles: float
    end: str
    critical_length: float
    N: Real = field(repr=False)
    a: Real = field(repr=False)
    still_growing: bool = False


class _Growth:
    """The rates of a run of blocks, as the crack and the zone of its last overload move."""

    def __init__(
        self,
        law: Law,
        geometry: Specimen | WidePlate,
        threshold: float,
        yield_strength: float | None,
        plane_strain_nu: float | None,
        retardation: str | None,
        exponent: float,
        driving_force: Callable[[Real], Real] | None,
    ) -> None:
        needs = LAWS[law.name].needs
        if (retardation or "cyclic_zone" in needs) and not yield_strength:
            raise ValueError("retardation and the plastic-zone law need a yield strength")
        if retardation not in (None, "wheeler", "willenborg"):
            raise ValueError(f"retardation must be wheeler or willenborg, not {retardation!r}")
        self._area = 1.0
        if isinstance(geometry, Specimen):
            self._area = geometry.width * geometry.thickness
        centre_crack = (
            geometry.kind == "MT" if isinstance(geometry, Specimen) else geometry.factor == 1
        )
        if "stress" in needs and not centre_crack:
            raise ValueError("the notch law is for a centre-cracked plate only")
        self._law, self._geometry, self._threshold = law, geometry, threshold
        self._yield, self._nu = yield_strength or np.nan, plane_strain_nu
        self._exponent, self._driving_force = exponent, driving_force
        self.retardation = retardation

    def zone(self, high: Real, a: Real) -> Real:
        """The plastic zone at a cycle's peak, mm."""
        return irwin_zone(np.maximum(self._geometry.K(high, a), 0), self._yield, self._nu)

    def rates(self, high: Real, low: Real, a: Real, edge: Real) -> Real:
        """da/dN at lengths ``a``, where earlier cycles' zones reach to ``edge``."""
        unit = self._geometry.K(1.0, a)
        k_max, k_min, slowing = np.maximum(high, 0) * unit, low * unit, np.ones_like(unit)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.retardation:
                depth = np.fmax((edge - a) / self.zone(high, a), 1)
                if self.retardation == "wheeler":
                    slowing = depth**-self._exponent
                else:
                    relief = np.nan_to_num(k_max * (np.sqrt(depth) - 1))
                    k_max, k_min = np.maximum(k_max - relief, 0), k_min - relief
            k_range = k_max - np.clip(k_min, 0, k_max)
            ratio = 1 - k_range / k_max
            driving = k_range if self._driving_force is None else self._driving_force(k_range)
            zone = cyclic_zone(k_max, ratio, self._yield, self._nu)
            stress = k_max / unit / self._area
            rate = slowing * self._law.rate(
                Conditions(np.maximum(driving, 0), ratio, a, stress, zone)
            )
        grows = (k_range > self._threshold) & (rate > 0)
        return np.where(grows, np.minimum(rate, 1e6), 0.0)


class _History:
    """The crack as the blocks are applied."""

    def __init__(self, growth: _Growth, table: Real, stops: Real, initial: float) -> None:
        self._growth, self._table, self._stops = growth, table, stops
        self.a, self.edge, self.cycles = initial, -np.inf, 0.0
        self.curve = [(0.0, initial)]
        self.stopped_at: float | None = None
        self._gain = 0.0  # in this pass, which may be too little to show in the length
        self.is_growing = False

    def _edges(self, high: Real, ends: Real) -> Real:
        """How far the zones reach before each block, and after the last."""
        if not self._growth.retardation:
            return np.zeros(high.size + 1)
        return np.fmax.accumulate(np.append(self.edge, ends + self._growth.zone(high, ends)))

    def _advance(self, high: Real, low: Real, counts: Real, stops: Real) -> tuple[int, float]:
        """Apply as much as one step allows; return the blocks finished and cycles of the next."""
        growth, here = self._growth, np.full(high.size, self.a)
        limit = _STEP * self.a
        first = growth.rates(high, low, here, self._edges(high, here)[:-1])
        if growth.retardation and self.edge > self.a + (
            zone := float(growth.zone(high[:1], here[:1])[0])
        ):
            limit = min(limit, _ZONE_STEP * max(zone, self.edge - self.a - zone))
        # Whole blocks up to the limit or, if the first is beyond it, a part of that one.
        whole = int(np.searchsorted(np.cumsum(first * counts), limit, "right"))
        taken = counts[: max(whole, 1)].copy()
        if whole == 0:
            taken[0] = min(max(np.floor(limit / first[0]), 1), counts[0])
        high, low, stops, gain = (
            part[: taken.size] for part in (high, low, stops, first[: taken.size] * taken)
        )
        ends = np.minimum(self.a + np.cumsum(gain), self._stops.max())
        middles = np.clip(ends - gain / 2, self.a, None)
        gain = growth.rates(high, low, middles, self._edges(high, ends)[:-1]) * taken
        if (surge := gain > 2 * limit + 2 * first[: taken.size] * taken).any() and taken.size > 1:
            keep = max(int(surge.argmax()), 1)  # a block crossed the threshold: look closer
            high, stops, taken, gain = high[:keep], stops[:keep], taken[:keep], gain[:keep]
        ends = self.a + np.cumsum(gain)

        if (broken := ends >= stops * (1 - _ROUNDING)).any():
            last = int(broken.argmax())
            start = ends[last] - gain[last]
            share = np.clip(stops[last] - start, 0, gain[last]) / gain[last] if gain[last] else 0.0
            self.cycles += taken[:last].sum() + share * taken[last]
            self.a, self.stopped_at = max(float(stops[last]), start), float(stops[last])
        else:
            self.edge = float(self._edges(high, ends)[-1])
            self.a, self.cycles = float(ends[-1]), self.cycles + taken.sum()
        self._gain += float(gain.sum())
        self.is_growing = bool(gain.any())
        self.mark()
        return (taken.size, 0.0) if taken[-1] == counts[taken.size - 1] else (0, float(taken[0]))

    def mark(self) -> None:
        """Add the present state to the curve, if it has moved enough to show."""
        cycles, a = self.curve[-1]
        moved = self.a > a * (1 + _STEP / 2) or self.cycles > 1.02 * cycles
        if self.cycles < _FOREVER and (moved or self.stopped_at is not None):
            self.curve.append((self.cycles, self.a))

    def apply_all(self) -> None:
        """One pass through the blocks, or as far as the crack lasts."""
        index, spent = 0, 0.0
        while index < len(self._table) and self.stopped_at is None and self.cycles < LONGEST_LIFE:
            high, low, counts = self._table[index : index + _CHUNK].T.copy()
            counts[0] -= spent
            finished, part = self._advance(high, low, counts, self._stops[index : index + _CHUNK])
            index, spent = index + finished, 0.0 if finished else spent + part

    def repeat(self) -> None:
        """Pass after pass until the end. Where one changes little, the next few are inferred."""
        per_pass = float(self._table[:, 2].sum())
        passes, skipped, previous = 0, 0.0, 0.0
        while self.stopped_at is None and self.cycles < LONGEST_LIFE:
            self._gain = 0.0
            self.apply_all()
            gain, passes = self._gain, passes + 1
            if self.stopped_at is None and (
                self.cycles >= LONGEST_LIFE or (gain == 0 and passes > 1)
            ):
                return
            if skipped and self.stopped_at is None:  # correct the estimate by the trapezoid rule
                self.cycles += per_pass * skipped * (1 / gain - 1 / previous) / 2
            room = min(2 * _STEP * self.a, self._stops.min() - self.a - 2 * gain)
            room = min(room, gain * (_FOREVER - self.cycles) / per_pass)
            skipped = room if passes > 1 and self.stopped_at is None and room > 2 * gain else 0.0
            if skipped:
                self.a, self.edge, previous = self.a + skipped, self.edge + skipped, gain
                self.cycles += per_pass * skipped / gain


def _limits(geometry: Specimen | WidePlate) -> tuple[float, float]:
    """The lengths between which the geometry has a K."""
    if isinstance(geometry, WidePlate):
        return 0.0, geometry.longest
    low, high = geometry.valid_lengths
    return low, min(high, 0.995 * geometry.longest)


def _critical(geometry: Specimen | WidePlate, high: Real, toughness: float, start: float) -> Real:
    """For each peak load, the first length from ``start`` at which K reaches the toughness."""
    lengths = np.geomspace(start, _limits(geometry)[1], 20_000)
    unit = np.maximum.accumulate(np.nan_to_num(geometry.K(1.0, lengths)))
    with np.errstate(divide="ignore"):
        return np.interp(toughness / np.maximum(high, 0), unit, lengths, right=np.inf)


def predict_life(
    law: Law,
    geometry: Specimen | WidePlate,
    blocks: Block | Sequence[Block],
    initial: float,
    *,
    final: float = np.inf,
    toughness: float = np.inf,
    threshold: float = 0.0,
    yield_strength: float | None = None,
    plane_strain_nu: float | None = None,
    retardation: Literal["wheeler", "willenborg"] | None = None,
    wheeler_exponent: float = 1.0,
    driving_force: Callable[[Real], Real] | None = None,
) -> Life:
    """Grow a crack from ``initial`` mm under the blocks, repeated, until it breaks the part.

    Parameters
    ----------
    final
        A length at which to stop sooner, mm.
    toughness, threshold
        K_c, and the ΔK below which nothing grows, MPa√m. Forman's own K_c counts too.
    plane_strain_nu
        Poisson's ratio, if the plastic zones are those of plane strain.
    driving_force
        Turns ΔK into what the law was fitted on, such as ΔK_CJP or ΔK_eff.
    """
    toughness = min(toughness, law.parameters.get("K_c", np.inf))
    if np.isinf(toughness) and np.isinf(final):
        raise ValueError("give a toughness or a final length, or the life has no end")
    shortest, longest = _limits(geometry)
    if not (shortest <= initial < longest and 0 < initial < final):
        raise ValueError(
            f"the initial crack must be positive, shorter than the final one, and within the "
            f"{shortest:.4g} to {longest:.4g} mm for which this geometry has a K"
        )
    blocks = [blocks] if isinstance(blocks, Block) else blocks
    table = np.array([(block.high, block.low, min(block.cycles, _FOREVER)) for block in blocks])
    if len(table) == 1:  # one block repeated is constant amplitude
        table[0, 2] = _FOREVER
    critical = _critical(geometry, table[:, 0], toughness, max(shortest, min(initial, 1e-4)))
    growth = _Growth(
        law,
        geometry,
        threshold,
        yield_strength,
        plane_strain_nu,
        retardation,
        wheeler_exponent,
        driving_force,
    )
    history = _History(growth, table, np.minimum(critical, min(final, longest)), initial)
    history.repeat()
    ends = {None: "arrest", longest: "geometry limit", final: "final length"}
    cycles, lengths = np.array(history.curve).T
    return Life(
        np.inf if history.stopped_at is None else float(history.cycles),
        ends.get(history.stopped_at, "fracture"),
        float(critical.min()) if np.isfinite(critical.min()) else np.nan,
        cycles,
        lengths,
        history.stopped_at is None and history.is_growing,
    )


def largest_initial_crack(
    law: Law,
    geometry: Specimen | WidePlate,
    blocks: Block | Sequence[Block],
    cycles: float,
    **options: Any,
) -> float:
    """The longest crack that survives ``cycles``, mm; NaN if even the shortest does not.

    ``options`` are those of `predict_life`.
    """
    if cycles >= LONGEST_LIFE:
        raise ValueError(f"the required life must be under {LONGEST_LIFE:.0e} cycles")

    def margin(log_length: float) -> float:
        life = predict_life(law, geometry, blocks, float(np.exp(log_length)), **options).cycles
        return float(np.log(np.clip(life / cycles, 1e-9, 1e9)))

    shortest, longest = _limits(geometry)
    low = np.log(max(shortest, 1e-3)) + 1e-9
    high = np.log(min(longest, options.get("final", np.inf))) - 1e-9
    if low >= high or margin(low) < 0:
        return np.nan
    return float(np.exp(high if margin(high) >= 0 else brentq(margin, low, high, xtol=1e-4)))
