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
BIAS_PX = 6e-4


@dataclass(frozen=True)
class Noise:
    """Lengths in mm."""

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


def _cells(z: Complex, pitch: float) -> tuple[np.ndarray, tuple[int, int]]:
    """The square cell that each point is in, and the shape of their lattice."""
    column = ((z.real - z.real.min()) / pitch + 0.4137).astype(int)
    row = ((z.imag - z.imag.min()) / pitch + 0.4137).astype(int)
    shape = int(row.max()) + 1, int(column.max()) + 1
    return row * shape[1] + column, shape


def _pitch(z: Complex, least: float) -> float:
    """A cell size that keeps the lattice small."""
    return max(least, float(max(np.ptp(z.real), np.ptp(z.imag))) / 200)


class _Layout:
    """What the positions of a fit's points decide, which all of a sample's fits share."""

    def __init__(self, z: Complex) -> None:
        self._z, self._tree = z, KDTree(as_xy(z), balanced_tree=False, compact_nodes=False)
        probes = as_xy(z[:: max(z.size // 200, 1)])
        self.spacing = float(np.median(self._tree.query(probes, k=[4])[0]))
        self.pitch = _pitch(z, self.spacing)
        self._cell, self._shape = _cells(z, self.pitch)
        self._size = [fft.next_fast_len(side * 3 // 2 + 2) for side in self._shape]
        down, right = (fft.fftfreq(n, 1 / n) for n in self._size)
        self._ring = np.rint(np.sqrt(down[:, None] ** 2 + right**2)).astype(int).ravel()
        #: How many cells lie in each ring of whole-cell lags.
        self.cells = np.bincount(self._ring)[: max(min(self._shape) // 2, 2)].astype(float)
        self._pairs = np.maximum(self._products(np.ones(z.size)), 1)
        self._stencils: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def _products(self, *parts: Real) -> Real:
        sums = [np.bincount(self._cell, part, self._shape[0] * self._shape[1]) for part in parts]
        spectra = fft.rfft2(np.reshape(sums, (-1, *self._shape)), self._size)
        power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
        products = np.bincount(self._ring, fft.irfft2(power, self._size).ravel())
        return np.asarray(products[: self.cells.size], float)

    def autocovariance(self, residual: Complex) -> Real:
        """The mean product of residuals in each ring."""
        return self._products(residual.real, residual.imag) / self._pairs

    def second_differences(self, residual: Complex, lag: float) -> Complex:
        """Scaled to have the residual's own size, where that is uncorrelated."""
        if lag not in self._stencils:
            middle = np.arange(0, self._z.size, max(self._z.size // 800, 1))
            step = lag * 1j ** (np.arange(middle.size) % 4)
            probes = as_xy(self._z[middle] + np.array([step, -step]))
            distance, ends = self._tree.query(probes, distance_upper_bound=lag / 3)
            whole = (distance < lag / 3).all(axis=0)
            self._stencils[lag] = middle[whole], ends[:, whole]
        middle, ends = self._stencils[lag]
        return np.asarray((residual[ends].sum(axis=0) - 2 * residual[middle]) / np.sqrt(6))


def _layout(sample: Sample, kept: np.ndarray) -> _Layout:
    if (key := kept.tobytes()) not in sample.layouts:
        sample.layouts[key] = _Layout(sample.field.positions[sample.index[kept]])
    layout: _Layout = sample.layouts[key]
    return layout


def noise_floor(sample: Sample, solution: Solution) -> float:
    """The standard deviation of one component from short-range scatter alone, mm.

    It comes from second differences, at a lag where noise is uncorrelated but misfit is smooth.
    """
    kept, field = solution.weight > 0, sample.field
    layout, residual = _layout(sample, kept), solution.residual[kept]
    lag = max(1.1 * field.window or 6 * field.spacing, 2 * layout.spacing)
    second = layout.second_differences(residual, lag)
    return float(np.median(np.abs(second if second.size > 20 else residual))) / RAYLEIGH_MEDIAN


def bias_pattern(
    field: Field, index: np.ndarray | slice = slice(None), less: Complex | float = 0.0
) -> Complex:
    """sin(2π u) + i sin(2π v), of the displacements in pixels as measured, ``less`` something."""
    seen = field.raw if isinstance(field, Corrected) else field
    pixels = (seen.motions[index] - less).view(float) / (field.pixel or np.inf)
    phase = (2 * np.pi * (pixels - np.rint(pixels))).astype(np.float32)  # whose sine is far quicker
    return np.asarray(np.sin(phase), float).view(complex)


def measure_noise(sample: Sample, solution: Solution, bias: float | None = None) -> Noise:
    """Describe the residual of a fit. ``bias`` is the least amplitude of that, if it is known."""
    kept = solution.weight > 0
    layout, field = _layout(sample, kept), sample.field
    residual, spacing = solution.residual[kept] * sample.tip.axis, layout.spacing
    squares = (
        np.array([residual.real @ residual.real, residual.imag @ residual.imag]) / residual.size
    )
    correlation = layout.autocovariance(residual) / (squares.sum() + 1e-300)

    # The area under the correlation, out to where it fades, is the window's area.
    reach = int(np.argmax(np.append(correlation[1:], 0) < 0.05)) + 1
    measured = layout.pitch * float(np.sqrt(correlation[:reach] @ layout.cells[:reach]))
    window = max(field.window, measured if reach > 1 else 0.0)

    independent = 2 * residual.size / max((window / spacing) ** 2, 1)
    scatter = np.sqrt(squares / max(1 - len(solution.names) / independent, 0.25))
    pattern = bias_pattern(field, sample.index[kept])
    seen = abs(np.vdot(pattern, residual).real) / (np.vdot(pattern, pattern).real + 1e-300)
    if bias is None:
        bias = field.bias if isinstance(field, Corrected) else None
    bias = max(BIAS_PX * field.pixel if bias is None else bias, float(seen))
    return Noise((float(scatter[0]), float(scatter[1])), window, spacing, bias)


def _binning(
    field: Field, index: np.ndarray, noise: Noise
) -> tuple[np.ndarray, int, tuple[int, int]]:
    """Each point's cell, the cells across a window, and the shape of their lattice."""
    cells, cell = 1, index
    if noise.window > field.spacing:
        z = field.positions[index]
        wanted = min(_CELLS_PER_WINDOW, max(round(noise.window / noise.spacing), 1))
        cells = max(round(noise.window / _pitch(z, noise.window / wanted)), 1)
        cell, shape = _cells(z, noise.window / cells)
        if cells > 1 or shape[0] * shape[1] < 1.5 * index.size:
            return cell, cells, shape
    used, cell = np.unique(cell, return_inverse=True)  # empty cells add nothing
    return cell, 1, (used.size, 1)


def _shared(field: Field, index: np.ndarray, rows: Complex, noise: Noise) -> Real:
    """Covariance from scatter, for rows in the specimen frame. A point may come twice."""
    cell, cells, shape = _binning(field, index, noise)
    entries = np.full(cell.size, 1 / cells), cell, np.arange(cell.size + 1)
    binning = sparse.csc_array(entries, shape=(shape[0] * shape[1], cell.size))
    covariance = np.zeros((len(rows), len(rows)))
    for part, scatter in zip((rows.real, rows.imag), noise.scatter, strict=True):
        lattice = (binning @ np.ascontiguousarray(part.T)).reshape(*shape, -1)
        # The overlap of two squares is a box filter applied twice, so once to each factor.
        if cells > 1:
            wider = np.zeros((shape[0] + cells - 1, shape[1] + cells - 1, len(rows)))
            for down, right in np.ndindex(cells, cells):
                wider[down : down + shape[0], right : right + shape[1]] += lattice
            lattice = wider
        flat = lattice.reshape(-1, len(rows))
        covariance += flat.T @ flat * scatter**2
    return covariance


def _responses(rows: Complex, patterns: Complex) -> Real:
    """What each pattern adds to each value, as [value, pattern]."""
    return np.asarray(rows.view(float) @ np.ascontiguousarray(patterns, complex).view(float).T)


def _from_noise(field: Field, index: np.ndarray, rows: Complex, noise: Noise) -> Real:
    """Covariance from scatter and interpolation bias."""
    biased = noise.bias * _responses(rows, bias_pattern(field, index)[None])
    return _shared(field, index, rows, noise) + biased @ biased.T


def covariances(sample: Sample, rows: Complex, noise: Noise) -> dict[str, Real]:
    """What "noise", "lens", "old_tip" and unfitted "sway" add to `propagate`'s covariance."""
    field, index, rows = sample.field, sample.index, rows * sample.tip.axis
    if isinstance(field, Corrected) and (removal := field.removal):
        # Each value also depends on the points from which the removed patterns were fitted.
        response = _responses(rows, removal.patterns(field.positions[index]))
        through = (-response @ removal.rows.view(float)).view(complex)
        own_noise = removal.strength / noise.strength if noise.strength else 1.0
        index, noisy = np.append(index, removal.index), np.hstack([rows, own_noise * through])
        rows = np.hstack([rows, through])
    else:
        noisy = rows
    parts = {"noise": _from_noise(field, index, noisy, noise)}
    parts |= {source: np.zeros_like(parts["noise"]) for source in ("lens", "old_tip", "sway")}
    for patterns in field.unmodelled if isinstance(field, Corrected) else ():
        if (key := (patterns, index.size)) not in sample.layouts:
            sample.layouts[key] = patterns(field.positions[index])
        errors = _responses(rows, sample.layouts[key])
        parts[patterns.source if isinstance(patterns, Doubted) else "lens"] += errors @ errors.T
    return parts


def propagate(sample: Sample, rows: Complex, noise: Noise) -> Real:
    """Covariance of the values that these `influence` rows produce."""
    return np.asarray(sum(covariances(sample, rows, noise).values()))


def unswayed(sample: Sample, rows: Complex, noise: Noise) -> Real:
    """The covariance that noise would give if the sway that was removed were known exactly."""
    return _from_noise(sample.field, sample.index, rows * sample.tip.axis, noise)
