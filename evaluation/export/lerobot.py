"""The successful trials of a run, as a LeRobot dataset with video.

The layout is version 3.0 of LeRobotDataset, as lerobot 0.7 reads it: Parquet tables, MP4 files and
JSON. It allows many episodes in a file; here each has its own, so workers can write them at once.
"""

from __future__ import annotations

import json
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError, MissingExtra
from shelftwin.core.io.atomic import new_folder
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import Pose
from shelftwin.evaluation.export.episodes import Export, Rollout, SavedRun, SavedTrial, roll_out
from shelftwin.evaluation.export.joints import JOINT_NAMES
from shelftwin.twin.envs.setup import RATE
from shelftwin.twin.envs.spaces import OBSERVED, Actions
from shelftwin.twin.rendering.camera import CameraRenderer
from shelftwin.twin.rendering.mounting import named_camera
from shelftwin.twin.rendering.renderer import Renderer
from shelftwin.twin.rendering.video import open_film
from shelftwin.twin.scene.cell import Scene

FPS, WIDTH = 25, 640
RATES = (5, 10, 25, 50)  # each a whole number of the env's steps
DATA = "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
VIDEO = "videos/{video_key}/chunk-{chunk_index:03d}/file-{file_index:03d}.mp4"
_CHUNK = 1000  # files in a folder
_QUANTILES = {"q01": 0.01, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q99": 0.99}
_SENSED = 2 * len(JOINT_NAMES)  # the observation begins with the joints' angles and speeds
_POSE = ("x", "y", "z", "rx", "ry", "rz")
_PARTS = {14: JOINT_NAMES, 6: _POSE, 2: ("left", "right"), 1: ("",)}
_OBSERVED_NAMES = [
    f"{name}.{part}".rstrip(".") for name, (size, _) in OBSERVED.items() for part in _PARTS[size]
]
_NAMES = {
    "observation.state": _OBSERVED_NAMES[:_SENSED],
    "observation.environment_state": _OBSERVED_NAMES[_SENSED:],
    "action": [*_POSE, "squeeze"],
}

Columns = dict[str, NDArray]
Statistics = dict[str, list]


class Feed(NamedTuple):
    """One video of each episode: a camera of the scene, or None for a view of the whole cell."""

    key: str
    camera: str | None
    width: int
    height: int


class Filmed(NamedTuple):
    """An episode's instruction and columns; and each feed's file and (3, 256) counts of levels."""

    instruction: str
    columns: Columns
    videos: dict[str, tuple[Path, NDArray[np.int64]]]


def export_lerobot(
    run: FilePath,
    folder: FilePath,
    *,
    fps: int = FPS,
    width: int = WIDTH,
    cameras: Sequence[str] = (),
    jobs: int | None = None,
) -> Export:
    """Write an episode for each success in the folder `run` into the new `folder`.

    Args:
        fps: Frames and actions a second: 5, 10, 25 or 50.
        width: Of the pictures, in pixels. A camera's keep their shape, and are never enlarged.
        cameras: Those of the scene to film with. By default all; with none, one view of the cell.
    """
    try:
        import pandas  # noqa: F401
        import pyarrow  # noqa: F401
    except ImportError as error:
        raise MissingExtra.of("lerobot", "a LeRobot dataset") from error
    if fps not in RATES:
        raise InputError(f"fps must be one of {', '.join(map(str, RATES))}, not {fps!r}")
    if not 16 <= width <= 4096:
        raise InputError(f"the pictures' width must be 16 to 4096 pixels, not {width!r}")
    source = SavedRun.read(run)
    feeds = _feeds(source.scene, [cameras] if isinstance(cameras, str) else cameras, width)
    with new_folder(Path(folder), "name a new folder") as staged:
        staged.mkdir()
        dataset = _Dataset(staged, int(fps), feeds)
        work = partial(_film, source.scene, dataset.fps, feeds, staged)
        left_out = source.each_episode(work, dataset.add, jobs)
        dataset.finish()
    return source.exported(Path(folder), left_out)


def _feeds(scene: Scene, names: Sequence[str], width: int) -> list[Feed]:
    def even(pixels: float) -> int:
        return max(2 * round(pixels / 2), 2)

    feeds: dict[str, Feed] = {}
    for camera in [named_camera(scene, name) for name in dict.fromkeys(names)] or scene.cameras:
        lens, key = camera.intrinsics, "observation.images." + re.sub(r"(?a)\W", "_", camera.name)
        while key.lower() in feeds:
            key += "_"
        scale = min(width / lens.width, 1.0)
        size = even(scale * lens.width), even(scale * lens.height)
        feeds[key.lower()] = Feed(key, camera.name, *size)
    whole = Feed("observation.images.cell", None, even(width), even(0.75 * width))
    return list(feeds.values()) or [whole]


def _film(
    scene: Scene, fps: int, feeds: list[Feed], folder: Path, trial: SavedTrial
) -> Filmed | str:
    rollout = roll_out(scene, trial)
    if isinstance(rollout, str):
        return rollout
    rollout = rollout.every(RATE // fps)
    plan, seen = rollout.plan, rollout.observations[:-1]
    decode = Actions(plan.scene).decode
    columns = {
        "observation.state": seen[:, :_SENSED],
        "observation.environment_state": seen[:, _SENSED:],
        "action": np.array([decode(action) for action in rollout.actions], np.float32),
        "next.reward": rollout.rewards.astype(np.float32),
        "next.done": rollout.succeeded,
        "next.success": rollout.succeeded,
    }
    start, goal = (_place(plan.scene, pose) for pose in (plan.start, plan.goal))
    videos = {feed.key: _video(rollout, feed, fps, folder) for feed in feeds}
    return Filmed(f"Move {trial.item or 'the box'} from {start} to {goal}.", columns, videos)


def _place(scene: Scene, pose: Pose) -> str:
    surface, place = scene.surface_under(pose), scene.place_text(pose)
    return f"{surface.part} ({place})" if surface and surface.part not in place else place


def _video(rollout: Rollout, feed: Feed, fps: int, folder: Path) -> tuple[Path, NDArray[np.int64]]:
    """A frame for each action, with no goal or path drawn in: only what a camera would see."""
    scene, size = rollout.plan.scene, (feed.width, feed.height)
    file, counts = folder / f"{secrets.token_hex(8)}.mp4", np.zeros((3, 256), np.int64)
    with CameraRenderer(scene, feed.camera, size) if feed.camera else Renderer(scene, *size) as eye:
        frames = map(
            eye.colour if isinstance(eye, CameraRenderer) else eye.frame, rollout.qpos[:-1]
        )
        first = next(frames)  # fails before any file is made
        with open_film(file, fps, keyframes=2) as film:  # training reads frames at random
            for frame in chain([first], frames):
                film.append_data(frame)
                counts += [np.bincount(c.ravel(), minlength=256) for c in frame[::4, ::4].T]
    return file, counts


@dataclass
class _Dataset:
    """The files so far. Every episode's columns are kept for the statistics of the whole."""

    folder: Path
    fps: int
    feeds: list[Feed]
    instructions: dict[str, int] = field(default_factory=dict)
    episodes: list[dict[str, object]] = field(default_factory=list)
    columns: list[Columns] = field(default_factory=list)
    levels: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    frames: int = 0

    def add(self, task: str, filmed: Filmed) -> None:
        import pyarrow as pa
        from pyarrow import parquet

        index, steps = len(self.episodes), np.arange(len(filmed.columns["action"]), dtype=np.int64)
        task_index = self.instructions.setdefault(filmed.instruction, len(self.instructions))
        columns: Columns = {
            **filmed.columns,
            "timestamp": (steps / self.fps).astype(np.float32),
            "frame_index": steps,
            "episode_index": np.full_like(steps, index),
            "index": self.frames + steps,
            "task_index": np.full_like(steps, task_index),
        }
        place = {"chunk_index": index // _CHUNK, "file_index": index % _CHUNK}
        arrays = {
            name: a if a.ndim == 1 else pa.FixedSizeListArray.from_arrays(a.ravel(), a.shape[1])
            for name, a in columns.items()
        }
        parquet.write_table(pa.table(arrays), self._file(DATA.format(**place)))
        row: dict[str, object] = {
            "episode_index": index,
            "tasks": [filmed.instruction],
            "length": len(steps),
            "trial": task,
            "dataset_from_index": self.frames,
            "dataset_to_index": self.frames + len(steps),
            **_under("data", place),
            **_under("meta/episodes", dict.fromkeys(place, 0)),
        }
        for name, values in columns.items():
            row |= _under(f"stats/{name}", _statistics(values))
        for key, (file, counts) in filmed.videos.items():
            file.rename(self._file(VIDEO.format(video_key=key, **place)))
            times = {"from_timestamp": 0.0, "to_timestamp": len(steps) / self.fps}
            row |= _under(f"videos/{key}", place | times)
            row |= _under(f"stats/{key}", _picture_statistics(counts, len(steps)))
            self.levels[key] = self.levels.get(key, 0) + counts
        self.episodes.append(row)
        self.columns.append(columns)
        self.frames += len(steps)

    def finish(self) -> None:
        import pandas as pd
        import pyarrow as pa
        from pyarrow import parquet

        episodes = self._file("meta/episodes/chunk-000/file-000.parquet")
        parquet.write_table(pa.Table.from_pylist(self.episodes), episodes)
        instructions = pd.Index(list(self.instructions), name="task")
        tasks = pd.DataFrame({"task_index": list(self.instructions.values())}, instructions)
        tasks.to_parquet(self._file("meta/tasks.parquet"))
        statistics = {
            name: _statistics(np.concatenate([columns[name] for columns in self.columns]))
            for name in self.columns[0]
        } | {key: _picture_statistics(counts, self.frames) for key, counts in self.levels.items()}
        for name, value in (("stats", statistics), ("info", self._info())):
            self._file(f"meta/{name}.json").write_text(json.dumps(value, indent=4), "utf-8")

    def _info(self) -> dict[str, object]:
        features: dict[str, object] = {
            name: {"dtype": a.dtype.name, "shape": a.shape[1:] or [1], "names": _NAMES.get(name)}
            for name, a in self.columns[0].items()
        }
        for key, _, width, height in self.feeds:
            video = {"height": height, "width": width, "channels": 3, "fps": self.fps}
            video_info = _under("video", video | {"codec": "h264", "pix_fmt": "yuv420p"}, ".")
            features[key] = {
                "dtype": "video",
                "shape": [height, width, 3],
                "names": ["height", "width", "channels"],
                "info": video_info | {"is_depth_map": False, "has_audio": False},
            }
        return {
            "codebase_version": "v3.0",
            "robot_type": "shelftwin_dual_gen3_simulated",
            "total_episodes": len(self.episodes),
            "total_frames": self.frames,
            "total_tasks": len(self.instructions),
            "chunks_size": _CHUNK,
            "data_files_size_in_mb": 100,
            "video_files_size_in_mb": 200,
            "fps": self.fps,
            "splits": {"train": f"0:{len(self.episodes)}"},
            "data_path": DATA,
            "video_path": VIDEO,
            "features": features,
        }

    def _file(self, name: str) -> Path:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / name


def _under(prefix: str, values: Mapping[str, object], mark: str = "/") -> dict[str, object]:
    return {f"{prefix}{mark}{name}": value for name, value in values.items()}


def _statistics(values: NDArray) -> Statistics:
    rows = values.reshape(len(values), -1).astype(float)
    figures = {"min": rows.min(0), "max": rows.max(0), "mean": rows.mean(0), "std": rows.std(0)}
    figures |= {name: np.quantile(rows, share, axis=0) for name, share in _QUANTILES.items()}
    return {name: figure.tolist() for name, figure in figures.items()} | {"count": [len(rows)]}


def _picture_statistics(counts: NDArray[np.int64], frames: int) -> Statistics:
    """Of each colour from 0 to 1, shaped (3, 1, 1), from how often it took each of 256 levels."""
    levels, shares = np.linspace(0.0, 1.0, 256), counts / counts.sum(axis=1, keepdims=True)
    mean, below = shares @ levels, shares.cumsum(axis=1)
    figures = {
        "min": levels[(counts > 0).argmax(axis=1)],
        "max": levels[-1 - (counts[:, ::-1] > 0).argmax(axis=1)],
        "mean": mean,
        "std": np.sqrt((shares * (levels - mean[:, None]) ** 2).sum(axis=1)),
    }
    figures |= {name: levels[(below >= share).argmax(axis=1)] for name, share in _QUANTILES.items()}
    return {name: v.reshape(3, 1, 1).tolist() for name, v in figures.items()} | {"count": [frames]}
