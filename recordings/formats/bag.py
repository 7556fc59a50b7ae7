"""ROS 1 and ROS 2 bags and MCAP files, through `rosbags`, with no ROS installed."""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from shelftwin.core.errors import MissingExtra, ShelftwinError
from shelftwin.core.io.columns import MAX_ROWS
from shelftwin.core.io.text import FilePath, first_bytes
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.formats.tf import PoseRows, Tree
from shelftwin.recordings.recording import Recording

_KINDS = {
    b"#ROSBAG V": (".bag", "ROS 1 bag"),
    b"\x89MCAP": (".mcap", "MCAP"),
    b"SQLite format 3": (".db3", "ROS 2 bag"),
}
_POSES = {"Pose", "PoseStamped", "PoseWithCovariance", "PoseWithCovarianceStamped", "Odometry"}
_POSES |= {"Transform", "TransformStamped"}
_TREES = {"TFMessage", "tfMessage"}


def recognises(path: FilePath) -> bool:
    return _kind(Path(path)) is not None


def read(decoder: Decoder) -> list[Recording]:
    path = Path(decoder.path)
    suffix, kind = _kind(path) or ("", "")
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise MissingExtra.of("ros", f"{path}: reading a bag") from error
    types = get_typestore(Stores.ROS2_HUMBLE)  # bags from Humble and before define none
    try:
        with _named(path, suffix) as named, AnyReader([named], default_typestore=types) as bag:
            topics, tree = _collect(decoder, bag)
    except ShelftwinError:
        raise
    except Exception as error:  # rosbags lets its decompressors' and SQLite's own errors through
        cause = str(error)[:120] or type(error).__name__
        problem = f"this {kind} is cut short or damaged ({cause})"
        raise decoder.error(f"{problem}; reindex it, or record it again") from error
    if decoder.given.frame:  # a topic hangs in the tree by the frame that its header names
        tree.edges |= {name: own for name, own in topics.items() if own.parent}
    else:
        bodies = {name: own.body(decoder) for name, own in topics.items()}
        decoder.bodies |= decoder.sound_bodies(bodies)
    tree.read_into(decoder)
    return decoder.finish(kind, "z")


def _kind(path: Path) -> tuple[str, str] | None:
    """The suffix by which `rosbags` knows this kind of bag, and the kind's name."""
    if (path / "metadata.yaml").is_file():
        return "", "ROS 2 bag"
    start = first_bytes(path, 16)
    return next((kind for mark, kind in _KINDS.items() if start.startswith(mark)), None)


@contextmanager
def _named(path: Path, suffix: str) -> Iterator[Path]:
    """The bag under a name with the right suffix, by which alone `rosbags` picks its reader."""
    if path.suffix == suffix or (path.is_dir() and path.suffix != ".bag"):
        yield path
        return
    with TemporaryDirectory() as folder:
        alias = Path(folder) / f"bag{suffix}"
        try:
            alias.symlink_to(path.resolve())
        except OSError:  # Windows keeps links for administrators
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, alias)
        yield alias


def _collect(decoder: Decoder, bag: Any) -> tuple[dict[str, PoseRows], Tree]:
    wanted = [link for link in bag.connections if _short(link.msgtype) in _POSES | _TREES]
    if not wanted:
        found = sorted({f"{link.topic} ({_short(link.msgtype)})" for link in bag.connections})
        problem = "no topic holds poses, odometry or TF; record one that does. It has"
        raise decoder.error(f"{problem} {', '.join(found[:20]) or 'no topics'}")
    if sum(link.msgcount for link in wanted) > MAX_ROWS:
        raise decoder.error(f"this is over the limit of {MAX_ROWS:,} poses; cut out a part")
    topics: dict[str, PoseRows] = defaultdict(PoseRows)
    tree = Tree()
    for link, logged, raw in bag.messages(wanted):
        message = bag.deserialize(raw, link.msgtype)
        if _short(link.msgtype) in _TREES:
            for edge in message.transforms:
                frames = edge.header.frame_id, edge.child_frame_id
                tree.add(*frames, _row(edge, logged), static=link.topic.endswith("tf_static"))
        else:
            topics[link.topic].rows.extend(_row(message, logged))
            if hasattr(message, "header"):
                topics[link.topic].parent = message.header.frame_id.lstrip("/")
    return topics, tree


def _short(message_type: str) -> str:
    """The name of one of ROS's own types; a lab's own "Pose" may hold anything."""
    package, _, name = message_type.replace("/msg/", "/").partition("/")
    return name if package in ("geometry_msgs", "nav_msgs", "tf2_msgs", "tf") else message_type


def _row(message: Any, logged_ns: int) -> tuple[float, ...]:
    """A row of `PoseRows`, at the header's stamp or, with none, when it was logged."""
    stamp = message.header.stamp if hasattr(message, "header") else None
    time = (stamp and int(stamp.sec) * 10**9 + int(stamp.nanosec)) or logged_ns
    while hasattr(message, "pose") or hasattr(message, "transform"):
        message = message.pose if hasattr(message, "pose") else message.transform
    if hasattr(message, "position"):
        at, turn = message.position, message.orientation
    else:
        at, turn = message.translation, message.rotation
    return time, at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w
