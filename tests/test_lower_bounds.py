"""Releases of libraries that are known to give wrong results, or not to work."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("av", "14.1.0", "17.0.0"),
        ("av", "16.1.0", "17.0.0"),
        ("opencv-python-headless", "4.10.0.82", "4.10.0.84"),
    ],
)
def test_a_bad_release_is_excluded(name, bad, good):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    (needed,) = (r for r in map(Requirement, project["project"]["dependencies"]) if r.name == name)
    assert bad not in needed.specifier
    assert good in needed.specifier
