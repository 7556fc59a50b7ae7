"""A recorded motion as an MP4 file, in real time."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import imageio.v2 as imageio
import numpy as np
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
    """Film the states `qpos` (N, 21) at rising `time` (N,), with the goal and the planned path.

    `size` is the width and the height in pixels, both even; `progress` shows a bar. Raises
    `RenderError`, and writes nothing, on a machine that cannot draw.
    """
    if len(time) == 0 or len(time) != len(qpos):
        raise InputError(f"a video needs a time for each state, not {len(time)} for {len(qpos)}")
    if Path(file).suffix.lower() != ".mp4":
        raise InputError.at(file, "a video is an MP4 file; end its name with .mp4")
    if not all(side > 0 and side % 2 == 0 for side in size):
        raise InputError(f"a video's width and height must be positive and even, not {size}")
    moments = np.arange(time[0], time[-1] + _LAST_FRAME_HELD, 1 / RATE)
    rows = np.searchsorted(time, moments).clip(max=len(time) - 1)
    view = choose_view(scene, size[0] / size[1], qpos)
    marks = (goal, "goal", GOAL_COLOUR), (path, "planned path", PATH_COLOUR)
    legend = {name: colour for mark, name, colour in marks if mark is not None}
    with Renderer(scene, *size, view) as renderer:
        frame, shown = renderer.frame(qpos[0], goal, path), 0  # fails before any file is made
        with replacing(file) as scratch, _open_film(scratch) as film:
            for row in tqdm(rows, "video", unit="frame", leave=False, disable=not progress):
                if row != shown:
                    frame, shown = renderer.frame(qpos[row], goal, path), row
                film.append_data(_with_legend(frame, legend))


def _open_film(file: Path) -> Any:
    """An H.264 writer whose file browsers play, on the ffmpeg that comes with imageio."""
    options = ["-preset", "veryfast", "-crf", "21", "-movflags", "+faststart"]
    return imageio.get_writer(
        file,
        format="FFMPEG",
        fps=RATE,
        quality=None,
        macro_block_size=2,
        output_params=options,
        ffmpeg_log_level="quiet",  # it outlives Ctrl-C for a moment, and would complain
    )


def _with_legend(frame: Frame, colours: Mapping[str, tuple[float, ...]]) -> Frame:
    """`frame` with a swatch and a name for each of `colours` in its bottom right corner."""
    picture = Image.fromarray(frame)
    pen, unit = ImageDraw.Draw(picture), max(len(frame) // 40, 2)
    for row, (name, colour) in enumerate(colours.items()):
        x, y = picture.width - 9 * unit, picture.height - 1.5 * unit * (len(colours) - row)
        pen.circle((x, y), unit / 3, tuple(round(255 * value) for value in colour))
        pen.text((x + unit, y), name, "white", anchor="lm", font_size=unit)
    return np.asarray(picture)
