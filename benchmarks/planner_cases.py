"""The seeded tasks, scenes and skills on which `planner.py` measures method `gmm-scene`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.evaluation.tasks import random_tasks
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.skill import Skill
from shelftwin.gmm.synthetic import demonstrations
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.planning.pregrasp import GAPS, ready_joints
from shelftwin.twin.scene.cell import Box, Obstacle, Scene, Shelf

SCENES = 10


@dataclass(frozen=True, eq=False)
class Case:
    skill: Skill
    scene: Scene
    start: Pose
    goal: Pose

    def can_be_held(self) -> bool:
        """At both ends, with the handles on the middle of the box's sides."""
        with suppress(Refusal):
            for pose in (self.start, self.goal):
                ready_joints(self.scene, pose, GAPS[-1])
            return True
        return False


def on_shelf(
    skill: Skill, count: int, seed: int, scene: Scene | None = None, condition: str = "combined"
) -> list[Case]:
    scene = scene or Scene()
    tasks = random_tasks(scene, count, seed, condition)
    return [Case(skill, scene, task.start, task.goal) for task in tasks]


def random_scene(rng: np.random.Generator) -> Scene:
    """Two to four levels, 30 to 100 mm of headroom, 0.55 to 0.72 m away; a box of 0.3 to 2 kg."""
    size = rng.uniform([0.08, 0.14, 0.10], [0.15, 0.28, 0.16])
    pitches = size[2] + Shelf().board + rng.uniform(0.03, 0.10, size=rng.integers(2, 5))
    *levels, top = rng.uniform(0.06, 0.2) + np.append(0.0, np.cumsum(pitches))
    shelf = Shelf(front=rng.uniform(0.55, 0.72), levels=tuple(levels), top=top)
    return Scene(shelf=shelf, box=Box(size=tuple(size), mass=rng.uniform(0.3, 2.0)))


def other_scenes(count: int, seed: int) -> Iterator[Case]:
    """An equal share of tasks in each random scene, among those whose two ends can be held."""
    rng, skill, share = np.random.default_rng(seed), Skill.bundled(), -(-count // SCENES)
    for _ in range(SCENES):
        cases = on_shelf(skill, 30 * share, seed, random_scene(rng))
        yield from islice(filter(Case.can_be_held, cases), share)


def obstructed(count: int, seed: int) -> Iterator[Case]:
    """Tasks with a block, 4 to 14 cm a side, on the path that is planned without it."""

    def with_obstacles() -> Iterator[Case]:
        rng = np.random.default_rng(seed)
        for case in filter(Case.can_be_held, on_shelf(Skill.bundled(), 30 * count, seed)):
            try:
                path = plan_in_scene(case.skill, case.scene, case.start, case.goal).path
            except Refusal:
                continue
            centre = path.position[int(rng.uniform(0.45, 0.55) * len(path))]
            block = Obstacle(tuple(rng.uniform(0.04, 0.14, size=3)), tuple(centre))
            yield replace(case, scene=replace(case.scene, obstacles=(block,)))

    return islice(filter(Case.can_be_held, with_obstacles()), count)


def taught(start: tuple[int, float], goal: tuple[int, float], seed: int) -> Skill:
    """A skill from five synthetic demonstrations between two (level, y) of the default shelf."""
    return fit_skill(demonstrations(Scene().place(*start), Scene().place(*goal), seed=seed))


SUITES: dict[str, Callable[[int, int], list[Case] | Iterator[Case]]] = {
    "combined": lambda n, seed: on_shelf(Skill.bundled(), n, seed),
    "translational": lambda n, seed: on_shelf(Skill.bundled(), n, seed, None, "translational"),
    "scenes": other_scenes,
    "obstacle": obstructed,
    "downward": lambda n, seed: on_shelf(taught((3, 0.0), (2, 0.0), seed), n, seed),
    "level": lambda n, seed: on_shelf(taught((2, 0.15), (2, -0.15), seed), n, seed),
}
