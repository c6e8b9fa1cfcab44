"""What measured a field, and so what the fits must allow for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from fitting.basics.field import Field

#: By the name of a family of terms, the values of its parameters and their covariance.
Evidence = Mapping[str, tuple[Sequence[float], Sequence[Sequence[float]]]]
#: The usual distance of a camera, in half-diagonals of the view.
USUAL_DISTANCE = 30


@dataclass(frozen=True)
class Optics:
    """Given to `set_up`, it adds the series' negative terms and corrects for one camera.

    Attributes
    ----------
    lens
        Through a "perspective" lens, motion out of the plane is fitted and removed. A
        "telecentric" one cannot see it. None is for stereo and computed fields.
    centre
        (x, y), mm, of the point nearest the camera. Default: the middle of the field.
    distance
        From there to the camera, mm, if known.
    calibrated
        Whether the lens's distortion has been removed already.
    rolling_shutter
        Whether the rows were exposed one after another while the specimen moved. The stretch that
        this gives is then fitted, and T cannot be known. None if nobody has said.
    steadiness
        The standard deviation of the dilation about zero, if other frames have measured that
        better than this one can. It is then not fitted unless this frame shows one, and
        enters the error bars.
    known
        What the whole test has shown of the lens, in the form of `Analysis.evidence`. Without it,
        each frame has only its own evidence.
    foreshortening
        A first estimate of an oblique view's, in the two parts that `ObliqueView` has. `set_up`
        gives it if the field shows one, and the fits then measure it and undo it.
    expanded
        Whether a uniform expansion is fitted although the lens cannot cause one, as for a specimen
        that has warmed. `set_up` sets it if the field shows one.
    """

    lens: Literal["perspective", "telecentric"] | None = "perspective"
    centre: tuple[float, float] | None = None
    distance: float | None = None
    calibrated: bool = False
    rolling_shutter: bool | None = None
    steadiness: float | None = None
    known: Evidence = field(default_factory=dict, hash=False)
    foreshortening: tuple[float, float] | None = None
    expanded: bool = False

    @property
    def sees_sway(self) -> bool:
        """Whether motion out of the plane, or a rolling shutter, can stretch the picture."""
        return self.lens == "perspective" or bool(self.rolling_shutter)

    def with_findings_of(self, earlier: "Optics | None") -> "Optics":
        """Return these optics with any oblique view or expansion that an earlier frame showed."""
        if earlier is None:
            return self
        return replace(self, foreshortening=earlier.foreshortening, expanded=earlier.expanded)


def view_of(field: Field, optics: Optics) -> tuple[complex, float]:
    """Where the optical axis meets the specimen, and half the diagonal of the view, mm."""
    low, high = (complex(f(field.x), f(field.y)) for f in (np.nanmin, np.nanmax))
    return complex(*optics.centre) if optics.centre else (low + high) / 2, abs(high - low) / 2
