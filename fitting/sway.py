"""Find and remove what one camera adds to a field when the specimen leaves its plane.

Only the free faces tell a dilation from K_R, and the longer they are the better. So the fit takes
in as much of the field as the series can follow, with the negative terms that a plastic zone needs.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fitting.field import Complex, Field, FitError
from fitting.optics import Optics
from fitting.picture import Picture
from fitting.series.bias import measured_bias
from fitting.series.corrected import Corrected, Doubted, Patterns, Removal
from fitting.series.network import Network
from fitting.series.noise import bias_pattern, measure_noise, propagate
from fitting.series.points import Annulus, choose_points
from fitting.series.sample import CAMERA, RIGID, Sample, Solution
from fitting.setup import Setup, full_model, negative_of, sample_of

#: One standard deviation of an uncalibrated lens's distortion at the corners of the view.
PLAUSIBLE_DISTORTION = 0.005
#: What a distortion of 1% would do to K_R, in the standard deviations that noise gives it. From
#: the first it enters the error bars, and from the second it is fitted.
_HARMLESS, _EXPOSED = 6, 15
#: The share of a distortion that one radial term about the middle of the view does not describe.
_OTHER_DISTORTION = 0.1
_POINTS = 5000
#: On simulated forks, the dilation and shear scatter this many times as far as noise explains.
_COARSE = 2.5


@dataclass(frozen=True, eq=False)
class Sway:
    """What a camera added to a field.

    Attributes
    ----------
    values, std
        ``dilation`` is the approach over the distance. ``keystone_x`` and ``keystone_y``, 1/mm,
        are the slopes towards the camera over the distance. ``shear`` is across the crack.
        ``distortion`` is radial, at the corners, and is there only if the motion showed it.
    effect
        The change of K_F, K_R, K_S and K_II that the motion out of the plane makes if ignored.
    lens_effect
        The most that an uncalibrated distortion of 1% at the corners would change any K, if the
        specimen has moved far enough for that to stand out of the noise; else 0.
    """

    values: dict[str, float]
    std: dict[str, float]
    effect: Sequence[float]
    lens_effect: float


def surround_of(setup: Setup) -> Setup:
    """The set-up of the wider fit."""
    outer, order = setup.surround or (setup.annulus.outer, max(setup.order, 5))
    return replace(setup, annulus=Annulus(setup.annulus.inner, outer), order=order, dilation=False)


def _is_networked(setup: Setup) -> bool:
    """Whether the annulus reaches past a corner or another branch."""
    return setup.crack.neighbours is not None and setup.annulus.outer > 1.05 * setup.crack.room


def _start_network(field: Field, setup: Setup, picture: Picture) -> tuple[Sample, Solution]:
    """As `_start`, with the fields of all the branches in place of one tip's series."""
    crack, tip, annulus = setup.crack, setup.tip, setup.annulus
    network = Network(crack, tip.origin, annulus.outer)
    index = choose_points(field, crack, tip, annulus, _POINTS // 2)
    index = index[network.is_clear(field.positions[index], annulus.inner)]
    sample, z = Sample(field, crack, tip, setup.material, index), field.positions[index]
    shapes = network.shapes(z, setup.material, field.window * field.averaged, setup.order + 4)
    names = [f"network_{number}" for number in range(len(shapes))]
    sample.add(names + CAMERA, np.vstack([shapes, picture.patterns(z)]) / tip.axis)
    return sample, sample.solve(names + RIGID + CAMERA[:-1])


def _start(field: Field, setup: Setup, picture: Picture) -> tuple[Sample, Solution]:
    """A fit with every camera term, in which n = -1 and ``aside`` take up a misplaced tip."""
    if _is_networked(setup):
        return _start_network(field, setup, picture)
    sample = sample_of(setup, field, _POINTS, staggered=True)
    sample.add(CAMERA, picture.patterns(field.positions[sample.index]) / setup.tip.axis)
    solution = sample.solve(full_model(setup, negative_of(setup)) + CAMERA[:-1])
    sideways = np.array([-setup.tip.axis.imag, setup.tip.axis.real])
    leading = np.isin(solution.names, ["K_F", "K_II"])
    strength = np.abs(solution.values[leading]).max() or 1.0
    only_k = replace(solution, values=leading * solution.values / strength + (leading * 1e-9))
    sample.add(["aside"], np.array([sideways @ sample.tip_design(only_k)[:2]]))
    return sample, solution


def _effect(solution: Solution, pattern: Complex, without: Sequence[str]) -> list[float]:
    """What a pattern would add to K_F, K_R, K_S and K_II in a fit that lacks some parameters."""
    kept = ~np.isin(solution.names, without)
    return list(solution.equations.some(kept).values(pattern)[:4])


def std_of(sample: Sample, solution: Solution, name: str) -> float:
    """The standard deviation of one fitted value."""
    rows = solution.equations.influence([solution.names.index(name)])
    return float(np.sqrt(propagate(sample, rows, measure_noise(sample, solution))[0, 0]))


def trial_fit(field: Field, setup: Setup) -> tuple[Sample, Solution]:
    """A quick fit with the camera's terms, to judge how far out the series holds."""
    optics = setup.optics or Optics()
    picture = Picture(field, optics, setup.tip.axis)
    sample, solution = _start(field, setup, picture)
    more = ["aside"] * (not _is_networked(setup))
    more += ["distortion"] * (picture.far and not optics.calibrated)
    return sample, sample.solve(solution.names + more, solution)


def steadied(field: Field, setup: Setup) -> tuple[Corrected, Sway]:
    """The field as a camera at a fixed distance would have seen it, and what was taken out.

    With ``setup.dilation`` that part is left in, for the series' own fits to find.
    """
    optics, wide = setup.optics or Optics(), surround_of(setup)
    picture = Picture(field, optics, setup.tip.axis)
    sample, solution = near, own = _start(field, wide, picture)
    bias, bias_left = measured_bias(sample, solution)
    unbiased = field.motions - bias * bias_pattern(field) if bias else field.motions
    z, motions = field.positions[sample.index], unbiased[sample.index]
    sample.w = np.asarray(motions / setup.tip.axis, complex)
    patterns = sample.design(CAMERA)
    series = [name for name in solution.names if name not in CAMERA]
    fitted, stds = CAMERA[optics.steadiness is not None : 4], np.zeros(5)
    stds[0] = optics.steadiness or 0.0
    if networked := _is_networked(wide):  # effects on K need the tip's own series
        near, own = _start(field, surround_of(replace(setup, surround=None)), picture)
        # Only the branch's own short faces show the shear, so a slight tilt bounds it far better.
        most, std = picture.foreshortening(solution.values[-4:]), std_of(sample, solution, "shear")
        if most < std / 2 and abs(solution["shear"]) < 3 * _COARSE * std:
            fitted, stds[3] = fitted[:-1], most
    else:
        series.append("aside")
    unfitted = stds.copy()

    # Distortion shows only as the specimen moves. It is fitted where that beats guessing it.
    exposure, exposed = 0.0, False
    lens_effect = _effect(own, 0.01 * near.design(CAMERA[4:])[0], ())
    if not optics.calibrated and optics.lens != "telecentric":
        exposure = abs(lens_effect[1]) / (std_of(near, own, "K_R") + 1e-300)
        exposed = exposure > _EXPOSED or picture.far
        with suppress(FitError):  # it has not moved at all
            trial = sample.solve([*series, *fitted, "distortion"], solution, reweight=False)
            std = std_of(sample, trial, "distortion")
            if std < PLAUSIBLE_DISTORTION and (exposed or abs(trial["distortion"]) > 4 * std):
                fitted, solution = [*fitted, "distortion"], trial
    values, used = np.zeros(5), np.flatnonzero(np.isin(CAMERA, fitted))
    for _ in range(4):
        sample.w = picture.removed(z, motions, values) / setup.tip.axis
        solution = sample.solve(series + fitted, solution)
        values[used] += (change := solution.values[-len(fitted) :])
        if np.abs(change @ patterns[used]).max() < 3e-5 * picture.size:
            break

    noise = measure_noise(sample, solution, bias_left)
    rows = solution.equations.influence(slice(-len(fitted), None))
    stds[used] = np.sqrt(np.diag(propagate(sample, rows, noise)))
    if networked:  # a branch is only so straight, and its elements only so fine
        unfitted[used] = np.sqrt(_COARSE**2 - 1) * stds[used] * np.isin(used, [0, 3])
        stds[used] = np.hypot(stds[used], unfitted[used])
    distorts = "distortion" in fitted
    sway = Sway(
        dict(zip(CAMERA[: 4 + distorts], values.tolist(), strict=False)),
        dict(zip(CAMERA[: 4 + distorts], stds.tolist(), strict=False)),
        _effect(own if networked else solution, values[:4] @ near.design(CAMERA[:4]), CAMERA),
        float(np.abs(lens_effect).max()) * (exposed or distorts),
    )
    doubts = PLAUSIBLE_DISTORTION * np.sqrt(1 - (_HARMLESS / max(exposure, _HARMLESS)) ** 2), 0.0
    if distorts:
        doubts = 0.0, _OTHER_DISTORTION * abs(values[-1])
    if setup.dilation and used[0] == 0:
        values[0], rows, used = 0, rows[1:], used[1:]
    removal = Removal(
        lambda z: picture.patterns(z)[used],
        sample.index,
        rows * setup.tip.axis,
        noise.strength,
    )
    unmodelled: list[Patterns] = [lambda z: picture.unmodelled(z, values, doubts)]
    if unfitted.any():
        unmodelled.append(Doubted("sway", lambda z: unfitted[:, None] * picture.patterns(z)))
    steady = picture.removed(field.positions, unbiased, values)
    return Corrected.of(field, steady, *unmodelled, removal=removal, bias=bias_left), sway
