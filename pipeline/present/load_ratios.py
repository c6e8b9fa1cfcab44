"""Sort a campaign's fitted rates by load ratio, and compare the Paris laws of the ratios."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitting.growth import Conditions, LawFit
from fitting.growth.rates import Method
from pipeline.results.rates import Outcome, fit_laws
from pipeline.study.campaign import Campaign

#: Ratios this close are one: measured loads scatter less, and tests are set 0.05 or more apart.
_SAME_RATIO = 0.025
#: Ratios that run on over more than this, as at constant K_max, are no one ratio and get no law.
_WIDEST = 0.1
#: Rates within this factor agree, however narrow their intervals: specimens scatter by more.
_SAME_RATE = 1.1


class Ratio(NamedTuple):
    """The fitted rates at one load ratio, with Paris's law on each driving force."""

    label: str
    rates: pd.DataFrame
    outcomes: list[Outcome]

    def paris(self, driving_force: str) -> LawFit | None:
        """Return the law on a driving force, if one was fitted."""
        return next((own.fit for own in self.outcomes if own.driving_force == driving_force), None)


def _held(campaign: Campaign) -> dict[str, float]:
    """Return the parameters that the user fixed in the campaign's own Paris laws."""
    return {
        name: value
        for law, _, fit, _ in campaign.outcomes
        if law == "paris" and fit
        for name, value in fit.law.parameters.items()
        if name not in fit.lmfit.var_names
    }


def by_ratio(campaign: Campaign, method: Method = "secant") -> list[Ratio]:
    """Return the fitted rates in groups of nearly equal R, lowest first and unknown R last."""
    rates = campaign.rates[campaign.rates["fitted"]]
    steps = rates["R"].sort_values().diff() > _SAME_RATIO
    numbers = steps.cumsum().mask(rates["R"].isna(), len(rates))
    groups = []
    for _, own in rates.groupby(numbers):
        low, middle, high = own["R"].quantile([0, 0.5, 1]).round(2) + 0.0
        if np.isnan(middle):
            groups.append(Ratio("unknown", own, []))
        elif high - low > _WIDEST:
            groups.append(Ratio(f"{low:g} to {high:g}", own, []))
        else:
            table = {name: own[name].to_numpy() for name in own}
            outcomes = fit_laws(table, ["paris"], _held(campaign), method)
            groups.append(Ratio(f"{middle:g}", own, outcomes))
    return groups


class Spread(NamedTuple):
    """The largest factor between two ratios' laws, and whether any two truly differ."""

    factor: float
    differ: bool


def spread(ratios: list[Ratio], driving_force: str) -> Spread | None:
    """Compare each two laws over the range that both were fitted on; None if no two share any."""
    laws = [(fit, own.rates[driving_force]) for own in ratios if (fit := own.paris(driving_force))]
    factors, differ = [], False
    for (first, first_K), (second, second_K) in combinations(laws, 2):
        low, high = max(first_K.min(), second_K.min()), min(first_K.max(), second_K.max())
        if not 0 < low <= high:
            continue
        shared = Conditions(np.geomspace(low, high, 9))
        factor = np.exp(np.abs(np.log(first.law.rate(shared) / second.law.rate(shared))))
        (first_low, first_high), (second_low, second_high) = first.band(shared), second.band(shared)
        apart = (first_low > second_high) | (second_low > first_high)
        differ |= bool((apart & (factor > _SAME_RATE)).any())
        factors.append(float(factor.max()))
    return Spread(max(factors), differ) if factors else None
