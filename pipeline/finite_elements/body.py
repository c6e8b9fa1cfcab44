"""Equilibrium of an elastic-plastic body with a crack along its plane of symmetry.

Strains are small. Newton's method finds plastic flow and the set of touching nodes together.
Contact is frictionless and exact: a node of the face has either a gap or a force, never both.
Under displacement control the load is one more unknown, and the travel one more equation.
"""

import numpy as np
from numpy.typing import NDArray

from fitting.basics.field import FitError, Real
from pipeline.finite_elements.band import Condenser
from pipeline.finite_elements.flow import Response, add_to_band, constants, respond
from pipeline.finite_elements.mesh import Grid, elements
from pipeline.finite_elements.metal import Metal

_TOLERANCE = 1e-5  # of the force that yields the smallest element
_ITERATIONS, _HALVINGS = 30, 6


class Body:
    """A grid of metal whose bottom row is free up to the column ``tip``, and held from there on.

    Attributes
    ----------
    load, u
        The load, N, and the nodal displacements, mm.
    reaction
        The upward force on each node of the bottom row, N/mm.
    strain, stress, history, work, accumulated
        By [element, Gauss point]: as in `flow`, then ∫ σ:dε in MPa and equivalent plastic strain.
    """

    def __init__(self, grid: Grid, metal: Metal, tip: int, *, contact: bool = True) -> None:
        self.grid, self.metal, self.tip, self.contact = grid, metal, tip, contact
        self._law = constants(metal)
        self.elements = cells = elements(grid.mesh, mean_dilatation=not self._law.thin)
        shape, self._block = cells.area.shape, 2 * grid.y.size
        self.load, self.u = 0.0, np.zeros(grid.unit_load.size)
        self.reaction = np.zeros(grid.x.size)
        self.strain, self.stress = np.zeros((2, *shape, 4))
        self.work, self.accumulated = np.zeros((2, *shape))
        self.history = np.zeros((*shape, 1 + len(metal.back_stresses), 4))
        self._trial = Response(
            strain=self.strain.copy(),
            stress=self.stress.copy(),
            flow=np.zeros(shape),
            history=self.history.copy(),
            softening=np.zeros((shape[0], 8, 8)),
        )
        self._force, self._last_step = np.zeros(self.u.size), (self.u, self.u)
        self._bottom = 1 + self._block * np.arange(grid.x.size)
        self._tolerance = _TOLERANCE * metal.strength * grid.y[1]
        self._closeness = self._tolerance / metal.elastic.E  # of the travel, mm
        self._rigid = 1e14 * metal.elastic.E

        self._band = np.zeros((self._block + 4, self.u.size), order="F")
        weighted = (cells.area[..., None, None] * cells.B).reshape(-1, 16, 8)
        stiffness = weighted.transpose(0, 2, 1) @ (self._law.hooke @ cells.B).reshape(-1, 16, 8)
        add_to_band(self._band, cells.dofs, stiffness)
        self._band[0, grid.supports] += self._rigid
        parted, whole = self._band.copy(), self._band.copy()
        parted[0, self._bottom[-2:]] += self._rigid
        whole[0, self._bottom] += self._rigid
        self._condenser = Condenser(parted, whole, self._block)

    @property
    def gap(self) -> Real:
        """The height of each node of the bottom row, mm: half the crack's opening."""
        return self.u[self._bottom]

    @property
    def travel(self) -> float:
        """The crack's whole opening at x = 0, which is a C(T)'s load line; mm."""
        return self._travel(self.u)

    @property
    def contact_force(self) -> Real:
        """The force on each node behind the tip, N/mm."""
        touching = (self.gap <= 0) & (self.reaction > self._tolerance) & self.contact
        return np.where(touching, self.reaction, 0.0)[: self.tip]

    def go_to(self, load: float) -> None:
        """Change the load, in one step if that converges. A `FitError` if it cannot be carried."""
        self._step(load * self.grid.unit_load)
        self.load = load

    def pull_to(self, travel: float) -> None:
        """Change the travel, in mm, and let the load follow."""
        self._step(self._force, travel)

    def release(self, travel: float | None = None) -> None:
        """Grow the crack by one element, easing off the force that held the tip.

        The load stays as it is, unless a ``travel`` in mm is given to go to meanwhile.
        """
        held = self._force.copy()
        held[self._bottom[self.tip]] += self.reaction[self.tip]
        self._force, self.tip = held, self.tip + 1
        self._step((held + self.load * self.grid.unit_load) / 2, self._halfway_to(travel))
        self._step(self.load * self.grid.unit_load, travel)

    def gap_at(self, load: float) -> Real:
        """What `gap` would be at a nearby load; the body is left as it is."""
        found = self._balance(load * self.grid.unit_load)
        if found is None:
            raise FitError(f"no equilibrium was found at {load:.4g} N")
        return found[0][self._bottom]

    def weight_function(self) -> Real:
        """The elastic K of a unit force on each node behind the tip, over that of a 1 N load.

        By reciprocity, that is how the nodes move when the tip's node alone is lifted.
        """
        lift, none = np.zeros(self.u.size), np.zeros(0, np.intp)
        lift[self._bottom[self.tip]] = self._rigid
        moved = self._solve(lift, np.arange(self.grid.x.size) >= self.tip, none)
        return np.asarray(moved[self._bottom[: self.tip]] / (moved @ self.grid.unit_load))

    def _travel(self, u: Real) -> float:
        return 2 * float(np.interp(0, self.grid.x, u[self._bottom]))

    def _halfway_to(self, travel: float | None) -> float | None:
        return None if travel is None else (self.travel + travel) / 2

    def _step(self, force: Real, travel: float | None = None, halvings: int = 0) -> None:
        found = self._balance(force, travel)
        if found is None:
            if halvings == _HALVINGS:
                raise FitError("the specimen collapses: its ligament cannot carry the load")
            self._step((self._force + force) / 2, self._halfway_to(travel), halvings + 1)
            self._step(force, travel, halvings + 1)
            return
        (u, self.reaction, force), trial = found, self._trial
        if travel is not None:
            unit = self.grid.unit_load
            self.load = float(force @ unit / (unit @ unit))
        self._last_step = force - self._force, u - self.u
        self.u, self._force = u, force
        self.work += (
            np.einsum("cgi,cgi->cg", self.stress + trial.stress, trial.strain - self.strain) / 2
        )
        self.strain[:], self.stress[:] = trial.strain, trial.stress
        yielded = np.nonzero(trial.flow)
        self.history[yielded] = trial.history[yielded]
        self.accumulated += trial.flow

    def _residual(self, force: Real, u: Real) -> tuple[Real, NDArray[np.intp]]:
        cells = self.elements
        inner, yields = respond(
            self._law, cells.B, cells.area, cells.dofs, self.history, u, self._trial
        )
        residual = force - inner
        residual[self.grid.supports] = 0
        return residual, np.flatnonzero(yields)

    def _first_guess(self, force: Real, travel: float | None) -> Real:
        """The displacements, with the last step extrapolated if this one goes the same way."""
        pushed, moved = self._last_step
        share = 0.0
        if travel is None:
            change = force - self._force
            onward = change @ pushed
            if onward > 0.99 * np.linalg.norm(change) * np.linalg.norm(pushed):
                share = float(onward / (pushed @ pushed))
        elif self._travel(moved) > self._closeness:
            share = max((travel - self.travel) / self._travel(moved), 0)
        return self.u + min(share, 2) * moved

    def _balance(self, force: Real, travel: float | None = None) -> tuple[Real, Real, Real] | None:
        """Displacements, reactions and the force that they balance; None if Newton fails.

        With a ``travel``, as much load is added to ``force`` as gives that travel.
        """
        bottom, unit = self._bottom, self.grid.unit_load
        u = self._first_guess(force, travel)
        residual, yielding = self._residual(force, u)
        for _ in range(_ITERATIONS):
            gap, reaction = u[bottom], -residual[bottom]
            held = self.contact & ((gap < 0) | ((gap == 0) & (reaction > 0)))
            held[self.tip :] = True
            fixed = bottom[held]
            residual[fixed] = 0
            arrived = travel is None or abs(travel - self._travel(u)) < self._closeness
            if arrived and np.abs(residual).max() < self._tolerance and not u[fixed].any():
                return u, reaction, force
            residual[fixed] = -self._rigid * u[fixed]
            try:
                if travel is None:
                    step = self._solve(residual, held, yielding)
                else:
                    step, per_newton = self._solve(np.array([residual, unit]), held, yielding)
                    more = (travel - self._travel(u + step)) / self._travel(per_newton)
                    step += more * per_newton
                    force, residual = force + more * unit, residual + more * unit
            except np.linalg.LinAlgError:
                return None
            step[fixed], step[self.grid.supports], residual[fixed] = -u[fixed], 0, 0
            if not np.abs(step).max() < self.grid.y[-1]:
                return None
            # Shorten a step that goes well past the least energy along its line.
            free, share = step.copy(), 1.0
            free[fixed] = 0
            downhill = free @ residual
            for _ in range(4):
                trial = u + share * step
                residual, yielding = self._residual(force, trial)
                slope = free @ residual
                if slope > -0.5 * downhill or downhill <= 0 or u[fixed].any():
                    break
                share *= max(float(downhill / (downhill - slope)), 0.2)
            u = trial
        return None

    def _solve(self, force: Real, held: NDArray[np.bool_], yielding: NDArray[np.intp]) -> Real:
        """Solve with the tangent stiffness, in a window round all that yields or touches."""
        columns = yielding // (self.grid.y.size - 1)
        first = columns.min(initial=int(held.argmax()))
        last = (columns + 1).max(initial=self.tip)
        start = first * self._block
        window = self._band[:, start : (last + 1) * self._block].copy(order="F")
        add_to_band(window, self.elements.dofs[yielding] - start, self._trial.softening[yielding])
        window[0, 1 :: self._block] += self._rigid * held[first : last + 1]
        return self._condenser.solve(window, start, force)
