"""Options that several commands share."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Store = Annotated[Path, Argument(help="A store: the .h5 file that `cracktip run` wrote.")]
SettingsFile = Annotated[Path, Argument(help="The experiment.toml.")]
Sets = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, like fit.r_outer_mm=2. Repeatable."
    ),
]
Analysis = Annotated[str | None, Option(help="A named analysis, in place of the run's own.")]
Force = Annotated[bool, Option("--force", help="Replace what is already there.")]
Jobs = Annotated[
    int | None,
    Option("--jobs", "-j", help="Local processes to work in. Default: up to 4 for a long test."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
Output = Annotated[Path, Option("--output", "-o", help="The file to write.")]


def with_flags(
    message: str,
    is_option: Callable[[str], bool] = lambda _: True,
    renamed: Mapping[str, str] | None = None,
) -> str:
    """Return a message with each Python argument, given in backticks, as a command's flag.

    ``renamed`` has the flags that are not spelled like their arguments. Other names are left as
    they are unless ``is_option`` accepts them.
    """

    def flag(match: re.Match[str]) -> str:
        name = match[1]
        if renamed and name in renamed:
            return renamed[name]
        return "--" + name.lower().replace("_", "-") if is_option(name) else match[0]

    return re.sub(r"`(\w+)`", flag, message)
