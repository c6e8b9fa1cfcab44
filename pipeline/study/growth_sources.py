"""Read the tests of a campaign from stores and from a-N tables."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

import fitting
from pipeline.errors import InputError
from pipeline.inputs.readings import Readings, read_readings
from pipeline.results import growth_columns as columns
from pipeline.results.cycles import Cycle
from pipeline.results.plausibility import OF_THE_TEST
from pipeline.results.summary import kinds_of_warning
from pipeline.results.table import Table, tabulate
from pipeline.results.validity import Test
from pipeline.store.layout import find_stores, is_store
from pipeline.study.experiment import Experiment, stored


def _whole(cycles: Table) -> Table:
    """With the columns that a table or an early store lacks."""
    table = tabulate([Cycle(0, np.nan)] * cycles["cycle"].size, columns.GROWTH) | cycles
    with np.errstate(divide="ignore", invalid="ignore"):
        return table | {"K_max": table["dK"] / (1 - np.maximum(table["R"], 0))}


def _from_store(path: Path, analysis: str | None) -> Test:
    experiment = Experiment(path, analysis)
    cycles, settings = stored(experiment).table("growth"), stored(experiment).settings
    cycles = _whole(cycles)
    if not cycles["cycle"].size and stored(experiment).plan.is_monotonic:
        raise InputError(
            f"{path}: it has no cycles, as its loads are those of one slow pull. Use `cracktip "
            "toughness` on it. If it is a fatigue test, add a cycle column to loads.file."
        )
    if not cycles["cycle"].size:
        raise InputError(
            f"{path}: it has no cycles. Run it with loads.file, with cycle and load_N."
        )
    notes = []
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
        notes.append(f"dK is the measured range of K_I where the handbook's lacks {lacks}")
    kinds = kinds_of_warning(stored(experiment).table())
    notes += [kind.example for kind in kinds if kind.code in OF_THE_TEST]
    if warned := sum("has warnings" in note for note in cycles["notes"]):
        notes.append(f"{warned} of its {cycles['cycle'].size} cycles rest on steps with warnings")
    return Test(path.stem, cycles, settings.handbook, notes, settings.material.yield_MPa)


def _from_readings(
    name: str,
    readings: Readings,
    specimen: fitting.Specimen | None,
    given: Mapping[str, float | None],
) -> Test:
    table = _whole(readings)
    for key in ("load_max_N", "R"):
        table[key] = np.where(np.isnan(table[key]), np.array(given[key], float), table[key])
    high = table["load_max_N"]
    table["load_min_N"] = np.where(
        np.isnan(table["load_min_N"]), high * table["R"], table["load_min_N"]
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        table["R"] = np.where(np.isnan(table["R"]), table["load_min_N"] / high, table["R"])
    table["advance_mm"], notes = table["a_mm"] - table["a_mm"][:1], []
    if "dK" in readings:
        table["dK_from"][:] = "table"
    elif specimen is not None and np.isfinite(high + table["R"]).any():
        table["dK"] = specimen.K(high - np.maximum(table["load_min_N"], 0), table["a_mm"])
        table["dK_from"][:] = "handbook"
        for row in range(high.size):
            table["notes"][row] = "; ".join(
                specimen.doubts(high[row], table["a_mm"][row], given["yield"])
            )
    else:
        notes.append("dK needs --specimen, --width-mm, --thickness-mm, --load-max and --ratio")
    if given["yield"]:
        table["cyclic_zone_mm"] = fitting.cyclic_zone(table["dK"], 0, given["yield"])
    return Test(name, _whole(table), specimen, notes, given["yield"])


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
    given = {"load_max_N": load_max_N, "R": R, "yield": yield_MPa}
    tests: list[Test] = []
    for path in find_stores([sources] if isinstance(sources, str | Path) else sources):
        if is_store(path) or path.suffix.lower() in (".h5", ".hdf5"):
            test = _from_store(path, analysis)
            tests.append(
                replace(test, name=str(path)) if any(t.name == test.name for t in tests) else test
            )
        else:
            tests += [
                _from_readings(*named, specimen, given)
                for named in read_readings(path, decimal).items()
            ]
    return tests
