"""Choose how much of the field, beyond the annulus, the camera's motion is found from."""

from dataclasses import replace

import numpy as np

from fitting.field import Field
from fitting.series.points import Annulus
from fitting.series.sample import Solution
from fitting.setup import Setup, sways
from fitting.sway import trial_fit

_LOWEST, _HIGHEST = 7, 17
#: A field with this many independent values pays little for a higher order.
_WIDE = 800


def has_network(field: Field, setup: Setup) -> bool:
    """Whether the camera's motion is to be found with all the branches of a crack."""
    return setup.crack.neighbours is not None and field.w is None and sways(setup)


def widest_surround(field: Field, setup: Setup) -> tuple[float, int]:
    """The widest reach, and its order, at which the series fits as well as in the annulus."""
    inner, outer = setup.annulus.inner, setup.annulus.outer
    first = max(setup.order, _LOWEST)
    length = abs(setup.tip.origin - setup.crack.nodes[0]) * (0.7 if setup.crack.embedded else 1.6)
    length = np.inf if np.isfinite(setup.tip.span) else length
    reach = float(np.abs(field.positions - setup.tip.origin).max())
    if not has_network(field, setup):
        reach = min(reach, length, setup.crack.room)

    def fit(radius: float, order: int) -> Solution:
        wider = replace(setup, annulus=Annulus(inner, radius), order=order, dilation=False)
        return trial_fit(field, wider)[1]

    own = fit(outer, first)
    outliers = np.mean(own.weight == 0) + 0.02
    while reach > 1.1 * outer:
        solution, order = fit(reach, first), first
        area = (
            np.count_nonzero(np.abs(field.positions - setup.tip.origin) < reach) * field.spacing**2
        )
        independent = 2 * min(
            area / max(field.window, 4 * field.spacing) ** 2, solution.weight.size
        )
        while order < _HIGHEST and independent > 20 * order:
            richer = fit(reach, order + 2)
            settled = richer.rms**2 > solution.rms**2 * (1 - 12 / independent)
            # A misfit too faint to see can still bend a dilation, so a wide field takes one more.
            if not settled or independent > _WIDE:
                solution, order = richer, order + 2
            if settled:
                break
        if solution.rms < 1.15 * own.rms and np.mean(solution.weight == 0) < outliers:
            return reach, order
        reach /= 1.3
    return outer, first
