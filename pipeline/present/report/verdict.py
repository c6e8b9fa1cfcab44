"""What a reader needs to know before believing a test: what was assumed, and what was found."""

from collections.abc import Iterator, Mapping

import numpy as np

from fitting import Plate
from pipeline.errors import InputError
from pipeline.inputs.plan import Plan
from pipeline.results.overrides import described
from pipeline.results.summary import has, marks, plain, steps_in_words, with_error
from pipeline.results.table import Table
from pipeline.study.experiment import Experiment, stored
from pipeline.study.tips import each_tip
from pipeline.study.uncertainty import SOURCES, Budget

Points = Iterator[tuple[str, str]]
#: A value this many standard deviations from zero counts as found: a test has many steps.
_CLEAR = 4
#: Fewer frames in a cycle than this give contact too roughly for it to be quoted.
_FRAMES_FOR_CONTACT = 3
_BODIES = {
    "plane": "Plane, with no allowance for thickness.",
    "plate": "A plate with free surfaces, so K is the mean over the front.",
    "orthotropic": "An orthotropic sheet, with no allowance for thickness.",
    "interface": "Two bonded materials, with no allowance for thickness.",
    "running": "A running crack, so K is dynamic, with no allowance for thickness.",
}


def span(values: np.ndarray, unit: str = "") -> str:
    """One value, or the lowest to the highest."""
    if not np.isfinite(values).any():
        return "none"
    low, high = (plain(value, 3) for value in (np.nanmin(values), np.nanmax(values)))
    return f"{low if low == high else f'{low} to {high}'} {unit}".strip()


def _format(plan: Plan) -> str:
    source, section = plan.frames[0].source, plan.settings.fields
    try:
        if section:
            export = source.export(section.decimal)
            unit, axis = section.unit or export.unit, section.y_axis or export.y_axis
            stated = f", in {unit}" * bool(unit) + f", with y {axis}" * bool(axis)
            return f"Exported fields, read as the format “{export.format}”{stated}."
        pixels = plan.reference_for(1).pixels()
    except InputError:  # a linked file that has gone
        return "Exported fields." if section else "Images."
    kind = f"{8 * pixels.itemsize}-bit {'colour' if pixels.ndim == 3 else 'grey'}"
    what = "Stereo pairs" if source.second else "Images"
    masked = f", masked by {plan.mask.name}" if plan.mask else ""
    return f"{what} of {pixels.shape[1]} × {pixels.shape[0]} px, {kind}{masked}."


def lens(plan: Plan, results: Table) -> str:
    """What measured the field."""
    camera, placement = plan.settings.camera, plan.placement
    if placement:
        residual = placement.rig.residual
        kind = "A calibrated pair" if len(placement.rig.cameras) > 1 else "One calibrated camera"
        return kind + f", with a residual of {residual:.2g} px" * bool(np.isfinite(residual)) + "."
    if camera and camera.lens == "telecentric":
        return "Telecentric, without distortion, and square to the specimen."
    if has(results, "dilation"):
        return "An ordinary lens, uncalibrated, and square to the specimen."
    if has(results, "towards_mm"):
        return "The fields have w, so they are taken as free of perspective."
    return "Taken to add nothing: no perspective or distortion was allowed for."


def _reference(plan: Plan) -> str:
    if plan.per_cycle:
        return "Each cycle’s lowest frame, so K is the rise from that load."
    name = plan.reference.name if plan.reference else "That of the exporting program"
    if np.isnan(load := plan.load_at_reference):
        return f"{name}. Its load is not given, and K is relative to its state."
    return f"{name}, " + (f"under {load:.4g} N. K is relative to that." if load else "unloaded.")


def assumed(experiment: Experiment, results: Table) -> Points:
    """What the results rest on, and no image can check."""
    plan = stored(experiment).plan
    material, specimen = plan.settings.material, plan.settings.specimen
    yield "Format", _format(plan)
    if view := plan.view:
        fixed = plan.placement and (plan.placement.rig.in_place or plan.frames[0].source.second)
        source = "from the calibration" if fixed else "as given"
        yield "Scale", f"{view.mm_per_px:.5g} mm/px, {source}. {plan.view_in_words}".strip()
    else:
        yield "Scale", "That of the files."
    yield "Lens", lens(plan, results)
    yield "Reference", _reference(plan)
    yield "Material", f"{material.in_words()}."
    if specimen:
        shape = f"{specimen.type}, W {specimen.width_mm:g} mm, " if specimen.type else ""
        length = specimen.datum_length_mm
        datum = "no datum" if length is None else f"a = {length:g} mm at the datum"
        yield "Specimen", f"{shape}B {specimen.thickness_mm:g} mm, {datum}."
        if outside := plan.datum_in_words:
            yield "Datum", outside
    if "body" in results and (bodies := sorted(set(results["body"]) - {""})):
        yield "Body", " At other steps: ".join(_BODIES[body] for body in bodies)
    if plan.cycles_inferred and has(results, "cycle"):
        yield "Cycles", "Counted from the frames’ loads, so any not photographed are missed."
    for index, sentence in enumerate(plan.assumptions):
        yield "" if index else "Also", sentence


def highest_k(results: Table, step: int | None) -> str:
    """Return the headline's sentence on K_I, for the ``step`` at which that is highest."""
    if step is None or np.isnan(value := results["K_I"][step - 1]):
        return ""
    caveats = {"": "", "!": ", which has a warning", "!!": ", which is not to be used"}
    k = with_error(value, results["K_I_std"][step - 1])
    return f"The highest K_I is {k} MPa√m, at step {step}{caveats[marks(results)[step - 1]]}."


def overrides(experiment: Experiment, results: Table) -> Points:
    """Yield each of the user's overrides in words, with its reason; and all the excluded steps."""
    for number, override in enumerate(experiment.settings.get("overrides", []), 1):
        reason = f"Reason: {own}" if (own := override.get("reason")) else "No reason was given."
        yield str(number), f"{described(override)}. {reason}"
    if excluded := results["step"][results["status"] == "excluded"].tolist():
        yield "Excluded", f"In all, {steps_in_words(excluded)}: kept in the table, and not used."


def _at_peak(results: Table, step: int, budget: Budget) -> Points:
    row = {name: values[step - 1] for name, values in results.items()}
    for name in ("K_I", "K_F", "K_R"):
        value, std, cause = row[name], row[f"{name}_std"], ""
        if parts := budget.get(name):
            most = max(parts, key=parts.__getitem__)
            cause = (
                f"; {parts[most] / sum(parts.values()):.0%} of its variance is from {SOURCES[most]}"
            )
        zero = ", which cannot be told from zero" * bool(abs(value) < 2 * std)
        yield name, f"{with_error(value, std)} MPa√m at step {step}{zero}{cause}."
    others = {"K_I_integral": "the interaction integral", "K_nominal": "the handbook"}
    # The handbook's K is the whole of it, and the integral's is relative to the reference.
    held = row.get("K_reference", np.nan)
    whole = row["K_I"] + (held if abs(row["reference_load_N"]) > 0 else np.nan_to_num(held))
    gaps = [
        f"{abs(gap):.1%} {'above' if gap > 0 else 'below'} {title}’s"
        if -0.5 < gap < 1
        else f"{plain(1 + gap, 3)} times {title}’s"
        for (name, title), own in zip(others.items(), (row["K_I"], whole), strict=True)
        if row[name] and np.isfinite(gap := (own - row[name]) / abs(row[name]))
    ]
    if np.isfinite(applied := row.get("K_applied", np.nan)):
        words = f"{with_error(applied, row['K_applied_std'])} MPa√m there"
        yield "K_applied", f"{words}, from the elastic response of its cycle."
    checks = f"K_I there is {' and '.join(gaps)}." if gaps else "K_I has no cross-check."
    if np.isnan(row["K_nominal"]):
        checks += (
            " Nothing checks the scale or the modulus: that takes a handbook K, from loads, a "
            "specimen type and a datum."
        )
    yield "Checks", checks


def _front(plate: Plate, step: int) -> str:
    if not plate.is_measured:
        return "Its bow hardly shows at this surface, so the error bars allow for a usual one."
    bow = f"Its middle leads by {with_error(plate.bow, plate.bow_std)} mm at step {step}"
    return f"{bow}, and the handbook’s K is for its mean length."


def sway(results: Table) -> str:
    """The motion out of the plane that was removed."""
    clear = True
    if has(results, "dilation"):
        terms = ("dilation", "keystone_x", "keystone_y")
        clear = any((np.abs(results[n]) > _CLEAR * results[f"{n}_std"]).any() for n in terms)
    elif not has(results, "towards_mm"):
        seen = any("dilation" in own.split() for own in results.get("warning_codes", ()))
        return "Not fitted, though the field shows signs of it." if seen else "Not fitted."
    if not clear:
        return "None beyond the noise."
    if has(results, "towards_mm"):
        tilt = np.nanmax(np.hypot(results["tilt_x_deg"], results["tilt_y_deg"]))
        approach = span(np.round(results["towards_mm"], 4) + 0.0, "mm")
        return f"An approach of {approach} and tilts up to {tilt:.2g}°, removed."
    dilation = span(np.round(1e6 * results["dilation"]) + 0.0, "µm/m")
    wake = " A wake can look like that." * bool(np.nansum(results.get("contact_mm", 0)))
    return f"A dilation of {dilation}, removed.{wake}"


def _old_tip(results: Table, plan: Plan) -> str:
    codes = [own.split() for own in results.get("warning_codes", ())]
    if any(seen := ["old_tip" in own for own in codes]):
        k = span(results["K_reference"][seen], "MPa√m")
        return f"The reference held a K of {k} at a shorter crack. K_absolute has it added."
    if any("old_tip_near" in own for own in codes):
        return "Suspected just behind the tip, too near to allow for."
    if plan.seeks_old_tip and "K_reference" in results:
        return "No sign of a loaded, shorter crack in the reference."
    return "Not looked for."


def _zone(results: Table) -> str:
    if not (has(results, "zone_irwin_mm") or has(results, "zone_strain")):
        return "Unknown without material.yield_MPa or zone.strain."
    parts = []
    if has(results, "zone_ahead_mm"):
        parts.append(f"measured to {np.nanmax(results['zone_ahead_mm']):.2g} mm ahead of the tip")
    if has(results, "zone_area_least_mm2"):
        least = np.nanmax(results["zone_area_least_mm2"])
        parts.append(f"over {least:.3g} mm² in a step where its edge was not all measured")
    elif parts:
        parts[0] += " at most"
    parts = parts or ["not resolved"]
    if has(results, "zone_irwin_mm"):
        parts.append(f"Irwin’s is up to {np.nanmax(results['zone_irwin_mm']):.2g} mm")
    words = "; ".join(parts)
    return f"{words[0].upper()}{words[1:]}."


def _opening(growth: Table) -> str:
    """The surest cycle's opening load, and the range of all."""
    share, std = (
        100 * growth[n] / growth["load_max_N"] for n in ("load_open_N", "load_open_N_std")
    )
    known = np.flatnonzero(np.isfinite(share))
    best = known[np.nan_to_num(std[known], nan=np.inf).argmin()]
    words = f"The crack opens at {with_error(share[best], std[best])}% of the peak load"
    if known.size == 1:
        return f"{words}."
    others = span(np.round(share)) + "%"
    if np.isfinite(std[known]).any():
        others += f", with deviations of up to {np.nanmax(std[known]):.0f}"
    return f"{words} in cycle {growth['cycle'][best]:.0f}, the surest. Such cycles give {others}."


def _contact(results: Table, growth: Table) -> str:
    words, cycles = [], np.floor(results["cycle"])
    names, counts = np.unique(cycles, return_counts=True)
    full = names[counts >= _FRAMES_FOR_CONTACT]
    seen = results.get("contact_mm", np.zeros(cycles.size)) > 0
    if (touching := seen & np.isin(cycles, full)).any():
        deviation = results.get("K_contact_std", np.full(touching.size, np.nan))
        most = int(
            np.nanargmax(
                np.where(touching, results["K_contact"] - np.nan_to_num(2 * deviation), np.nan)
            )
        )
        words.append(
            f"The faces touch for up to {results['contact_mm'][touching].max():.2g} mm at "
            f"{steps_in_words(results['step'][touching].tolist())}. That is clearest at step "
            f"{results['step'][most]:.0f}, where it adds "
            f"{with_error(results['K_contact'][most], deviation[most])} MPa√m."
        )
    growth = (
        {name: values[np.isin(growth["cycle"], full)] for name, values in growth.items()}
        if seen.any()
        else growth
    )
    if has(growth, "load_open_N"):
        words.append(_opening(growth))
    if words and "plate" in results.get("body", ()):
        words.append("That is the surface’s: inside, a plate closes far less.")
    if (rough := seen & ~touching).any():
        steps = steps_in_words(results["step"][rough].tolist())
        words.append(
            f"Contact {'also ' * bool(words)}shows at {steps}, but two frames "
            "a cycle give its size only roughly: take six or more on the rise."
        )
    if words:
        return " ".join(words)
    judged = has(results, "contact_mm") or "none" in growth["closure"].tolist()
    return "None seen." if judged else "Not measured: it takes a cycle’s frames at several loads."


def found(
    experiment: Experiment, results: Table, step: int | None, budgets: Mapping[int, Budget]
) -> Points:
    """What the data showed. ``step`` is the one with the highest K, if any has a K."""
    if step is None:
        yield "K", "No step gave one."
        return
    store = stored(experiment)
    yield from _at_peak(results, step, budgets[step])
    if (count := len(each_tip(experiment))) > 1:
        yield (
            "Tips",
            f"{count}. The table and the K curves show each; these lines are of the first.",
        )
    if (setup := store.setup(step)) and setup.plate:
        yield "Front", _front(setup.plate, step)
    if has(results, "radius_mm"):
        yield "Surface", f"Curved, with a radius of {span(results['radius_mm'], 'mm')}; unrolled."
    yield "Sway", sway(results)
    yield "Old tip", _old_tip(results, store.plan)
    yield "Plastic zone", _zone(results)
    yield "Contact", _contact(results, store.table("growth"))
