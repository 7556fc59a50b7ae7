"""A scene as a TOML file. An error names the file, the line and the key to change.

The scene's class gives the file's shape: a field is a [section], or a [[list]] of the class that
its metadata calls `each`. A key's metadata may say that it is a `path`, and how to spell `none`.
"""

from __future__ import annotations

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, asdict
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


def read(path: FilePath, kind: type[SceneT]) -> SceneT:
    """The default scene with the file's values in place. Paths start from the file's folder."""
    source = _Source(path, _sections(kind))
    tables, parts = source.parse(), {}
    _check_format(source, _unquoted(tables.pop("format", FORMAT)))
    for name, table in tables.items():
        if name not in source.sections:
            raise source.error(_unknown(name, None, source.sections), name)
        if name in _fields(kind):
            parts[name] = _build(source, name, table, f"[{name}]")
        elif isinstance(table, list):
            built = (_build(source, name, one, f"[[{name}]]", k) for k, one in enumerate(table))
            parts[f"{name}s"] = tuple(built)
        else:
            raise source.error(f"start each {name} with [[{name}]], in two brackets", name)
    with source.blaming():
        return kind(**parts)


def from_dict(values: Mapping[str, Any], kind: type[SceneT]) -> SceneT:
    """The scene that `dataclasses.asdict` made `values` of."""
    sections, parts = _sections(kind), {}
    try:
        for name, table in dict(values).items():
            each = _fields(kind)[name].metadata.get("each")
            parts[name] = tuple(each(**one) for one in table) if each else sections[name](**table)
    except (KeyError, TypeError) as error:
        raise InputError(f"these are not the sections and keys of a scene ({error})") from error
    return kind(**parts)


def write(path: FilePath, scene: object) -> None:
    """Write every value of `scene`."""
    blocks = [f"format = {FORMAT}\n"]
    for name, part in ((name, getattr(scene, name)) for name in _fields(scene)):
        if isinstance(part, tuple):
            blocks += [_table_text(f"[[{name.removesuffix('s')}]]", one) for one in part]
        else:
            blocks.append(_table_text(f"[{name}]", part))
    write_text(path, "\n".join(blocks))


def _fields(kind: Any) -> Table:
    return kind.__dataclass_fields__


def _sections(kind: type) -> dict[str, type]:
    """The class of each table, by its header: the list `obstacles` is of [[obstacle]] tables."""
    keys = _fields(kind).items()
    lists = {name[:-1]: key.metadata["each"] for name, key in keys if key.metadata}
    return {name: type(key.default) for name, key in keys if not key.metadata} | lists


def _table_text(header: str, section: Any) -> str:
    text = f"{header}\n"
    for key, value in asdict(section).items():
        notes = _fields(section)[key].metadata
        if value and "path" in notes:
            value = str(Path(value).absolute())
        if (value := notes.get("none") if value is None else value) is not None:
            text += f"{key} = {json.dumps(value, ensure_ascii=False)}\n"  # as TOML spells it too
    return text


class _Source:
    """A file's text, kept to find the line of a key: `tomllib` does not tell."""

    def __init__(self, path: FilePath, sections: dict[str, type]) -> None:
        if len(first_bytes(path, _LARGEST_FILE)) == _LARGEST_FILE:
            raise InputError.at(path, "this is far too large for a scene file; check the path")
        text = re.sub("[\xa0\u202f]", " ", read_text(path)).rstrip("\x1a")
        if not text.strip():
            raise InputError.at(path, f"the file is empty; start it with format = {FORMAT}", 1)
        self.path, self.text, self.sections = path, text, sections

    def parse(self) -> Table:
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
        places = list(self._places())
        lines = (
            line
            for key in (*keys, *(key.partition(".")[0] for key in keys))
            for name, count, line in places
            if name == key and count == index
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
                aliases = getattr(self.sections.get(section[:-1]), "ALIASES", {})
                yield section + aliases.get(key[1], key[1]), seen[section], number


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
    known, aliases = _fields(kind), getattr(kind, "ALIASES", {})
    with source.blaming(index):
        for given, value in table.items():
            key = aliases.get(given, given)
            name = f"{section}.{key}"
            if key not in known:
                raise SettingError(_unknown(key, section, source.sections), name)
            if key in values:
                raise SettingError(f"{key} has two names; give it once", name)
            is_path = "path" in known[key].metadata
            values[key] = _folder(source, name, value) if is_path else _unquoted(value)
        for key in (key for key in known if known[key].default is MISSING and key not in values):
            raise SettingError(f"this {section} has no {key}; add {key} = [x, y, z]", section)
        return kind(**values)


def _folder(source: _Source, key: str, name: object) -> object:
    if not name or not isinstance(name, str):
        return name
    folder = str((Path(source.path).parent / os.path.expanduser(name)).absolute())  # noqa: PTH111
    if not os.path.isdir(folder):  # noqa: PTH112
        raise SettingError(f"{key} is {folder!r}, which is no folder; mend or remove it", key)
    return folder


def _unquoted(value: Any) -> Any:
    """`value` with numbers for its quoted numbers, as templates and forms write them."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", value):
        return float(value) if "." in value else int(value)
    return value


def _unknown(key: str, section: str | None, sections: dict[str, type]) -> str:
    """The message for a key that `section`, or the file's top level, does not have."""
    known = ["format", *sections] if section is None else list(_fields(sections[section]))
    where = "a scene" if section is None else f"[{section}]"
    homes = [f"[{name}]" for name, kind in sections.items() if key in _fields(kind)]
    if key == "format":
        fix = "move it to the top of the file"
    elif near := difflib.get_close_matches(key[:60].lower(), known, 1, 0.75 if homes else 0.5):
        fix = f"did you mean {near[0]!r}?"
    elif homes:
        fix = f"move it under {' or '.join(homes)}"
    else:
        fix = f"choose from {', '.join(known)}"
    return f"{where} has no key {key[:60]!r}; {fix}"
