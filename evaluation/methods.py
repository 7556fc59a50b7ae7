"""The methods that plan a box's path, ours and a user's, behind one pair of functions."""

from __future__ import annotations

import importlib
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Protocol

from shelftwin.core.errors import InputError, ShelftwinError
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.gmm.pacing import paced
from shelftwin.gmm.reparameterize import reproduce
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.plan import Plan, PlanOptions
from shelftwin.twin.scene.cell import Scene


class Planner(Protocol):
    """A method: learn in `__init__`, once, and answer each task in `path`.

    Reports call it by its `name`, if it has one, and else by the name of its class.
    """

    def __init__(self, skill: Skill) -> None: ...

    def path(self, start: Pose, goal: Pose, scene: Scene | None) -> PoseTrajectory:
        """The box's path; `scene` is None under `plan --free`. Raise `Refusal` to decline."""
        ...


class GMM:
    """The published method."""

    turns_covariances = True

    def __init__(self, skill: Skill) -> None:
        self._skill = skill

    def path(self, start: Pose, goal: Pose, scene: Scene | None) -> PoseTrajectory:
        return reproduce(self._skill, start, goal, self.turns_covariances)


class GMMMeans(GMM):
    """The published ablation, which only moves the means."""

    turns_covariances = False


# A name of ours, "FILE.py:Class", "module:Class", or a class.
Method = str | type[Planner]

DEFAULT = "gmm-scene"
_PLANNERS = {
    "gmm": "shelftwin.evaluation.methods:GMM",
    "gmm-means": "shelftwin.evaluation.methods:GMMMeans",
    "dmp": "shelftwin.evaluation.baselines.dmp:DMP",
    "tpgmm": "shelftwin.evaluation.baselines.tpgmm:TPGMM",
    "promp": "shelftwin.evaluation.baselines.promp:ProMP",
}
METHODS = (DEFAULT, *_PLANNERS)
_AS_SHOWN = PlanOptions()


def free_path(
    method: Method, skill: Skill, start: Pose, goal: Pose, options: PlanOptions = _AS_SHOWN
) -> PoseTrajectory:
    """The method's box path with no scene, at 100 rows a second or more, and with phases."""
    if method == DEFAULT:
        from shelftwin.gmm import decomposition

        path = decomposition.free_path(skill, start, goal)
    else:
        path = box_path(method, skill, None, start, goal)
    return paced(path, options.duration, options.speed)


def plan_task(
    method: Method,
    skill: Skill,
    scene: Scene,
    start: Pose,
    goal: Pose,
    options: PlanOptions = _AS_SHOWN,
) -> Plan:
    """A checked motion of both arms by this method; raises `Refusal` if there is none."""
    if method == DEFAULT:
        from shelftwin.twin.planning.planner import plan_in_scene

        return plan_in_scene(skill, scene, start, goal, options)
    from shelftwin.twin.planning.follow import follow_path

    path = box_path(method, skill, scene, start, goal)
    return follow_path(path, scene, start, goal, method=method_name(method), options=options)


def box_path(
    method: Method, skill: Skill, scene: Scene | None, start: Pose, goal: Pose
) -> PoseTrajectory:
    """The unchecked path of any method but `DEFAULT`, which plans the arms along with the box."""
    with _blamed_on(method):
        path = _learned(method, skill).path(start, goal, scene)
        if not isinstance(path, PoseTrajectory):
            raise TypeError(f"path() must return a PoseTrajectory, not {type(path).__name__}")
        return paced(path)


def method_name(method: Method) -> str:
    """What reports call the method. It raises `InputError` if there is no such method."""
    if isinstance(method, str) and method in METHODS:
        return method
    planner = _planner(method)
    name = str(getattr(planner, "name", planner.__name__))
    if name in METHODS or not name.isprintable() or not name.strip():
        problem = "give it a `name` on one line, and none that a built-in method has"
        raise InputError(f"the planner {planner.__name__} is called {name!r}; {problem}")
    return name


@lru_cache(maxsize=32)
def _learned(method: Method, skill: Skill) -> Planner:
    return _planner(method)(skill)


def _planner(method: Method) -> type[Planner]:
    found = _load(_PLANNERS.get(method, method)) if isinstance(method, str) else method
    if not isinstance(found, type) or not callable(getattr(found, "path", None)):
        raise InputError(
            f"{method!r} is not a planner; give a class, not an instance, that has "
            "__init__(self, skill) and path(self, start, goal, scene)"
        )
    return found


@lru_cache
def _load(reference: str) -> object:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        near = "".join(
            f" (did you mean {n}?)" for n in get_close_matches(reference.lower(), METHODS, 1)
        )
        raise InputError(
            f"there is no method {reference!r}{near}; choose from {', '.join(METHODS)}, "
            "or name your own as FILE.py:Class or module:Class"
        )
    if place.endswith(".py") and not Path(place).is_file():
        raise InputError.at(place, "there is no such file; check the method's path")
    with _blamed_on(reference):
        if place.endswith(".py"):
            # Last on the path: the file finds its neighbours, and they shadow nothing of ours.
            sys.path.append(str(Path(place).resolve().parent))
            names = runpy.run_path(place, run_name="shelftwin_planner")
        else:
            names = vars(importlib.import_module(place))
    if name not in names:
        raise InputError.at(place, f"it defines no {name}; check the class's name")
    return names[name]


@contextmanager
def _blamed_on(method: Method) -> Iterator[None]:
    """Report an error in a user's planner as bad input, with the line of theirs that met it."""
    try:
        yield
    except Exception as error:
        refused = isinstance(error, ShelftwinError) and not isinstance(error, InputError)
        if refused or method in _PLANNERS or method in _PLANNERS.values():
            raise
        name = method if isinstance(method, str) else method.__name__
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if frame.filename != __file__ and frame.line]
        place = "".join(f" at {frame.filename}, line {frame.lineno}" for frame in theirs[:1])
        raise InputError(
            f"the planner {name} failed{place}: {type(error).__name__}: {error}"
        ) from error
