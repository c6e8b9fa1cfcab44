"""Weighted least squares, with named real coefficients on complex columns."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import lapack

from fitting.basics.field import Complex, FitError, Real

#: Below this reciprocal condition number, rounding decides the values.
_SINGULAR = 3e-14
#: In one component, a column is a mere mixture of others if they leave this share of its square.
_ALIKE = 1e-10


class Design:
    """The displacement of some points from a unit of each parameter that has been added.

    If only one ``direction`` was measured, ``rows`` has the part along that and ``unmeasured`` the
    rest. Every fit then sees the one component alone.
    """

    def __init__(self, points: int, direction: complex | None = None) -> None:
        self.direction, self.unmeasured = direction, np.empty((0, 2 * points))
        self.places: dict[str, int] = {}
        self.rows = np.empty((0, 2 * points))

    def add(self, columns: Mapping[str, Complex]) -> None:
        """A name that is known keeps its column."""
        if new := [name for name in columns if name not in self.places]:
            self.places |= {name: place for place, name in enumerate(new, len(self.rows))}
            more = np.array([columns[name] for name in new], complex)
            if self.direction is not None:
                along = (more * self.direction.conjugate()).real * self.direction
                self.unmeasured = np.vstack([self.unmeasured, (more - along).view(float)])
                more = along
            self.rows = np.vstack([self.rows, more.view(float)])

    def at(self, names: Sequence[str]) -> list[int]:
        """Their places among the rows."""
        return [self.places[name] for name in names]

    def columns(self, names: Sequence[str]) -> Complex:
        """As [parameter, point]."""
        return np.asarray(self.rows[self.at(names)]).view(complex)

    def combined(self, names: Sequence[str], amounts: Real) -> Complex:
        """The displacements from amounts of some parameters, which are the last axis."""
        spread = np.zeros((*amounts.shape[:-1], len(self.rows)))
        spread[..., self.at(names)] = amounts
        return np.asarray(spread @ self.rows).view(complex)


def _independent(gram: Real, ordered: int) -> list[int]:
    """Return the places of the columns that are no mixtures of those before them.

    ``gram`` is their normal matrix, scaled so that each whole column has a size of one. The
    first ``ordered`` are taken in turn. Of the rest, the most distinct goes first, so that no near
    mixture takes a vast value to do what another column does plainly.
    """
    left, mixtures, kept = gram.copy(), np.eye(len(gram)), []
    waiting = list(range(len(gram)))
    for turn in range(len(gram)):
        place = waiting.pop(0 if turn < ordered else int(left.diagonal()[waiting].argmax()))
        # A row of mixtures gives what is left of a column, as amounts of all the columns.
        if left[place, place] > _ALIKE * (mixtures[place] @ mixtures[place]):
            kept.append(place)
            mixtures -= np.outer(left[place] / left[place, place], mixtures[place])
            left -= np.outer(left[place], left[place] / left[place, place])
    return kept


class Equations:
    """The normal equations of a design under one set of weights.

    Forming them is the costly part of a fit, so they serve any of its parameters, and grow with it.
    In one component, some parameters move nothing, or just what earlier ones do. They are `held`.
    """

    def __init__(self, design: Design, weight: Real) -> None:
        self.design, self.weight, self._both = design, weight, np.repeat(weight, 2)
        self._held: dict[tuple[str, ...], list[str]] = {}
        rooted = design.rows * np.sqrt(self._both)
        self._gram, self._factors = rooted @ rooted.T, dict[tuple[str, ...], tuple[Real, Real]]()

    def gram(self, names: Sequence[str]) -> Real:
        """The normal matrix."""
        rows, count, at = self.design.rows, len(self._gram), self.design.at(names)
        if count < len(rows):
            new = (rows[count:] * self._both) @ rows.T
            self._gram = np.vstack([np.hstack([self._gram, new[:, :count].T]), new])
        return np.asarray(self._gram.take(at, 0).take(at, 1))

    def held(self, names: Sequence[str]) -> list[str]:
        """Return the parameters that stay at zero, as the one component cannot tell them."""
        if self.design.direction is None:
            return []
        if (key := tuple(names)) not in self._held:
            gram = self.gram(names)
            hidden = self.design.unmeasured[self.design.at(names)] ** 2 @ self._both
            scale = np.sqrt(gram.diagonal() + hidden) + 1e-150
            # The series and the rigid motion lead every model, and rotation ends them.
            ordered = key.index("rotation") + 1 if "rotation" in key else len(key)
            kept = _independent(gram / scale / scale[:, None], ordered)
            self._held[key] = [name for place, name in enumerate(names) if place not in kept]
        return self._held[key]

    def inflation(self, names: Sequence[str]) -> Real:
        """Return how many times more each value errs than it would with both components.

        It is vast for a parameter that is held, and for any that stands in for one.
        """
        gram, hidden = self.gram(names), self.design.unmeasured[self.design.at(names)]
        both = gram + (hidden * self._both) @ hidden.T
        scale = np.outer(*[np.sqrt(both.diagonal()) + 1e-150] * 2)
        ridge = _SINGULAR * np.eye(len(names))
        one, two = (np.linalg.inv(own / scale + ridge).diagonal() for own in (gram, both))
        return np.asarray(np.sqrt(np.abs(one / two)))

    def _solved(self, names: Sequence[str], right: Real) -> Real:
        if not (held := self.held(names)):
            return self._solved_freely(names, right)
        free, values = [name not in held for name in names], np.zeros(right.shape)
        values[free] = self._solved_freely([n for n in names if n not in held], right[free])
        return values

    def _solved_freely(self, names: Sequence[str], right: Real) -> Real:
        if (key := tuple(names)) not in self._factors:
            gram = self.gram(names)
            scale = np.sqrt(gram.diagonal())[:, None] + 1e-150
            scaled = gram / scale / scale.T
            factor, failed = lapack.dpotrf(scaled)
            if failed or not lapack.dpocon(factor, np.abs(scaled).sum(axis=0).max())[0] > _SINGULAR:
                raise FitError("the points in the annulus do not determine a series of this order")
            self._factors[key] = factor, scale
        factor, scale = self._factors[key]
        return np.asarray(lapack.dpotrs(factor, right / scale)[0] / scale)

    def values(self, names: Sequence[str], target: Complex) -> Real:
        """The coefficients that best fit a target."""
        right = self.design.rows @ (target.view(float) * self._both)
        return self._solved(names, right[self.design.at(names), None])[:, 0]

    def each_added(
        self, names: Sequence[str], candidates: Sequence[str], residual: Complex
    ) -> tuple[Real, Real]:
        """Return each candidate's value if it alone joined a fit, and the squares that it takes up.

        ``residual`` is that of the fit of ``names``. They are eliminated by a Schur complement.
        """
        count, gram = len(names), self.gram([*names, *candidates])
        coupling = gram[:count, count:]
        own = gram.diagonal()[count:] - np.sum(coupling * self._solved(names, coupling), axis=0)
        right = self.design.rows[self.design.at(candidates)] @ (residual.view(float) * self._both)
        values = right / np.maximum(own, _SINGULAR * gram.diagonal()[count:] + 1e-300)
        return values, values * right

    def influence(self, names: Sequence[str], wanted: Sequence[str]) -> Complex:
        """Rows that turn displacements into some of the values: ``(rows.conj() @ target).real``."""
        inverse = self._solved(names, np.eye(len(names))[:, list(map(names.index, wanted))])
        return np.asarray(self.design.combined(names, inverse.T) * self.weight)
