"""The digests that shelftwin 0.1.0 would have given a job, so that its journals still resume.

It hashed a pickle of the job, which named each class by its module and listed its fields in order.
"""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from itertools import product
from types import FunctionType
from typing import Any

# By today's name: what a class or a function was called then, and how many fields it had.
_THEN = {
    "JobSpec": ("evaluation.runs.Recipe", 7),
    "Task": ("evaluation.tasks.Task", 3),
    "Study": ("evaluation.sweep.Study", 6),
    "Probe": ("evaluation.sweep.Probe", 3),
    "Protocol": ("evaluation.protocol.Protocol", 6),
    "Skill": ("gmm.skill.Skill", 4),
    "Mixture": ("gmm.mixture.Mixture", 3),
    "Pose": ("gmm.track.Pose", 2),
    "PoseTrajectory": ("gmm.track.Track", 4),
    "PlanOptions": ("twin.planning.plan.Options", 5),
    "Scene": ("twin.scene.Scene", 9),
    "Arms": ("twin.scene.Arms", 7),
    "Shelf": ("twin.scene.Shelf", 8),
    "Box": ("twin.scene.Box", 3),
    "Handle": ("twin.scene.Handle", 2),
    "PlannerSettings": ("twin.scene.Planner", 1),
    "Grip": ("twin.scene.Grip", 2),
    "Obstacle": ("twin.scene.Obstacle", 2),
    "Gains": ("controllers.settings.Gains", 6),
    "Limits": ("controllers.settings.Limits", 7),
    **{name: (f"evaluation.runs.{name}", 0) for name in ("bend", "plan", "run")},
    **{name: (f"evaluation.sweep.{name}", 0) for name in ("_drawn_trial", "_search")},
    **{name: (f"evaluation.protocol.{name}", 0) for name in ("Entry", "measure")},
}
_GAINS = (2000.0, 160.0, 60.0, 7.0, 120.0, 10.0)
_FACTORS = (
    *("mass", "friction", "centre_of_mass", "box_x", "box_y", "box_yaw", "shelf_x", "shelf_z"),
    *("base", "base_yaw", "joint_friction", "noise", "delay"),
)


def first_digests(
    versions: Mapping[str, str], work: object, items: Mapping[str, object]
) -> Iterator[str]:
    """One for each thing that the same command may have meant, as defaults have changed since."""
    known = {
        key: each for key, each in items.items() if getattr(each, "factor", "mass") in _FACTORS
    }
    for default_gains, default_factors in product((True, False), repeat=2):
        pickler = _FirstPickler(file := io.BytesIO(), default_gains, default_factors)
        pickler.dump(({**versions, "shelftwin": "0.1.0"}, work, known))
        yield hashlib.sha256(file.getvalue()).hexdigest()[:32]


class _FirstPickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, default_gains: bool, default_factors: bool) -> None:
        super().__init__(file, protocol=4)
        self.fast, self._default_gains, self._default_factors = True, default_gains, default_factors

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType) and value.__module__ != "builtins":
            return str, (_then(value)[0],)
        if not is_dataclass(kind := type(value)):
            return NotImplemented
        (name, count), keys = _then(kind), fields(kind)
        if name.endswith(".Study") and self._default_factors and {*_FACTORS} < {*value.searched}:
            value = replace(value, searched=_FACTORS)
        # A later field counts only if it is not at its default, and then makes this another job.
        values = [getattr(value, key.name) for key in keys[:count]]
        later = [getattr(value, key.name) != key.default for key in keys[count:] if key.compare]
        if name.endswith(".Gains") and self._default_gains:
            gains = zip(values, keys, _GAINS, strict=False)
            values = [then if now == key.default else now for now, key, then in gains]
        return tuple, ([kind, *values, *filter(None, later)],)


def _then(named: type | FunctionType) -> tuple[str, int]:
    ours = named.__module__.startswith("shelftwin.") and named.__qualname__ in _THEN
    return _THEN[named.__qualname__] if ours else (f"{named.__module__}.{named.__qualname__}", 0)
