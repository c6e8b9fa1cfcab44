"""Make a stored step's fits again, as they were or with other settings."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, replace
from pathlib import Path

import fitting
from fitting.analysis import analyse_problem
from fitting.cycle.fit import CycleFit
from fitting.fits import Problem
from pipeline.engine.automatic import is_final, read_automatic
from pipeline.engine.driver import complete
from pipeline.engine.executors import open_executor
from pipeline.engine.job import Job
from pipeline.engine.keys import Keys
from pipeline.engine.observer import Observer
from pipeline.engine.rounds import Made
from pipeline.inputs.plan import Plan
from pipeline.inputs.settings.changes import differences
from pipeline.results.shared import Shared
from pipeline.results.speeds import Speed
from pipeline.stages.fit import options_of
from pipeline.store import steps
from pipeline.store.journal import Journal
from pipeline.store.layout import Place, analysis_group, open_store
from pipeline.store.stored import Stored, field_at

#: Gives where a step's fits are, and its field.
Places = Callable[[int], tuple[Place | None, Place | None]]


def _differs_only_by_overrides(store: Stored, plan: Plan) -> bool:
    """Tell whether a store's automatic results are those of a plan that was made from its own."""
    old = store.plan
    if plan.view != old.view or differences(old.settings, plan.settings):
        return False
    with open_store(store.path) as file:
        return is_final(analysis_group(file, store.analysis))


@contextmanager
def trial(
    store: Stored, plan: Plan, shared: Shared | None = None, chosen: dict[int, Made] | None = None
) -> Iterator[Job]:
    """Work through a plan in a scratch folder, reusing whatever the store has."""
    numbers = [frame.step for frame in plan.frames]
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Journal(store.path, Path(folder), only=numbers)) as journal,
        open_executor() as executor,
    ):
        automatic = None
        if _differs_only_by_overrides(store, plan):
            automatic = read_automatic(journal, store.analysis, plan)
        job = Job(
            plan, journal, store.analysis, [], Observer(), shared, chosen, automatic=automatic
        )
        complete(job, executor)
        yield job


def _analysis(store: Stored, plan: Plan, places: Places, step: int, lead: int) -> fitting.Analysis:
    """Fit a step with the geometry that is stored for it, or for the ``lead`` that it follows."""
    fits, settings = places(step)[0], plan.settings
    assert fits is not None
    found, options = fits.read(steps.read_findings), options_of(settings)
    field = field_at(places(step)[1], settings, plan.view)
    if found.tip is None or found.status != "ok" or field is None:
        raise store.lacking(step, "fit", found)
    # An inherited tip, or a step of an earlier release, has a set-up of its own and no cycle.
    lends = places(lead)[0] if found.tip.borrowed and not found.inherited else None
    follows = lends is not None and lends.read(lambda group: "cycle" in group)
    peak = field_at(places(lead)[1], settings, plan.view) if follows else field
    assert peak is not None
    with (lends if lends and follows else fits).open() as group:
        geometry = steps.read_geometry(group, settings.build_material(), peak.x.shape)
    assert geometry is not None
    problem = Problem.of(peak, geometry.peak)
    if follows:
        return CycleFit(problem, geometry, options, rivals=False).step(field, sensitivity=True)
    options, borrowed = replace(options, classic=geometry.classic), found.tip.borrowed
    return analyse_problem(problem, options, borrowed=borrowed, rivals=not borrowed)


def as_stored(store: Stored, step: int) -> fitting.Analysis:
    """Return a step's fits, with the values, error bars and warnings that its table has."""

    def places(step: int) -> tuple[Place | None, Place | None]:
        return store.place(step), store.place(step, "field")

    analysis = _analysis(store, store.plan, places, step, store.lead_of(step))
    warnings = store.warnings(step)
    return analysis if warnings is None else replace(analysis, warnings=warnings)


def _speeds_alone(store: Stored, plan: Plan) -> Shared | None:
    """Return the stored speeds at a plan's scale, since one step cannot measure its own."""
    if (shared := store.shared) is None or not shared.speeds:
        return None
    new, old = plan.view, store.plan.view
    scale = new.mm_per_px / old.mm_per_px if new and old else 1.0
    speeds = {
        step: tuple(Speed(*(scale * part for part in astuple(speed))) for speed in own)
        for step, own in shared.speeds.items()
    }
    return Shared(speeds=speeds)


def _still_shared(store: Stored, plan: Plan, step: int) -> Shared | None:
    """Return what the stored test showed of its lens and its reference, if that still applies."""
    old = store.plan
    if plan.view != old.view or plan.settings.material != old.settings.material:
        return _speeds_alone(store, plan)
    if (shared := store.shared) is None and (setup := store.setup(step)):
        optics = setup.optics or fitting.Optics()
        steadiness = {frame.step: optics.steadiness for frame in plan.frames if optics.steadiness}
        shared = Shared(optics.known, setup.old_tip, steadiness)
    if shared is None:
        return None
    same_body = plan.settings.body_is_open and plan.settings.specimen == old.settings.specimen
    same_tips = plan.settings.tip == old.settings.tip and plan.settings.fit.corrections
    return replace(
        shared,
        old_tip=shared.old_tip if plan.seeks_old_tip else None,
        inherited={},
        placed=shared.placed if same_tips else {},
        body=shared.body if same_body else None,
    )


def _first_stages(store: Stored, numbers: Sequence[int]) -> dict[int, Made]:
    """Return the keys by which some stored steps stand for their own first stages."""
    chosen = {}
    for step in numbers:
        attrs = store.automatic_place(step).read(lambda group: dict(group.attrs))
        if key := attrs.get("first_stage_key"):
            chosen[step] = Made(step, key, attrs["field_key"])
    return chosen


def with_other_settings(store: Stored, plan: Plan, step: int) -> fitting.Analysis:
    """Return what a step's fits would be under a plan with other settings.

    Only its own cycle is fitted again. That keeps its tip and annulus, unless a setting that they
    were chosen by has changed.
    """
    store.place(step)  # which refuses a step that there is not
    if plan.settings == store.plan.settings and plan.view == store.plan.view:
        return as_stored(store, step)
    same_choices = Keys(plan).first_settings == Keys(store.plan).first_settings
    plan = plan.around(step)
    chosen = _first_stages(store, [frame.step for frame in plan.frames]) if same_choices else {}
    with trial(store, plan, _still_shared(store, plan, step), chosen) as job:
        whole = next(own for own in job.tables().steps() if own.number == step)
        analysis = _analysis(store, plan, job.places, step, whole.tip_step)
    return replace(analysis, warnings=whole.doubts)
