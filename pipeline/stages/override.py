"""Set a frame's tips up with the geometry that the user's overrides give.

Whatever an override leaves open stays as the automatic analysis chose it, as far as that still
makes sense. So moving the tip a little does not move the annulus.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import fitting
from fitting.basics.tilt import levelled
from fitting.selecting.steps import refine_tip
from pipeline.geometry.views import Point
from pipeline.inputs.settings.experiment import Settings, Tip
from pipeline.results.overrides import GivenGeometry
from pipeline.results.step import Findings
from pipeline.stages.choose import NO_FIT, Chooser, Cracks, without_fits
from pipeline.stages.locate import leads_to

#: The automatic analysis's warnings about a tip that it took from elsewhere in the test.
_OF_A_HELD_TIP = ("tip_inherited", "tip_placed")


@dataclass(frozen=True)
class Overridden:
    """The ``given`` geometry of a frame, with what the automatic analysis made of that frame."""

    given: GivenGeometry
    automatic: Findings
    automatic_cracks: Cracks

    @property
    def slot(self) -> int | None:
        """The place among the frame's cracks of the nearest one that leads to the given tip."""
        if (tip := self.given.tip) is None:
            return None
        distances = {
            slot: abs(crack.nodes[-1] - complex(*tip))
            for slot, (crack, _) in enumerate(self.automatic_cracks)
            if leads_to(crack, tip)
        }
        return min(distances, key=distances.__getitem__, default=None)

    @property
    def relocates(self) -> bool:
        """Whether the tip is given away from every crack that was found.

        The crack is then sought again, and the frame is correlated again beside it.
        """
        return self.given.tip is not None and self.slot is None

    def settings(self, settings: Settings) -> Settings:
        """Return the settings with the given annulus and order, and with a tip that `relocates`."""
        settings = _with_series(settings, self.given)
        if not self.relocates:
            return settings
        tip = Tip(
            position_mm=self.given.tip,
            angle_deg=self.given.angle,
            ctod_distance_mm=settings.tip.ctod_distance_mm,
        )
        return settings.model_copy(update={"tip": tip})


def _with_series(settings: Settings, given: GivenGeometry) -> Settings:
    """Return the settings with whichever of the radii and the order are given."""
    fit = settings.fit
    own = GivenGeometry(r_inner=fit.r_inner_mm, r_outer=fit.r_outer_mm, order=fit.order)
    both = own.updated(given)
    changes = {"r_inner_mm": both.r_inner, "r_outer_mm": both.r_outer, "order": both.order}
    return settings.model_copy(update={"fit": fit.model_copy(update=changes)})


def _with_automatic_series(given: GivenGeometry, automatic: fitting.Setup | None) -> GivenGeometry:
    """Fill in the radii and the order that are not given from the automatic set-up.

    They are left to the data if the tip has moved out of the old annulus's hole. So is the order
    if the annulus has changed, since a wider one needs more terms.
    """
    if automatic is None:
        return given
    inner, outer = automatic.annulus.inner, automatic.annulus.outer
    if given.tip and abs(complex(*given.tip) - automatic.tip.origin) > inner:
        return given
    order = None if given.r_inner or given.r_outer else automatic.order
    return GivenGeometry(r_inner=inner, r_outer=outer, order=order).updated(given)


def _held_tip(
    given: GivenGeometry, crack: fitting.Crack, automatic: fitting.Setup | None, *, was_held: bool
) -> fitting.Tip | Point | None:
    """Return the tip to hold while the series is set up; None if it is to be fitted."""
    if given.tip:
        return given.tip if given.angle is None else fitting.Tip(*given.tip, given.angle)
    if given.angle is None:
        return automatic.tip if automatic and was_held else None
    if automatic is None:
        return fitting.Tip(*crack.visible_tip, given.angle)
    covariance = automatic.tip.covariance.copy()
    covariance[2, :] = covariance[:, 2] = 0
    return fitting.Tip(automatic.tip.x, automatic.tip.y, given.angle, covariance=covariance)


def _with_fitted_position(field: fitting.Field, setup: fitting.Setup) -> fitting.Setup:
    """Fit the position of a tip that was held only so that it could be given a direction."""
    with suppress(*NO_FIT):
        return refine_tip(levelled(field), replace(setup, tip_fitted=True)).setup
    return setup


def _starting_findings(own: Findings, overridden: Overridden, *, was_held: bool) -> Findings:
    """Return a frame's findings with the warnings that still hold once it has a tip."""
    warnings = [warning for warning in own.warnings if warning.code not in ("no_crack", "notch")]
    if was_held and overridden.given.tip is None:
        held = (own for own in overridden.automatic.warnings if own.code in _OF_A_HELD_TIP)
        warnings = [*held, *warnings]
    return replace(own, warnings=tuple(warnings))


def choose_overridden(chooser: Chooser, overridden: Overridden) -> tuple[Findings, Cracks]:
    """Set up the tips of a frame that has overrides; return its findings and its cracks.

    A given tip belongs to the crack that leads to it, and the frame's other tips stay as they
    were. With no tip given, the direction belongs to the first tip, and the series to them all.
    """
    field, automatic = chooser.located.field, overridden.automatic
    if field is None or overridden.relocates or not overridden.automatic_cracks:
        return chooser.own(())
    was_held = any(warning.code in _OF_A_HELD_TIP for warning in automatic.warnings)
    chosen = []
    for slot, (crack, setup) in enumerate(overridden.automatic_cracks):
        given = overridden.given
        if slot != (overridden.slot or 0):
            given = GivenGeometry() if given.tip else replace(given, angle=None)
        if not given:
            kept = without_fits(automatic.tips[slot], crack, chooser.view, borrowed=False)
            chosen.append((kept, (crack, setup)))
            continue
        settings = _with_series(chooser.settings, _with_automatic_series(given, setup))
        if given.tip or given.angle is not None:  # these come before any in the settings
            settings = settings.model_copy(update={"tip": Tip()})
        held = _held_tip(given, crack, setup, was_held=was_held)
        tip, (_, new) = replace(chooser, settings=settings).set_up(
            crack, is_first=slot == 0, held=held
        )
        was_fitted = setup is not None and setup.tip_fitted and not was_held
        if new and was_fitted and given.tip is None and not new.tip_fitted:
            new = _with_fitted_position(field, new)
        chosen.append((tip, (crack, new)))
    findings = _starting_findings(chooser.located.findings, overridden, was_held=was_held)
    return chooser.gathered(findings, chosen)
