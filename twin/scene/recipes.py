"""The scenes that ship with the package, which go by their names."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path

from shelftwin import assets
from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath, read_text


def names() -> list[str]:
    """The scenes that `Scene.load` and `--scene` know by name."""
    return ["default", *sorted(file.stem for file in (assets.FOLDER / "scenes").glob("*.toml"))]


def file_of(name: str) -> Path:
    return assets.FOLDER / ("scene.toml" if name == "default" else f"scenes/{name}.toml")


def summary(name: str) -> str:
    """The first line of its file."""
    return file_of(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def copy_recipe(name: str, folder: FilePath = ".") -> Path:
    """Copy a recipe, with the files that it names, to edit it. Returns the scene file's path.

    A file that is there already and differs is an error, and then nothing is written.
    """
    if name not in names():
        raise InputError(f"there is no recipe {name!r}; the recipes are {', '.join(names())}")
    source = file_of(name)
    obstacles = tomllib.loads(source.read_text(encoding="utf-8")).get("obstacle", [])
    files = [source, *(source.parent / each["file"] for each in obstacles if "file" in each)]
    texts = {Path(folder, file.name): file.read_text(encoding="utf-8") for file in files}
    for copy, text in texts.items():
        if copy.exists() and read_text(copy) != text:
            raise InputError.at(copy, "it is there already; move it, or choose another folder")
    for copy, text in texts.items():
        write_text(copy, text)
    return Path(folder, source.name)


def find(scene: FilePath) -> FilePath:
    """The file of that name if there is one, or else the recipe's."""
    name = os.fspath(scene)
    if os.path.isfile(name) or Path(name).suffix or Path(name).name != name:  # noqa: PTH113
        return scene
    if name not in names():
        problem = f"there is no such file or recipe; the recipes are {', '.join(names())}"
        raise InputError.at(name, problem)
    return file_of(name)
