"""The crack's path, and the tip frame that the series are written in."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fitting.basics.field import Complex, Field, Real, as_xy

#: The trace of a straight crack strays from it by up to this share of its clearance. A noisy one
#: strays by twice that share of its tip's error.
_WANDER = 1 / 8
_ROBUST_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Crack:
    """A crack as the displacement jump shows it. Lengths are in mm, in the reference state.

    Attributes
    ----------
    path
        (x, y) rows from the far end to the visible tip.
    clearance
        Points nearer the path than this may mix the two faces, and are left out of fits.
    tip_std
        Standard deviation of the visible tip along the path.
    embedded
        True if the far end is another tip, as in an M(T) specimen.
    room
        The radius about the tip within which the crack has no corner and no neighbour.
    neighbours
        The paths of the other branches; empty if it only has a corner, and None if it has neither.
    """

    path: Real
    clearance: float
    tip_std: float = 0.0
    embedded: bool = False
    room: float = np.inf
    neighbours: tuple[Real, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", np.asarray(self.path, float))
        if self.path.ndim != 2 or self.path.shape[1] != 2 or len(self.path) < 2:
            raise ValueError("path must be two or more (x, y) points, ending at the tip")

    @property
    def visible_tip(self) -> tuple[float, float]:
        """Where the opening ends."""
        return float(self.path[-1, 0]), float(self.path[-1, 1])

    @cached_property
    def nodes(self) -> Complex:
        """The path as x + iy."""
        return np.asarray(self.path[:, 0] + 1j * self.path[:, 1])

    @property
    def chord(self) -> complex:
        """From the far end to the visible tip."""
        return complex(self.nodes[-1] - self.nodes[0])

    @property
    def wander(self) -> float:
        """How far a sound trace may stray from the true path."""
        return max(_WANDER * self.clearance, 2 * _WANDER * self.tip_std)

    def __repr__(self) -> str:
        x, y = self.visible_tip
        return f"<Crack with its visible tip at ({x:.4g}, {y:.4g}) mm>"


@dataclass(frozen=True, eq=False)
class Tip:
    """The origin and axis of a series.

    Attributes
    ----------
    x, y
        Position, mm.
    angle
        Direction of growth, degrees anticlockwise from +x.
    curvature
        Of the crack behind the tip, 1/mm; positive if it turns anticlockwise as it grows.
    span
        How far straight behind it the crack's other tip is, if the series is to hold that too.
    covariance
        Of x, y and angle. The fits add its effect to their own uncertainty.
    corners
        If the series is to follow a crooked path: its corners as x + iy, from the first behind the
        tip to the last point that is followed. Such a crack has no curvature, and one tip.
    """

    x: float
    y: float
    angle: float
    curvature: float = 0.0
    covariance: Real = field(default_factory=lambda: np.zeros((3, 3)), repr=False)
    span: float = np.inf
    corners: Complex = field(default_factory=lambda: np.empty(0, complex), repr=False)

    @property
    def origin(self) -> complex:
        """x + iy."""
        return complex(self.x, self.y)

    @property
    def is_straight(self) -> bool:
        """Whether the series takes the crack behind it as straight."""
        return not (self.curvature or self.corners.size)

    @cached_property
    def axis(self) -> complex:
        """The unit vector of growth."""
        return complex(np.exp(1j * np.radians(self.angle)))


def arc_length(nodes: Complex) -> Real:
    """The distance along a polyline from its first node to each."""
    return np.append(0, np.cumsum(np.abs(np.diff(nodes))))


def path_coordinates(crack: Crack, z: Complex) -> tuple[Real, Real]:
    """Distance ahead of the visible tip along the chord, and distance to the left of the path."""
    axis = crack.chord / abs(crack.chord)
    nodes, local = ((part - crack.nodes[-1]) * axis.conjugate() for part in (crack.nodes, z))
    return local.real, local.imag - np.interp(local.real, nodes.real, nodes.imag)


def places_along(crack: Crack, field: Field) -> tuple[Real, Real]:
    """`path_coordinates` of all a field's valid points, which many steps of an analysis ask for."""
    if "along" not in (known := field.places.worked_out(crack)):
        known["along"], known["across"] = path_coordinates(crack, field.positions)
    along, across = known["along"], known["across"]
    return along, across


def tip_coordinates(crack: Crack, tip: Tip, z: Complex) -> tuple[Real, Real, Real]:
    """Radius and angle about the tip, and distance from the crack.

    The angle jumps across the real path, so it may pass ±π where that leaves the tip's axis.
    """
    local = (z - tip.origin) / tip.axis
    radius, theta = np.abs(local), np.angle(local)
    along, across = path_coordinates(crack, z)
    behind = local.real < 0
    theta += np.where(behind & (np.abs(theta) > 2) & (theta * across < 0), np.sign(across), 0) * (
        2 * np.pi
    )
    beside = np.hypot(across, np.where(behind, 0, np.maximum(along, 0)))
    if np.isfinite(tip.span):
        beside = np.hypot(beside, np.minimum(local.real + tip.span, 0))
    return radius, theta, beside


def _robust_curve(design: Real, offset: Real, wander: float) -> Real:
    """Fit a path by Cauchy's weights, so that a part that bad points led astray counts little."""
    weight = np.ones(offset.size)
    for _ in range(_ROBUST_ROUNDS):
        terms = np.linalg.lstsq(design * weight[:, None], offset * weight)[0]
        if np.abs(astray := offset - design @ terms).max() <= wander or not wander:
            break
        weight = 1 / np.hypot(1, astray / wander)
    return np.asarray(terms)


def tip_on_path(crack: Crack, origin: complex, reach: float, *, bend: bool = True) -> Tip:
    """A tip at ``origin``, with the direction and curvature of the path within ``reach`` of it.

    A bend counts only if it stands well clear of the path's own roughness.
    """
    length = arc_length(crack.nodes[::-1])
    far = min(reach, length[-1])
    stations = np.linspace(min(crack.clearance, far / 5), far, 48)  # the very end is least sure
    nodes = np.interp(stations, length, crack.nodes[::-1])
    chord = nodes[0] - nodes[-1]
    local = (nodes - origin) * abs(chord) / chord
    s, offset = local.real / abs(chord), local.imag
    grain = max(2 * crack.clearance, 10 * crack.tip_std, 1e-300)  # over which the path errs alike
    independent = float(np.clip(abs(chord) / grain, 3, 24))

    def curve(terms: int) -> tuple[Real, float, float]:
        """A line through the nodes or, with three terms, a circle."""
        design = np.column_stack([np.ones(s.size), s, np.abs(local / chord) ** 2])[:, :terms]
        inverse = np.linalg.pinv(design)
        roughness = float(np.std(offset - design @ (inverse @ offset)))
        slope_std = roughness * np.linalg.norm(inverse[1]) * np.sqrt(s.size / independent)
        return _robust_curve(design, offset, crack.wander), roughness, float(slope_std)

    terms, roughness, slope_std = curve(2)
    curved = curve(3)
    curvature = 0.0
    if bend and roughness > max(2 * curved[1], 0.01 * grain, 1e-4 * abs(chord)):
        terms, _, slope_std = curved
        curvature = 2 * terms[2] / abs(chord) / np.hypot(abs(chord), terms[1])
        curvature = float(np.clip(curvature, -0.6 / reach, 0.6 / reach))
    angle = np.angle(chord * (1 + 1j * terms[1] / abs(chord)), deg=True)
    covariance = np.diag([0, 0, np.degrees(slope_std / abs(chord)) ** 2])
    return Tip(origin.real, origin.imag, float(angle), curvature, covariance)


def crack_behind(tip: Tip, length: float, clearance: float) -> Crack:
    """The straight or circular path that a tip implies."""
    s = np.linspace(-length, 0, 33)
    local = s if tip.curvature == 0 else np.expm1(1j * tip.curvature * s) / (1j * tip.curvature)
    return Crack(as_xy(tip.origin + tip.axis * local), clearance)
