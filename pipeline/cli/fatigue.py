"""Commands for growth curves and lives."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Exit, Option

from pipeline.cli.options import Analysis, Force, Output, Sets
from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.outputs import Inputs
    from pipeline.study.campaign import Campaign


def _show_laws(campaign: "Campaign", asked: list[str]) -> None:
    """Of the laws that were refused, only Paris's on dK and those ``asked`` for."""
    from pipeline.cli.display import say, show_table
    from pipeline.results.summary import law_overview

    if table := law_overview(campaign.outcomes):
        show_table(table, left=("law", "on", "parameters [95% interval]"))
        say("For da/dN in mm/cycle and K in MPa√m. Paris: lg(da/dN) = A' + B' lg dK, with B' = m.")
    for law, force, _, refused in campaign.outcomes:
        if refused and (law in asked or (law, force) == ("paris", "dK")):
            say(f"Refused {law} on {force}: {refused}.")
    for name, value in campaign.thresholds.items():
        say(f"The threshold of {name} is dK = {value:.3g}, at 1e-7 mm/cycle.")
    if found := campaign.conversion:
        say(
            "dK_F = {:.4g} dK² {:+.4g} dK {:+.4g} and dK_R = {:.4g} dK {:+.4g}, "
            "for dK of {:.4g} to {:.4g}.".format(*found.dK_F, *found.dK_R, *found.valid)
        )
    for note in campaign.notes:
        say(f"! {note}")


def _fixed(assignments: list[str]) -> dict[str, float]:
    from pipeline.inputs.settings.base import parse_assignments

    fixed = parse_assignments(assignments)
    for key, value in fixed.items():
        if (
            not isinstance(value, int | float)
            or value < 0
            or (value == 0 and key not in ("dK_th", "rho", "r_th"))
        ):
            raise InputError(f"--fix {key}={value}: give a positive number.")
    return fixed


def _inputs_of(sources: list[Path]) -> "Inputs":
    """Return some tables and stores, with the files that the stores were made from."""
    from pipeline.outputs import Inputs
    from pipeline.store.layout import find_stores, is_store
    from pipeline.study.experiment import Experiment, stored

    inputs = Inputs(paths := find_stores(sources))
    for store in filter(is_store, paths):
        inputs |= stored(Experiment(store)).inputs
    return inputs


def growth(
    sources: Annotated[list[Path], Argument(help="Stores, folders of them, or a-N tables.")],
    output: Output,
    method: Annotated[str, Option(help="How to find da/dN: secant, poly5 or poly7.")] = "secant",
    analysis: Analysis = None,
    one_test: Annotated[
        bool, Option("--one-test", help="The sources are parts of one test.")
    ] = False,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Hold a law's parameter.")
    ] = None,
    conversion: Annotated[
        Path | None, Option(help="A _laws.json that converts dK to dK_CJP.")
    ] = None,
    specimen: Annotated[str | None, Option(help="For tables: CT, MT, ESET, SEB or SET.")] = None,
    width_mm: Annotated[float | None, Option(help="For tables: the width W.")] = None,
    thickness_mm: Annotated[float | None, Option(help="For tables: the thickness B.")] = None,
    load_max: Annotated[float | None, Option(help="For tables: the peak load in N.")] = None,
    ratio: Annotated[float | None, Option(help="For tables: the load ratio R.")] = None,
    yield_mpa: Annotated[float | None, Option("--yield", help="For tables: yield, in MPa.")] = None,
    decimal: Annotated[str | None, Option(help="For tables: the decimal mark, if unclear.")] = None,
    dk_min: Annotated[float | None, Option(help="Fit the laws only above this dK.")] = None,
    dk_max: Annotated[float | None, Option(help="Fit the laws only below this dK.")] = None,
    keep_invalid: Annotated[
        bool, Option("--keep-invalid", help="Also fit rates that ASTM E647 calls invalid.")
    ] = False,
    precision_mm: Annotated[float | None, Option(help="The precision of a crack length.")] = None,
    law: Annotated[list[str] | None, Option(help="Say why, if this law cannot be fitted.")] = None,
    report: Annotated[Path | None, Option(help="Also write one offline HTML page.")] = None,
    force: Force = False,
) -> None:
    """Work out da/dN against dK, check it by ASTM E647, and fit growth laws."""
    from fitting.growth import LAWS
    from pipeline.files import write_csv
    from pipeline.inputs.settings.base import validated
    from pipeline.inputs.settings.experiment import Geometry
    from pipeline.outputs import Inputs, check_output, our_table
    from pipeline.study import saved_laws
    from pipeline.study.campaign import growth as gather

    if unknown := set(law or ()) - set(LAWS):
        raise InputError(f"--law {min(unknown)}: choose from {', '.join(LAWS)}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal {decimal}: give . or ,")
    shape = {"type": specimen, "width_mm": width_mm, "thickness_mm": thickness_mm}
    shape = {key: value for key, value in shape.items() if value is not None}
    converter = saved_laws.SavedLaws.read(conversion).conversion if conversion else None
    if conversion and converter is None:
        raise InputError(f"{conversion}: it has no conversion. Fit one on stores first.")
    campaign = gather(
        sources,
        analysis=analysis,
        one_test=one_test,
        fix=_fixed(fix or []),
        conversion=converter,
        specimen=validated(Geometry, shape, "--specimen").build() if shape else None,
        decimal=decimal,
        dK_min=dk_min,
        dK_max=dk_max,
        keep_invalid=keep_invalid,
        precision_mm=precision_mm,
        method=cast(Any, method),
        load_max_N=load_max,
        R=ratio,
        yield_MPa=yield_mpa,
    )
    rates, laws = (
        output.with_name(output.stem + ending) for ending in ("_rates.csv", "_laws.json")
    )
    inputs = _inputs_of(sources) | Inputs([conversion] if conversion else [])
    check_output(output, our_table("cycle,a_mm,da_dN,dK,dK_F,"), inputs, force=force)
    is_ours = our_table("a_mm,da_dN,da_dN_std,", again=dict(campaign.rates))
    check_output(rates, is_ours, inputs, force=force)
    check_output(laws, saved_laws.is_laws_file, inputs, force=force)
    if report:
        from pipeline.present.report.campaign import write_campaign
        from pipeline.present.report.page import require_free

        if report.resolve() in (output.resolve(), rates.resolve(), laws.resolve()):
            raise InputError(
                f"--report {report}: that is another of the outputs. Name an .html file."
            )
        require_free(report, inputs, force=force)
        write_campaign(campaign, report, method)
    write_csv(output, dict(campaign.cycles))
    write_csv(rates, dict(campaign.rates))
    saved_laws.write_laws(laws, campaign)
    held = {key for key in _fixed(fix or []) if key not in ("C", "m")}
    _show_laws(campaign, [n for n in LAWS if n in (law or ()) or held & set(LAWS[n].parameters)])
    print(f"Wrote {len(campaign.cycles)} cycles to {output}, with {rates.name} and {laws.name}.")
    print(f"Wrote {report}\n" * bool(report), end="")
    if campaign.rates.empty and campaign.cycles["dK"].isna().all():
        raise Exit(1)


def life(
    case: Annotated[Path, Argument(help="A TOML file with the law, geometry, crack and loading.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the a-N curve as CSV.")
    ] = None,
    sets: Sets = None,
    force: Force = False,
) -> None:
    """Integrate a growth law to a life."""
    from pipeline.files import write_csv
    from pipeline.inputs.settings.base import overridden, parse_assignments, read_toml
    from pipeline.outputs import Inputs, check_output, files_named_in, our_table
    from pipeline.study.life import life as predict

    changes = parse_assignments(sets or [])
    prediction = predict(case, changes)
    found = prediction.life
    if found.end == "arrest":
        print(f"The crack arrests at {found.a[-1]:.4g} mm, so the life is unlimited.")
    else:
        print(f"Life: {found.cycles:,.0f} cycles, ending by {found.end} at {found.a[-1]:.4g} mm.")
    if math.isfinite(found.critical_length):
        print(f"Critical length: {found.critical_length:.4g} mm.")
    if math.isfinite(prediction.largest_initial_crack):
        print(f"Largest allowable initial crack: {prediction.largest_initial_crack:.4g} mm.")
    for note in prediction.notes:
        print(f"! {note}")
    if output:
        curve = {"N_cycles": found.N, "a_mm": found.a}
        named = files_named_in(overridden(read_toml(case), changes), case.parent)
        is_ours = our_table("N_cycles,a_mm\n", again=curve)
        check_output(output, is_ours, Inputs([case, *named]), force=force)
        write_csv(output, curve)
        print(f"Wrote {output}")
