"""A finished store, for notebooks and scripts."""

import html
import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import NDArray

import dic
import fitting
from pipeline.errors import InputError
from pipeline.inputs.plan import with_changes
from pipeline.results.columns import RESULTS
from pipeline.results.summary import headline, overview
from pipeline.results.table import Table, tabulate
from pipeline.store.layout import analysis_group, open_store
from pipeline.store.stored import Stored, field_at
from pipeline.study import opening, plasticity, probes, refit
from pipeline.study.paths import paths

if TYPE_CHECKING:
    import xarray

Changes = Mapping[str, Any]


def as_frame(columns: Table) -> pd.DataFrame:
    """A stored table as a DataFrame, with cycles as whole numbers where they all are."""
    frame = pd.DataFrame(columns)
    if "cycle" in frame and (frame["cycle"] % 1 == 0).all():
        frame["cycle"] = frame["cycle"].astype(int)
    return frame


def stored(experiment: "Experiment") -> Stored:
    """The reader behind an experiment, which has more than is promised to users."""
    return Stored(experiment.path, experiment.analysis)


class Experiment:
    """One analysis in a store. It holds no file open, and reads only what is asked for.

    Steps are numbered from 1, as in `results`.
    """

    def __init__(self, path: str | Path, analysis: str | None = None) -> None:
        #: The store.
        self.path = Path(path).absolute()
        with open_store(Path(path)) as file:
            #: The name of this analysis.
            self.analysis: str = analysis_group(file, analysis).name.rpartition("/")[2]
        self._stored = stored(self)

    @property
    def analyses(self) -> list[str]:
        """The names of all the store's analyses."""
        with open_store(self.path) as file:
            return list(file["analyses"])

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting that was in force, defaults included."""
        return self._stored.settings.as_data()

    @property
    def overrides(self) -> list[dict[str, Any]]:
        """The corrections in force, each with the keys of an ``[[overrides]]`` table."""
        return [override.as_data() for override in self._stored.settings.overrides]

    @property
    def versions(self) -> dict[str, str]:
        """Of the program and libraries that made this analysis."""
        return self._stored.versions

    @property
    def results(self) -> pd.DataFrame:
        """One row for each load step."""
        return as_frame(self._stored.table())

    @property
    def growth(self) -> pd.DataFrame:
        """One row for each load cycle: crack length, da/dN and the ranges of K."""
        return as_frame(self._stored.table("growth"))

    @property
    def tips(self) -> pd.DataFrame:
        """`results` with a row for each tip. ``tip_id`` names the same tip in every step."""
        return as_frame(self._stored.tips())

    @property
    def tip_growth(self) -> pd.DataFrame:
        """`growth` with a row for each tip."""
        return as_frame(self._stored.tips("growth"))

    def image(self, step: int | None = None) -> NDArray[Any]:
        """A step's frame in grey or, with no step, the reference."""
        plan = self._stored.plan
        if plan.settings.images is None:
            raise InputError(f"{self.path}: it was made from exported fields, and has no images.")
        if step is None:
            return plan.reference_for(1).grey()
        self._stored.place(step)
        return plan.frames[step - 1].source.grey()

    def correlation(self, step: int) -> dic.Correlation:
        """A step's correlation, in pixels, with each point's status."""
        measurement = self._stored.measurement(step)
        if measurement is None or measurement.correlation is None:
            raise self._stored.lacking(step, "correlation")
        return measurement.correlation

    def field(self, step: int) -> fitting.Field:
        """A step's displacements in the specimen frame."""
        plan = self._stored.plan
        if (field := field_at(self._stored.place(step, "field"), plan.settings, plan.view)) is None:
            raise self._stored.lacking(step, "field")
        return field

    def cracks(self, step: int | None = None) -> pd.DataFrame:
        """Points along every crack's path, with the opening and sliding there; K or no K."""
        return as_frame(paths(self._stored, step))

    def line(
        self, step: int, start: probes.Point, end: probes.Point, *, points: int | None = None
    ) -> pd.DataFrame:
        """Return the displacement and strain along a straight line, in one step.

        Each value comes from the measured points on its own face, so a line may cross the crack.

        Parameters
        ----------
        step
            Its number, from 1.
        start, end
            (x, y) in the specimen frame, mm, in the step's reference.
        points
            How many, evenly spaced. Default: as close together as the field's own.

        Returns
        -------
        pandas.DataFrame
            A row for each point. ``s_mm`` is the distance from ``start``. ``u_mm`` and ``v_mm``
            are as measured, with any rigid motion. ``exx``, ``eyy`` and ``exy`` are Green-Lagrange
            tensor strains, less what the fits found that motion out of the plane added.
            ``x_mm`` and ``y_mm`` are the position, and two cameras add ``w_mm``.
            ``note`` says why a value is NaN.
        """
        return as_frame(probes.line(self._stored, step, start, end, points=points))

    def point(self, position: probes.Point, *, steps: Sequence[int] | None = None) -> pd.DataFrame:
        """Return the history of displacement and strain at one point of the specimen.

        Parameters
        ----------
        position
            (x, y) in the specimen frame, mm, in the test's first reference.
        steps
            Their numbers. Default: all.

        Returns
        -------
        pandas.DataFrame
            A row for each step: ``step``, ``cycle``, ``load_N``, and the displacements, strains
            and ``note`` that `line` describes.
        """
        return as_frame(probes.point(self._stored, position, steps))

    def extensometer(
        self, start: probes.Point, end: probes.Point, *, steps: Sequence[int] | None = None
    ) -> pd.DataFrame:
        """Return the history of the distance between two points of the specimen.

        The points may lie on either side of the crack. Rigid motion does not change the result,
        and the motion out of the plane that the fits found is taken out. With
        ``images.reference_per_cycle``, each extension is from its own cycle's reference.

        Parameters
        ----------
        start, end
            (x, y) in the specimen frame, mm, in the test's first reference.
        steps
            Their numbers. Default: all.

        Returns
        -------
        pandas.DataFrame
            A row for each step: ``step``, ``cycle``, ``load_N``, ``extension_mm``, and
            ``strain``, which is the extension over the gauge length. ``extension_mm_std`` and
            ``strain_std`` are standard deviations, from the field's noise and the doubt about the
            motion out of the plane. ``note`` says why a value is NaN, or what it leaves out.
        """
        return as_frame(probes.extensometer(self._stored, start, end, steps))

    def cod(self, behind_mm: float = 0.5) -> pd.DataFrame:
        """Return the crack's opening displacement in every step, relative to the reference.

        Parameters
        ----------
        behind_mm
            The distance behind the physical tip, which is the one that ``a_mm`` is measured to.

        Returns
        -------
        pandas.DataFrame
            A row for each step: ``step``, ``cycle``, ``load_N``, ``behind_mm``, and ``cod_mm``
            and ``sliding_mm``, each with its standard deviation ``_std``. ``note`` says why a
            value is NaN.
        """
        return as_frame(opening.cod(self._stored, behind_mm))

    def loop(self, cycle: float, behind_mm: float = 0.5) -> pd.DataFrame:
        """Return the opening against the load through one cycle.

        Parameters
        ----------
        cycle
            Its number, as in `growth`.
        behind_mm
            The distance behind the physical tip at the cycle's peak.

        Returns
        -------
        pandas.DataFrame
            A row for each frame, with ``load_N``, ``cod_mm`` and ``cod_mm_std``.
            ``change_mm_std`` is the smaller deviation of its difference from the peak. ``branch``
            is loading or unloading. ``elastic_mm`` is the elastic line at its load, and
            ``on_line`` says whether that was fitted to it. ``note`` says what is missing, and why.
        """
        return as_frame(opening.loop(self._stored, cycle, behind_mm))

    def opening_ranges(self, behind_mm: float = 0.5) -> pd.DataFrame:
        """Return each cycle's range of opening, with its elastic and plastic parts.

        Parameters
        ----------
        behind_mm
            The distance behind the physical tip. The ranges depend strongly on it, so quote it.

        Returns
        -------
        pandas.DataFrame
            A row for each cycle: ``cycle``, ``a_mm``, ``da_dN`` in mm/cycle, ``behind_mm``, and
            ``total_range_mm``, ``elastic_range_mm`` and ``plastic_range_mm``, each with its
            ``_std``. A plastic range that the magnification does not resolve is NaN, and ``note``
            says so.
        """
        return as_frame(opening.opening_ranges(self._stored, behind_mm))

    def j_rings(self, step: int) -> pd.DataFrame:
        """Return J from the plastic history over thin rings about a step's first tip.

        Parameters
        ----------
        step
            Its number, from 1. The settings need ``[hardening]``.

        Returns
        -------
        pandas.DataFrame
            A row for each ring: its middle ``radius_mm``, ``inner_mm`` and ``outer_mm``, and
            ``J_plastic`` in N/mm. ``wake_mm`` is the length of the wake that growth has left, and
            ``holds_wake`` says whether the ring lies beyond it. Only then is its J the crack's.
        """
        return as_frame(plasticity.j_rings(self._stored, step))

    def to_xarray(self) -> "xarray.Dataset":
        """Return the whole test as labelled arrays, which read only the steps that are indexed.

        Returns
        -------
        xarray.Dataset
            ``u`` and ``v`` in mm, as measured, and the strains ``exx``, ``eyy`` and ``exy``, over
            (step, y, x); two cameras add ``w``, and ``[hardening]`` adds the stresses,
            ``plastic_strain`` and ``plastic_work``. ``cycle``, ``load_N`` and ``status`` are
            coordinates along ``step``, and each array has its ``units``. A step with no field is
            NaN. Calibrated and scattered fields are interpolated on to an even grid.
        """
        # xarray takes a quarter of a second to import, which no run should wait for.
        arrays = importlib.import_module("pipeline.study.arrays")
        dataset: xarray.Dataset = arrays.to_xarray(self._stored)
        return dataset

    def fit(self, step: int, changes: Changes | None = None) -> fitting.Analysis:
        """A step's fits, or what they would be with ``changes`` such as ``{"fit.order": 5}``.

        With no changes, its values, error bars and warnings are those of `results`.
        """
        if not changes:
            return refit.as_stored(self._stored, step)
        plan = with_changes(self._stored.plan, changes, "changes")
        return refit.with_other_settings(self._stored, plan, step)

    def refit(self, changes: Changes) -> pd.DataFrame:
        """The `results` that other settings would give. The store is not touched."""
        with refit.trial(self._stored, with_changes(self._stored.plan, changes, "changes")) as job:
            return as_frame(tabulate(job.final_tables().steps(), RESULTS))

    def _heading(self) -> str:
        others = [name for name in self.analyses if name != self.analysis]
        also = f" (also: {', '.join(others)})" if others else ""
        counts = headline(self._stored.table())
        if lag := self._stored.lagging().get(self.analysis):
            counts += f"; the store's last {lag[1] - lag[0]} frames came after it was made"
        return f"{self.path.name}, analysis {self.analysis}{also}: {counts}"

    def _overview(self) -> pd.DataFrame:
        return pd.DataFrame(overview(self._stored.table()))

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        table = self._overview().to_html(index=False, escape=True)
        return f"<p><b>{html.escape(self._heading())}</b></p>{table}"
