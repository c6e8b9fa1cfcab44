"""Commands that turn a store into files for people."""

from typing import Annotated

from typer import Option

from pipeline.cli.options import Analysis, Force, Output, Store


def export(
    store: Store,
    output: Output,
    step: Annotated[int | None, Option(help="Write this step's field: .csv, .vtu or .vtk.")] = None,
    analysis: Analysis = None,
    force: Force = False,
) -> None:
    """Write the results as CSV, one row per load step; or one step's field."""
    from pipeline import exporting
    from pipeline.experiment import Experiment

    exporting.export(Experiment(store, analysis), output, step, force=force)
    print(f"Wrote {output}")
