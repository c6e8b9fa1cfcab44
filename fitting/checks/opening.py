"""Check K against the opening of the crack's faces, which is measured with no series."""

from collections.abc import Iterator

import numpy as np

from fitting.basics.doubt import Doubt
from fitting.basics.field import Real
from fitting.basics.material import ROOT_MM_PER_M
from fitting.basics.opening import GAUGE_NOISE, opening_profile
from fitting.result import Analysis

#: K contradicts the opening if it is this many times the most that the opening allows. Higher terms
#: and a plate's surface leave the faces up to a fifth less open than K alone would.
_TOO_HIGH = 1.3
#: It must be so by this many standard deviations.
_DEVIATIONS = 2
#: It is read at this many places between the annulus's radii, and half of them must be measured.
_STATIONS = 8


def _k_from_opening(analysis: Analysis) -> tuple[Real, Real]:
    """Return the size of K that the faces' jump implies along the annulus, and its deviation.

    The jump is 8 K √(r / 2π) / E' in an isotropic body.
    """
    setup = analysis.setup
    crack, tip = setup.crack, setup.tip
    length = abs(crack.chord) / (2 if crack.embedded else 1)
    far = min(setup.annulus.outer, length)
    behind = np.linspace(min(setup.annulus.inner, far / 2), far, _STATIONS)
    jump = opening_profile(analysis.field, crack, behind, rotation=analysis.cjp["rotation"])
    to_other_tip = 1 - behind / abs(crack.chord) * crack.embedded
    per_k = 8 * ROOT_MM_PER_M * np.sqrt(behind * to_other_tip / (2 * np.pi))
    stiffness = np.linalg.inv(setup.material.turned(tip.angle).release)
    k = np.hypot(*stiffness @ np.array(jump)) / per_k
    return k, GAUGE_NOISE * analysis.cjp.noise * stiffness[0, 0] / per_k


def contradiction(analysis: Analysis) -> Iterator[Doubt]:
    """Warn if the faces open too little for the fitted K.

    They may well open by more: a plastic zone and a wake both hold them apart. An old tip in the
    reference takes its own opening off theirs, so then they tell nothing.
    """
    seen, noise = _k_from_opening(analysis)
    if analysis.setup.old_tip or np.isfinite(seen).sum() < _STATIONS / 2:
        return
    fit = analysis.williams
    k, std = np.hypot(fit["K_I"], fit["K_II"]), np.hypot(fit.std["K_I"], fit.std["K_II"])
    if k - _DEVIATIONS * std > _TOO_HIGH * np.nanmax(seen + noise):
        yield Doubt(
            "opening_contradicts",
            f"K is {k:.3g}, but the faces open only as for a K of {np.nanmax(seen):.3g} or less, "
            "so it is not to be used",
        )
