"""List, try and keep the overrides of a stored analysis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import fitting
from pipeline.engine.correcting import correct_store, corrected_plan
from pipeline.engine.observer import Observer
from pipeline.errors import InputError
from pipeline.inputs.overrides import FrameIndex
from pipeline.store.stored import Stored
from pipeline.study import refit
from pipeline.study.experiment import Experiment, stored


def overrides_of(store: Stored) -> list[dict[str, Any]]:
    """Return an analysis's overrides in order, each with the keys of an [[overrides]] table."""
    return [override.as_data() for override in store.settings.overrides]


def overridden_steps(store: Stored) -> list[list[int]]:
    """Return the steps that each of an analysis's overrides names."""
    plan = store.plan
    index = FrameIndex(plan.frames)
    return [index.steps_of(override) for override in plan.settings.overrides]


def preview(store: Stored, step: int, override: Mapping[str, Any]) -> fitting.Analysis:
    """Return what a step's fits would be with one more override. The store is not touched."""
    plan = corrected_plan(store.plan, [*overrides_of(store), override], store.path)
    return refit.with_other_settings(store, plan, step)


def set_overrides(
    store: Stored, overrides: Sequence[Mapping[str, Any]], observer: Observer
) -> None:
    """Replace an analysis's overrides, refit what they touch, and rewrite the store."""
    correct_store(store.path, store.analysis, overrides, observer)


def correct(
    store: str | Path | Experiment,
    overrides: Sequence[Mapping[str, Any]],
    *,
    analysis: str | None = None,
) -> Experiment:
    """Give a stored analysis a list of overrides, and refit only the cycles that they touch.

    The list replaces the one in the store. So to add an override, pass it after
    ``experiment.overrides``, and to undo one, pass the list without it.

    Parameters
    ----------
    store : str, pathlib.Path or Experiment
        The store, which is rewritten.
    overrides : list of dict
        Each has the keys of an ``[[overrides]]`` table in experiment.toml, such as
        ``{"steps": [12], "exclude": True, "reason": "The light flickered."}``.
        Where two give the same thing for one step, the later wins.
    analysis : str, optional
        The analysis to correct. By default it is the experiment's, or else the run's own.

    Returns
    -------
    Experiment
        The corrected analysis.

    Raises
    ------
    InputError
        If an override is wrong or names no frame. The store is then left as it was.
    """
    if isinstance(store, Experiment):
        analysis = analysis or store.analysis
        store = store.path
    if isinstance(overrides, Mapping):
        raise InputError(
            "overrides must be a list, which replaces the store's. To add one override, pass "
            "[*experiment.overrides, override]."
        )
    experiment = Experiment(store, analysis)
    set_overrides(stored(experiment), overrides, Observer())
    return experiment
