"""What is learned from demonstrations, and its file."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin import assets
from shelftwin.core.errors import InputError
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.text import FilePath, read_text
from shelftwin.core.poses import Array, Pose, PoseTrajectory, frozen_array
from shelftwin.gmm.coordinates import mean_pose, to_coordinates, to_poses
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.phases import name_phases

FORMAT = 1
RATE = 200.0  # Hz, of a planned path
SHORTEST, LONGEST = 0.05, 7200.0  # s, of a transport
LARGEST = 1e8  # no figure of a real move comes near it, and its powers do not overflow
BUNDLED = assets.FOLDER / "synthetic_skill.json"
_MIXTURE_KEYS = ("priors", "means", "covariances")
_LEARN_AGAIN = "make a skill file with `shelftwin learn FILE... -o SKILL.json`"


@dataclass(frozen=True, eq=False)
class Skill:
    """One move, learned from its demonstrations.

    Attributes:
        mixture: Over time and pose. Its rotations are turns from `start`, in the world's axes.
        demonstrations: The takes, thinned, on one clock from zero, and with their phases.
        phase_ends: When grasp, transport and release end, in s. Only the transport must last.
        description: Where the demonstrations came from, for reports.
    """

    mixture: Mixture
    demonstrations: tuple[PoseTrajectory, ...]
    phase_ends: tuple[float, float, float]
    description: str = ""

    def __post_init__(self) -> None:
        begins, ends, duration = frozen_array("phase_ends", self.phase_ends, (3,)).tolist()
        if not 0 <= begins < ends <= duration:
            raise InputError("phase_ends must rise from zero: grasp, transport, release")
        if ends - begins < SHORTEST or duration > LONGEST:
            raise InputError(
                f"the move takes {ends - begins:g} s of {duration:g} s, and a skill lasts "
                f"{SHORTEST:g} to {LONGEST:g} s; check that times are in seconds"
            )
        if not self.demonstrations:
            raise InputError("a skill needs at least one demonstration")
        time = self.demonstrations[0].time
        shared = all(np.array_equal(take.time, time) for take in self.demonstrations)
        if not shared or abs(time[0]) > 1e-6 or abs(time[-1] - duration) > 1e-6:
            raise InputError("the demonstrations must share one clock, from 0 to the release's end")
        times, spans = self.mixture.times, np.sqrt(self.mixture.time_variances)
        if times[0] < -1e-6 or times[-1] > duration + 1e-6 or spans.min() < 1e-6 * duration:
            raise InputError("each component must cover a stretch of the demonstrations' time")
        phase = name_phases(time, begins, ends)
        takes = (replace(take, phase=phase) for take in self.demonstrations)
        object.__setattr__(self, "demonstrations", tuple(takes))
        object.__setattr__(self, "phase_ends", (begins, ends, duration))

    def __repr__(self) -> str:
        parts = f"{len(self.demonstrations)} demonstrations, {len(self.mixture)} components"
        return f"<Skill: {parts}, {self.duration:.1f} s>"

    @property
    def duration(self) -> float:
        return self.phase_ends[2]

    @cached_property
    def start(self) -> Pose:
        """The demonstrations' mean first pose."""
        return mean_pose([take.pose(0) for take in self.demonstrations])

    @cached_property
    def goal(self) -> Pose:
        """The demonstrations' mean last pose."""
        return mean_pose([take.pose(-1) for take in self.demonstrations])

    @cached_property
    def coordinates(self) -> Array:
        """(D, N, 6) The demonstrations in the mixture's coordinates."""
        takes = [to_coordinates(take, self.start.rotation) for take in self.demonstrations]
        return frozen_array("coordinates", takes, np.shape(takes))

    @cached_property
    def average(self) -> PoseTrajectory:
        """The averaged demonstration."""
        first = self.demonstrations[0]
        poses = self.to_poses(self.coordinates.mean(axis=0))
        return PoseTrajectory.of(first.time, *poses, first.phase)

    @property
    def turn(self) -> Array:
        """(3,) The rotation vector of the demonstrated turn, which may be longer than π."""
        return self.coordinates[:, -1, 3:].mean(axis=0)

    def to_poses(self, x: Array) -> tuple[Array, Rotation]:
        """The positions (N, 3) and rotations of the mixture's coordinates (N, 6)."""
        return to_poses(x, self.start.rotation)

    def clock(self) -> Array:
        """Even times from zero to the end of the release, `RATE` or just over to the second."""
        return np.linspace(0.0, self.duration, int(np.ceil(self.duration * RATE)) + 1)

    def path(self, x: Array, start: Pose) -> PoseTrajectory:
        """A path with phases, from coordinates (N, 6) at `clock()` that turn from `start`."""
        time = self.clock()
        phase = name_phases(time, *self.phase_ends[:2])
        return PoseTrajectory.of(time, *to_poses(x, start.rotation), phase)

    def save(self, path: FilePath) -> None:
        """Write the skill as plain JSON, one field a line."""
        takes = [np.column_stack([take.position, take.quat_wxyz]) for take in self.demonstrations]
        fields = {
            "format": FORMAT,
            "description": self.description,
            "phase_ends": self.phase_ends,
            **{key: getattr(self.mixture, key).tolist() for key in _MIXTURE_KEYS},
            "time": self.demonstrations[0].time.tolist(),
            "demonstrations": np.round(takes, 9).tolist(),
        }
        lines = (
            f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in fields.items()
        )
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: FilePath) -> Skill:
        """Read a skill file. It is plain data, and every part of it is checked."""
        fields = _read_fields(path)
        try:
            mixture = Mixture(*(_numbers(fields, key) for key in _MIXTURE_KEYS))
            time, takes = _numbers(fields, "time"), _numbers(fields, "demonstrations")
            if takes.shape[1:] != (time.size, 7):
                raise InputError("demonstrations must each hold x,y,z,qw,qx,qy,qz for every time")
            tracks = tuple(PoseTrajectory(time, take[:, :3], take[:, 3:]) for take in takes)
            ends = frozen_array("phase_ends", _numbers(fields, "phase_ends"), (3,))
            return cls(mixture, tracks, tuple(ends), str(fields.get("description", "")))
        except InputError as error:
            raise InputError.at(path, f"{error}; {_LEARN_AGAIN}") from None

    @classmethod
    def bundled(cls) -> Skill:
        """The skill of the five bundled synthetic demonstrations."""
        return cls.load(BUNDLED)


def _read_fields(path: FilePath) -> dict[str, object]:
    try:
        fields = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        problem = f"this is not a whole JSON file ({error.msg}); {_LEARN_AGAIN}"
        raise InputError.at(path, problem, error.lineno) from None
    except InputError:
        raise
    except (RecursionError, ValueError):  # brackets nested, or a number written, without end
        fields = None
    version = fields.get("format") if isinstance(fields, dict) else None
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise InputError.at(path, f"this is not a skill: it has no format number; {_LEARN_AGAIN}")
    if version > FORMAT:
        problem = f"its format is {version}, and this shelftwin reads {FORMAT}; upgrade shelftwin"
        raise InputError.at(path, problem)
    return fields


def _numbers(fields: dict[str, object], key: str) -> Array:
    if key not in fields:
        raise InputError(f'"{key}" is missing')
    try:
        values = np.array(fields[key])
    except ValueError:
        raise InputError(f"the rows of {key} must be of one length") from None
    if values.dtype.kind not in "if" or not (np.abs(values) < LARGEST).all():
        raise InputError(f"{key} must hold only numbers, each smaller than {LARGEST:g}")
    return values.astype(float)
