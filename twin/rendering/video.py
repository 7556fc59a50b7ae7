"""Recorded motions as an MP4 file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import imageio.v2 as imageio
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from tqdm import tqdm

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.twin.rendering.renderer import Frame, Renderer
from shelftwin.twin.rendering.viewpoint import choose_view
from shelftwin.twin.rendering.worker import GOAL_COLOUR, PATH_COLOUR
from shelftwin.twin.scene.cell import Scene

RATE = 25  # frames a second
_LAST_FRAME_HELD = 0.6  # s, to show where the box ended


@dataclass(frozen=True, eq=False)
class Clip:
    """One move: the states `qpos` (N, nq) of `scene` at rising `time` (N,), and what to mark."""

    scene: Scene
    time: Array
    qpos: Array
    goal: Pose | None = None
    path: PoseTrajectory | None = None
    caption: str = ""

    def __post_init__(self) -> None:
        if len(self.time) == 0 or len(self.time) != len(self.qpos):
            counts = f"{len(self.time)} for {len(self.qpos)}"
            raise InputError(f"a video needs a time for each state, not {counts}")


def write_video(
    file: FilePath,
    scene: Scene,
    time: Array,
    qpos: Array,
    goal: Pose | None = None,
    path: PoseTrajectory | None = None,
    size: tuple[int, int] = (800, 600),
    progress: bool = False,
) -> None:
    """Film one move in real time, as `write_clips` does."""
    write_clips(file, [Clip(scene, time, qpos, goal, path)], size, progress)


def write_clips(
    file: FilePath,
    clips: Sequence[Clip],
    size: tuple[int, int] = (800, 600),
    progress: bool = False,
    speed: float = 1.0,
) -> None:
    """Film moves in one cell, one after the other and from one place, at `speed` times real time.

    `size` is the width and the height in pixels, both even; `progress` shows a bar. Raises
    `RenderError`, and writes nothing, on a machine that cannot draw.
    """
    if Path(file).suffix.lower() != ".mp4":
        raise InputError.at(file, "a video is an MP4 file; end its name with .mp4")
    if not all(side > 0 and side % 2 == 0 for side in size):
        raise InputError(f"a video's width and height must be positive and even, not {size}")
    if not clips or not speed > 0:
        raise InputError("a video needs a move to show, and a speed above zero")
    scene = clips[0].scene
    names = [box.name for box in scene.boxes()]
    states = [_in_order(clip, _rows(clip, speed), names) for clip in clips]
    moved = [names.index(clip.scene.box.name) for clip in clips]
    counts = [len(each) for each in states]
    view = choose_view(scene, size[0] / size[1], np.vstack(states), np.repeat(moved, counts))
    with Renderer(scene, *size, view) as renderer:
        frames = chain.from_iterable(
            _frames(renderer, *each, speed) for each in zip(clips, states, moved, strict=True)
        )
        frames = chain([next(frames)], frames)  # fails before any file is made
        with replacing(file) as scratch, open_film(scratch) as film:
            for frame in tqdm(frames, "video", sum(counts), False, disable=not progress):
                film.append_data(frame)


def open_film(file: Path, rate: float = RATE, keyframes: int = 250) -> Any:
    """An H.264 writer whose file browsers play, on the ffmpeg that comes with imageio.

    Every `keyframes`-th frame is whole: a small number makes the file quick to read at random.
    """
    options = ["-preset", "veryfast", "-crf", "21", "-g", str(keyframes), "-movflags", "+faststart"]
    return imageio.get_writer(
        file,
        format="FFMPEG",
        fps=rate,
        quality=None,
        macro_block_size=2,
        output_params=options,
        ffmpeg_log_level="quiet",  # it outlives Ctrl-C for a moment, and would complain
    )


def _rows(clip: Clip, speed: float) -> NDArray[np.intp]:
    """The row that each frame shows."""
    moments = np.arange(clip.time[0], clip.time[-1] + speed * _LAST_FRAME_HELD, speed / RATE)
    return np.searchsorted(clip.time, moments).clip(max=len(clip.time) - 1)


def _in_order(clip: Clip, rows: NDArray[np.intp], names: list[str]) -> Array:
    """These rows, with the boxes in the order of `names`. Each move has its own box first."""
    own, layout, qpos = [box.name for box in clip.scene.boxes()], clip.scene.layout, clip.qpos[rows]
    if sorted(own) != sorted(names) or qpos.shape[1] < layout.nq:
        raise InputError(f"each move of a video must hold the states of the same boxes: {names}")
    return layout.rows(layout.joints(qpos), *(layout.box_qpos(qpos, own.index(n)) for n in names))


def _frames(
    renderer: Renderer, clip: Clip, states: Array, box: int, speed: float
) -> Iterator[Frame]:
    caption = "   ".join(filter(None, [clip.caption, f"{speed:g}x speed" * (speed != 1)]))
    for row, state in enumerate(states):
        if row == 0 or not np.array_equal(state, states[row - 1]):
            frame = _annotate(renderer.frame(state, clip.goal, clip.path, box), clip, caption)
        yield frame


def _annotate(frame: Frame, clip: Clip, caption: str) -> Frame:
    """`frame` with the caption at its top left, and the marks' legend at its bottom right."""
    picture = Image.fromarray(frame)
    pen, unit = ImageDraw.Draw(picture), max(len(frame) // 40, 2)
    pen.text((unit, unit), caption, "white", font_size=1.3 * unit)
    marks = (clip.goal, "goal", GOAL_COLOUR), (clip.path, "planned path", PATH_COLOUR)
    legend = [(name, colour) for mark, name, colour in marks if mark is not None]
    for row, (name, colour) in enumerate(legend):
        x, y = picture.width - 9 * unit, picture.height - 1.5 * unit * (len(legend) - row)
        pen.circle((x, y), unit / 3, tuple(round(255 * value) for value in colour))
        pen.text((x + unit, y), name, "white", anchor="lm", font_size=unit)
    return np.asarray(picture)
