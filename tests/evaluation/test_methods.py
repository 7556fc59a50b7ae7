import sys

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.methods import METHODS, free_path, method_name, plan_task
from shelftwin.evaluation.path_check import judge
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.plan import PlanOptions, Refusal
from shelftwin.twin.scene.cell import Scene

SKILL, SCENE = Skill.bundled(), Scene()
START, GOAL = SCENE.place(1, 0.1), SCENE.place(2, -0.1, 20)
SOURCE = """
from dataclasses import dataclass
from neighbour_of_mine import SECONDS
from shelftwin.core.poses import PoseTrajectory

@dataclass
class Straight:
    skill: object

    def path(self, start, goal, scene):
        return PoseTrajectory([0, SECONDS], [start.position, goal.position], [start.quat_wxyz] * 2)

class Broken(Straight):
    def path(self, start, goal, scene):
        return 1 / 0

class Untyped(Straight):
    def path(self, start, goal, scene):
        return [start, goal]

class Impostor(Straight):
    name = "gmm"
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "neighbour_of_mine.py").write_text("SECONDS = 3")
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "typo.py").write_text("class Straight(:\n")
    return tmp_path


@pytest.mark.parametrize("method", METHODS)
def test_every_method_succeeds_on_the_demonstrated_task(method):
    path = free_path(method, SKILL, SKILL.start, SKILL.goal)
    assert judge(path, SCENE, SKILL.start, SKILL.goal) == ("", None)
    assert np.diff(path.time).max() <= 0.01
    assert list(dict.fromkeys(path.phase)) == ["grasp", "transport", "release"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_the_duration_that_is_asked(method):
    path = free_path(method, SKILL, START, GOAL, PlanOptions(duration=9.0))
    assert np.ptp(path.time[path.phase == "transport"]) == pytest.approx(9.0, abs=0.011)


def test_a_planner_in_a_file_is_found_and_its_path_is_filled_in(mine):
    path = free_path(f"{mine}/mine.py:Straight", SKILL, START, GOAL)
    assert (method_name(f"{mine}/mine.py:Straight"), len(path)) == ("Straight", 601)
    np.testing.assert_allclose(path.position[300], [0.72, 0.0, 0.28], atol=1e-12)


def test_a_planner_learns_once_sees_the_scene_and_may_refuse():
    learned = []

    class Picky:
        def __init__(self, skill):
            learned.append(skill)

        def path(self, start, goal, scene) -> PoseTrajectory:
            raise Refusal(f"not with {len(scene.shelf.levels)} levels")

    for _ in range(2):
        with pytest.raises(Refusal, match="not with 3 levels"):
            plan_task(Picky, SKILL, SCENE, START, GOAL)
    assert learned == [SKILL]


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("tp-gmm", "did you mean tpgmm"),
        ("{}/absent.py:Straight", "no such file"),
        ("{}/mine.py:Curved", "defines no Curved"),
        ("{}/mine.py:SECONDS", "not a planner"),
        ("{}/mine.py:Broken", r"mine\.py, line \d+: ZeroDivisionError"),
        ("{}/mine.py:Untyped", "must return a PoseTrajectory, not list"),
        ("{}/mine.py:Impostor", "none that a built-in method has"),
        ("{}/typo.py:Straight", r"SyntaxError.*typo\.py, line 1"),
        ("no_such_module:Straight", "No module named"),
    ],
)
def test_a_wrong_method_is_bad_input_with_its_cause(mine, method, cause):
    with pytest.raises(InputError, match=cause):
        method_name(method.format(mine))
        free_path(method.format(mine), SKILL, START, GOAL)
