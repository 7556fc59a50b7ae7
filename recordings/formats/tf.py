"""ROS's tree of frames: each frame's pose in the root, from the transforms between them."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import PoseTrajectory
from shelftwin.recordings.decoder import Decoder
from shelftwin.recordings.recording import Body


@dataclass
class PoseRows:
    """Rows of (t in ns, x, y, z, qx, qy, qz, qw), in the order of their arrival."""

    parent: str = ""
    static: bool = False
    rows: array[float] = field(default_factory=lambda: array("d"))

    def body(self, decoder: Decoder) -> Body:
        rows = np.array(self.rows).reshape(-1, 8)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        time, position = rows[:, 0] * decoder.scale("time", "ns"), rows[:, 1:4]
        return Body(
            time, position * decoder.scale("length", "m"), decoder.quats(rows[:, 4:], "xyzw")
        )


@dataclass
class Tree:
    """Each frame's transforms from its parent."""

    edges: dict[str, PoseRows] = field(default_factory=dict)

    def add(self, parent: str, child: str, row: Iterable[float], *, static: bool = False) -> None:
        parent, child = parent.lstrip("/"), child.lstrip("/")
        edge = self.edges.setdefault(child, PoseRows(parent, static))
        if edge.parent == parent:  # a frame has one parent; a second is another publisher's
            edge.rows.extend(row)

    def read_into(self, decoder: Decoder) -> None:
        """Add each frame that moves, at the stamps of the nearest link that moves it."""
        links = decoder.sound_bodies(
            {child: edge.body(decoder) for child, edge in self.edges.items()}
        )
        links = {child: link for child, link in links.items() if link.seen.any()}
        base = (decoder.given.frame or "").lstrip("/")
        frames = {*self.edges, *(edge.parent for edge in self.edges.values())}
        if not frames:
            return
        decoder.used.add("frame")
        if base and base not in frames:
            raise decoder.error(f"there is no TF frame {base!r}, only {', '.join(sorted(frames))}")
        base_chain, base_root = self._chain(base)
        for child in self.edges:
            chain, root = self._chain(child)
            back = [frame for frame in base_chain if frame not in chain]
            chain = [frame for frame in chain if frame not in base_chain]
            moving = [frame for frame in chain + back if not self.edges[frame].static]
            if base and root != base_root:
                decoder.notes.append(f"left out {child}, which TF does not join to {base}")
                continue
            if not moving or {*chain, *back} - links.keys():
                continue
            time = np.unique(links[moving[0]].time[links[moving[0]].seen])
            position, turn = _compose([links[frame] for frame in chain], time)
            origin, axes = _compose([links[frame] for frame in back], time)
            quats = (axes.inv() * turn).as_quat(scalar_first=True)
            decoder.add_body(child, Body(time, axes.inv().apply(position - origin), quats))
            decoder.units["TF frames"] = f"in {base or root}"

    def _chain(self, frame: str) -> tuple[list[str], str]:
        """The frames from this one up, and the root above them."""
        chain: list[str] = []
        while frame in self.edges and frame not in chain:
            chain.append(frame)
            frame = self.edges[frame].parent
        return chain, frame


def _compose(links: list[Body], time: np.ndarray) -> tuple[np.ndarray, Rotation]:
    """The pose at each time of the first link's frame, in the parent of the last."""
    position, turn = np.zeros((len(time), 3)), Rotation.identity(len(time))
    for link in links:
        stamps, first = np.unique(link.time[link.seen], return_index=True)
        rows = np.flatnonzero(link.seen)[first]
        # Repeating the last row gives even a static link the two that a track needs.
        stamps, rows = np.append(stamps, 2 * abs(stamps[-1]) + 1), np.append(rows, rows[-1])
        held = PoseTrajectory(stamps, link.position[rows], link.quat_wxyz[rows]).at(
            np.append(time, 1e21)
        )
        position = held.position[:-1] + held.rotation[:-1].apply(position)
        turn = held.rotation[:-1] * turn
    return position, turn
