"""The Williams and CJP fits of one field."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from fitting.basics.field import Complex, Field, Real
from fitting.basics.potentials import cjp_terms, williams_terms
from fitting.basics.setup import Setup, about_one_tip, dilates
from fitting.basics.tilt import levelled
from fitting.model import admitted, corrected
from fitting.series_fit import TIP_MOVES, Addend, Constraints, SeriesFit, finish_fit
from fitting.solving.corrections import Baseline, Corrected
from fitting.solving.errors import responses
from fitting.solving.minimiser import Bounds, Fixed
from fitting.solving.misfit import foreign_misfit, misfit_shifts
from fitting.solving.solver import Family, Solution, solve
from fitting.terms.camera import WAKE_SCATTER, LocalCamera
from fitting.terms.oblique import ObliqueView, foreshortening_of, stretch_by_tilt
from fitting.terms.series import Rigid, Series

Model = Literal["williams", "cjp", "classic"]
#: In a range the wake drops out. Contact of the faces then scatters K_R by this share of K.
_CONTACT_SCATTER = 0.03


def _classic_model(setup: Setup) -> list[Family]:
    return [Series(cjp_terms(2)), Rigid(), *[LocalCamera(1)] * setup.dilation]


class Problem:
    """One corrected field in one annulus: the design and weights that its three series share.

    Outliers are judged by the richest model, so a poorer one cannot disown its misfit.

    Attributes
    ----------
    families, richest
        The families of terms that entered, the extended CJP series first, and their linear fit.
    """

    def __init__(self, frame: Corrected, setup: Setup) -> None:
        self.setup, self.frame = setup, frame
        self.families, self.richest = admitted(frame, setup)
        self.richest.learn([TIP_MOVES, *frame.families])  # about the best of the three fits

    @classmethod
    def of(cls, field: Field, setup: Setup, baseline: Baseline | None = None) -> "Problem":
        """Correct a field by the far-field fit, and fit the annulus."""
        return cls(corrected(levelled(field), setup, baseline=baseline), setup)

    def families_for(self, kind: Model, order: int | None = None) -> Sequence[Family]:
        """List the families of terms to fit for one kind of series.

        The Williams fit gets a free dilation of its own. The far-field estimate of the dilation
        is correlated with K_R, and would bring that uncertainty into a series that has no K_R.
        """
        order, others = order or self.setup.order, self.families[1:]
        if kind == "classic":
            return _classic_model(self.setup)
        if kind == "cjp":
            return [Series(cjp_terms(order)), *others]
        # A frame that contradicts its rig's steadiness has a dilation as vague as any other's.
        has_dilation = dilates(self.setup) or bool(self.frame.values.get("approach"))
        return [Series(williams_terms(order)), *others, *[LocalCamera(1)] * has_dilation]

    @cached_property
    def williams(self) -> Solution:
        """The linear fit of the Williams series."""
        return self.richest.refit(self.families_for("williams"))

    @cached_property
    def _misfit(self) -> float:
        return foreign_misfit(self.richest)

    @cached_property
    def _wake(self) -> Complex | None:
        """The false dilation that a plastic wake may leave, one standard deviation large."""
        fit, setup = self.richest, self.setup
        if not (dilates(setup) and "am3" in fit.names):
            return None
        if not (setup.yielded or self.frame.estimate(fit, ["am2", "am3"]).is_significant):
            return None
        dilation = fit.sample.z[None]
        k_r = (_CONTACT_SCATTER if setup.is_range else WAKE_SCATTER) * self.williams["K_I"]
        if "dilation" in fit.names:  # the annulus then takes it up, and K_R with it
            dilation = fit.sample.design.columns(["K_R"])
        return np.asarray(dilation * k_r / responses(fit.rows(["K_R"]), dilation).item())

    @cached_property
    def _false_t(self) -> Complex | None:
        """The T that a tilt may feign in an oblique view, one standard deviation large."""
        if self.setup.optics is None or not foreshortening_of(self.frame):
            return None
        stress = self.setup.material.E * stretch_by_tilt(self.frame, self.setup.optics)
        return np.asarray(stress * self.richest.sample.design.columns(["T"]))

    def fit(self, kind: Model, constraints: Constraints, addend: Addend | None = None) -> SeriesFit:
        """Fit one kind of series. With an ``addend``, the values are the sums of the two fits'."""
        if kind == "classic":
            return self._classic(constraints)

        def causes(rows: Complex) -> dict[str, Real]:
            shifts = {"misfit": misfit_shifts(self._misfit, rows)}
            if kind == "cjp" and self._wake is not None:
                shifts["wake"] = responses(rows, self._wake)
            if self._false_t is not None:
                shifts[ObliqueView.name] = responses(rows, self._false_t)
            return shifts

        fit = self.richest if kind == "cjp" else self.williams
        return finish_fit(self.frame, fit, constraints, causes, addend)

    def _classic(self, constraints: Constraints) -> SeriesFit:
        """Fit the literature's four terms, in a plane body, to the field as the camera saw it."""
        model, richest, seen = self.families_for("classic"), self.richest, Corrected(self.frame.raw)
        if (alone := about_one_tip(self.setup) or self.setup) is not self.setup:
            return fit_classic(seen.raw, alone, constraints)
        if alone.plate:
            sample = seen.sample(replace(alone, plate=None), richest.sample.index)
            fit = solve(sample, model, trial=True).weighted(richest.weight)
        else:
            taken_out = seen.raw.motions[richest.sample.index] - richest.sample.w
            target = richest.target + taken_out * np.exp(-1j * np.radians(richest.turned))
            fit = replace(richest, target=target).refit(model)
        return finish_fit(seen, fit, constraints)


def fit_classic(field: Field, setup: Setup, constraints: Constraints) -> SeriesFit:
    """Fit the classic CJP model by itself to a levelled field, as a paper does."""
    seen = Corrected(field)
    return finish_fit(seen, solve(seen.sample(setup), _classic_model(setup)), constraints)


def fit_williams(
    field: Field, setup: Setup, *, fix: Fixed | None = None, bounds: Bounds | None = None
) -> SeriesFit:
    """Fit K_I, K_II, T and the higher Williams terms up to ``setup.order``.

    ``fix`` holds named parameters at values, and ``bounds`` keeps them within (low, high).
    """
    return Problem.of(field, setup).fit("williams", Constraints(fix or {}, bounds or {}))


def fit_cjp(
    field: Field,
    setup: Setup,
    *,
    classic: bool = False,
    fix: Fixed | None = None,
    bounds: Bounds | None = None,
) -> SeriesFit:
    """Fit K_F, K_R, K_S, K_II and T, with Williams terms from n = 3 up unless ``classic``.

    The classic fit compares with the literature, but reads higher terms as shielding.
    """
    constraints = Constraints(fix or {}, bounds or {})
    return Problem.of(field, setup).fit("classic" if classic else "cjp", constraints)
