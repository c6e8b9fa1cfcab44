"""A field with the camera's or the reference's part taken out, and how sure that was."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from fitting.field import Complex, Field

#: Displacements as [pattern, point], at positions x + iy.
Patterns = Callable[[Complex], Complex]


@dataclass(frozen=True, eq=False)
class Doubted:
    """Unmodelled patterns, with the source of their doubt. Any without one are the lens's."""

    source: Literal["old_tip", "sway"]
    patterns: Patterns

    def __call__(self, z: Complex) -> Complex:
        return self.patterns(z)


@dataclass(frozen=True, eq=False)
class Removal:
    """Patterns whose amounts were fitted on the points ``index``, and then subtracted.

    ``rows`` are the `influence` rows of those amounts, and ``strength`` is the `Noise.strength`
    of that fit.
    """

    patterns: Patterns
    index: NDArray[np.intp]
    rows: Complex
    strength: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Corrected(Field):
    """Other displacements at the valid points of ``raw``.

    ``unmodelled`` patterns may be left in them, and are one standard deviation large. ``bias``
    is the amplitude of interpolation bias that may be left, mm, if that was taken out.
    """

    raw: Field
    removal: Removal | None = None
    unmodelled: tuple[Patterns, ...] = ()
    bias: float | None = None

    @classmethod
    def of(
        cls,
        raw: Field,
        motions: Complex,
        *unmodelled: Patterns,
        removal: Removal | None = None,
        w: np.ndarray | None = None,
        bias: float | None = None,
    ) -> Self:
        """``motions`` and ``w`` are at the valid points."""

        def spread(values: np.ndarray) -> np.ndarray:
            whole = np.full(raw.x.shape, np.nan)
            whole[raw.valid] = values
            return whole

        u, v, out = spread(motions.real), spread(motions.imag), raw.w if w is None else spread(w)
        if isinstance(raw, Corrected):
            unmodelled = raw.unmodelled + unmodelled
            raw = raw.raw
        field = cls(
            raw.x,
            raw.y,
            u,
            v,
            raw.window,
            raw.averaged,
            raw.pixel,
            out,
            raw=raw,
            removal=removal,
            unmodelled=unmodelled,
            bias=bias,
        )
        # The points are the same, so what was worked out from their positions still holds.
        shared = {name: getattr(raw, name) for name in ("valid", "positions", "places")}
        vars(field).update(shared, motions=motions)
        return field
