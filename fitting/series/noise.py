"""The noise in a field, measured from a fit's residual, and what it does to fitted values.

Two subsets share noise in proportion to their overlap. Treating them as independent would shrink
every error bar by about subset / step, so values are propagated through that overlap instead. A
residual that is correlated over a longer distance, as a poor model leaves, widens the overlap.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from fitting.field import Complex, Field, Real, as_xy
from fitting.series.corrected import Corrected, Doubted
from fitting.series.sample import RAYLEIGH_MEDIAN, Sample, Solution

_CELLS_PER_WINDOW = 3
#: The least amplitude allowed for interpolation bias, px: what good speckle leaves.
_BIAS_PX = 6e-4


@dataclass(frozen=True)
class Noise:
    """Lengths in mm."""

    #: Standard deviation of one displacement component, from short-range scatter alone.
    floor: float
    #: Standard deviations of the whole residual, along the specimen's x and y.
    scatter: tuple[float, float]
    #: Side of the square over which the residual is shared.
    window: float
    #: Distance between the fitted points.
    spacing: float
    #: Amplitude of the interpolation bias, which goes as sin(2π u) with u in pixels.
    bias: float

    @property
    def strength(self) -> float:
        """What the standard deviation of any smooth average of the residual goes as, mm²."""
        return float(np.hypot(*self.scatter)) * max(self.window, self.spacing)


def _binning(z: Complex, pitch: float) -> tuple[sparse.csc_array, tuple[int, int]]:
    """The matrix that sums points into square cells, and the shape of their lattice."""
    column = ((z.real - z.real.min()) / pitch + 0.4137).astype(int)
    row = ((z.imag - z.imag.min()) / pitch + 0.4137).astype(int)
    shape = int(row.max()) + 1, int(column.max()) + 1
    entries = np.ones(z.size), row * shape[1] + column, np.arange(z.size + 1)
    return sparse.csc_array(entries, shape=(shape[0] * shape[1], z.size)), shape


def _pitch(z: Complex, least: float) -> float:
    """A cell size that keeps the lattice small."""
    return max(least, float(max(np.ptp(z.real), np.ptp(z.imag))) / 200)


def _autocovariance(z: Complex, residual: Complex, pitch: float) -> tuple[Real, Real]:
    """Mean product of residuals in each ring of whole-cell lags, and the cells in each ring."""
    binning, shape = _binning(z, pitch)
    size = [fft.next_fast_len(side * 3 // 2 + 2) for side in shape]
    parts = (binning @ np.column_stack([as_xy(residual), np.ones(z.size)])).T.reshape(3, *shape)
    spectra = fft.rfft2(parts, size)
    power = spectra.real**2 + spectra.imag**2
    products, pairs = fft.irfft2([power[0] + power[1], power[2]], size)
    lags = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in size), indexing="ij", sparse=True)
    ring = np.rint(np.sqrt(lags[0] ** 2 + lags[1] ** 2)).astype(int).ravel()
    rings = max(min(shape) // 2, 2)
    sums, counts = (np.bincount(ring, a.ravel())[:rings] for a in (products, pairs))
    return sums / np.maximum(counts, 1), np.bincount(ring)[:rings].astype(float)


def _floor(tree: KDTree, z: Complex, residual: Complex, lag: float) -> float:
    """Noise from second differences at a lag where it is uncorrelated but misfit is smooth."""
    middle = np.arange(0, z.size, max(z.size // 800, 1))
    step = lag * 1j ** np.arange(middle.size)
    distance, ends = tree.query(as_xy(z[middle] + np.array([step, -step])))
    whole = (distance < lag / 3).all(axis=0)
    second = (residual[ends].sum(axis=0) - 2 * residual[middle])[whole] / np.sqrt(6)
    return float(np.median(np.abs(second if whole.sum() > 20 else residual))) / RAYLEIGH_MEDIAN


def _bias_pattern(field: Field, index: np.ndarray) -> Complex:
    seen = field.raw if isinstance(field, Corrected) else field
    phase = 2 * np.pi * seen.motions[index] / (field.pixel or np.inf)
    return np.asarray(np.sin(phase.real) + 1j * np.sin(phase.imag))


def measure_noise(sample: Sample, solution: Solution) -> Noise:
    """Describe the residual of a fit."""
    kept = solution.weight > 0
    z, field = sample.field.positions[sample.index][kept], sample.field
    residual = solution.residual[kept] * sample.tip.axis
    tree = KDTree(as_xy(z), balanced_tree=False, compact_nodes=False)
    spacing = float(np.median(tree.query(as_xy(z[:: max(z.size // 200, 1)]), k=[4])[0]))
    pitch = _pitch(z, spacing)
    covariance, cells = _autocovariance(z, residual, pitch)
    correlation = covariance / (float(np.mean(np.abs(residual) ** 2)) + 1e-300)

    # The area under the correlation, out to where it fades, is the window's area.
    reach = int(np.argmax(np.append(correlation[1:], 0) < 0.05)) + 1
    measured = pitch * float(np.sqrt(correlation[:reach] @ cells[:reach]))
    window = max(field.window, measured if reach > 1 else 0.0)

    independent = 2 * z.size / max((window / spacing) ** 2, 1)
    unbiased = 1 / max(1 - len(solution.names) / independent, 0.25)
    scatter = np.sqrt(unbiased * np.mean(as_xy(residual) ** 2, axis=0))
    lag = max(1.1 * field.window or 6 * field.spacing, 2 * spacing)
    pattern = _bias_pattern(field, sample.index)[kept]
    seen = abs(np.vdot(pattern, residual).real) / (np.vdot(pattern, pattern).real + 1e-300)
    floor, bias = _floor(tree, z, residual, lag), max(_BIAS_PX * field.pixel, float(seen))
    return Noise(floor, (float(scatter[0]), float(scatter[1])), window, spacing, bias)


def _from_raw(
    field: Field, index: np.ndarray, rows: Complex, noise: Noise
) -> tuple[np.ndarray, Complex, Complex]:
    """Rows on a corrected field as rows on the raw one: as noise sees them, and exactly."""
    if not (isinstance(field, Corrected) and (removal := field.removal)):
        return index, rows, rows
    response = (rows.conj() @ removal.patterns(field.positions[index]).T).real
    both, place = np.unique(np.concatenate([index, removal.index]), return_inverse=True)
    direct, through = np.zeros((2, len(rows), both.size), complex)
    direct[:, place[: index.size]] = rows
    through[:, place[index.size :]] = response @ removal.rows
    own_noise = removal.strength / noise.strength if noise.strength else 1.0
    return both, direct - own_noise * through, direct - through


def _from_noise(sample: Sample, index: np.ndarray, rows: Complex, noise: Noise) -> Real:
    """Covariance from scatter and interpolation bias, for rows in the specimen frame."""
    loads = np.stack([rows.real.T * noise.scatter[0], rows.imag.T * noise.scatter[1]], axis=1)
    if noise.window > sample.field.spacing:
        # The overlap of two squares is a box filter applied twice, so once to each factor.
        z = sample.field.positions[index]
        wanted = min(_CELLS_PER_WINDOW, max(round(noise.window / noise.spacing), 1))
        cells = max(round(noise.window / _pitch(z, noise.window / wanted)), 1)
        binning, (height, width) = _binning(z, noise.window / cells)
        lattice = (binning @ loads.reshape(z.size, -1)).reshape(height, width, -1) / cells
        loads = np.zeros((height + cells - 1, width + cells - 1, lattice.shape[2]))
        for down, right in np.ndindex(cells, cells):
            loads[down : down + height, right : right + width] += lattice
    flat = loads.reshape(-1, len(rows))
    biased = noise.bias * (rows.conj() @ _bias_pattern(sample.field, index)).real
    return np.asarray(flat.T @ flat + np.outer(biased, biased))


def covariances(sample: Sample, rows: Complex, noise: Noise) -> dict[str, Real]:
    """What "noise", "lens", "old_tip" and unfitted "sway" add to `propagate`'s covariance."""
    field = sample.field
    index, noisy, exact = _from_raw(field, sample.index, rows * sample.tip.axis, noise)
    parts = {"noise": _from_noise(sample, index, noisy, noise)}
    parts |= {source: np.zeros_like(parts["noise"]) for source in ("lens", "old_tip", "sway")}
    for patterns in field.unmodelled if isinstance(field, Corrected) else ():
        errors = (exact.conj() @ patterns(field.positions[index]).T).real
        parts[patterns.source if isinstance(patterns, Doubted) else "lens"] += errors @ errors.T
    return parts


def propagate(sample: Sample, rows: Complex, noise: Noise) -> Real:
    """Covariance of the values that these `influence` rows produce."""
    return np.asarray(sum(covariances(sample, rows, noise).values()))


def unswayed(sample: Sample, rows: Complex, noise: Noise) -> Real:
    """The covariance that noise would give if the sway that was removed were known exactly."""
    return _from_noise(sample, sample.index, rows * sample.tip.axis, noise)
