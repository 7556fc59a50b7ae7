"""Drawing, on a machine with or without a display.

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
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Self, cast

import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.core.errors import InputError, ShelftwinError
from shelftwin.core.poses import Array, Pose, frozen_array
from shelftwin.twin.model.compiled import model_xml
from shelftwin.twin.rendering.looks import dressed_model
from shelftwin.twin.scene.cell import Scene

Frame = NDArray[np.uint8]

LARGEST_SIDE = 4096


class RenderError(ShelftwinError):
    """Nothing can be drawn on this machine; the message says what to install."""


class Canvas:
    """Pinhole pictures of `scene`, or of its model `xml`. Nothing is opened before the first."""

    _shows_cameras = False

    def __init__(
        self, scene: Scene, width: int, height: int, xml: str | None = None, shadows: bool = False
    ) -> None:
        if not (0 < width <= LARGEST_SIDE and 0 < height <= LARGEST_SIDE):
            raise InputError(f"a frame's sides must be 1 to {LARGEST_SIDE}, not {width}×{height}")
        self.scene, self._xml, self._setup = scene, xml, (width, height, shadows)
        self._worker: _Worker | None = None

    @cached_property
    def _model(self) -> mujoco.MjModel:
        return dressed_model(self.scene, self._xml or model_xml(self.scene), self._shows_cameras)

    def _state(self, qpos: ArrayLike) -> Array:
        """The arms' and the boxes' part of a row, which in a twin may go on to the rotors."""
        count = self.scene.layout.nq
        return frozen_array("qpos", np.atleast_1d(qpos)[:count], (count,))

    def _paint(
        self,
        qpos: Array,
        eye: Pose,
        edges: Array,
        depth: bool = False,
        marks: tuple[Array, Array, Array] | None = None,
    ) -> NDArray:
        """What `worker.Painter.paint` returns."""
        if self._worker is None or self._worker.parent != os.getpid():
            self._worker = _start_worker((self._model, *self._setup))
        shape = self._setup[1::-1]
        pixels = np.empty(shape, np.float32) if depth else np.empty((*shape, 3), np.uint8)
        view = eye.position, eye.rotation.as_matrix(), edges
        try:
            self._worker.ask((qpos, view, depth, marks), pixels)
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

    def __getstate__(self) -> dict[str, object]:
        kept = {name: value for name, value in vars(self).items() if name != "_model"}
        return kept | {"_worker": None}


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

    def ask(self, request: tuple, answer: NDArray) -> None:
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
