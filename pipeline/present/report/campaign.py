"""One offline page for the growth of a campaign."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipeline.present.figures import growth
from pipeline.present.report import figures
from pipeline.present.report.page import render
from pipeline.present.units import laws_as_text
from pipeline.results.summary import plain
from pipeline.study.campaign import Campaign

#: Each of this many specimens gets curves of its own, which keeps a page to a few megabytes.
_MOST_DRAWN = 100


def _curves(campaign: Campaign) -> figures.Drawings:
    yield "Crack length", partial(growth.crack_length, campaign)
    measured = [force for force in ("dK_CJP", "dK_eff") if campaign.rates[force].count()]
    for force in ("dK", *measured):
        yield f"Growth rate against {force}", partial(growth.growth_rate, campaign, force)
    if measured:
        yield "The ranges of K side by side", partial(growth.ranges, campaign)


def _found(campaign: Campaign) -> Iterator[tuple[str, str]]:
    _, _, fit, refused = campaign.outcomes[0]
    if fit:
        (low, high), values = fit.intervals["m"], fit.law.parameters
        span = campaign.rates.loc[campaign.rates["fitted"], "dK"].agg(["min", "max"])
        words = (
            f"m = {values['m']:.3f}, between {low:.3f} and {high:.3f}, and C = {values['C']:.3g}"
        )
        yield "Paris law", f"{words}, for ΔK from {span['min']:.3g} to {span['max']:.3g} MPa√m."
    else:
        yield "Paris law", f"None: {refused}."
    for name, value in campaign.thresholds.items():
        yield "Threshold", f"{value:.3g} MPa√m in {name}."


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


def _alone(campaign: Campaign, name: str) -> Campaign:
    cycles, rates = (table[table["test"] == name] for table in (campaign.cycles, campaign.rates))
    return replace(campaign, cycles=cycles, rates=rates)


def write_campaign(campaign: Campaign, path: Path, method: str, units: str = "mm") -> None:
    """Write the page, whole or not at all."""
    names, rates = campaign.cycles["test"].unique().tolist(), campaign.rates
    each = {name: _alone(campaign, name) for name in names * (len(names) > 1)}
    table = {
        "specimen": list(each),
        "readings": [len(own.cycles) for own in each.values()],
        "rates": [len(own.rates) for own in each.values()],
        "valid": [own.rates["valid"].sum() for own in each.values()],
        "last a (mm)": [plain(own.cycles["a_mm"].max(), 4) for own in each.values()],
        "last cycle": [plain(own.cycles["cycle"].max(), 9) for own in each.values()],
    }
    valid, fitted = rates["valid"].sum(), rates["fitted"].sum()
    render(
        "campaign.html",
        path,
        name=names[0] + f" and {len(names) - 1} more" * (len(names) > 1),
        headline=f"{valid} of {len(rates)} rates are valid, and {fitted} were fitted.",
        found=_found(campaign),
        notes=campaign.notes,
        checks=_checks(campaign),
        curves=figures.drawn(_curves(campaign)),
        laws=laws_as_text(campaign.outcomes, units),
        method=method,
        table=table,
        specimens=[
            (name, figures.drawn(_curves(own), 70))
            for name, own in list(each.items())[:_MOST_DRAWN]
        ],
    )
