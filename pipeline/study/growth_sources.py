"""Read the tests of a campaign from stores and from a-N tables."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import fitting
from pipeline.errors import InputError
from pipeline.inputs.readings import read_records
from pipeline.results.plausibility import OF_THE_TEST
from pipeline.results.summary import kinds_of_warning
from pipeline.results.validity import Test
from pipeline.store.layout import find_stores, is_store
from pipeline.study.experiment import Experiment, stored
from pipeline.study.table_tests import Given, from_record, with_all_columns


def _from_store(path: Path, analysis: str | None) -> Test:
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
    for path in find_stores([sources] if isinstance(sources, str | Path) else sources):
        if is_store(path) or path.suffix.lower() in (".h5", ".hdf5"):
            test = _from_store(path, analysis)
            tests.append(
                replace(test, name=str(path)) if any(t.name == test.name for t in tests) else test
            )
        else:
            records = read_records(path, decimal, specimen.kind if specimen else None)
            tests += [from_record(name, record, given) for name, record in records.items()]
    return tests
