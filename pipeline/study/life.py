"""Predict a life from a case file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fitting
from fitting.basics.yielding import constraint_nu
from fitting.growth import (
    LAWS,
    Block,
    Conditions,
    Conversion,
    Law,
    Life,
    WidePlate,
    largest_initial_crack,
    predict_life,
)
from fitting.growth.counting import rainflow_blocks
from fitting.growth.life import LONGEST_LIFE
from pipeline.errors import InputError
from pipeline.inputs.settings.base import overridden, read_toml, validated
from pipeline.inputs.settings.life import PARAMETER_KEYS, Case, Loading
from pipeline.inputs.spectrum import read_spectrum
from pipeline.inputs.units import NEWTONS
from pipeline.study.saved_laws import SavedLaws

Force = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Prediction:
    """A case's `Life`, the longest crack in mm that lasts its required cycles, and doubts."""

    life: Life
    largest_initial_crack: float
    notes: Sequence[str]


def _law(case: Case, folder: Path) -> tuple[Law, list[float] | None, Conversion | None]:
    section = case.law
    conversion = Conversion(**case.conversion.model_dump()) if case.conversion else None
    if section.fit:
        saved = SavedLaws.read(folder / section.fit)
        return *saved.law(section.name, section.driving_force), conversion or saved.conversion
    values = {
        name: getattr(section, PARAMETER_KEYS.get(name, name))
        for name in LAWS[section.name].parameters
    }
    if section.rate_unit == "m/cycle":
        values["C"] *= 1000
    return Law(section.name, values), None, conversion


def _driving_force(case: Case, conversion: Conversion | None) -> Force | None:
    if case.law.driving_force == "dK_CJP":
        if conversion is None:
            raise ValueError("a law on dK_CJP needs a [conversion] from dK, given or in law.fit")
        return conversion.extrapolated
    share = case.law.effective_share
    return None if share is None else lambda dK: share * dK


def _as_given(loading: Loading, folder: Path) -> list[Block] | np.ndarray:
    """Return the blocks, or else the turning points, in ``loading.unit``."""
    if loading.file:
        return read_spectrum(folder / loading.file, loading)
    if loading.turning_points:
        return np.array(loading.turning_points)
    if loading.max is not None and loading.min is not None:
        return [Block(loading.max, loading.min)]
    return [Block(block.max, block.min, block.cycles or np.inf) for block in loading.blocks]


def _blocks(loading: Loading, folder: Path) -> tuple[list[Block], float | None]:
    """Return the blocks in N or MPa, and the cycles in a pass if rainflow counted them."""
    blocks, counted = _as_given(loading, folder), None
    if isinstance(blocks, np.ndarray):
        blocks = rainflow_blocks(blocks)
        counted = sum(block.cycles for block in blocks)
    scale = NEWTONS.get(loading.unit.lower(), 1.0)
    return [Block(block.high * scale, block.low * scale, block.cycles) for block in blocks], counted


def _doubts(
    case: Case,
    law: Law,
    fitted: list[float] | None,
    conversion: Conversion | None,
    k_range: np.ndarray,
) -> list[str]:
    """``k_range`` holds the least and greatest ΔK of the life."""
    notes: list[str] = []
    if conversion and case.law.driving_force == "dK_CJP":
        notes += filter(None, [conversion.doubt(k_range)])
    driving = (_driving_force(case, conversion) or np.asarray)(k_range)
    if fitted and (driving.min() < 0.95 * fitted[0] or driving.max() > 1.05 * fitted[1]):
        notes.append(
            f"the law was fitted for {case.law.driving_force} of {fitted[0]:.3g} to "
            f"{fitted[1]:.3g}, and is used from {driving.min():.3g} to {driving.max():.3g}"
        )
    usual = float(law.rate(Conditions(20.0, 0.0)))
    if case.law.rate_unit and 0 < usual < np.inf and not 2e-6 < usual < 0.03:
        notes.append(
            f"the law gives {usual:.2g} mm/cycle at dK = 20, odd for a metal: check law.rate_unit"
        )
    return notes


def life(case: str | Path, changes: Mapping[str, Any] | None = None) -> Prediction:
    """Work out the case in a TOML file, with dotted keys changed."""
    path = Path(case)
    given = validated(Case, overridden(read_toml(path), changes or {}), path)
    geometry: fitting.Specimen | WidePlate
    geometry = (
        given.specimen.build()
        if given.specimen
        else WidePlate(given.plate.factor if given.plate else 1)
    )
    material, crack = given.material, given.crack
    try:
        law, fitted, conversion = _law(given, path.parent)
        blocks, counted = _blocks(given.loading, path.parent)
        options: dict[str, Any] = {
            "final": crack.final_mm or np.inf,
            "toughness": material.K_c or np.inf,
            "threshold": material.dK_th,
            "yield_strength": material.yield_MPa,
            "plane_strain_nu": constraint_nu(material.state, material.nu),
            "driving_force": _driving_force(given, conversion),
        }
        if given.retardation:
            options |= {
                "retardation": given.retardation.model,
                "wheeler_exponent": given.retardation.exponent or 1,
            }
        found = predict_life(law, geometry, blocks, crack.initial_mm, **options)
        largest = np.nan
        if crack.required_cycles:
            largest = largest_initial_crack(law, geometry, blocks, crack.required_cycles, **options)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None

    spans = [max(block.high, 0) - max(block.low, 0) for block in blocks]
    notes = _doubts(
        given, law, fitted, conversion, geometry.K([min(spans), max(spans)], found.a[[0, -1]])
    )
    if isinstance(geometry, fitting.Specimen):
        notes += geometry.assumptions
        notes += geometry.doubts(
            max(block.high for block in blocks), found.a[-1], material.yield_MPa
        )
    if counted:
        passes = f", so the life is {found.cycles / counted:,.1f} passes"
        notes.append(
            f"rainflow counts {counted:,.0f} cycles in each pass through the turning points"
            + passes * bool(np.isfinite(found.cycles))
        )
    if found.still_growing:
        notes.append(
            f"the crack does not quite stop, but it lasts over {LONGEST_LIFE:.0e} cycles, "
            "which is taken as an arrest"
        )
    if crack.required_cycles and np.isnan(largest):
        notes.append("even the shortest crack that this geometry covers fails too soon")
    return Prediction(found, largest, notes)
