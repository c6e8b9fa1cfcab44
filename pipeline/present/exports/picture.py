"""Write one step's maps as a picture."""

from pathlib import Path

from matplotlib.figure import Figure

from pipeline.files import replacing
from pipeline.present.exports.request import MAKER, Request
from pipeline.present.figures import sheets


def _is_our_picture(path: Path) -> bool:
    with path.open("rb") as stream:
        return MAKER.encode() in stream.read(500)


def write(request: Request) -> None:
    """Write the sheet of maps that the report has for a step."""
    assert request.step is not None
    request.experiment.field(request.step)  # says why, if the step has none
    request.check_output(_is_our_picture)
    figure = sheets.overview(request.experiment, request.step, figure=Figure(sheets.SIZE))
    with replacing(request.path) as draft:
        figure.savefig(draft, format="png", dpi=150, metadata={"Software": MAKER})
