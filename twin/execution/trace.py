"""What happened in a run, one row for each physics step or control cycle."""

from __future__ import annotations

import os
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import replacing
from shelftwin.core.poses import Array, Pose
from shelftwin.twin.model.state import JOINT_COUNT, StateLayout

FORMAT = 1
_REQUIRED = ("time", "qpos", "qvel", "ctrl")
_COLUMNS = (*_REQUIRED, "force", "torque")


@dataclass(frozen=True, eq=False)
class Trace:
    """N rows: the state before a step and the torques applied in it. Left arm, right arm, boxes.

    Attributes:
        time: (N,) s.
        qpos: (N, 21). Fourteen angles, then the box's position and quaternion. Each further box
            adds seven columns. In the twin these are the links' true angles, not the encoders'.
        qvel: (N, 20). A box's spin is in its own frame, as in MuJoCo.
        ctrl: (N, 14) N·m, as commanded.
        force: (N, 3) N, from the twin only. The normal force on the box from the left handle, from
            the right handle, and from everything else.
        torque: (N, 14) N·m. What the joints sensed, unless they are ideal.
        extras: Further arrays that are saved with it, by name. Gen3 joints in the twin add
            `motor_position`, `motor_velocity`, `motor_torque` and `motor_friction`, each (N, 14).
    """

    time: Array
    qpos: Array
    qvel: Array
    ctrl: Array
    force: Array | None = None
    torque: Array | None = None
    extras: dict[str, NDArray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        widths = {"qpos": self.layout.nq, "qvel": self.layout.nv, "force": 3}
        for name, array in self._columns().items():
            rows = np.size(self.time)
            shape = (rows,) if name == "time" else (rows, widths.get(name, JOINT_COUNT))
            if array.shape != shape or array.dtype.kind not in "fiu":
                raise InputError(f"{name} must be numbers of shape {shape}, not {array.shape}")

    def __len__(self) -> int:
        return len(self.time)

    @property
    def layout(self) -> StateLayout:
        width = self.qpos.shape[1] if self.qpos.ndim == 2 else 0
        return StateLayout(max((width - JOINT_COUNT) // 7, 1))

    def box_pose(self, row: int, box: int = 0) -> Pose:
        """The box that is moved, or one of the scene's items, counted from 1."""
        return self.layout.box_pose(self.qpos[row], box)

    def save(self, path: str | os.PathLike[str], /, **more: ArrayLike) -> None:
        """Write an `.npz` file of plain arrays."""
        arrays = {"format": FORMAT, **self.extras, **more, **self._columns()}
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Trace:
        """Read what `save` wrote; what it was given besides comes back in `extras`."""
        arrays = _read_arrays(path)
        version = arrays.pop("format", np.array(FORMAT)).tolist()
        if version != FORMAT:
            problem = f"this trace has format {version}, and this version reads {FORMAT}"
            raise InputError.at(path, f"{problem}; upgrade shelftwin")
        if missing := [name for name in _REQUIRED if name not in arrays]:
            raise InputError.at(path, f"there is no {missing[0]!r} in it; {_FIX}")
        columns = {name: arrays.pop(name) for name in _COLUMNS if name in arrays}
        try:
            return cls(**columns, extras=arrays)
        except InputError as error:
            raise InputError.at(path, f"{error}; {_FIX}") from error

    def _columns(self) -> dict[str, Array]:
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return {name: array for name, array in columns.items() if array is not None}


_FIX = "name a trace.npz that `shelftwin run` wrote"


def _read_arrays(path: str | os.PathLike[str]) -> dict[str, NDArray]:
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except OSError as error:
        raise InputError.at(path, f"cannot be read ({error.strerror or error}); {_FIX}") from error
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError.at(path, f"this is not a trace, or it is damaged; {_FIX}") from error
