"""Whether the series describes the field round a tip, which the locator does not ask."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.basics.corners import tip_on_corners
from fitting.basics.crack import Crack, Tip, tip_on_path
from fitting.basics.field import Field, FitError
from fitting.basics.material import ANY_MATERIAL, ROOT_MM_PER_M, Material
from fitting.basics.opening import face_jump, unmeasured_jump
from fitting.basics.potentials import williams_terms
from fitting.basics.setup import SHORT, Annulus, Setup
from fitting.selecting.causes import ANISOTROPY, shown_cause, two_materials
from fitting.selecting.contrast import is_clearly_better
from fitting.selecting.rivals import in_material, other_kappa
from fitting.solving.corrections import Corrected
from fitting.solving.misfit import misfit
from fitting.solving.solver import Solution, solve
from fitting.terms.camera import LocalCamera
from fitting.terms.series import Rigid, Series
from fitting.terms.tip import TipMove

_TERMS = [*williams_terms(7), "K_R", "K_S", "am1", "bm1", "am2", "am3"]
#: The series fails if its misfit is this share of the opening. Real fatigue cracks reach 0.002.
FAILS = 0.004
#: Anisotropy fails sooner: a misfit of 0.001 hides 10% of K. A small plastic zone feigns 0.0002.
_UNEVEN = FAILS / 10
#: A K_S of this share of K is a load on the faces that no wake carries: those reach 0.18.
_PRESSED = 0.27
#: The K that the opening shows is only rough, but is within this share of the series'.
_UNLIKE = 0.5
#: A trial whose K is in doubt by this share of that cannot vouch for the series.
_VAGUE = 0.3
#: Nor can it speak against the series if noise is the reason: its residual is over this share of
#: the opening, and its misfit under that share of the residual.
_NOISY = 0.1
#: A jump that is shorter than this many clearances must be vouched for, as bands often end so.
_LONG_ENOUGH = 8
#: The radii within which it is tried, in clearances.
_NEAR, _FAR = 10, 25


def _trial(field: Field, crack: Crack, within: float, material: Material) -> Solution:
    """A fit with every term that a sound crack might need. Isotropic materials are all alike."""
    crack = replace(crack, clearance=max(crack.clearance, 0.9 * field.window, 2.7 * field.spacing))
    material = ANY_MATERIAL if material.is_classical else material
    size, length = crack.clearance, abs(crack.chord)
    both = bool(crack.embedded and length < SHORT * size)
    room = np.inf if both else length * (0.5 if crack.embedded else 1)
    outer = min(max(min(room, crack.room), 4 * size), within * size)
    tip = replace(
        tip_on_path(crack, crack.nodes[-1], outer, bend=not both), span=length if both else np.inf
    )
    annulus = Annulus(1.5 * size, outer)
    crooked = (
        None if both or not material.is_classical else tip_on_corners(crack, tip.origin, annulus)
    )

    def fit_about(tip: Tip) -> Solution:
        sample = Corrected(field).sample(Setup(material, crack, tip, annulus), 1200)
        fit = solve(sample, [Series(_TERMS + ["am1_far"] * both), Rigid(), LocalCamera(4)])
        if material.is_mismatched:  # no term of the series can move the bond
            fit = fit.extended(TipMove("aside", "turn"))
        return (fit.extended(other_kappa(fit)) if material.is_classical else fit).reweighted()

    return min(map(fit_about, [tip, crooked] if crooked else [tip]), key=lambda fit: fit.rms)


def _share(fit: Solution) -> float | None:
    """Return a trial's misfit over the opening; None if it is too noisy to tell.

    It is infinite if the faces are too loaded to count as free.
    """
    field, crack, tip = fit.sample.field, fit.sample.setup.crack, fit.sample.tip
    behind = np.linspace(0.3, 0.8, 5) * min(fit.sample.radius.max(), abs(crack.chord))
    jumps = face_jump(field, crack, -behind, crack.clearance, 2.5 * crack.clearance) / tip.axis
    if not (known := np.abs(jumps) > 0).any():
        return 0.0
    # K_II + i K_I, from the opening alone and from a series with free faces.
    per_k = 8 * ROOT_MM_PER_M * np.sqrt(behind * (1 - behind / tip.span) / 2 / np.pi)
    seen = np.mean((jumps / per_k)[known]) * np.exp(-1j * np.radians(fit.turned))
    release = fit.sample.setup.material.turned(tip.angle).release
    free = fit.only([name for name in fit.names if name not in ("K_R", "K_S", "am2", "am3")])
    seen += unmeasured_jump(field, tip, release @ [free["K_I"], free["K_II"]])
    seen = np.linalg.solve(release, [seen.imag, seen.real]) @ [1j, 1]
    k, shear = free.estimate(["K_II", "K_I"]), fit.estimate(["K_S"])
    unlike = abs(k.values @ [1, 1j] - seen) - 2 * np.hypot(*k.std)
    pressed = abs(shear.values[0]) - 2 * shear.std[0] > _PRESSED * abs(seen)
    vague = np.hypot(*k.std) > _VAGUE * abs(seen)
    opening = float(np.median(np.abs(jumps[known])))
    noisy = _NOISY * opening < fit.rms and misfit(fit) < _NOISY * fit.rms
    if vague and noisy and abs(crack.chord) > _LONG_ENOUGH * crack.clearance:
        return None
    if pressed or vague or unlike > _UNLIKE * max(abs(seen), np.hypot(*k.values)):
        return np.inf
    return misfit(fit) / opening


def cause_of_misfit(field: Field, crack: Crack, material: Material) -> str:
    """The words ", most likely because", the cause and its mend; nothing if none shows."""
    with suppress(FitError):
        if cause := two_materials(partial(_trial, field, crack, _FAR), material):
            return f", most likely because {cause}"
    with suppress(FitError):
        fit = _trial(field, crack, _NEAR, material)
        if cause := shown_cause(fit):
            return f", most likely because {cause}"
    return ""


def is_described(field: Field, crack: Crack, material: Material, limit: float = FAILS) -> bool:
    """Whether the series fits near the tip, or else further out; True if the points cannot tell.

    Anisotropy that both trials show does not pass.
    """
    shares, uneven = [], 0
    for within in (_NEAR, _FAR):
        with suppress(FitError):
            if (share := _share(fit := _trial(field, crack, within, material))) is None:
                continue
            shares.append(share)
            uneven += shares[-1] > _UNEVEN and shown_cause(fit) == ANISOTROPY
            if min(shares) <= limit and uneven < len(shares):
                return True
    return not shares or (min(shares) <= limit and uneven < 2)


def is_swapped(field: Field, crack: Crack, material: Material) -> bool:
    """Tell whether two materials fit clearly better when each is put on the other's side."""
    if not material.is_mismatched:
        return False
    with suppress(FitError):
        fit = _trial(field, crack, _FAR, material)
        return is_clearly_better(in_material(fit, material.swapped()), fit)
    return False


def is_stubby(field: Field, crack: Crack) -> bool:
    """Whether an edge crack is only a few times as long as the unmeasured gap along it is wide.

    That may be a blunt notch, or a crack whose faces were masked. From four times on, it counts as
    a crack if the series describes it almost exactly.
    """
    if crack.embedded:
        return False
    mouth = np.linspace(crack.nodes[0], crack.nodes[crack.nodes.size // 2], 15)
    gap = 2 * float(np.median(field.places.distance(mouth)))
    if gap < 1.8 * field.spacing or abs(crack.chord) > 6 * gap:
        return False
    return abs(crack.chord) < 4 * gap or not is_described(field, crack, ANY_MATERIAL, FAILS / 4)
