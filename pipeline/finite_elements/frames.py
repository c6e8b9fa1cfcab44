"""What is recorded of a simulated specimen: its displacements, and the truth about its tip."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from fitting.basics.field import Real
from fitting.basics.specimens import Specimen
from fitting.plasticity.hrr import q_distance, q_from_stress
from pipeline.finite_elements.body import Body


@dataclass(frozen=True)
class Truth:
    """The state of a simulated crack: N, mm, MPa, K in MPa√m and J in N/mm.

    Attributes
    ----------
    K
        The handbook's, for this load and crack length.
    monotonic_zone, cyclic_zone
        How far ahead of the tip the metal has ever yielded, and how far it yielded on the latest
        whole unloading (NaN before the first).
    ratchet_strain
        Plastic strain across the crack's plane, in the element ahead of the tip.
    contact_length, contact_pressure, K_contact
        The length of face that touches, the greatest pressure, and the K that it adds at the tip.
    opening_load
        Where the second node behind the tip lifts on this cycle's rise: the load at the start of
        the rise if it was clear by then, and NaN if it never lifts.
    J
        On a ring round the plastic zone and the whole wake.
    Q
        From HRR's field. NaN after the first rise, and while 2J/σ_0 is under two elements.
    """

    cycle: int
    load: float
    a: float
    K: float
    monotonic_zone: float
    cyclic_zone: float
    ratchet_strain: float
    contact_length: float
    contact_pressure: float
    K_contact: float
    opening_load: float
    J: float
    Q: float


@dataclass(frozen=True, eq=False)
class Frame:
    """One recorded state. The arrays cover the meshed part: y ≥ 0, and for M(T) x ≥ 0.

    Attributes
    ----------
    x, y, nodal
        Grid lines, and the displacements as [x, y, component]; mm.
    plastic_strain
        Accumulated equivalent plastic strain, by element, as [x, y].
    pressure
        Contact pressure at each x, MPa.
    """

    truth: Truth
    specimen: Specimen
    x: Real
    y: Real
    nodal: Real
    plastic_strain: Real
    pressure: Real

    def displacement(self, x: ArrayLike, y: ArrayLike) -> tuple[Real, Real]:
        """u and v in mm anywhere in the specimen, and NaN outside. y = 0 is the upper face."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        side = np.where((x < 0) & (self.specimen.kind == "MT"), -1, 1)
        field = RegularGridInterpolator((self.x, self.y), self.nodal, bounds_error=False)
        moved = field(np.stack([side * x, np.abs(y)], -1)).reshape(*x.shape, 2)
        return side * moved[..., 0], np.where(y < 0, -1, 1) * moved[..., 1]


def _ahead(body: Body, values: Real) -> Real:
    """Values by [element, point], for the row of elements on the ligament."""
    return values[:: body.grid.y.size - 1][body.tip :]


def zone_ahead(body: Body, flow: Real) -> float:
    """The length of ligament, from the tip, over which ``flow`` is positive; mm."""
    x, yielded = _ahead(body, body.elements.points)[..., 0], _ahead(body, flow) > 0
    near = x < x.mean(axis=1, keepdims=True)
    halves = np.column_stack([(yielded & side).any(axis=1) for side in (near, ~near)]).ravel()
    lines = body.grid.x[body.tip :]
    # The element at the tip may stay elastic under its high mean stress, so it is not asked.
    count = 2 + int(np.argmin(np.r_[halves[2:], False]))
    count = count if count > 2 or halves[1] else int(halves[0])
    return float(np.interp(count / 2, np.arange(lines.size), lines) - lines[0])


def j_integral(body: Body, first: float) -> float:
    """J in N/mm, on a wide ring round the crack's growth from the length ``first``, in mm."""
    grid = body.grid
    a, end, top = grid.x[body.tip], grid.x[-1], grid.y[-1]
    along = np.interp(grid.x, [0.25 * first, 0.6 * first, (a + end) / 2, end], [0, 1, 1, 0])
    q = np.outer(along, np.interp(grid.y, [0.25 * top, 0.6 * top], [1, 0]))
    return domain_integral(body, q)


def domain_integral(body: Body, weight: Real) -> float:
    """J = ∫ (σ_ij u_i,1 - W δ_1j) q_,j dA in N/mm, where W is all the stress work.

    ``weight`` is q at the nodes, as [x, y]: 1 round the tip, and 0 at the load and the edges.
    """
    cells, q = body.elements, weight.ravel()
    q_x, q_y = np.einsum("cgja,ca->jcg", cells.gradient, q[cells.dofs[:, ::2] // 2])
    u_x, v_x = np.einsum(
        "cga,cai->icg", cells.gradient[:, :, 0], body.u[cells.dofs].reshape(-1, 4, 2)
    )
    xx, yy, xy = body.stress[..., 0], body.stress[..., 1], body.stress[..., 3] / math.sqrt(2)
    flux = (xx * u_x + xy * v_x - body.work) * q_x + (xy * u_x + yy * v_x) * q_y
    return 2 * float(np.sum(flux * cells.area))


def _constraint(body: Body, J: float) -> float:
    law = body.metal.power_law()
    r = _ahead(body, body.elements.points)[..., 0].mean(axis=1) - body.grid.x[body.tip]
    if not 2 * body.grid.y[1] <= q_distance(law, J) <= r[-1]:
        return math.nan
    opening = _ahead(body, body.stress)[..., 1].mean(axis=1)
    return q_from_stress(law, J, float(np.interp(q_distance(law, J), r, opening)))


def record(
    body: Body, specimen: Specimen, *, cycle: int, first: float, cyclic_zone: float, virgin: bool
) -> Frame:
    """The body as it is now, with no opening load yet. ``virgin``: it has never been unloaded."""
    x, y, force = body.grid.x, body.grid.y, body.contact_force
    a, J = float(x[body.tip]), j_integral(body, first)
    reach = np.diff(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]])
    pressure = np.pad(force, (0, x.size - body.tip)) / reach
    truth = Truth(
        cycle=cycle,
        load=body.load,
        a=a,
        K=float(specimen.K(body.load, a)),
        monotonic_zone=zone_ahead(body, body.accumulated),
        cyclic_zone=cyclic_zone,
        ratchet_strain=float(_ahead(body, body.history)[0, :, 0, 1].mean()),
        contact_length=float(reach[pressure > 0].sum()),
        contact_pressure=float(pressure.max()),
        K_contact=float(specimen.K(force @ body.weight_function(), a)),
        opening_load=math.nan,
        J=J,
        Q=_constraint(body, J) if virgin else math.nan,
    )
    plastic = body.accumulated.mean(axis=1).reshape(x.size - 1, -1)
    return Frame(truth, specimen, x, y, body.u.reshape(x.size, y.size, 2), plastic, pressure)
