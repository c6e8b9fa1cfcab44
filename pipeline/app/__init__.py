"""The local app, in which a test is set up, run, reviewed and corrected."""

from pathlib import Path

from pipeline.app.server import App
from pipeline.app.session import Session
from pipeline.study.experiment import Experiment

__all__ = ["App", "view"]


def view(source: str | Path | Experiment, analysis: str | None = None, *, port: int = 0) -> App:
    """Start the app in the background. As the last line of a notebook's cell, it shows there.

    Parameters
    ----------
    source : str, Path or Experiment
        A store to review, or a test's folder. A folder without a store is set up first.
    analysis : str, optional
        A named analysis, in place of the run's own or the experiment's.
    port : int, optional
        The port to listen on, at 127.0.0.1. By default a free one is taken.

    Returns
    -------
    App
        The running app. Its ``url`` opens it in a browser, and ``close()`` stops it.
    """
    if isinstance(source, Experiment):
        analysis = analysis or source.analysis
        source = source.path
    return App(Session(Path(source).expanduser(), analysis), port)
