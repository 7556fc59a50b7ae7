"""A scene as a TOML file. An error names the file, the line and the key to change.

The scene's class gives the file's shape: a field is a [section], or a [[list]] of the class that
its metadata calls `each`. A key's metadata may say that it is `text` or a `path`, how to spell
`none`, and which section a table is `completed_by`.
"""

from __future__ import annotations

import difflib
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath, first_bytes, read_text
from shelftwin.core.ranges import SettingError

FORMAT = 1

SceneT = TypeVar("SceneT")
Table = dict[str, Any]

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


def read(path: FilePath, kind: type[SceneT], check: Callable[[SceneT], None]) -> SceneT:
    """The default scene with the file's values in place. Paths start from the file's folder.

    `check` tests what holds for a scene in a file, but not for every scene.
    """
    source = _Source(path, _sections(kind))
    tables, parts = source.tables, dict[str, object]()
    _check_format(source, _unquoted(tables.pop("format", FORMAT)))
    for name, table in tables.items():
        if name not in source.sections:
            raise source.error(_unknown(name, None, source.sections), name)
        if name in _fields(kind):
            absent = table is False and "none" in _fields(kind)[name].metadata
            parts[name] = None if absent else _build(source, name, table, f"[{name}]")
        elif isinstance(table, list):
            built = (_build(source, name, one, f"[[{name}]]", k) for k, one in enumerate(table))
            parts[f"{name}s"] = tuple(built)
        else:
            raise source.error(f"start each {name} with [[{name}]], in two brackets", name)
    with source.blaming():
        check(scene := kind(**parts))
    return scene


def from_dict(values: Mapping[str, Any], kind: type[SceneT]) -> SceneT:
    """The scene that `dataclasses.asdict` made `values` of."""
    sections, parts = _sections(kind), dict[str, object]()

    def section(name: str, table: Table) -> object:
        derived = _fields(sections[name]).keys() - _keys(sections[name]).keys()
        return sections[name](**{key: table[key] for key in table.keys() - derived})

    try:
        for name, table in dict(values).items():
            if "each" in _fields(kind)[name].metadata:
                parts[name] = tuple(section(name[:-1], one) for one in table)
            else:
                parts[name] = None if table is None or table is False else section(name, table)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"these are not the sections and keys of a scene ({error})") from error
    return kind(**parts)


def write(path: FilePath, scene: object) -> None:
    """Write every value of `scene`."""
    home, blocks = Path(path).absolute().parent, [f"format = {FORMAT}\n"]
    for name, part in ((name, getattr(scene, name)) for name in _fields(scene)):
        if part is None:
            blocks[0] += f"{name} = false\n"
        elif isinstance(part, tuple):
            blocks += [_table_text(f"[[{name[:-1]}]]", one, home) for one in part]
        else:
            blocks.append(_table_text(f"[{name}]", part, home))
    write_text(path, "\n".join(blocks))


def _fields(kind: Any) -> Table:
    return kind.__dataclass_fields__


def _keys(section: object) -> Table:
    """The fields that a file may set."""
    return {name: key for name, key in _fields(section).items() if key.init and name.islower()}


def _sections(kind: type) -> dict[str, type]:
    """The class of each table, by its header: the list `obstacles` is of [[obstacle]] tables."""
    keys = _fields(kind).items()
    lists = {name[:-1]: key.metadata["each"] for name, key in keys if "each" in key.metadata}
    return {name: type(key.default) for name, key in keys if "each" not in key.metadata} | lists


def _table_text(header: str, section: object, home: Path) -> str:
    text = f"{header}\n"
    for name, key in _keys(section).items():
        value = getattr(section, name)
        if value and isinstance(value, str) and "path" in key.metadata:
            file = Path(value).absolute()  # one that is beside the scene can move with it
            value = (file.relative_to(home) if file.is_relative_to(home) else file).as_posix()
        if (value := key.metadata.get("none") if value is None else value) is not None:
            text += f"{name} = {_spelled(value)}\n"
    return text


def _spelled(value: Any) -> str:
    if is_dataclass(type(value)):
        return f"{{ {', '.join(f'{key} = {_spelled(v)}' for key, v in asdict(value).items())} }}"
    return json.dumps(value, ensure_ascii=False)  # numbers, lists and strings, just as in TOML


class _Source:
    """A file's text, kept to find the line of a key: `tomllib` does not tell."""

    def __init__(self, path: FilePath, sections: dict[str, type]) -> None:
        if len(first_bytes(path, _LARGEST_FILE)) == _LARGEST_FILE:
            raise InputError.at(path, "this is far too large for a scene file; check the path")
        text = re.sub("[\xa0\u202f]", " ", read_text(path)).rstrip("\x1a")
        if not text.strip():
            raise InputError.at(path, f"the file is empty; start it with format = {FORMAT}", 1)
        self.path, self.text, self.sections = path, text, sections
        self.tables = self._parse()

    def _parse(self) -> Table:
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
        """The error at the first of `keys` that the file sets; `index` counts a list's tables."""
        places, listed = list(self._places()), keys[0].partition(".")[0]
        lines = (
            line
            for key in (*keys, *(key.partition(".")[0] for key in keys))
            for name, count, line in places
            if name == key and count == (index if key.partition(".")[0] == listed else 0)
        )
        return InputError.at(self.path, problem, next(lines, None))

    @contextmanager
    def blaming(self, index: int = 0) -> Iterator[None]:
        """Place a wrong value at the line of its key."""
        try:
            yield
        except SettingError as error:
            raise self.error(str(error), *error.keys, index=error.index or index) from None

    def _places(self) -> Iterator[tuple[str, int, int]]:
        """Each header and key: its dotted name, how often its header came before, and its line."""
        section, seen = "", {"": 0}
        for number, line in enumerate(re.sub("[ \t\"']", "", self.text).split("\n"), start=1):
            if header := re.match(r"\[\[?([^\W\d][\w.-]*)\]", line):
                section = f"{header[1]}."
                seen[section] = seen.get(section, -1) + 1
                yield header[1], seen[section], number
            elif key := re.match(r"([\w.-]+)=", line):
                aliases = _aliases(self.sections.get(section[:-1]))
                yield section + aliases.get(key[1], key[1]), seen[section], number


def _aliases(kind: type | None) -> dict[str, str]:
    return getattr(kind, "ALIASES", {})


def _check_format(source: _Source, version: Any) -> None:
    if type(version) is int and version > FORMAT:
        problem = f"this is a scene of format {version}; upgrade shelftwin, which reads {FORMAT}"
        raise source.error(problem, "format")
    if version != FORMAT or isinstance(version, bool):
        raise source.error(f"format must be {FORMAT}, not {version!r}", "format")


def _build(source: _Source, section: str, table: Any, header: str, index: int = 0) -> object:
    if not isinstance(table, dict):
        raise source.error(f"{section} is a section; start it with {header}", section)
    kind, values = source.sections[section], {}
    known, aliases = _keys(kind), _aliases(kind)
    with source.blaming(index):
        for given, value in table.items():
            key = aliases.get(given, str(given))
            name = f"{section}.{key}"
            if key not in known:
                raise SettingError(_unknown(key, section, source.sections), name)
            if key in values:
                raise SettingError(f"{key} has two names; give it once", name)
            notes = known[key].metadata
            shared = source.tables.get(notes.get("completed_by", ""))
            if isinstance(value, dict) and isinstance(shared, dict):
                value = shared[key] | value if isinstance(shared.get(key), dict) else value
            if value and isinstance(value, str) and "path" in notes:
                value = _beside(source.path, name, value, notes["path"])
            values[key] = value if "text" in notes else _unquoted(value)
        return kind(**values)


def _beside(scene_file: FilePath, key: str, name: str, kind: str) -> str:
    """The path of the "file" or "folder" that the scene file names."""
    path = str((Path(scene_file).parent / os.path.expanduser(name)).absolute())  # noqa: PTH111
    if kind == "folder" and not os.path.isdir(path):  # noqa: PTH112
        raise SettingError(f"{key} is {path!r}, which is no folder; mend or remove it", key)
    return path


def _unquoted(value: Any) -> Any:
    """`value` with numbers for its quoted numbers, as templates and forms write them."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", value):
        return float(value) if "." in value else int(value)
    return value


def _unknown(key: str, section: str | None, sections: dict[str, type]) -> str:
    """The message for a key that `section`, or the file's top level, does not have."""
    known = ["format", *sections] if section is None else list(_keys(sections[section]))
    where = "a scene" if section is None else f"[{section}]"
    homes = [f"[{name}]" for name, kind in sections.items() if key in _keys(kind)]
    if section and key in ("format", "shelf"):
        fix = "move it to the top of the file"
    elif near := difflib.get_close_matches(key[:60].lower(), known, 1, 0.75 if homes else 0.5):
        fix = f"did you mean {near[0]!r}?"
    elif homes:
        fix = f"move it under {' or '.join(homes)}"
    else:
        fix = f"choose from {', '.join(known)}"
    return f"{where} has no key {key[:60]!r}; {fix}"
