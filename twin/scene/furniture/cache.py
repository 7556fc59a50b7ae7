"""Meshes' convex pieces, kept on disk. The cache is never stale and never required."""

from __future__ import annotations

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.poses import Array
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.furniture import decomposition, leeway, shells, triangles

_KEPT = 200  # files


def folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "shelftwin", "pieces")


def cached_pieces(mesh: Array) -> list[Fixture]:
    """The pieces of the triangles (F, 3, 3), from a file named after them and the method's code."""
    method = decomposition, leeway, shells, triangles
    code = (Path(str(module.__file__)).read_bytes() for module in method)
    digest = hashlib.sha256(b"".join([*code, mesh.tobytes()])).hexdigest()[:32]
    file = folder() / f"{digest}.json"
    with suppress(OSError, ValueError, TypeError):
        if pieces := _pieces(json.loads(file.read_bytes())):
            return pieces
    rows = [
        [
            array.tolist()
            for array in (p.size, p.position, p.rotation, p.vertices)
            if array is not None
        ]
        for p in decomposition.decompose(mesh)
    ]
    with suppress(OSError, InputError):
        write_text(file, json.dumps(rows))
        for old in sorted(file.parent.glob("*.json"), key=os.path.getmtime)[:-_KEPT]:
            old.unlink()
    return _pieces(rows)


def _pieces(rows: list[list[list[float]]]) -> list[Fixture]:
    return [
        Fixture(np.array(size), np.array(position), np.array(rotation), *map(np.array, hull))  # type: ignore[arg-type]
        for size, position, rotation, *hull in rows
    ]
