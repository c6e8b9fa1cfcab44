"""The model: which families of terms a field is fitted with, and where each of them is found.

A `Correction` is found in the widest fit that the series can follow, since only the free faces tell
the camera's part from K_R, and the longer they are the better. The others are found in the annulus.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.basics.field import Field, FitError
from fitting.basics.optics import Evidence, Optics
from fitting.basics.potentials import cjp_terms
from fitting.basics.setup import Setup, expands, far_field_of, sways
from fitting.solving.corrections import Baseline, Corrected, Correction, correct
from fitting.solving.errors import Estimate
from fitting.solving.points import choose_points
from fitting.solving.solver import Family, Solution, solve
from fitting.terms.bias import Bias
from fitting.terms.branches import ROUGHNESS, Network, is_networked
from fitting.terms.camera import Camera, LocalCamera
from fitting.terms.front import Front
from fitting.terms.lens import Lens
from fitting.terms.oblique import ObliqueView
from fitting.terms.old_tip import LoadedReference
from fitting.terms.plastic_zone import PlasticZone, SurfaceZone
from fitting.terms.series import Rigid, Series
from fitting.terms.speed import CrackSpeed
from fitting.terms.tip import TipMove

#: Every family besides the series. Corrections are undone in this order.
FAMILIES: list[type[Family]] = [PlasticZone, SurfaceZone, Rigid, LocalCamera]
FAMILIES += [Front, CrackSpeed, Bias, Lens, ObliqueView, Camera, LoadedReference]
_FAR_FIELD_POINTS = 5000
#: Pure mode I, moved aside, is the term bm1 over again. This share of mode II keeps the two apart.
_LEAST_MODE_II = 0.01


def _offered(field: Field, setup: Setup) -> list[Family]:
    kinds = (kind for kind in FAMILIES if field.direction is None or not kind.needs_both_components)
    return [family for kind in kinds if (family := kind.offered(field, setup))]


def full_model(field: Field, setup: Setup) -> list[Family]:
    """The extended CJP series, which contains the others, and all that is offered beside it."""
    others = (family for family in _offered(field, setup) if not isinstance(family, Correction))
    return [Series(cjp_terms(setup.order), "cjp"), *others]


def admitted(
    frame: Corrected, setup: Setup, solver: Callable[[list[Family]], Solution] | None = None
) -> tuple[list[Family], Solution]:
    """The families that enter the annulus, and their fit: by a ``solver``, or about a fixed tip."""
    offered, solver = full_model(frame.raw, setup), solver or partial(solve, frame.sample(setup))
    fit = solver([family for family in offered if family.expected])
    model = [family for family in offered if family.expected or _is_shown(frame, fit, family)]
    return model, fit if all(family.expected for family in model) else solver(model)


def _is_shown(frame: Corrected, fit: Solution, family: Family) -> bool:
    """Whether the data refute a family's absence from a fit, with values that are plausible."""
    try:
        found = frame.estimate(fit.extended(family), family.parameters)
    except FitError:
        return False
    return family.enters(found)


def uncorrected(field: Field, setup: Setup) -> Corrected:
    """The field with the corrections that are offered to it, before any has been found."""
    return Corrected(field, [f for f in _offered(field, setup) if isinstance(f, Correction)])


def fit_far_field(frame: Corrected, setup: Setup) -> Solution:
    """Fit the series together with every correction, out to the set-up's outer radius.

    The terms n = -1 and "aside" take up a misplaced tip.
    """
    field = frame.raw
    if is_networked(setup):
        network, index = Network(setup), choose_points(field, setup, _FAR_FIELD_POINTS // 2)
        index = index[network.is_clear(field.positions[index], setup.annulus.inner)]
        sample = frame.sample(setup, index)
        fit = solve(sample, [network.family(sample), Rigid()], trial=True)
    else:
        index = choose_points(field, setup, _FAR_FIELD_POINTS, staggered=True)
        setup = replace(setup, optics=setup.optics or Optics(None), dilation=False)
        fit = solve(frame.sample(setup, index), full_model(field, setup), trial=True)
    # Only the leading terms are moved aside: the others would pass for the camera's shear.
    k_f, k_ii = (fit.by_name.get(name, 0.0) for name in ("K_F", "K_II"))
    k_ii = np.copysign(max(abs(k_ii), _LEAST_MODE_II * abs(k_f)), k_ii)
    leading = {"K_F": k_f, "K_II": k_ii}
    moved = replace(fit, values=np.array([leading.get(name, 0.0) for name in fit.names]))
    moved.learn(aside := [TipMove("aside")] * bool(moved.values.any()))
    # Weights from the residual without the corrections would hold those back by about a tenth.
    return fit.extended(*aside, *frame.families).reweighted()


def _shared_with(baseline: Baseline | None, families: Sequence[Correction]) -> Evidence:
    """Return the baseline's own amount of each family of a cycle, with its usual size for an error.

    A difference cannot measure them: its residual holds the baseline's noise, as their columns do.
    """
    known = {}
    for family in families:
        if baseline and family.scope == "cycle" and family.parameters:
            values = np.array([baseline.values.get(name, 0.0) for name in family.parameters])
            known[family.name] = Estimate(values, np.diag(family.prior(values) ** 2)).as_lists()
    return known


def _moves_tip(family: Correction, setup: Setup) -> bool:
    """Tell whether a correction is too large for the search for the tip to go without."""
    if isinstance(family, Camera):
        return sways(setup) or expands(setup)
    return isinstance(family, ObliqueView) or not family.parameters


def corrected(
    field: Field, setup: Setup, *, seeking: bool = False, baseline: Baseline | None = None
) -> Corrected:
    """Find a levelled field's corrections by the far-field fit.

    While ``seeking`` the tip, only those that could move it are found. With a ``baseline``, they
    are found from the difference between the field and that.
    """
    offered, far_field = uncorrected(field, setup).families, far_field_of(setup)
    for family in offered:
        if isinstance(family, LoadedReference):
            family.absolute = seeking

    def found(families: Sequence[Correction]) -> Corrected:
        frame = Corrected(field, families, baseline=baseline)
        if not any(family.parameters for family in families):
            return frame
        return correct(
            frame,
            partial(fit_far_field, setup=far_field),
            {**(setup.optics.known if setup.optics else {}), **_shared_with(baseline, families)},
            left=["approach"] * setup.dilation,
            roughness=ROUGHNESS if is_networked(far_field) else 1.0,
        )

    needed = [family for family in offered if _moves_tip(family, setup)]
    try:
        return found(needed if seeking and not sways(setup) else offered)
    except FitError:  # it has hardly moved, or has few points
        return found(needed)
