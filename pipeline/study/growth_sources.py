"""Read the tests of a campaign from stores and from a-N tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fitting
from fitting.basics.yielding import constraint_nu
from pipeline.errors import InputError
from pipeline.inputs.readings import read_records
from pipeline.inputs.settings.experiment import Settings
from pipeline.results import stated_ratio
from pipeline.results.plausibility import OF_THE_TEST
from pipeline.results.summary import kinds_of_warning
from pipeline.results.table import Table
from pipeline.results.validity import Test
from pipeline.store.layout import find_stores, is_store
from pipeline.store.stored import Stored
from pipeline.study.experiment import Experiment, stored
from pipeline.study.table_tests import Given, from_record, with_all_columns


def _with_ratio(cycles: Table, store: Stored, ratio: float) -> Table:
    """Return a store's cycles as if ``loads.ratio`` had been this ratio."""
    cycles = {name: values.copy() for name, values in cycles.items()}
    rows = stated_ratio.are_peaks(cycles["load_max_N"], _photographed(cycles, "load_min_N"))
    steps = pd.DataFrame(store.table()).set_index("step").reindex(cycles["peak_step"][rows])
    high, share = cycles["load_max_N"][rows], stated_ratio.tensile_share(ratio)
    is_whole = stated_ratio.is_unloaded(store.plan.load_at_reference, high)
    is_whole &= (steps["status"] == "ok").to_numpy()
    k, k_std = (np.where(is_whole, steps[name], np.nan) for name in ("K_I", "K_I_std"))
    source = np.where(np.isfinite(k), "measured", "")
    if specimen := store.settings.handbook:
        a = cycles["a_mm"][rows]
        nominal = specimen.K(high, a)
        moved = specimen.K(high, a + cycles["a_mm_std"][rows])
        known = np.isfinite(nominal)
        # A step's own handbook K allows for a curved front.
        own = steps.reindex(columns=["K_nominal"])["K_nominal"].to_numpy(float)
        k = np.where(known, np.where(np.isnan(own), nominal, own), k)
        k_std = np.where(known, np.abs(moved - nominal), k_std)
        source = np.where(known, "handbook", source)
    found = {"R": ratio, "load_min_N": ratio * high, "dK": share * k, "dK_std": share * k_std}
    for name, values in (found | {"dK_from": source}).items():
        cycles[name][rows] = values
    cycles["notes"][rows] = [
        note.replace(stated_ratio.ONE_LOAD, stated_ratio.STATED) for note in cycles["notes"][rows]
    ]
    return with_all_columns(cycles)


def _is_stated(cycles: Table) -> np.ndarray:
    """Tell which cycles have their minimum load from a stated ratio."""
    return np.array([stated_ratio.STATED in note for note in cycles["notes"]], bool)


def _photographed(cycles: Table, name: str) -> np.ndarray:
    """Return R or the minimum load, with NaN where it is only stated."""
    return np.where(_is_stated(cycles), np.nan, cycles[name])


def _about_ratio(cycles: Table, setting: float | None, option: float | None) -> Iterator[str]:
    """Yield notes on what a stated ratio did, or could do, for a store's cycles."""
    name, ratio = ("loads.ratio", setting) if option is None else ("--ratio", option)
    peaks = stated_ratio.are_peaks(cycles["load_max_N"], _photographed(cycles, "load_min_N"))
    counted = f"{peaks.sum()} of its {peaks.size} cycles"
    if ratio is None:
        if peaks.any():
            yield f"{counted} have only a peak, and so no dK: give --ratio, or set loads.ratio"
        return
    if peaks.any():
        instead = f", in place of loads.ratio = {setting}" * (setting not in (None, ratio))
        yield f"{counted} have only a peak: their R and dK are from {name} {ratio:g}{instead}"
    elif option is not None:
        yield "--ratio is not used, as no cycle was photographed at its peak alone"
    seen = _photographed(cycles, "R")
    if (unlike := stated_ratio.contradicts(ratio, seen)).any():
        yield (
            f"{name} is {ratio:g}, but the frames of {unlike.sum()} cycles show R = "
            f"{np.median(seen[unlike]):.3g}, which they keep: check the ratio and the load log"
        )


def _unused_by_store(settings: Settings, given: Given, decimal: str | None) -> Iterator[str]:
    """Yield a note for each option that a store has its own answer to."""
    if given.specimen not in (None, settings.handbook):
        yield "--specimen is not used for a store: set [specimen] with `cracktip reprocess`"
    if given.load_max is not None:
        yield "--load-max is not used for a store, whose loads are those of its log"
    if decimal is not None:
        yield "--decimal is not used for a store"
    own = settings.material.yield_MPa
    if own is not None and given.yield_strength not in (None, own):
        yield (
            f"--yield is not used, as the store has material.yield_MPa = {own:g}: "
            "change that with `cracktip reprocess`"
        )


def _with_irwin_zones(cycles: Table, settings: Settings, strength: float) -> Table:
    """Return cycles with the cyclic zone of each ΔK."""
    nu = constraint_nu(settings.material.state, settings.material.build().nu)
    return cycles | {"cyclic_zone_mm": fitting.cyclic_zone(cycles["dK"], 0, strength, nu)}


def _from_store(
    path: Path, name: str, analysis: str | None, given: Given, decimal: str | None
) -> Test:
    experiment = Experiment(path, analysis)
    cycles, settings = stored(experiment).table("growth"), stored(experiment).settings
    cycles = with_all_columns(cycles)
    if not cycles["cycle"].size and stored(experiment).plan.is_monotonic:
        raise InputError(
            f"{path}: it has no cycles, as its loads are those of one slow pull. Use `cracktip "
            "toughness` on it. If it is a fatigue test, add a cycle column to loads.file."
        )
    if not cycles["cycle"].size:
        raise InputError(
            f"{path}: it has no cycles. Run it with loads.file, with cycle and load_N."
        )
    if given.R is not None:
        cycles = _with_ratio(cycles, stored(experiment), given.R)
    strength = settings.material.yield_MPa or given.yield_strength
    if strength and (given.R is not None or settings.material.yield_MPa is None):
        cycles = _with_irwin_zones(cycles, settings, strength)
    notes = [*_about_ratio(cycles, settings.loads.ratio, given.R)]
    notes += _unused_by_store(settings, given, decimal)
    if stored(experiment).plan.cycles_inferred:
        notes.append(
            "its cycles were counted from the frames' loads, so da_dN is right only if every "
            "cycle was photographed"
        )
    if "measured" in cycles["dK_from"]:
        lacks = (
            "a crack length"
            if settings.handbook and np.isfinite(cycles["a_mm"]).any()
            else "[specimen] and a datum"
        )
        measured = "from the measured" if _is_stated(cycles).any() else "the measured range of"
        notes.append(f"dK is {measured} K_I where the handbook's lacks {lacks}")
    kinds = kinds_of_warning(stored(experiment).table())
    notes += [kind.example for kind in kinds if kind.code in OF_THE_TEST]
    if warned := sum("has warnings" in note for note in cycles["notes"]):
        notes.append(f"{warned} of its {cycles['cycle'].size} cycles rest on steps with warnings")
    return Test(name, cycles, settings.handbook, notes, strength)


def _names(paths: Sequence[Path]) -> list[str]:
    """Return a name for each file: its stem, or its folders where files share a stem."""
    places = [path.parent.resolve() / path.name for path in paths]
    names = []
    for place in places:
        alike = [other for other in places if other.stem == place.stem]
        if len(alike) == 1:
            names.append(place.stem)
        elif sum(other.parent == place.parent for other in alike) > 1:
            names.append(place.name)
        else:
            # Folders that all of them have, such as out/, tell none apart.
            shared = set.intersection(*(set(other.parent.parts) for other in alike))
            folders = [part for part in place.parent.parts if part not in shared]
            stem = [place.stem] * (len(alike) < len(places))
            names.append("/".join([*(folders or [place.parent.name]), *stem]))
    pairs = zip(paths, names, strict=True)
    return [name if names.count(name) == 1 else str(path) for path, name in pairs]


def _from_table(
    path: Path, name: str, analysis: str | None, given: Given, decimal: str | None
) -> Iterator[Test]:
    records = read_records(path, decimal, given.specimen.kind if given.specimen else None)
    unused = ["--analysis is not used for a table"] * (analysis is not None)
    for own_name, record in records.items():
        test = from_record(name + own_name.removeprefix(path.stem), record, given)
        yield replace(test, notes=[*test.notes, *unused])


def read_tests(
    sources: str | Path | Iterable[str | Path],
    *,
    analysis: str | None,
    specimen: fitting.Specimen | None,
    load_max_N: float | None,
    R: float | None,
    yield_MPa: float | None,
    decimal: str | None,
) -> list[Test]:
    """Return a test for each store, and for each specimen of each table."""
    given = Given(specimen, load_max_N, R, yield_MPa)
    tests: list[Test] = []
    paths = find_stores([sources] if isinstance(sources, str | Path) else sources)
    for path, name in zip(paths, _names(paths), strict=True):
        if is_store(path) or path.suffix.lower() in (".h5", ".hdf5"):
            tests.append(_from_store(path, name, analysis, given, decimal))
        else:
            tests += _from_table(path, name, analysis, given, decimal)
    return tests
