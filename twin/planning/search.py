"""Trying grasps and initial guesses in turn, until one can be refined into a sound motion."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import Decomposition, Style
from shelftwin.twin.planning import grip_force
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.grasping import Hold, holds
from shelftwin.twin.planning.lattice import Lattice
from shelftwin.twin.planning.plan import PathRefusal, Refusal
from shelftwin.twin.planning.redundancy import EASY_SWIVELS
from shelftwin.twin.planning.refine import Candidate, Refiner
from shelftwin.twin.planning.styles import ends_of, hopeful_styles
from shelftwin.twin.planning.waypoints import segment_rows
from shelftwin.twin.scene.cell import Scene

ROUNDS = 4  # at an effort of 1; each has another grasp while there is one, and its own lattice
SWIVEL_RANGE = 1.7  # rad to either side, from which later tries draw the elbows' preferred swivels
FLIP_RATE = 60.0  # rad that a joint would turn in the transport, at its fastest; 5 is usual
PLAIN = Style(follow=0.0)  # for a detour to keep near, where no style gets through


@dataclass(frozen=True, eq=False)
class Solution:
    candidate: Candidate
    hold: Hold
    style: Style
    is_detour: bool = False


def solve(
    decomposition: Decomposition,
    scene: Scene,
    task: tuple[Pose, Pose],
    margin: float,
    effort: float = 1.0,
    seed: int = 0,
) -> Solution:
    """A sound motion for the task, or a `Refusal`. The work is counted in tries, not seconds."""
    rng, refusals = np.random.default_rng(seed), list[Refusal]()
    for hold in islice(cycle(holds(scene, task, margin)), math.ceil(ROUNDS * effort)):
        for tried in _tries(decomposition, scene, hold, margin, rng):
            if (trouble := _trouble(tried.candidate)) is None:
                try:
                    grip_force.statics(tried.candidate.iterate)
                except Refusal as refusal:
                    refusals.insert(0, refusal)
                else:
                    return tried
            elif not tried.is_detour:
                refusals.append(PathRefusal(f"no way was found; on the most direct one, {trouble}"))
    raise refusals[0]


def _trouble(candidate: Candidate) -> str | None:
    """Why it will not do. A joint that flips round would slow the whole transport to a crawl."""
    iterate = candidate.iterate
    if iterate.violation is not None:
        return candidate.trouble
    rows = segment_rows(iterate.path.s, 0)
    turns = np.abs(np.diff(iterate.state.joints[rows], axis=0)).max(axis=(1, 2))
    if (turns > FLIP_RATE * np.diff(iterate.path.s[rows])).any():
        return "a joint would have to flip round, near a singular posture"
    return None


def _tries(
    decomposition: Decomposition, scene: Scene, hold: Hold, margin: float, rng: np.random.Generator
) -> Iterator[Solution]:
    """One round: the direct way and a way round, and then both again in other postures."""
    (start, goal), (taking, leaving) = hold.poses, hold.pregrasps
    refiner = Refiner(clearance_of(scene, margin), hold.grasp, (taking, leaving))
    ends = ends_of(scene, start, goal, hold.grasp)
    styles = hopeful_styles(decomposition, scene, ends, hold.grasp, margin)
    style = next(styles, None)
    reference = decomposition.reparameterize(ends, style or PLAIN)
    if style is not None:
        yield Solution(refiner.retry_ends(refiner.refine(reference, reference)), hold, style)

    lattice = Lattice(scene, reference, ends, hold.grasp, margin, rng)
    for easy in (EASY_SWIVELS, rng.uniform(-SWIVEL_RANGE, SWIVEL_RANGE, size=2)):
        if (guess := lattice.route()) is None:
            break
        found = refiner.retry_ends(refiner.refine(reference, guess, easy=easy))
        yield Solution(found, hold, style or PLAIN, is_detour=True)
        if (violation := found.iterate.violation) is not None:
            lattice.shun(found.iterate.path.x[violation.waypoint])

    other = next(islice(styles, int(rng.integers(8)), None), style or PLAIN)
    curve = decomposition.reparameterize(ends, other)
    easy = rng.uniform(-SWIVEL_RANGE, SWIVEL_RANGE, size=2)
    yield Solution(refiner.retry_ends(refiner.refine(curve, curve, easy=easy)), hold, other)
