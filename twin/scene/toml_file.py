"""A scene as a TOML file. An error names the file, the line and the key to change."""

from __future__ import annotations

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath, first_bytes, read_text
from shelftwin.twin.scene.cell import Obstacle, Scene

FORMAT = 1

_SECTIONS: dict[str, Any] = {
    entry.name: type(entry.default) for entry in fields(Scene) if entry.name != "obstacles"
}
_KEYS = {
    name: [entry.name for entry in fields(kind)]
    for name, kind in (_SECTIONS | {"obstacle": Obstacle}).items()
}
_LARGEST_FILE = 1 << 20  # bytes; room for ten thousand obstacles
_SYNTAX_FIXES = {
    r"=\s*(True|False|None|TRUE|FALSE|null)\b": "write true or false in small letters",
    r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point, as 0.5",
    r"[=\[,\s]-?\.\d": "put a zero before the point, as 0.5",
    r"\d\.(?!\d)": "put a zero after the point, as 1.0",
    r"[“”‘’−–]": "use plain quotes and a plain minus sign",
    r'".*\\': "write a path with / or in single quotes",
    r"\d\s*(mm|cm|m|kg|g|N)\b": "leave out the unit; all values are SI",
    r"=\s*\(": "put lists in square brackets",
    r"^\s*\w+\s*:": "write key = value",
    r"\[[^\]]*$": "close the list or the header with ]",
}


def read_scene(path: FilePath) -> Scene:
    """The default scene with the file's values in place. Paths start from the file's folder."""
    source = _Source.open(path)
    tables = source.parse()
    _check_format(source, _unquoted(tables.pop("format", FORMAT)))
    for name in tables:
        if name not in _KEYS:
            raise source.error(_unknown(name, None), name)
    obstacles = tables.pop("obstacle", [])
    if not isinstance(obstacles, list):
        raise source.error("start each obstacle with [[obstacle]], in two brackets", "obstacle")
    parts = {name: _build(source, _SECTIONS[name], name, table) for name, table in tables.items()}
    parts["obstacles"] = [
        _build(source, Obstacle, "obstacle", table, index) for index, table in enumerate(obstacles)
    ]
    with source.blaming():
        return _with_mesh_folder(Scene(**parts), Path(path).parent)


def scene_from_dict(values: Mapping[str, Any]) -> Scene:
    """The scene that `dataclasses.asdict` made `values` of."""
    try:
        tables = dict(values)
        obstacles = tuple(Obstacle(**table) for table in tables.pop("obstacles", ()))
        parts = {name: _SECTIONS[name](**table) for name, table in tables.items()}
    except (KeyError, TypeError) as error:
        raise InputError(f"these are not the sections and keys of a scene ({error})") from error
    return Scene(**parts, obstacles=obstacles)


def write_scene(path: FilePath, scene: Scene) -> None:
    """Write every value of `scene`."""
    tables = asdict(scene)
    obstacles = tables.pop("obstacles")
    tables["shelf"]["top"] = scene.shelf.top or False
    tables["arms"]["meshes"] = scene.arms.meshes and str(Path(scene.arms.meshes).absolute())
    blocks = [f"format = {FORMAT}\n"]
    blocks += [_table_text(f"[{name}]", table) for name, table in tables.items()]
    blocks += [_table_text("[[obstacle]]", table) for table in obstacles]
    write_text(path, "\n".join(blocks))


def _table_text(header: str, table: dict[str, Any]) -> str:
    # JSON spells these numbers, lists and strings just as TOML does.
    rows = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in table.items()
        if value is not None
    ]
    return "".join([f"{header}\n", *rows])


@dataclass(frozen=True)
class _Source:
    """A file's text, kept to find the line of a key: `tomllib` does not tell."""

    path: FilePath
    text: str

    @classmethod
    def open(cls, path: FilePath) -> _Source:
        if len(first_bytes(path, _LARGEST_FILE)) == _LARGEST_FILE:
            raise InputError.at(path, "this is far too large for a scene file; check the path")
        text = re.sub("[\xa0\u202f]", " ", read_text(path)).rstrip("\x1a")
        if not text.strip():
            raise InputError.at(path, f"the file is empty; start it with format = {FORMAT}", 1)
        return cls(path, text)

    def parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            lines = self.text.rstrip().split("\n")
            cause, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = min(int(found[1]), len(lines)) if found else len(lines)
            line = lines[number - 1].partition("#")[0]
            fixes = (fix for slip, fix in _SYNTAX_FIXES.items() if re.search(slip, line))
            fix = next(fixes, "a scene is [section] headers, each over key = value lines")
            if "overwrite" in cause or "twice" in cause:
                fix = "give each key and each section only once"
            problem = f"this is not valid TOML ({cause[:1].lower()}{cause[1:80]}); {fix}"
            raise InputError.at(self.path, problem, number) from None

    def error(self, problem: str, *keys: str, index: int = 0) -> InputError:
        """The error at the first of `keys` that the file sets; `index` counts the obstacles."""
        places = list(self._places())
        lines = (
            line
            for key in (*keys, *(key.partition(".")[0] for key in keys))
            for name, count, line in places
            if name == key and (count == index or not key.startswith("obstacle"))
        )
        return InputError.at(self.path, problem, next(lines, None))

    @contextmanager
    def blaming(self, index: int = 0) -> Iterator[None]:
        """Place an error at a key, or an obstacle, that its message names."""
        try:
            yield
        except InputError as error:
            keys = re.findall(r"\b[a-z]+\.[a-z_]+\b", str(error))
            if obstacle := re.search(r"obstacle (\d+)", str(error)):
                keys, index = ["obstacle.position"], int(obstacle[1]) - 1
            raise self.error(str(error), *keys, index=index) from None

    def _places(self) -> Iterator[tuple[str, int, int]]:
        """Each header and key: its dotted name, the obstacle it belongs to, and its line."""
        section, obstacle = "", -1
        for number, line in enumerate(re.sub("[ \t\"']", "", self.text).split("\n"), start=1):
            if header := re.match(r"\[\[?([^\W\d][\w.-]*)\]", line):
                section = f"{header[1]}."
                obstacle += header[1] == "obstacle"
                yield header[1], max(obstacle, 0), number
            elif key := re.match(r"([\w.-]+)=", line):
                yield section + key[1], max(obstacle, 0), number


def _check_format(source: _Source, version: Any) -> None:
    if type(version) is int and version > FORMAT:
        problem = f"this is a scene of format {version}; upgrade shelftwin, which reads {FORMAT}"
        raise source.error(problem, "format")
    if version != FORMAT or isinstance(version, bool):
        raise source.error(f"format must be {FORMAT}, not {version!r}", "format")


def _build(source: _Source, kind: Any, section: str, table: Any, index: int = 0) -> Any:
    if not isinstance(table, dict):
        header = "[[obstacle]]" if kind is Obstacle else f"[{section}]"
        raise source.error(f"{section} is a section; start it with {header}", section)
    for key in table:
        if key not in _KEYS[section]:
            raise source.error(_unknown(key, section), f"{section}.{key}", index=index)
    if kind is Obstacle and (missing := [key for key in _KEYS[section] if key not in table]):
        problem = f"this obstacle has no {missing[0]}; add {missing[0]} = [x, y, z]"
        raise source.error(problem, section, index=index)
    with source.blaming(index):
        return kind(**{key: v if key == "meshes" else _unquoted(v) for key, v in table.items()})


def _unquoted(value: Any) -> Any:
    """`value` with numbers for its quoted numbers, as templates and forms write them."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", value):
        return float(value) if "." in value else int(value)
    return value


def _unknown(key: str, section: str | None) -> str:
    """The message for a key that `section`, or the file's top level, does not have."""
    known = ["format", *_KEYS] if section is None else _KEYS[section]
    where = "a scene" if section is None else f"[{section}]"
    homes = [f"[{name}]" for name, keys in _KEYS.items() if key in keys]
    if key == "format":
        fix = "move it to the top of the file"
    elif near := _nearest(key, known, cutoff=0.75 if homes else 0.5):
        fix = f"did you mean {near!r}?"
    elif homes:
        fix = f"move it under {' or '.join(homes)}"
    else:
        fix = f"the nearest is {_nearest(key, known, cutoff=0.0)!r}, of {', '.join(known)}"
    return f"{where} has no key {key[:60]!r}; {fix}"


def _nearest(key: str, known: Iterable[str], cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(key[:60].lower(), known, 1, cutoff)), None)


def _with_mesh_folder(scene: Scene, home: Path) -> Scene:
    if not scene.arms.meshes:
        return scene
    folder = (home / os.path.expanduser(scene.arms.meshes)).absolute()  # noqa: PTH111
    if not os.path.isdir(folder):  # noqa: PTH112
        raise InputError(f"arms.meshes is {str(folder)!r}, which is no folder; mend or remove it")
    return replace(scene, arms=replace(scene.arms, meshes=str(folder)))
