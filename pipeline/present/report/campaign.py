"""One offline page for the growth of a campaign."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from fitting.growth.rates import Method
from pipeline.present.figures import growth, lengths
from pipeline.present.figures.overloads import overload
from pipeline.present.load_ratios import Ratio, by_ratio, spread
from pipeline.present.report import figures
from pipeline.present.report.events import event_table
from pipeline.present.report.left_out import left_out
from pipeline.present.report.page import render
from pipeline.present.units import converted_parameters, laws_as_text, unit_in
from pipeline.results.summary import plain
from pipeline.study.campaign import Campaign

#: Each of this many specimens gets curves of its own, which keeps a page to a few megabytes.
_MOST_DRAWN = 100
#: The ranges of K by which load ratios are compared.
_COMPARED = {"dK": "ΔK", "dK_eff": "ΔK_eff"}


def _curves(campaign: Campaign, units: str) -> figures.Drawings:
    yield "Crack length", partial(growth.crack_length, campaign, units=units)
    measured = [force for force in ("dK_CJP", "dK_eff") if campaign.rates[force].count()]
    for force in ("dK", *measured):
        draw = partial(growth.growth_rate, campaign, force, units=units)
        yield f"Growth rate against {force}", draw
    if measured:
        yield "The ranges of K side by side", partial(growth.ranges, campaign, units=units)


def _length_curves(campaign: Campaign, units: str) -> figures.Drawings:
    for name, own in list(lengths.compared(campaign).items())[:_MOST_DRAWN]:
        draw = partial(lengths.lengths, replace(campaign, lengths=own), units=units)
        yield f"{name}: every measure of length", draw
        yield f"{name}: their differences", partial(draw, difference=True)


def _agreement(campaign: Campaign, units: str) -> dict[str, list[str]]:
    """Return a table of how far each other measure of length lies from its test's own."""
    if (found := campaign.agreement).empty:
        return {}
    unit = unit_in(units, "mm")
    return {
        "specimen": list(found["test"]),
        "measure": list(found["measure"]),
        "against": list(found["against"]),
        f"mean offset ({unit.name})": [plain(mm / unit.size, 3) for mm in found["offset_mm"]],
        f"scatter ({unit.name})": [plain(mm / unit.size, 2) for mm in found["scatter_mm"]],
        "points": [str(points) for points in found["points"]],
    }


def _event_curves(campaign: Campaign, units: str) -> figures.Drawings:
    for number, row in enumerate(campaign.overloads[:_MOST_DRAWN].itertuples(), 1):
        draw = partial(overload, campaign, number, units=units)
        yield f"{row.test}: event {row.event}, {row.kind}", draw


def _ratio_curves(ratios: list[Ratio], units: str) -> figures.Drawings:
    for force, symbol in _COMPARED.items():
        if any(own.rates[force].count() for own in ratios):
            draw = partial(growth.draw_ratios, ratios, force, units=units)
            yield f"Growth rate against {symbol}, at each R", draw


def _span(values: pd.Series, own_unit: str, units: str) -> str:
    """Return the least and greatest of some values, with their unit."""
    unit = unit_in(units, own_unit)
    return f"{values.min() / unit.size:.4g} to {values.max() / unit.size:.4g} {unit.name}"


def _ratio_laws(ratios: list[Ratio], units: str) -> dict[str, list[str]]:
    """Return a table of Paris's law at each load ratio, or why there is none."""
    rows = []
    for force in _COMPARED:
        for ratio in ratios:
            if not ratio.rates[force].count():
                continue
            own = [outcome for outcome in ratio.outcomes if outcome.driving_force == force]
            if fitted := laws_as_text(own, units, "\n"):
                words = fitted["parameters [95% interval]"][0]
            else:
                words = "None: " + (own[0].refused if own else "these rates have no one R")
            span = _span(ratio.rates[force], "MPa√m", units)
            rows.append((ratio.label, force, words, span, str(ratio.rates[force].count())))
    names = ("R", "on", "parameters [95% interval]", "range", "points")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=False))


def _about_ratios(ratios: list[Ratio]) -> Iterator[str]:
    """Yield sentences on whether one law serves every load ratio."""
    yield f"The rates are at R = {', '.join(own.label for own in ratios)}."
    for force, symbol in _COMPARED.items():
        found = spread(ratios, force)
        if not any(own.rates[force].count() for own in ratios):
            yield f"No rate has a {symbol}" + ", which needs opening loads" * (force != "dK") + "."
        elif found is None:
            yield f"No two ratios have laws over a shared range of {symbol}, so none are compared."
        elif found.differ:
            yield (
                f"At equal {symbol} their rates differ by a factor of up to {found.factor:.2f}, "
                f"so one pooled Paris law on {symbol} is not meaningful: use the law of each R."
            )
        else:
            yield (
                f"At equal {symbol} their rates lie within a factor of {found.factor:.2f}, "
                "which shows no effect of R beyond the scatter."
            )


def _found(campaign: Campaign, ratios: list[Ratio], units: str) -> Iterator[tuple[str, str]]:
    _, _, fit, refused = campaign.outcomes[0]
    if fit:
        found = converted_parameters(fit, units)
        C, m = found["C"], found["m"]
        interval = f"between {m.low:.3f} and {m.high:.3f}" if m.high > m.low else "fixed"
        words = f"m = {m.value:.3f}, {interval}, and C = {C.value:.3g} {C.unit}."
        if (between := spread(ratios, "dK")) and between.differ:
            words += " This pools load ratios that differ."
        yield "Paris law", words
        fitted = campaign.rates[campaign.rates["fitted"] & (campaign.rates["dK"] > 0)]
        spans = [f"ΔK from {_span(fitted['dK'], 'MPa√m', units)}"]
        spans.append(f"da/dN from {_span(fitted['da_dN'], 'mm/cycle', units)}")
        if fitted["a_mm"].count():
            spans.append(f"a from {_span(fitted['a_mm'], 'mm', units)}")
        yield "Fitted range", ", ".join(spans) + "."
    else:
        yield "Paris law", f"None: {refused}."
    if ratios:
        yield "Load ratios", " ".join(_about_ratios(ratios))
    K = unit_in(units, "MPa√m")
    for name, value in campaign.thresholds.items():
        yield "Threshold", f"{value / K.size:.3g} {K.name} in {name}."


def _checks(campaign: Campaign) -> dict[str, list[str]]:
    rows = []
    for check, own in campaign.checks.groupby("check", sort=False):
        failed, missing = own["failed"].sum(), own[own["outcome"] == "not made"]
        outcome = [f"{failed:.0f} of {own['rates'].sum():.0f} rates failed"] * bool(failed)
        if len(missing):
            outcome.append(
                "not made" + f" for {len(missing)} of {len(own)}" * (len(missing) < len(own))
            )
        rows.append(
            (check, "; ".join(outcome) or "passed", "; ".join(filter(None, own["why"].unique())))
        )
    return dict(zip(("check", "outcome", "why"), map(list, zip(*rows, strict=True)), strict=True))


def _paris_only(campaign: Campaign) -> Campaign:
    outcomes = [outcome for outcome in campaign.outcomes if outcome.law == "paris"]
    return replace(campaign, outcomes=outcomes)


def _alone(campaign: Campaign, name: str, ratios: list[Ratio]) -> Campaign:
    """Return one specimen's cycles and rates, with the Paris laws of its campaign or its ratio."""
    cycles, rates = (table[table["test"] == name] for table in (campaign.cycles, campaign.rates))
    outcomes = _paris_only(campaign).outcomes
    if ratios:
        own = [ratio for ratio in ratios if (ratio.rates["test"] == name).any()]
        outcomes = own[0].outcomes if len(own) == 1 else []
    return replace(campaign, cycles=cycles, rates=rates, outcomes=outcomes)


def write_campaign(campaign: Campaign, path: Path, method: str, units: str = "mm") -> None:
    """Write a campaign's page, whole or not at all.

    Parameters
    ----------
    campaign
        From `pipeline.growth`.
    path
        The HTML file.
    method
        The one that gave the campaign's rates.
    units
        One of `pipeline.present.units.UNIT_SYSTEMS`. Notes keep the units that they name.
    """
    names, rates = campaign.cycles["test"].unique().tolist(), campaign.rates
    length = unit_in(units, "mm")
    ratios = by_ratio(campaign, cast(Method, method))
    ratios = ratios if len(ratios) > 1 else []
    each = {name: _alone(campaign, name, ratios) for name in names * (len(names) > 1)}
    table = {
        "specimen": list(each),
        "readings": [len(own.cycles) for own in each.values()],
        "rates": [len(own.rates) for own in each.values()],
        "valid": [own.rates["valid"].sum() for own in each.values()],
        "fitted": [own.rates["fitted"].sum() for own in each.values()],
        f"last a ({length.name})": [
            plain(own.cycles["a_mm"].max() / length.size, 4) for own in each.values()
        ],
        "last cycle": [plain(own.cycles["cycle"].max(), 9) for own in each.values()],
    }
    valid, fitted = rates["valid"].sum(), rates["fitted"].sum()
    render(
        "campaign.html",
        path,
        name=names[0] + f" and {len(names) - 1} more" * (len(names) > 1),
        headline=f"{valid} of {len(rates)} rates are valid, and {fitted} were fitted.",
        found=_found(campaign, ratios, units),
        notes=campaign.notes,
        checks=_checks(campaign),
        # Every law at every ratio would bury the rates.
        curves=figures.drawn(_curves(_paris_only(campaign) if ratios else campaign, units)),
        laws=laws_as_text(campaign.outcomes, units, "\n"),
        method=method,
        converted=units != "mm",
        ratio_curves=figures.drawn(_ratio_curves(ratios, units)),
        ratio_laws=_ratio_laws(ratios, units),
        length_curves=figures.drawn(_length_curves(campaign, units)),
        agreement=_agreement(campaign, units),
        events=event_table(campaign.overloads, units),
        event_curves=figures.drawn(_event_curves(campaign, units)),
        left_out=left_out(rates, length),
        length_heading=f"a ({length.name})",
        table=table,
        specimens=[
            (name, figures.drawn(_curves(own, units), 70))
            for name, own in list(each.items())[:_MOST_DRAWN]
        ],
    )
