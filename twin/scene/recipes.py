"""The scenes that ship with the package, which go by their names."""

from __future__ import annotations

import os
from pathlib import Path

from shelftwin import assets
from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath


def names() -> list[str]:
    return sorted(file.stem for file in (assets.FOLDER / "scenes").glob("*.toml"))


def file_of(name: str) -> Path:
    return assets.FOLDER / "scenes" / f"{name}.toml"


def find(scene: FilePath) -> FilePath:
    """The file of that name if there is one, or else the recipe's."""
    name = os.fspath(scene)
    if os.path.isfile(name) or Path(name).suffix or Path(name).name != name:  # noqa: PTH113
        return scene
    if name not in names():
        problem = f"there is no such file or recipe; the recipes are {', '.join(names())}"
        raise InputError.at(name, problem)
    return file_of(name)
