"""Whether a real crack keeps its K when its field is turned, mirrored, thinned, cropped or noisier.

python -m benchmarks.real_cracks [SET ...]

Each variant is searched for its crack and fitted afresh, with nothing taken from the original.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fitting
import pipeline
from benchmarks.common import print_table, reference_data
from fitting.basics.field import one_per_cell

_DAVIS = {"material.E_MPa": 200_000, "material.nu": 0.3, "fields.mm_per_px": 0.00054}
_POLYMER = {"material.E_MPa": 3000, "material.nu": 0.35, "images.mm_per_px": 0.03}
#: Each set's files, and its settings unless it has its own.
SETS = {
    "dlr-microscope": None,
    "dlr-cruciform": None,
    "dlr-mt160": ("fields", "*.csv", {"material.E_MPa": 72_000, "material.nu": 0.33}),
    "davis-fatigue": ("fields", "*.dat", _DAVIS),
    "davis-sequence": ("fields", "*.dat", _DAVIS),
    "polymer-ct": ("images", "*.png", _POLYMER),
}


@dataclass(frozen=True)
class Original:
    """A real field, with what the pipeline knew of it and made of it; ``noise`` is in mm."""

    name: str
    field: fitting.Field
    material: fitting.Material
    optics: fitting.Optics
    thickness: float | None
    tip: complex
    noise: float
    K_I: float
    K_I_std: float


def originals(name: str) -> Iterator[Original]:
    """Run one set, and yield each of its steps."""
    folder = reference_data() / name
    with tempfile.TemporaryDirectory() as scratch:
        settings, changes = folder / "experiment.toml", {}
        if given := SETS[name]:
            (settings := Path(scratch, "empty.toml")).touch()
            changes = {f"{given[0]}.files": str(folder / given[1]), **given[2]}
        stored = pipeline.run(settings, Path(scratch, "out.h5"), changes)
        for step in stored.results["step"]:  # each must have a fit
            found = stored.fit(step)
            setup, williams = found.setup, found.williams
            yield Original(
                f"{name} {step}",
                replace(stored.field(step), pixel=0.0),
                setup.material,
                replace(setup.optics, centre=None, known={}),
                (stored.settings.get("specimen") or {}).get("thickness_mm"),
                setup.tip.origin,
                found.cjp.noise,
                williams["K_I"],
                williams.std["K_I"],
            )


def _mapped(original: Original, change: Callable[[np.ndarray], np.ndarray]) -> fitting.Field:
    field = original.field
    z, w = change(field.x + 1j * field.y), change(field.u + 1j * field.v)
    return replace(field, x=z.real, y=z.imag, u=w.real, v=w.imag)


def turned(original: Original, degrees: float) -> fitting.Field:
    """Turn the field about the origin."""
    return _mapped(original, lambda z: z * np.exp(1j * np.radians(degrees)))


def mirrored(original: Original, sign: int) -> fitting.Field:
    """Mirror the field in the x axis or, with a ``sign`` of -1, in the y axis."""
    return _mapped(original, lambda z: sign * z.conj())


def _only(field: fitting.Field, kept: np.ndarray) -> fitting.Field:
    z, w = field.positions[kept], field.motions[kept]
    return fitting.Field(z.real, z.imag, w.real, w.imag, field.window, field.averaged)


def coarser(original: Original) -> fitting.Field:
    """Keep every second row and column."""
    field = original.field
    return _only(field, one_per_cell(field.positions, 2 * field.spacing))


def sparser(original: Original, share: float) -> fitting.Field:
    """Keep a random share of the points."""
    field = original.field
    return _only(field, np.random.default_rng(1).random(field.positions.size) < share)


def cropped(original: Original, share: float) -> fitting.Field:
    """Bring each edge of the view in, to a share of its distance from the tip."""
    z = original.field.positions - original.tip
    inside = [(a >= share * a.min()) & (a <= share * a.max()) for a in (z.real, z.imag)]
    return _only(original.field, inside[0] & inside[1])


def noisier(original: Original, times: float) -> fitting.Field:
    """Add white noise of some times the field's own."""
    field, random = original.field, np.random.default_rng(2)
    u, v = random.normal(0, times * original.noise, (2, *field.x.shape))
    return replace(field, u=field.u + u, v=field.v + v)


VARIANTS: dict[str, Callable[[Original], fitting.Field]] = {
    "33°": partial(turned, degrees=33),
    "90°": partial(turned, degrees=90),
    "200°": partial(turned, degrees=200),
    "Mirror in x": partial(mirrored, sign=1),
    "Mirror in y": partial(mirrored, sign=-1),
    "Half the grid": coarser,
    "70% of points": partial(sparser, share=0.7),
    "Crop to 85%": partial(cropped, share=0.85),
    "Crop to 70%": partial(cropped, share=0.7),
    "Noise of 1": partial(noisier, times=1),
    "Noise of 2": partial(noisier, times=2),
}


def k_of(original: Original, variant: str) -> tuple[float, float] | str:
    """Return a variant's K_I and its standard deviation, or why it has none."""
    field = VARIANTS[variant](original)
    with threadpool_limits(1):
        if not (cracks := fitting.find_cracks(field)):
            return "no crack"
        options = {"optics": original.optics, "thickness": original.thickness}
        try:
            setup = fitting.set_up(field, cracks[0], original.material, **options)
            williams = fitting.analyse(field, setup, other_bodies=False).williams
        except fitting.FitError as error:
            return str(error)
    return williams["K_I"], williams.std["K_I"]


def main(*names: str) -> None:
    """Print each variant's K_I, and how many are refused or agree with their original."""
    rows, refusals, deviations = [], [], []
    with ProcessPoolExecutor(2) as pool:
        for original in (own for name in names or SETS for own in originals(name)):
            row = [original.name, f"{original.K_I:.3g} ± {original.K_I_std:.2g}"]
            outcomes = pool.map(partial(k_of, original), VARIANTS)
            for variant, found in zip(VARIANTS, outcomes, strict=True):
                if isinstance(found, str):
                    refusals.append(f"{original.name}, {variant}: {found}")
                    row.append("none")
                else:
                    deviations.append(abs(found[0] - original.K_I) / found[1])
                    row.append(f"{found[0]:.3g} ± {found[1]:.2g}")
            rows.append(row)
    print_table(["Field", "Original", *VARIANTS], rows)
    print(*refusals, sep="\n")
    print(f"{len(refusals)} of {len(refusals) + len(deviations)} variants were refused.")
    agree = np.mean(np.array(deviations) < 2)
    print(f"{agree:.0%} of the others are within two of their own deviations of the original.")


if __name__ == "__main__":
    main(*sys.argv[1:])
