"""What a look at the cell found: each box's pose, or the cause of doubt."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, Pose
from shelftwin.perception.detection import Detection
from shelftwin.perception.pictures import Picture, write_picture
from shelftwin.perception.resting import Located
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Box

FORMAT = 1

_FOUND, _DOUBTED, _UNKNOWN = (0, 200, 90), (235, 40, 40), (255, 200, 0)
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_EDGES = [(a, b) for a, b in itertools.combinations(_CORNERS, 2) if np.abs(a - b).sum() == 1]


@dataclass(frozen=True, eq=False)
class Shot:
    """One camera's picture, where it was taken from, and every tag in it."""

    camera: str
    intrinsics: Intrinsics
    pose: Pose
    picture: Picture
    tags: tuple[Detection, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Sighting:
    """Every tagged box of the scene is in one of `boxes` and `doubts`, by its name.

    Attributes:
        boxes: Those whose pose can be acted on.
        doubts: For each of the others, the cause and what to do.
    """

    boxes: Mapping[str, Located]
    doubts: Mapping[str, str]
    shots: Sequence[Shot]
    sought: Mapping[str, Box]

    def __repr__(self) -> str:
        return f"<Sighting: found {list(self.boxes)}, in doubt {list(self.doubts)}>"

    def poses(self, *names: str) -> dict[str, Pose]:
        """The poses of these boxes, or of all. Raises `Refusal` if one of them is in doubt."""
        wanted = names or tuple(self.sought)
        untagged = "it has no tag in the scene; give it one"
        if lost := [name for name in wanted if name not in self.boxes]:
            raise Refusal(". ".join(f"{name}: {self.doubts.get(name, untagged)}" for name in lost))
        return {name: self.boxes[name].pose for name in wanted}

    def summary(self) -> dict[str, object]:
        """What `save` writes as JSON."""
        boxes = {
            name: {
                "pose": [*box.pose.position.tolist(), *box.pose.quat_wxyz.tolist()],
                "surface": box.surface,
                "error_m": round(box.error, 5),
                "yaw_error_deg": round(math.degrees(box.yaw_error), 3),
                "gap_m": round(box.gap, 5),
                "notes": list(box.notes),
            }
            for name, box in self.boxes.items()
        }
        tags = [
            {"camera": shot.camera, "id": tag.id, "corners": tag.corners.round(2).tolist()}
            for shot in self.shots
            for tag in shot.tags
        ]
        return {"format": FORMAT, "boxes": boxes, "doubts": dict(self.doubts), "tags": tags}

    def save(self, path: FilePath, picture: FilePath | None = None) -> None:
        """Write the summary, and the drawn picture: by default beside it, as a PNG file."""
        write_picture(picture or Path(path).with_suffix(".png"), self.draw())
        write_text(path, json.dumps(self.summary(), indent=1) + "\n")

    def draw(self) -> Picture:
        """The picture, with found boxes in green, doubted tags in red and strange ones in yellow.

        The pictures of several cameras stand one below the other.
        """
        pictures = [self._draw_shot(shot) for shot in self.shots]
        width = max(picture.shape[1] for picture in pictures)
        return np.vstack(
            [np.pad(each, ((0, 0), (0, width - each.shape[1]), (0, 0))) for each in pictures]
        )

    def _draw_shot(self, shot: Shot) -> Picture:
        image = Image.fromarray(shot.picture)
        pen, unit = ImageDraw.Draw(image), max(image.height // 38, 10)
        font, thickness = ImageFont.load_default(unit), max(unit // 8, 1)
        for name, box in self.boxes.items():
            for edge in _box_edges(shot, box.pose, np.array(self.sought[name].size)):
                pen.line(edge.ravel().tolist(), _FOUND, thickness)
        for tag in shot.tags:
            label, colour = self._label(tag)
            pen.polygon(tag.corners.ravel().tolist(), outline=colour, width=thickness)
            above = tag.centre[0], tag.corners[:, 1].min() - tag.edges.mean() / 4 - unit / 4
            pen.text(above, label, colour, font, "ms", stroke_width=2, stroke_fill="black")
        for row, (name, cause) in enumerate(self.doubts.items()):
            line = f"{_one_line(name)}: {cause.partition(';')[0]}"
            place = unit / 2, unit * (0.5 + 1.3 * row)
            pen.text(place, _one_line(line), _DOUBTED, font, stroke_width=2, stroke_fill="white")
        return np.asarray(image)

    def _label(self, tag: Detection) -> tuple[str, tuple[int, int, int]]:
        names = [name for name, box in self.sought.items() if box.tag and box.tag.id == tag.id]
        if not names or names[0] not in self.boxes:
            return f"tag {tag.id}", _DOUBTED if names else _UNKNOWN
        return f"{_one_line(names[0])} ±{1000 * self.boxes[names[0]].error:.1f} mm", _FOUND


def _box_edges(shot: Shot, pose: Pose, size: Array) -> list[Array]:
    """The box's edges that face the camera, as rows of pixels, curved as the lens curves them."""
    eye = (shot.pose.position - pose.position) @ pose.rotation.as_matrix() / size
    facing = [(a, b) for a, b in _EDGES if ((a + b) * eye > 0.5).any()]
    points = np.array([np.linspace(a, b, 9) for a, b in facing]).reshape(-1, 9, 3) * size
    in_world = points @ pose.rotation.as_matrix().T + pose.position
    edges = shot.intrinsics.project(
        (in_world - shot.pose.position) @ shot.pose.rotation.as_matrix()
    )
    return [edge for edge in edges if np.abs(edge).max() < 1e5]


def _one_line(text: str) -> str:
    return " ".join(text.split())
