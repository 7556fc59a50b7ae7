"""`shelftwin check`: draw a cell, and map where in it the box can be held."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common

if TYPE_CHECKING:
    from shelftwin.evaluation.reach_map import SurfaceMap
    from shelftwin.twin.scene.cell import Scene

_PICTURES = (".png", ".svg", ".pdf", ".jpg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scene",
        nargs="?",
        type=common.scene_file,
        metavar="SCENE",
        help="a scene file, or a name that `shelftwin recipe` lists (default: the built-in scene)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("check"),
        metavar="DIR",
        help="the folder for cell.png and check.json, or a picture's name (default: check)",
    )
    parser.add_argument(
        "--step", type=float, default=0.06, metavar="M", help="the map's spacing (default: 0.06)"
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.core.io.atomic import replacing, write_text
    from shelftwin.core.ranges import Range
    from shelftwin.evaluation.reach_map import map_surface
    from shelftwin.evaluation.reports.reach_plot import reach_plot

    scene, step = common.scene(args), Range(0.01, 0.5, "m").number("--step", args.step)
    title = args.scene.name if args.scene else "The built-in scene"
    print(f"{title}: {_contents(scene)}")
    surfaces, maps = scene.surfaces()[:-1] or scene.surfaces(), []
    width = max(len("surface"), *(len(surface.name) for surface in surfaces))
    print(f"\n{'surface':<{width}}  height  depth × width  the box can be held")
    for surface in surfaces:
        maps.append(each := map_surface(scene, surface, step))
        depth, breadth = surface.extent[1] - surface.extent[0]
        figures = f"{surface.height:6.3f}  {depth:5.2f} × {breadth:<5.2f}"
        print(f"{surface.name:<{width}}  {figures}  {_verdict(scene, each)}", flush=True)
    is_picture = args.output.suffix.lower() in _PICTURES
    picture = args.output if is_picture else args.output / "cell.png"
    with replacing(picture) as scratch:
        reach_plot(scene, maps, title).savefig(scratch, dpi=100)
    if not is_picture:
        table = {"format": 1, "step": step, "surfaces": [_entry(scene, each) for each in maps]}
        write_text(args.output / "check.json", json.dumps(table, indent=1) + "\n")
    print(f"\nDrew {picture}")
    if not any(each.held for each in maps):
        print("The box can be held nowhere in this cell.")
        return 1
    return 0


def _contents(scene: Scene) -> str:
    parts = len({fixture.part for fixture in scene.fixtures()})
    size = " × ".join(f"{side:g}" for side in scene.box.size)
    items = f", beside {', '.join(scene.item_boxes())}" if scene.items else ""
    return (
        f"{parts} fixed part{'s' * (parts != 1)} in {len(scene.fixtures())} convex pieces; "
        f"a box of {size} m and {scene.box.mass:g} kg{items}"
    )


def _verdict(scene: Scene, each: SurfaceMap) -> str:
    if not each.held:
        return f"nowhere: {each.fault}"
    local = each.surface.to_local([spot.pose.position[:2] for spot in each.held])
    k = int((local**2).sum(axis=1).argmin())
    x, y = local[k]
    example = scene.place_text(scene.place(each.surface.name, y, each.held[k].yaws_deg[0], x))
    return f"at {len(each.held)} of {len(each.spots)} spots, such as {example}"


def _entry(scene: Scene, each: SurfaceMap) -> dict[str, object]:
    spots = [
        {
            "place": scene.place_text(spot.pose),
            "position": spot.pose.position.round(4).tolist(),
            "held_at_yaw_deg": spot.yaws_deg,
            "refusal": spot.refusal,
        }
        for spot in each.spots
    ]
    return {
        "name": each.surface.name,
        "height": each.surface.height,
        "fault": each.fault,
        "spots": spots,
    }
