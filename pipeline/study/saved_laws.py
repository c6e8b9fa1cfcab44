"""The JSON file in which `cracktip growth` hands its laws to `cracktip life`."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fitting.growth import Conversion, Law
from pipeline.errors import InputError
from pipeline.files import replacing
from pipeline.inputs.nesting import require_shallow
from pipeline.inputs.tables.text import read_text
from pipeline.outputs import starts_with
from pipeline.study.campaign import Campaign

_FORMAT = "cracktip laws"
is_laws_file = starts_with(f'{{\n "format": "{_FORMAT}"')


def write_laws(path: Path, campaign: Campaign) -> None:
    """Write every law, fitted or refused, and the conversion."""
    laws = []
    for name, force, fit, refused in campaign.outcomes:
        entry: dict[str, Any] = {"name": name, "driving_force": force}
        if fit is None:
            laws.append(entry | {"refused": refused})
            continue
        values = campaign.rates[force][campaign.rates["fitted"]]
        entry |= {"parameters": dict(fit.law.parameters), "intervals_95": fit.intervals}
        entry |= {"r": fit.r, "scatter_lg": fit.scatter, "points": fit.points}
        laws.append(entry | {"range": [np.nanmin(values), np.nanmax(values)]})
    contents = {
        "format": _FORMAT,
        "format_version": 1,
        "units": "da/dN in mm/cycle, K in MPa m^0.5, lengths in mm, stress in MPa",
        "laws": laws,
        "conversion": campaign.conversion and asdict(campaign.conversion),
        "thresholds": dict(campaign.thresholds),
    }
    with replacing(path) as draft:
        draft.write_text(json.dumps(contents, indent=1), encoding="utf-8", newline="\n")


@dataclass(frozen=True)
class SavedLaws:
    """The contents of such a file."""

    path: Path
    laws: list[dict[str, Any]]
    conversion: Conversion | None

    @classmethod
    def read(cls, path: Path) -> "SavedLaws":
        """Read a file, or say that it is not one of these."""
        text = read_text(path, limit=2**24)
        require_shallow(text, path)
        try:
            contents = json.loads(text)
            saved = contents["conversion"]
            conversion = (
                Conversion(**{key: tuple(value) for key, value in saved.items()}) if saved else None
            )
            return cls(path, list(contents["laws"]), conversion)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}: give the _laws.json file that `cracktip growth` wrote."
            ) from None

    def law(self, name: str, driving_force: str) -> tuple[Law, list[float] | None]:
        """A law, and the range of K that it was fitted on if it is a law of K."""
        for entry in self.laws:
            on_k = entry["driving_force"].startswith("dK")
            if entry["name"] == name and (entry["driving_force"] == driving_force or not on_k):
                if "refused" in entry:
                    raise InputError(
                        f"{self.path}: {name} was refused: {entry['refused']}. "
                        "Choose another law.name."
                    )
                return Law(name, entry["parameters"]), entry["range"] if on_k else None
        raise InputError(f"{self.path}: it has no {name} law on {driving_force}. Choose another.")
