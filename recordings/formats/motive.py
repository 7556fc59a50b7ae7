"""OptiTrack Motive's CSV export, format 1.2 and later.

A row of settings is followed by rows that give each column's type, name, ID, (from 1.25) parent,
quantity and axis. Euler angles are in degrees, about the moving axes, in the order that
"Rotation Type" names. The world has y up, unless the export changed it without saying so.
"""

from __future__ import annotations

from collections import defaultdict

from shelftwin.core.io.text import Row, Sheet, name_key
from shelftwin.recordings.conventions import is_euler_order
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.grid import Grid, Triples, find_row, setting
from shelftwin.recordings.recording import Body, Recording

_Asset = tuple[str, str, str]  # type, name, ID
_Columns = dict[str, dict[str, int]]  # by quantity, then by axis


def recognises(sheet: Sheet) -> bool:
    return find_row(sheet.head, "format_version") is not None


def read(decoder: Decoder, sheet: Sheet) -> list[Recording]:
    first = find_row(sheet.head, "format_version")
    axes = find_row(sheet.head, "frame", "time")
    assert first is not None
    labels = [row for row in sheet.head if axes and first.line < row.line < axes.line]
    if axes is None or len(labels) < 3:
        raise sheet.error("Motive's header is incomplete; export the take again", first.line)
    assets = _assets(labels, axes)
    used = [k for own in assets.values() for by_axis in own.values() for k in by_axis.values()]
    grid = Grid.read(sheet, [0, 1, *used], axes.line)
    rate = setting(_setting(first, "export_frame_rate"))
    time = (
        decoder.clock(grid[0], rate) if decoder.given.rate else grid[1] * decoder.scale("time", "s")
    )
    scale = decoder.scale("length", _setting(first, "length_units"), first.line)
    markers: dict[str, Triples] = defaultdict(list)
    parts = set("wxyz" if name_key(_setting(first, "rotation_type")) == "quaternion" else "xyz")
    for (kind, name, _), own in assets.items():
        if own["position"].keys() != set("xyz") or (
            own["rotation"] and not parts <= own["rotation"].keys()
        ):
            raise sheet.error(f"{name!r} lacks some columns; export the take again", axes.line)
        position = [own["position"][axis] for axis in "xyz"]
        if own["rotation"]:
            if kind == "bone" and name_key(_setting(first, "coordinate_space")) == "local":
                decoder.notes.append("a bone's pose is local: it is given in its parent's frame")
            turn = [own["rotation"][axis] for axis in "xyzw" if axis in own["rotation"]]
            form = "xyzw" if len(turn) == 4 else _euler_order(decoder, first)
            quats = decoder.quats(grid[turn], form, "deg", first.line)
            decoder.add_body(name, Body(time, grid[position] * scale, quats, grid.lines))
        else:
            markers[kind].append((name, position))
    # A "Rigid Body Marker" is where the solver expects one; a "Marker" is what the cameras saw.
    measured = markers["marker"] or [triple for own in markers.values() for triple in own]
    decoder.add_markers(grid.markers(measured, time, scale))
    decoder.expect_rows(setting(_setting(first, "total_exported_frames")), len(time))
    return decoder.finish("Motive CSV", "y", in_lab_frame=True)


def _setting(row: Row, key: str) -> str:
    """The cell after `key`. A comma in the take's notes shifts the pairs, so they are searched."""
    keys = [name_key(cell) for cell in row.cells]
    return row.cell(keys.index(key) + 1) if key in keys else ""


def _assets(labels: list[Row], axes: Row) -> dict[_Asset, _Columns]:
    kinds, names, quantities = labels[0], labels[1], labels[-1]
    assets: dict[_Asset, _Columns] = defaultdict(lambda: {"position": {}, "rotation": {}})
    for column in range(2, len(axes.cells)):
        quantity = name_key(quantities.cell(column))
        if quantity in ("position", "rotation"):
            identity = labels[2].cell(column) if len(labels) > 3 else ""
            asset = name_key(kinds.cell(column)), names.cell(column), identity
            assets[asset][quantity][name_key(axes.cell(column))] = column
    return assets


def _euler_order(decoder: Decoder, first: Row) -> str | None:
    if is_euler_order(order := _setting(first, "rotation_type").upper()[-3:]):
        return order
    if not decoder.given.rotation:
        raise decoder.error("the Euler angles' order is unclear; give --rotation XYZ", first.line)
    return None
