"""The command that opens the local app."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipeline.cli.options import Analysis


def view(
    source: Annotated[
        Path, Argument(metavar="FOLDER_OR_STORE", help="A test's folder, or a store.")
    ],
    port: Annotated[
        int, Option(help="The port to listen on. Default: a free one.", show_default=False)
    ] = 0,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Print the address without opening it.")
    ] = False,
    analysis: Analysis = None,
) -> None:
    """Set up, run, review and correct a test in your browser."""
    import threading
    import webbrowser

    from pipeline import app

    with suppress(KeyboardInterrupt), app.view(source, analysis, port=port) as running:
        print(f"The app is at {running.url}\nPress Ctrl-C here to stop it.", flush=True)
        if not no_browser:  # opening some browsers lasts until they are closed
            threading.Thread(target=webbrowser.open, args=(running.url,), daemon=True).start()
        running.wait()
    print("The app has stopped.")
