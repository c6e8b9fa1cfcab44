"""What a fit is made with: the material, the tip, the annulus and the order."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fitting.basics.crack import Crack, Tip
from fitting.basics.field import FitError
from fitting.basics.material import Material
from fitting.basics.optics import Optics

#: Why a series is plane although a thickness was given.
Because = Literal["better", "short", "orthotropic"]
#: Within this many clearances of each other, two tips show little more than their distance.
SHORT = 13
#: The usual size of a front's bow, in thicknesses.
USUAL_BOW = 0.1
#: A parabolic front's mean lies this share of its bow ahead of its ends.
MEAN_OF_BOW = 2 / 3
#: Chance puts a value this many deviations off once in a thousand times.
_CLEAR = 3.3


@dataclass(frozen=True)
class Annulus:
    """The radii, mm, between which points are fitted."""

    inner: float
    outer: float

    def __post_init__(self) -> None:
        if not 0 < self.inner < self.outer:
            # Either radius may have been chosen from the data, and leave no room for the other.
            raise FitError(f"an annulus needs 0 < inner < outer, not {self.inner}, {self.outer}")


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


@dataclass(frozen=True)
class Plate:
    """A plate with free surfaces, and its crack's front; mm.

    Attributes
    ----------
    bow, bow_std
        How far the middle of the front, a parabola, leads its ends at the surfaces.
    lever
        How far ahead the fitted tip would be for each mm more of bow. The tip's own covariance is
        for the `fitted_bow`.
    straight
        Whether the series takes the front as straight all the same. In a thin plate a bow does
        little but move the tip, and fitting it would only scatter that.
    """

    thickness: float
    bow: float = 0.0
    bow_std: float = 0.0
    lever: float = 0.0
    straight: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.thickness < np.inf:
            raise ValueError(f"thickness must be a positive number of mm, not {self.thickness}")

    @property
    def fitted_bow(self) -> float:
        """That of the series' terms."""
        return 0.0 if self.straight else self.bow

    @property
    def bow_doubt(self) -> float:
        """How far that may be off."""
        return float(np.hypot(self.bow_std, self.bow - self.fitted_bow))

    @property
    def is_measured(self) -> bool:
        """Whether the field has told much more of the bow than was known before."""
        return self.bow_std < max(USUAL_BOW * self.thickness / 2, abs(self.bow) / _CLEAR)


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
    forced
        Whether the fit was asked for although the series does not describe the field.
    plate
        If the series has the terms of a plate, and not of a plane body.
    plane_because
        Why it has not, although a thickness was given.
    is_range
        Whether the field is the difference between two frames of one cycle. Only the cyclic
        plastic zone shows in that, and no wake.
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
    forced: bool = False
    plate: Plate | None = None
    plane_because: Because | None = None
    is_range: bool = False


def is_short(setup: Setup) -> bool:
    """Whether both tips lie so close that the field shows little more than their distance."""
    return bool(setup.tip.span < SHORT * setup.crack.clearance)


def strength_in(setup: Setup) -> float | None:
    """Return the stress at which a field yields, MPa: for a range, twice the yield strength.

    Of two materials, it is the weaker one's.
    """
    strengths = [side.yield_strength for side in setup.material.sides if side.yield_strength]
    strength = min(strengths, default=None)
    return 2 * strength if strength and setup.is_range else strength


def about_one_tip(setup: Setup) -> Setup | None:
    """The set-up with no other tip inside its annulus; None if that leaves too little."""
    if np.isinf(setup.tip.span):
        return setup
    inner, outer = setup.annulus.inner, min(setup.annulus.outer, setup.tip.span / 2)
    alone = replace(setup.tip, span=np.inf)
    return replace(setup, tip=alone, annulus=Annulus(inner, outer)) if outer > 2 * inner else None


def far_field_of(setup: Setup) -> Setup:
    """Return the set-up of the far-field fit, in which the corrections are found."""
    outer, order = setup.surround or (setup.annulus.outer, max(setup.order, 5))
    return replace(setup, annulus=Annulus(setup.annulus.inner, outer), order=order, dilation=False)


def sways(setup: Setup) -> bool:
    """Whether motion out of the plane, or a rolling shutter's stretch, is to be fitted."""
    return setup.optics is not None and setup.optics.sees_sway


def expands(setup: Setup) -> bool:
    """Whether a uniform expansion is to be fitted, which the lens cannot have caused."""
    return setup.optics is not None and setup.optics.expanded and not sways(setup)


def dilates(setup: Setup) -> bool:
    """Whether the field itself has to tell how far the specimen came closer, or expanded."""
    if expands(setup):
        return True
    return sways(setup) and setup.optics is not None and setup.optics.steadiness is None
