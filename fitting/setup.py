"""What a fit is made with: the material, the tip, the annulus and the terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitting.crack import Crack, Tip
from fitting.field import Field
from fitting.material import Material
from fitting.optics import Optics
from fitting.series.points import Annulus, choose_points
from fitting.series.potentials import cjp_terms, negative_terms
from fitting.series.sample import RIGID, Sample

#: Outside a plastic zone the field has these too. n = -1 moves the tip, and n = -3 sizes the zone.
NEGATIVE = negative_terms(3)


@dataclass(frozen=True)
class OldTip:
    """Where the crack ended in a reference under load, mm, and its field there.

    ``std`` is of K_I and ``place_std`` of the place along the crack. ``a3`` is as in `SeriesFit`.
    """

    x: float
    y: float
    angle: float
    K_I: float
    K_II: float
    a3: float
    std: float
    place_std: float


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything a fit needs besides the field. The frames of one load cycle can share it.

    Attributes
    ----------
    order
        Highest n of the terms z^(n/2), in the Williams and the extended CJP series.
    r0
        Reference length of the CJP logarithm, mm. K_F depends on it.
    dilation
        Whether to fit a uniform expansion, as motion towards a single camera gives.
    tip_fitted
        False if the tip was given, or is the visible one.
    optics
        What measured the field. With none, there are no camera terms and no negative terms.
    surround
        The outer radius, mm, and the order of the fit that finds the camera's motion, if they are
        not the annulus's.
    yielded
        Whether the negative terms show a plastic zone. Two more of them are then fitted.
    old_tip
        The crack of a reference under load, whose field is allowed for.
    """

    material: Material
    crack: Crack
    tip: Tip
    annulus: Annulus
    order: int = 7
    r0: float = 1.0
    dilation: bool = False
    tip_fitted: bool = True
    optics: Optics | None = None
    surround: tuple[float, int] | None = None
    yielded: bool = False
    old_tip: OldTip | None = None


def nuisance(setup: Setup) -> list[str]:
    """The fitted motions that are no part of any series."""
    return [*RIGID, "dilation"] if setup.dilation else RIGID


def is_short(setup: Setup) -> bool:
    """Whether both tips lie so close that the field shows little more than their distance."""
    return setup.tip.span < 13 * setup.crack.clearance


def negative_of(setup: Setup) -> list[str]:
    """The negative terms that a set-up may use. Those of n = -1 come first."""
    if is_short(setup):
        return ["am1", "am1_far"] * setup.tip_fitted
    far = ["am1_far", "am2_far", "am3_far"] * bool(np.isfinite(setup.tip.span))
    return (negative_terms(5) if setup.yielded else NEGATIVE) + far


def about_one_tip(setup: Setup) -> Setup | None:
    """The set-up with no other tip inside its annulus; None if that leaves too little."""
    if np.isinf(setup.tip.span):
        return setup
    inner, outer = setup.annulus.inner, min(setup.annulus.outer, setup.tip.span / 2)
    alone = replace(setup.tip, span=np.inf)
    return replace(setup, tip=alone, annulus=Annulus(inner, outer)) if outer > 2 * inner else None


def searched(terms: Sequence[str]) -> list[str]:
    """Negative terms for a search for the tip: without those that would only move it."""
    return [name for name in terms if name not in ("am1", "bm1")]


def sways(setup: Setup) -> bool:
    """Whether motion out of the plane, or a rolling shutter's stretch, is to be fitted."""
    optics = setup.optics
    return optics is not None and (optics.lens == "perspective" or bool(optics.rolling_shutter))


def dilates(setup: Setup) -> bool:
    """Whether the field itself has to tell how far the specimen came towards the camera."""
    return sways(setup) and setup.optics is not None and setup.optics.steadiness is None


def full_model(setup: Setup, negative: Sequence[str] = ()) -> list[str]:
    """The extended CJP model. It contains the others, so it makes the choices for all."""
    return [*cjp_terms(setup.order), *negative, *nuisance(setup)]


def is_sparse(setup: Setup) -> bool:
    """Without optics, fits keep the denser points with which they repeat a format 1 store's."""
    return setup.optics is not None


def sample_of(setup: Setup, field: Field, *most: int, staggered: bool = False) -> Sample:
    """The field's points in the annulus."""
    index = choose_points(
        field,
        setup.crack,
        setup.tip,
        setup.annulus,
        *most,
        sparse=is_sparse(setup),
        staggered=staggered,
    )
    return Sample(field, setup.crack, setup.tip, setup.material, index, setup.r0)
