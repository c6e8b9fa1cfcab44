"""What a toughness test gives, and its summary as plain data."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from fitting.basics.field import Real
from fitting.toughness.checks import Check, all_passed
from fitting.toughness.j_curve import JCurve, PowerLaw
from fitting.toughness.record import Record
from fitting.toughness.secant import Secant
from pipeline.files import replacing
from pipeline.outputs import starts_with
from pipeline.results.step import Estimate
from pipeline.results.summary import with_error

_FORMAT = "cracktip toughness"
#: Tells whether a file is a summary that `write_summary` wrote.
is_summary_file = starts_with(f'{{\n "format": "{_FORMAT}"')
_UNITS = {"K": "MPa√m", "J": "N/mm", "C1": "N/mm, for Δa in mm"}
#: The main columns, and the decimals to which each is shown.
_DECIMALS = {"step": 0, "load_N": 1, "a_mm": 2, "advance_mm": 2, "K_eff": 2, "J_plastic": 2}
_DECIMALS |= {"J_area": 2, "delta5_mm": 4, "ctoa_deg": 2}


@dataclass(frozen=True)
class Construction:
    """The record that was searched for P_Q, what measured its opening, and the secant if found."""

    gauge: str
    record: Record
    secant: Secant | None


@dataclass(frozen=True, eq=False)
class Workings:
    """What the results were worked out from. The figures need it; users are not promised it."""

    initial_length: Estimate
    initial_length_from: str
    steady_ctoa: Estimate
    construction: Construction | None
    curve: JCurve | None
    check_list: tuple[Check, ...]

    @property
    def power_law(self) -> PowerLaw | None:
        """The fitted J-R curve, with its covariance."""
        return self.curve.law if self.curve else None


@dataclass(frozen=True, eq=False, repr=False)
class Toughness:
    """The results of a fracture toughness test. A value that cannot be had is NaN.

    Attributes
    ----------
    name
        The store's name.
    steps
        A row for each step, as in the command's CSV file.
    checks
        A row for each check: its ``standard``, the result that it is ``of``, the ``check``, its
        ``outcome`` and its ``figures``.
    notes
        What was assumed, and why anything is missing.
    K_Q, K_Q_std
        The provisional toughness and its standard deviation, MPa√m.
    J_Q, J_Q_std
        The provisional J at the onset of tearing, N/mm.
    C1, C1_std, C2, C2_std
        The J-R curve is J = C1 Δa^C2, in N/mm and mm.
    """

    name: str
    steps: pd.DataFrame
    notes: tuple[str, ...]
    yield_strength: float
    flow_strength: float
    K_Q: float
    K_Q_std: float
    _workings: Workings

    @property
    def checks(self) -> pd.DataFrame:
        return pd.DataFrame(self._workings.check_list)

    @property
    def law(self) -> Callable[[ArrayLike], Real] | None:
        """The fitted J-R curve, which can be called with an advance in mm."""
        return self._workings.power_law

    @property
    def C1(self) -> float:
        law = self._workings.power_law
        return law.C1 if law else math.nan

    @property
    def C2(self) -> float:
        law = self._workings.power_law
        return law.C2 if law else math.nan

    @property
    def C1_std(self) -> float:
        law = self._workings.power_law
        return law.stds[0] if law else math.nan

    @property
    def C2_std(self) -> float:
        law = self._workings.power_law
        return law.stds[1] if law else math.nan

    @property
    def J_Q(self) -> float:
        return self._workings.curve.J_Q if self._workings.curve else math.nan

    @property
    def J_Q_std(self) -> float:
        return self._workings.curve.J_Q_std if self._workings.curve else math.nan

    @property
    def K_Ic(self) -> float:
        """K_Q if it passed every check, and else NaN."""
        return self.K_Q if all_passed(self._workings.check_list, "K_Q") else math.nan

    @property
    def J_Ic(self) -> float:
        """J_Q if it passed every check, and else NaN."""
        return self.J_Q if all_passed(self._workings.check_list, "J_Q") else math.nan

    @property
    def J_from(self) -> str:
        """Where the fitted points' J came from: the field, the record, or both."""
        return " and ".join(sorted(set(self.steps.loc[self.steps["fitted"] == 1, "J_from"])))

    def _in_words(self, name: str, value: float, std: float, unit: str) -> tuple[str, str]:
        """Return a provisional value under the name that its checks allow."""
        if math.isnan(value):
            return name, "None: see the notes."
        words = f"{with_error(value, std)} {unit}"
        if all_passed(self._workings.check_list, name):
            return name.replace("Q", "Ic"), f"{words}. It is valid: {name} passed every check."
        outcomes = [check.outcome for check in self._workings.check_list if check.of == name]
        counts = [f"{outcomes.count(o)} {o}" for o in ("failed", "not made") if o in outcomes]
        return name, f"{words}, provisional. Of {len(outcomes)} checks: {', '.join(counts)}."

    def findings(self) -> list[tuple[str, str]]:
        """Return each main result's name, and a sentence that gives it."""
        found = [self._in_words("K_Q", self.K_Q, self.K_Q_std, _UNITS["K"])]
        if self._workings.construction and (secant := self._workings.construction.secant):
            loads = f"P_Q {secant.P_Q:.5g} N and P_max {secant.P_max:.5g} N"
            gauge = self._workings.construction.gauge
            found.append(("Record", f"Type {secant.record_type}, with {loads}, by the {gauge}."))
        found.append(self._in_words("J_Q", self.J_Q, self.J_Q_std, _UNITS["J"]))
        if self.law:
            C1, C2 = with_error(self.C1, self.C1_std), with_error(self.C2, self.C2_std)
            points = f"{self.steps['fitted'].sum()} points with J from the {self.J_from}"
            found.append(("J-R curve", f"J = C1 Δa^C2 with C1 {C1} and C2 {C2}, on {points}."))
        if math.isfinite(self._workings.initial_length.value):
            found.append(
                ("Crack", f"{with_error(*self._workings.initial_length)} mm long at first.")
            )
        if math.isfinite(self._workings.steady_ctoa.value):
            found.append(("CTOA", f"{with_error(*self._workings.steady_ctoa)}° in steady tearing."))
        return found

    def overview(self) -> dict[str, list[str]]:
        """Return the main columns of `steps` as text, rounded for reading."""
        shown = {
            name: ["" if math.isnan(x) else f"{x:z.{places}f}" for x in self.steps[name]]
            for name, places in _DECIMALS.items()
        }
        return shown | {"status": self.steps["status"].tolist()}

    def summary(self) -> dict[str, Any]:
        """Return what the command's JSON file holds. A value that cannot be had is None."""
        names = ["K_Q", "J_Q", "C1", "C2"]
        names += [*(f"{name}_std" for name in names), "K_Ic", "J_Ic"]
        secant = self._workings.construction.secant if self._workings.construction else None
        numbers = {name: getattr(self, name) for name in names} | {
            "P_Q_N": secant.P_Q if secant else math.nan,
            "P_max_N": secant.P_max if secant else math.nan,
            "secant": secant.ratio if secant else math.nan,
            "a0_mm": self._workings.initial_length.value,
            "a0_mm_std": self._workings.initial_length.std,
            "yield_MPa": self.yield_strength,
            "flow_MPa": self.flow_strength,
            "ctoa_deg": self._workings.steady_ctoa.value,
            "ctoa_deg_std": self._workings.steady_ctoa.std,
        }
        return {
            "format": _FORMAT,
            **{name: float(x) if math.isfinite(x) else None for name, x in numbers.items()},
            "K_Q_valid": math.isfinite(self.K_Ic),
            "J_Q_valid": math.isfinite(self.J_Ic),
            "record_type": secant.record_type if secant else None,
            "gauge": self._workings.construction.gauge if self._workings.construction else None,
            "J_from": self.J_from or None,
            "a0_from": self._workings.initial_length_from
            if self._workings.initial_length.value > 0
            else None,
            "units": _UNITS,
            "checks": [check._asdict() for check in self._workings.check_list],
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [f"{name}: {words}" for name, words in self.findings()]
        return "\n".join([*lines, *(f"! {note}" for note in self.notes)])


def workings(result: Toughness) -> Workings:
    """Return what a result was worked out from."""
    return result._workings  # noqa: SLF001


def write_summary(path: Path, result: Toughness) -> None:
    """Write the summary as strict JSON, whole or not at all."""
    with replacing(path) as draft:
        text = json.dumps(result.summary(), indent=1, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8", newline="\n")
