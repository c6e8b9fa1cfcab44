"""Choose what the user left open: the body, the tip, the annulus and the order of the series."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitting.basics.corners import past_corners
from fitting.basics.crack import Crack, Tip, tip_on_path
from fitting.basics.field import Field, FitError, as_xy
from fitting.basics.material import Material
from fitting.basics.optics import Optics
from fitting.basics.setup import USUAL_BOW, Annulus, Because, OldTip, Plate, Setup, is_short
from fitting.basics.tilt import levelled
from fitting.selecting import annulus
from fitting.selecting.both_tips import with_both_tips
from fitting.selecting.causes import NONE_SHOWN
from fitting.selecting.front import with_front
from fitting.selecting.request import Request, first_guess
from fitting.selecting.shape import trial_along_path
from fitting.selecting.steps import Chosen, choose_annulus, fit_tip, refine_tip
from fitting.selecting.suitability import cause_of_misfit, is_described, is_swapped
from fitting.selecting.unstated import choose_as_shown
from fitting.selecting.widening import k_scatter, outer_radius_past_view
from fitting.terms.oblique import squared

#: A plate's bow and its annulus are chosen by turns, at most this often.
_BOW_ROUNDS = 4
#: A second tip enters the series if the annulus may reach this share of the way to it.
_TOWARDS_SECOND_TIP = 0.6
#: It leaves again if it proves to lie beyond the annulus, and beyond this many inner radii. One tip
#: is then surer, and its annulus stops this share of the way to the other.
_FAR_SECOND_TIP, _SHORT_OF_SECOND_TIP = 12, 0.7
#: An earlier cycle's choices hold while the tip has moved under this share of the outer radius, and
#: no radius that they rest on has changed by more than the second share.
_MOST_GROWTH, _MOST_CHANGE = 0.25, 0.1

_SWAPPED = (
    "the two materials are swapped: the field fits clearly better with each on the other's side. "
    "Exchange [material] and [second_material], so that [material] is to the left of the "
    "direction of growth"
)
_AT_OTHER_TIP = ". A crack's two tips grow in opposite directions, so each needs a run of its own"


def set_up(
    field: Field,
    crack: Crack,
    material: Material,
    *,
    tip: Tip | tuple[float, float] | None = None,
    r_inner: float | None = None,
    r_outer: float | None = None,
    order: int | None = None,
    r0: float = 1.0,
    dilation: bool = False,
    optics: Optics | None = None,
    old_tip: OldTip | None = None,
    forced: bool = False,
    thickness: float | None = None,
    plate: bool | None = None,
) -> Setup:
    """Fit the tip and choose the annulus and order, wherever they are not given.

    Parameters
    ----------
    tip
        A position in mm, such as ``crack.visible_tip``, or a `Tip` to give the angle as well.
    r_inner, r_outer
        Radii in mm. By default the annulus starts outside the plastic zone and the subsets that
        touch the tip, and ends where the specimen, the known crack or the fit's quality does.
    optics
        What measured the field. Give it for any real test: without it, a plastic zone and motion
        towards the camera both read as K_R.
    old_tip
        From `find_old_tip`, if the reference was under load and the crack has grown since.
    forced
        Fit about the visible tip even if the series does not describe the field there. The
        analysis then says so. A tip that is given is refused only if two materials are swapped.
    thickness, plate
        With a thickness in mm the series has the terms of a plate, unless the plane ones fit
        clearly better. ``plate`` forces the one or the other.

    Raises
    ------
    FitError
        If the series does not describe the field, or that does not determine a tip or a series.
    """
    request = Request(
        tip, r_inner, r_outer, order, r0, dilation, optics, old_tip, forced, thickness, plate
    )
    return choose_setup(field, crack, material, request).setup


def choose_setup(field: Field, crack: Crack, material: Material, request: Request) -> Chosen:
    """Do the work of `set_up`, and return the last fit that it made as well."""
    field, crack = levelled(field), past_corners(crack, material)
    return choose_as_shown(_choose_as_requested, field, crack, material, request)


def _choose_as_requested(
    field: Field, crack: Crack, material: Material, request: Request
) -> Chosen:
    """Choose a levelled field's set-up, with the optics that the request has."""
    request = _checked(field, crack, material, request)
    chosen = _choose_within(field, crack, material, request)
    if request.r_outer or not (wider := outer_radius_past_view(chosen.fit)):
        return chosen
    with suppress(FitError):
        widened = _choose_within(field, crack, material, replace(request, r_outer=wider))
        return min(chosen, widened, key=lambda own: k_scatter(own.fit))
    return chosen


def _choose_within(field: Field, crack: Crack, material: Material, request: Request) -> Chosen:
    """Choose a set-up for a field that the series describes, within any radii that are given."""
    start = first_guess(field, crack, material, request)
    trial = annulus.trial if request.gives_angle else trial_along_path
    if request.optics and (cleared := annulus.clear_of_faces(field, start, trial)) is not crack:
        start = first_guess(field, cleared, material, request)
    both_tips = _with_second_tip(field, start, request)
    plane_because = _why_plane(start, both_tips, request)
    if plane_because == "better" and (as_plate := _choose_as_plate(field, start, request)):
        chosen = as_plate
    else:
        chosen = refine_tip(field, _choose_plane_annulus(field, start, both_tips, request))
        chosen = chosen._replace(setup=replace(chosen.setup, plane_because=plane_because))
    return chosen._replace(setup=_with_visible_tip_error(chosen.setup))


def _checked(field: Field, crack: Crack, material: Material, request: Request) -> Request:
    """Refuse a field that the series does not describe, or else force it about the visible tip."""
    if request.order is not None and request.order < 2:
        raise ValueError(f"order must be 2 or more, not {request.order}")
    within = replace(crack, room=min(crack.room, request.r_outer or np.inf))
    field, within = squared(field, within, request.optics)
    if is_swapped(field, within, material):
        raise FitError(_SWAPPED + _AT_OTHER_TIP * crack.embedded)
    if request.tip not in (None, crack.visible_tip) or is_described(field, within, material):
        return replace(request, forced=False)
    if request.forced:
        return replace(request, tip=crack.visible_tip)
    cause = cause_of_misfit(field, within, material) or NONE_SHOWN
    raise FitError(f"the series does not describe this field{cause}")


def _with_second_tip(field: Field, start: Setup, request: Request) -> Setup | None:
    """Return the set-up of a series that holds both tips, if the crack and the request allow."""
    reaches = (request.r_outer or np.inf) >= _TOWARDS_SECOND_TIP * abs(start.crack.chord)
    if request.optics and reaches and not request.gives_angle:
        return with_both_tips(field, start)
    return None


def _why_plane(start: Setup, both_tips: Setup | None, request: Request) -> Because | None:
    """Return the reason to give if the series is plane although a thickness was given."""
    if not request.thickness or request.plate is False:
        return None
    if not start.material.is_classical:
        return "orthotropic"
    return "short" if both_tips and is_short(both_tips) else "better"


def _choose_plane_annulus(
    field: Field, start: Setup, both_tips: Setup | None, request: Request
) -> Setup:
    """Choose the annulus about both tips if the second is near enough, and else about one."""
    if both_tips:
        crack, tip = start.crack, both_tips.tip
        least = crack.clearance if is_short(both_tips) else both_tips.annulus.inner
        inner = request.r_inner or least
        widest = Annulus(inner, request.r_outer or annulus.widest(field, crack, tip, inner))
        setup = choose_annulus(field, replace(both_tips, annulus=widest), request, along_path=False)
        reach = max(setup.annulus.outer, _FAR_SECOND_TIP * setup.annulus.inner)
        if request.r_outer or reach >= setup.tip.span:
            return setup
        alone = replace(crack, room=min(crack.room, _SHORT_OF_SECOND_TIP * setup.tip.span))
        start = first_guess(field, alone, start.material, request)
    return choose_annulus(field, start, request, along_path=not request.gives_angle)


def _choose_as_plate(field: Field, start: Setup, request: Request) -> Chosen | None:
    """Choose the annulus, the tip and the bow of a plate by turns; None if the field is plane."""
    if request.plane_fits_better:
        return None
    assert request.thickness is not None
    plate = Plate(request.thickness, 0.0, USUAL_BOW * request.thickness, straight=True)
    start, may_be_plane = replace(start, plate=plate), not request.plate
    for round_ in range(_BOW_ROUNDS + 1):
        setup = choose_annulus(field, start, request, along_path=not request.gives_angle)
        chosen = refine_tip(field, setup)
        if round_ == _BOW_ROUNDS:
            break
        bowed = with_front(field, chosen.setup, may_be_plane=may_be_plane and not round_)
        if bowed is None:
            return None
        if settled := _with_slight_bow(field, chosen, bowed):
            return settled
        start = replace(start, tip=bowed.tip, plate=bowed.plate)
    return chosen


def _with_slight_bow(field: Field, chosen: Chosen, bowed: Setup | None) -> Chosen | None:
    """Take a newly fitted front; None if it is so different as to need another annulus."""
    if bowed is None or bowed.plate is None or chosen.setup.plate is None:
        return chosen
    change = abs(bowed.plate.fitted_bow - chosen.setup.plate.fitted_bow)
    if change > bowed.plate.bow_std:
        return None
    return refine_tip(field, bowed) if change else chosen._replace(setup=bowed)


def _with_visible_tip_error(setup: Setup) -> Setup:
    """Give a tip that is held at the end of the opening the error bar of that end."""
    crack = setup.crack
    if setup.tip_fitted or setup.tip.origin != crack.nodes[-1] or is_short(setup):
        return setup
    direction, covariance = as_xy(np.asarray(setup.tip.axis)), setup.tip.covariance.copy()
    covariance[:2, :2] = crack.tip_std**2 * (np.outer(direction, direction) + np.eye(2) / 16)
    return replace(setup, tip=replace(setup.tip, covariance=covariance))


def choose_setup_like(
    field: Field, crack: Crack, earlier: Setup, request: Request
) -> Chosen | None:
    """Fit a frame's own tip with an earlier cycle's choices; None unless those still hold.

    The inner radius may move outwards, as the plastic zone grows with K.
    """
    growth, outer = crack.nodes[-1] - earlier.crack.nodes[-1], earlier.annulus.outer
    plain = earlier.tip_fitted and earlier.tip.is_straight and not earlier.old_tip
    plain = plain and crack.neighbours is None and not crack.embedded
    if not plain or abs(growth) > _MOST_GROWTH * outer:
        return None
    inner, tip = earlier.annulus.inner, tip_on_path(crack, earlier.tip.origin + growth, outer)
    cramped = crack.room < (1 - _MOST_CHANGE) * earlier.crack.room
    cramped |= annulus.widest(field, crack, tip, inner) < (1 - _MOST_CHANGE) * outer
    if tip.curvature or cramped:
        return None
    field = levelled(field)
    optics = request.optics and request.optics.with_findings_of(earlier.optics)
    chosen = refine_tip(field, replace(earlier, crack=crack, tip=tip, optics=optics))
    if abs(chosen.setup.tip.origin - tip.origin) > inner / 2:
        return None
    wanted = request.r_inner or annulus.inner_radius(chosen.fit)
    if wanted > (1 + _MOST_CHANGE) * inner:
        chosen = fit_tip(chosen.frame, replace(chosen.setup, annulus=Annulus(wanted, outer)))
    return _with_slight_bow(field, chosen, with_front(field, chosen.setup))
