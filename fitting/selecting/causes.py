"""Why a series does not describe a field: which few more terms would take up its misfit."""

from collections.abc import Callable

import numpy as np

from fitting.basics.field import Complex
from fitting.basics.material import Material
from fitting.basics.potentials import SHIFT
from fitting.selecting.contrast import contrast_of, in_words, with_likeliest_contrast
from fitting.selecting.rivals import far_from_even, slightly_uneven
from fitting.solving.misfit import misfit
from fitting.solving.sample import Sample
from fitting.solving.solver import Columns, Solution

#: Each cause, with its mend.
_TRACTION = (
    "the faces carry load, as when they are bridged or pressed together: "
    "use a frame at a higher load, or a smaller fit.r_outer_mm"
)
_YIELDING = "the material has yielded widely: use a lower load, or a view wider than the zone"
ANISOTROPY = (
    "the material is anisotropic, as a laminate or a large grain is: give or check its orthotropic "
    "constants and their axis in [material], or compare openings in place of K"
)
_HOLE = "an edge or hole lies near the tip: set fit.r_outer_mm to stop short of it"
#: For a gross misfit that no few terms take up.
NONE_SHOWN = (
    ", and its misfit shows no one cause. Look at the surface: if there is another material near "
    "the tip, set fit.r_outer_mm to stop short of it, or compare openings in place of K; if the "
    "faces have not parted, there is no K"
)
#: A cause is named if its terms take up this share of the misfit's square.
EXPLAINS = 0.7
#: An interface is named only if it leaves under this share of the misfit. A true one leaves up to
#: 0.1. A weld that runs beside the crack leaves 0.25, and an interface's K would be wrong for it.
_LEFT_BY_INTERFACE = 0.15
#: A wide plastic zone puts the series' tip this many inner radii ahead of the opening's end.
_LEAD = 0.4
#: The mend for a field that shows two materials where the settings give one.
GIVE_SECOND_MATERIAL = (
    "if the crack runs along an interface, give the material to the left of its direction of "
    "growth in [material], and the other in [second_material]"
)


def traction_fields(sample: Sample) -> Complex:
    """Fields that are in equilibrium, but load the faces."""
    r, theta = sample.radius / sample.radius.max(), sample.theta
    powers = [r ** (n / 2) * np.exp(-0.5j * n * theta) for n in (3, 4, 5, 6)]
    return np.array([*powers, np.log(r) - 1j * theta, theta * r * np.exp(1j * theta)])


def _has_hole(sample: Sample) -> bool:
    """Whether some rays from the tip pass through a gap, and come out on its other side."""
    field, annulus = sample.field, sample.setup.annulus
    rays = sample.tip.axis * np.exp(1j * np.linspace(-2.6, 2.6, 41))
    probes = sample.tip.origin + np.linspace(annulus.inner, 1.5 * annulus.outer, 30)[:, None] * rays
    distance = field.places.distance(probes)
    beyond = np.logical_or.accumulate(distance[::-1] < field.spacing)[::-1]
    return bool(np.any(beyond & (distance > annulus.inner / 2)))


def _smooth_squares(fit: Solution) -> float:
    """Return the part of a fit's sum of squares that is misfit, and not noise."""
    return min(fit.count * misfit(fit, beyond=0) ** 2, fit.squares)


def _usual_rivals(fit: Solution) -> tuple[Solution, Solution]:
    """Return the fit with load on the faces, and the fit with a slight anisotropy."""
    loaded = Columns("traction", traction_fields(fit.sample) * fit.sample.tip.axis)
    return fit.extended(loaded), fit.extended(slightly_uneven(fit))


def two_materials(trial: Callable[[Material], Solution], material: Material) -> str | None:
    """Return the cause and its mend, if other moduli on the crack's two sides remove the misfit.

    ``trial`` fits the field in a material, over an annulus wide enough to show where a bond lies.
    """
    if not all(side.is_classical for side in material.sides) or not misfit(fit := trial(material)):
        return None
    pair = with_likeliest_contrast(fit)
    if fit.squares - pair.squares < EXPLAINS * _smooth_squares(fit):
        return None
    if any(rival.squares < pair.squares for rival in _usual_rivals(fit)):
        return None
    shown = pair.sample.setup.material
    if misfit(trial(shown)) > _LEFT_BY_INTERFACE * misfit(fit):
        return None
    mend = "check E_MPa in [material] and in [second_material]"
    if material.second is None:
        mend = GIVE_SECOND_MATERIAL
    return f"the specimen is {in_words(contrast_of(shown))}: {mend}"


def shown_cause(fit: Solution) -> str | None:
    """In words, for a fit about the end of the opening that has K_I, K_R, K_S, am1 and am3."""
    sample, k = fit.sample, np.hypot(fit["K_I"], fit["K_II"]) + 1e-300
    if not misfit(fit):
        return None
    whole = _smooth_squares(fit)
    loaded, uneven = ((fit.squares - rival.squares) / whole for rival in _usual_rivals(fit))
    if max(loaded, uneven) < EXPLAINS:
        uneven = (fit.squares - far_from_even(fit).squares) / whole
    if loaded > max(uneven, EXPLAINS):
        return _TRACTION
    if uneven > EXPLAINS:  # a yielded metal is softer one way than another, too
        lead = fit["am1"] * np.sign(fit["K_I"]) / (SHIFT * k) / sample.setup.annulus.inner
        return _YIELDING if lead > _LEAD and fit["am3"] * fit["K_I"] < 0 else ANISOTROPY
    return _HOLE if _has_hole(sample) else None
