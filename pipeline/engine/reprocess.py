"""Add an analysis with other settings to stores, redoing only what the change affects."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.engine.automatic import stored_automatic
from pipeline.engine.driver import drive
from pipeline.engine.earlier import with_stored_overrides
from pipeline.engine.executors import open_executor
from pipeline.engine.job import Job
from pipeline.engine.observer import Observer
from pipeline.engine.starting import are_long
from pipeline.errors import InputError, RunError
from pipeline.inputs import plan as planning
from pipeline.inputs.overrides import require_matches
from pipeline.inputs.settings.changes import differences, require_changeable
from pipeline.store import plans
from pipeline.store.journal import Journal
from pipeline.store.layout import DEFAULT_ANALYSIS, analysis_group, find_stores, open_store


class Reprocessed(NamedTuple):
    """What became of one store. ``outcome`` is done, refused or failed."""

    store: str
    outcome: str
    steps: float = nan
    ok: float = nan
    warned: float = nan
    correlated: float = nan
    fitted: float = nan
    message: str = ""


def _open_job(
    store: Path,
    changes: Mapping[str, Any],
    name: str,
    base: str | None,
    force: bool,
    observer: Observer,
) -> Job:
    with open_store(store):
        journal = Journal(store)
    try:
        with open_store(store) as file:
            plan = planning.with_changes(
                plans.read_plan(analysis_group(file, base)), changes, store
            )
            settings = plan.settings
            names = list(file["analyses"])
            if name in names and not force:
                old = plans.salvage_settings(file["analyses"][name])
                unlike = differences(old.settings, settings)
                unlike += ["the hardening curve differs"] * (
                    old.tensile_table != plan.tensile_table
                )
                if unlike:
                    raise InputError(
                        f"{store}: it has an analysis {name!r} in which {unlike[0]}. "
                        "Choose another --name, or add --force to replace it."
                    )
        if any(key.startswith("hardening") for key in changes):
            for sentence in plan.curve_in_words:
                observer.note(sentence)
        if "overrides" in changes:
            require_matches(settings.overrides, plan.frames, store)
        if name != base or "overrides" in changes:
            plan = replace(plan, declared_overrides=tuple(settings.overrides))
            plan = with_stored_overrides(store, name, plan, observer)
        if settings.fields or (plan.reference and plan.reference.stored):
            planning.check(
                replace(plan, frames=[f for f in plan.frames if f.source.stored] or plan.frames)
            )
        automatic = None
        if "overrides" in changes:
            automatic = stored_automatic(journal, base or DEFAULT_ANALYSIS, plan)
        if not automatic:
            observer.begin(store.name, len(plan.frames))
        others = [other for other in names if other != name]
        return Job(plan, journal, name, others, observer, automatic=automatic)
    except BaseException:
        journal.close()
        raise


def _failure(store: Path, error: Exception) -> Reprocessed:
    message, outcome = str(error), "refused" if isinstance(error, InputError) else "failed"
    if not isinstance(error, InputError | RunError):
        message = f"{store}: it could not be processed, and may be damaged ({error!r})."
    return Reprocessed(str(store), outcome, message=message)


def _finish(store: Path, job: Job) -> Reprocessed:
    table = job.write()
    job.journal.absorbed()
    good = table["status"] == "ok"
    counts = good.size, good.sum(), (good & (table["warnings"] != "")).sum()
    return Reprocessed(str(store), "done", *counts, job.correlated, len(job.computed))


def reprocess_stores(
    stores: Iterable[str | Path],
    changes: Mapping[str, Any],
    name: str,
    observer: Observer,
    *,
    base: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> list[Reprocessed]:
    """Add a named analysis to each store, carrying on past any that fails."""
    if not re.fullmatch(r"\w[\w .+=-]{0,99}", name) or name == DEFAULT_ANALYSIS:
        raise InputError(
            f"--name {name!r}: use letters, digits, spaces and ._+=-, and not {DEFAULT_ANALYSIS!r}."
        )
    require_changeable(changes)
    paths = find_stores(stores)
    summary: dict[Path, Reprocessed] = {}
    opened: dict[Job, Path] = {}

    def open_jobs() -> Iterator[Job]:
        for store in paths:
            try:
                job = _open_job(store, changes, name, base, force, observer)
            except Exception as error:  # one bad store must not stop the rest
                summary[store] = _failure(store, error)
            else:
                opened[job] = store
                yield job

    try:
        with open_executor(jobs, scheduler, long=jobs is None and are_long(paths)) as executor:
            for job, stopped in drive(open_jobs(), executor):
                store = opened[job]
                try:
                    summary[store] = _failure(store, stopped) if stopped else _finish(store, job)
                except Exception as error:
                    summary[store] = _failure(store, error)
                job.journal.close()
                del opened[job]
    finally:
        for job in opened:
            job.journal.close()
    return [summary[store] for store in paths]
