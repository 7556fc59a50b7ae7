"""Pictures of the cell, on a machine with or without a display.

GL runs in a process of its own. A process can load only one GL library, so this is what lets us
try one after another; it also keeps contexts apart, survives `fork`, and contains driver crashes.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.core.errors import InputError, ShelftwinError
from shelftwin.core.poses import Pose, PoseTrajectory, frozen_array
from shelftwin.twin.model.compiled import model_xml
from shelftwin.twin.model.state import STATE
from shelftwin.twin.rendering.viewpoint import View, choose_view
from shelftwin.twin.scene.cell import Scene

Frame = NDArray[np.uint8]

_PATH_POINTS = 120
_LARGEST_SIDE = 4096


class RenderError(ShelftwinError):
    """Nothing can be drawn on this machine; the message says what to install."""


class Renderer:
    """Draws frames of `width` by `height` pixels. Nothing is opened before the first one."""

    def __init__(
        self, scene: Scene, width: int = 800, height: int = 600, view: View | None = None
    ) -> None:
        if not (0 < width <= _LARGEST_SIDE and 0 < height <= _LARGEST_SIDE):
            raise InputError(f"a frame's sides must be 1 to {_LARGEST_SIDE}, not {width}×{height}")
        self._scene, self._width, self._height = scene, width, height
        self._view = view or choose_view(scene, width / height)
        self._worker: _Worker | None = None

    def frame(
        self, qpos: ArrayLike, goal: Pose | None = None, path: PoseTrajectory | None = None
    ) -> Frame:
        """RGB, (height, width, 3), of the state `qpos` (21,), with the goal and the box's path."""
        request = (
            frozen_array("qpos", qpos, (STATE.nq,)),
            asdict(self._view),
            None if goal is None else np.concatenate([goal.position, goal.quat_wxyz]),
            np.empty((0, 3)) if path is None else spread_points(path, _PATH_POINTS),
        )
        if self._worker is None or self._worker.parent != os.getpid():
            self._worker = _start_worker((model_xml(self._scene), self._width, self._height))
        pixels = np.empty((self._height, self._width, 3), dtype=np.uint8)
        try:
            self._worker.ask(request, pixels)
        except BaseException:
            self.close()  # half a frame may be left in the pipe
            raise
        return pixels

    def close(self) -> None:
        if self._worker is not None:
            self._worker.stop()
            self._worker = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_worker": None}


def spread_points(path: PoseTrajectory, count: int) -> NDArray[np.float64]:
    """`count` positions evenly spaced along `path`, (count, 3)."""
    steps = np.linalg.norm(np.diff(path.position, axis=0), axis=1)
    along = np.concatenate([[0.0], np.cumsum(steps)])
    wanted = np.linspace(0.0, along[-1], count)
    return np.column_stack([np.interp(wanted, along, column) for column in path.position.T])


class _Worker:
    """A running `worker.py` that uses one GL library."""

    def __init__(self, library: str) -> None:
        environment = os.environ | {"MUJOCO_GL": library}
        environment.pop("PYOPENGL_PLATFORM", None)  # MuJoCo sets it to match
        self.parent = os.getpid()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed by `stop`)
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("worker.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=environment,
        )
        self.stop = weakref.finalize(self, _stop, self._process, self._log, self.parent)

    def ask(self, request: tuple, answer: Frame) -> None:
        """Send `request`, and fill `answer` with the reply."""
        requests, replies = cast(Any, self._process.stdin), cast(Any, self._process.stdout)
        with suppress(OSError):  # a worker that has died says why in its log
            pickle.dump(request, requests)
            requests.flush()
        if replies.readinto(answer) < answer.nbytes:
            status = self._process.wait()
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").splitlines()
            causes = [line for line in lines if "Error" in line and not line.startswith(" ")]
            self.stop()
            raise RenderError(causes[0][:160] if causes else f"the renderer ended with {status}")


def _stop(process: subprocess.Popen, log: IO[bytes], parent: int) -> None:
    if os.getpid() == parent:  # a forked copy must leave its parent's worker alone
        process.kill()
        with log, suppress(OSError), process:
            pass


def _start_worker(setup: tuple) -> _Worker:
    """A worker on the first GL library that works: the user's choice, if there is one."""
    chosen = os.environ.get("MUJOCO_GL", "")
    libraries = [chosen] if chosen or sys.platform != "linux" else ["egl", "osmesa", "glfw"]
    faults = []
    for library in libraries:
        worker = _Worker(library)
        try:
            worker.ask(setup, np.empty(1, dtype=np.uint8))
        except RenderError as error:
            faults.append(f"{library or 'OpenGL'}: {error}")
        else:
            return worker
    advice = f"unset MUJOCO_GL (it is {chosen!r}), or install" if chosen else "install"
    raise RenderError(
        f"nothing can be drawn without OpenGL; {advice} OSMesa or EGL, which need no display: "
        "on Debian or Ubuntu, `sudo apt install libosmesa6` or `sudo apt install libegl1 libgl1`. "
        f"Tried {'; '.join(faults)}"
    )
