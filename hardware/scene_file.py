"""Writing what was measured into the user's scene file, with its comments and layout kept."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Array, Item

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.text import read_text
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.sections import Arms
from shelftwin.twin.scene.toml_file import FORMAT


def write_arms(arms: Arms, source: Path | None, output: Path) -> Path | None:
    """Write the scene file `source`, or the default scene, to `output` with `arms` in it.

    Only the keys that change are touched. If another file was at `output`, it is set aside, and its
    new name is returned.
    """
    before = (Scene.load(source) if source else Scene()).arms
    values = {key.name: getattr(arms, key.name) for key in fields(arms)}
    changes = {key: _listed(new) for key, new in values.items() if new != getattr(before, key)}
    with replacing(output) as scratch:
        try:
            text = _amended(source, changes, output.absolute().parent)
            crlf = source is not None and b"\r\n" in source.read_bytes()
            scratch.write_text(text, encoding="utf-8", newline="\r\n" if crlf else "\n")
            whole = replace(Scene.load(scratch).arms, meshes=arms.meshes) == arms
        except (TOMLKitError, InputError):
            whole = False
        if not whole:
            advice = f"put these lines under [arms] yourself:\n{tomlkit.dumps(changes)}"
            raise InputError.at(source or output, f"this file cannot be amended; {advice}")
        return _set_aside(output) if output.exists() and not _same(source, output) else None


def _amended(source: Path | None, changes: dict[str, Any], home: Path) -> str:
    text = read_text(source) if source else f"format = {FORMAT}\n"
    document = tomlkit.parse(re.sub("[\xa0\u202f]", " ", text).rstrip("\x1a"))
    table = document.setdefault("arms", tomlkit.table())
    for key, value in changes.items():
        _put(table, key, value)
    if source and not _same(source.absolute().parent, home):
        for table, key in _paths(document):
            if not Path(table[key]).expanduser().is_absolute():
                file = source.resolve().parent / table[key]
                table[key] = Path(os.path.relpath(file, home.resolve())).as_posix()
    return tomlkit.dumps(document)


def _put(holder: Any, key: str | int, value: Any) -> None:
    """A list is changed number by number, which keeps its lines and the comments on them."""
    old = holder[key] if isinstance(key, int) else holder.get(key)
    if isinstance(old, Array) and isinstance(value, list) and len(old) == len(value):
        for index, each in enumerate(value):
            _put(old, index, each)
        return
    new = tomlkit.item(value)
    if isinstance(new, Array) and any(isinstance(row, list) for row in value):
        new = new.multiline(True)
    inside = re.findall("#.*", old.as_string()) if isinstance(old, Array) else []
    holder[key] = new
    if inside and isinstance(old, Item):
        new.comment(" ".join([*inside, old.trivia.comment]).strip())


def _paths(document: tomlkit.TOMLDocument) -> Iterator[tuple[Any, str]]:
    """Each table and key that names a file, which is relative to the scene's."""
    for section in fields(Scene):
        kind = section.metadata.get("each")
        tables = document.get(section.name[:-1], []) if kind else [document.get(section.name)]
        for key in fields(kind or type(getattr(Scene(), section.name))):
            for table in tables if "path" in key.metadata else ():
                if table and table.get(key.name) and isinstance(table[key.name], str):
                    yield table, key.name


def _listed(value: Any) -> Any:
    return [_listed(each) for each in value] if isinstance(value, tuple) else value


def _same(one: Path | None, other: Path) -> bool:
    return one is not None and one.resolve() == other.resolve()


def _set_aside(file: Path) -> Path:
    names = (file.with_suffix(f".{number}{file.suffix}") for number in count(1))
    return file.rename(next(name for name in names if not name.exists()))
