"""Gather a toughness test's results, its table of steps and its checks."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitting.basics.field import Real
from fitting.toughness import checks
from fitting.toughness.record import broken, in_valleys
from pipeline.errors import InputError
from pipeline.results.step import Estimate
from pipeline.results.table import Table
from pipeline.study import tearing
from pipeline.study.experiment import Experiment, stored
from pipeline.study.toughness import initial, linear, resistance
from pipeline.study.toughness.conditions import Conditions
from pipeline.study.toughness.result import Construction, Toughness, Workings

#: The table's columns, in order.
COLUMNS = (
    *("step", "load_N", "a_mm", "advance_mm", "K_eff", "J_plastic", "J_area", "delta5_mm"),
    *("ctoa_deg", "a_mm_std", "advance_mm_std", "J_plastic_std", "delta5_mm_std", "ctoa_deg_std"),
    *("travel_mm", "opening_mm", "advance_eff_mm", "K_eff_valid", "J_from", "on_curve", "fitted"),
    *("image", "status", "note"),
)
#: CTOA is steady once the faces that it is measured on are all new, with some to spare; mm.
STEADY_ADVANCE = 2.0


def _unloaded(test: Conditions, construction: Construction | None) -> NDArray[np.bool_]:
    """Tell which steps lie on partial unloadings, by the best gauge that each step has."""
    unloaded = in_valleys(test.load)
    for record in (construction and construction.record, test.logged("travel")):
        if record and record.first_slope:
            unloaded = np.where(record.known, record.unloaded, unloaded)
    return unloaded


def _steady_ctoa(angles: Real) -> Estimate:
    angles = angles[np.isfinite(angles)]
    if angles.size < 2:
        return Estimate()
    return Estimate(float(angles.mean()), float(angles.std(ddof=1)))


def _greatest(values: Real) -> float:
    return float(np.fmax.reduce(values, initial=math.nan))


def _step_notes(test: Conditions, reasons: list[NDArray[np.str_]]) -> list[str]:
    """Return each step's reasons, or else the one reason why it was not measured at all."""
    notes = []
    for i, step in enumerate(test.results["step"].tolist()):
        own = [str(reason[i]) for reason in reasons]
        if test.results["status"][i] != "ok" and np.isnan(test.growth["advance_mm"][i]):
            own = [str(doubt) for doubt in test.store.findings(step).doubts[:1]] or own
        notes.append("; ".join(filter(None, own)))
    return notes


def _labelled(name: str, notes: NDArray[np.object_]) -> NDArray[np.str_]:
    return np.array([f"{name}: {note}" if note else "" for note in notes])


def _where_lacking(values: Real, words: str) -> NDArray[np.str_]:
    """Return words for the gaps in a column. If it is empty, the test's own notes say why."""
    return np.where(np.isnan(values) & np.isfinite(values).any(), words, "")


def _why_no_area_J(test: Conditions, J: Real) -> NDArray[np.str_]:
    lacking = _where_lacking(J, "J_area: it needs a load, a travel and a length")
    if (travel := test.logged("travel")) is None:
        return lacking
    words = "J_area: its formula does not hold on an unloading"
    return np.where(travel.unloaded & (lacking != ""), words, lacking)


def _on_curve(test: Conditions, construction: Construction | None) -> NDArray[np.bool_]:
    """Tell which steps belong on the resistance curves."""
    excluded = test.results["status"] == "excluded"
    off = _unloaded(test, construction) | broken(test.load) | excluded | test.is_fatigue
    return np.asarray(~off)


def _table(
    test: Conditions, construction: Construction | None, notes: list[str]
) -> tuple[Table, Real]:
    """Return every column but ``fitted``, and the K-R curve's margins."""
    unloaded, is_broken = _unloaded(test, construction), broken(test.load)
    on_curve = _on_curve(test, construction)
    delta5, ctoa = tearing.delta5(test.store), tearing.ctoa(test.store)
    k_curve, Js = linear.k_curve(test), resistance.both_Js(test, notes)
    reasons = [
        np.where(unloaded & ~is_broken, "on an unloading", ""),
        np.where(is_broken & (not test.is_fatigue), "the load has fallen away", ""),
        _where_lacking(test.load, "no load"),
        _where_lacking(test.advance, "no crack tip"),
        np.where(k_curve["margin"] == 0, "K_eff: the plastic zone takes the whole ligament", ""),
        _labelled("J_plastic", resistance.field_notes(test)),
        _why_no_area_J(test, Js["J_area"]),
        _labelled("delta5", delta5["note"]),
        _labelled("CTOA", ctoa["note"]),
    ]
    nothing = np.full(test.load.size, np.nan)
    table = test.results | test.growth | k_curve | Js | delta5 | ctoa
    table |= {
        "travel_mm": np.array([frame.travel for frame in test.store.plan.frames]),
        "opening_mm": construction.record.displacement if construction else nothing,
        "K_eff_valid": (k_curve["margin"] >= 1).astype(int),
        "on_curve": on_curve.astype(int),
        "note": np.array(_step_notes(test, reasons), object),
    }
    return table, k_curve["margin"][on_curve]


def toughness(
    store: str | Path | Experiment,
    *,
    analysis: str | None = None,
    initial_length_mm: float | None = None,
) -> Toughness:
    """Work out the fracture toughness that one slow pull to failure shows.

    It gives K_Q (ASTM E399), the K-R curve (E561), the J-R curve with J_Q (E1820), and δ5 and CTOA
    (E2472). What the test cannot support is NaN, and the notes say why.

    Parameters
    ----------
    store
        The path of a store, or an open `Experiment`.
    analysis
        A named analysis, in place of the run's own or the open one.
    initial_length_mm
        The crack's length before tearing, as measured on the fracture surface, mm. Without it, the
        length comes from the frames.

    Returns
    -------
    Toughness
        The results, with a table of the steps and the outcome of each check.
    """
    if initial_length_mm is not None and not 0 < initial_length_mm < math.inf:
        raise InputError(f"The initial length must be above 0 mm, not {initial_length_mm}.")
    if isinstance(store, Experiment):
        analysis = analysis or store.analysis
        store = store.path
    notes: list[str] = []
    test = Conditions.read(stored(Experiment(store, analysis)), notes, initial_length_mm)
    construction = linear.construct(test, notes)
    test = initial.settled(test, _on_curve(test, construction), notes)
    K_Q = linear.provisional_K(test, construction)
    table, margins = _table(test, construction, notes)
    on_curve = table["on_curve"] == 1
    curve = resistance.fit_resistance(test, table, on_curve, notes)
    table["fitted"] = (curve.fitted if curve else np.zeros_like(on_curve)).astype(int)

    torn, sizes = on_curve & test.growth["torn"] & bool(curve), test.sizes
    made = [
        *checks.check_K_Q(sizes, K_Q.value, construction.secant if construction else None),
        *checks.check_K_curve(margins),
        *checks.check_J_Q(sizes, curve),
        *checks.check_J_curve(sizes, _greatest(table["J"][torn]), _greatest(test.advance[torn])),
        *checks.check_low_constraint(sizes),
    ]
    return Toughness(
        name=Path(store).stem,
        steps=pd.DataFrame({name: table[name] for name in COLUMNS}),
        notes=tuple(notes),
        yield_strength=test.yield_strength,
        flow_strength=test.flow_strength,
        K_Q=K_Q.value,
        K_Q_std=K_Q.std,
        _workings=Workings(
            initial_length=test.initial_length,
            initial_length_from=test.length_from,
            steady_ctoa=_steady_ctoa(table["ctoa_deg"][on_curve & (test.advance > STEADY_ADVANCE)]),
            construction=construction,
            curve=curve,
            check_list=tuple(made),
        ),
    )
