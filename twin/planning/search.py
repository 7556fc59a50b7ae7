"""Trying initial guesses in turn until one can be fitted into the scene."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import Decomposition, Style
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.lattice import Lattice
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.pregrasp import pregrasp_at
from shelftwin.twin.planning.redundancy import EASY_SWIVELS
from shelftwin.twin.planning.refine import Candidate, Refiner
from shelftwin.twin.planning.styles import rank_styles
from shelftwin.twin.scene.cell import Scene

TRIES = 3  # after the most promising one, at an effort of 1; each round has a lattice of its own
HOPEFUL = 0.03  # m of violation in the coarse model, up to which a style is worth a try
SWIVEL_RANGE = (-0.5, 2.8)  # rad, from which later tries draw the elbows' preferred swivels


@dataclass(frozen=True, eq=False)
class Solution:
    candidate: Candidate
    style: Style
    is_detour: bool = False


def solve(
    decomposition: Decomposition,
    scene: Scene,
    start: Pose,
    goal: Pose,
    margin: float,
    effort: float = 1.0,
    seed: int = 0,
) -> Solution:
    """A sound motion for the task, or a `Refusal`. The work is counted in tries, not seconds."""
    pregrasps = pregrasp_at(scene, start, margin, "start"), pregrasp_at(scene, goal, margin, "goal")
    refiner, rng = Refiner(clearance_of(scene, margin), pregrasps), np.random.default_rng(seed)
    ranked = rank_styles(decomposition, scene, start, goal, margin)
    hopefuls = [each.style for each in ranked if each.violation < HOPEFUL]
    if not hopefuls:  # no style gets past the obstacles, so none should be chosen for them
        ranked = rank_styles(decomposition, replace(scene, obstacles=()), start, goal, margin)
    style = hopefuls[0] if hopefuls else ranked[0].style
    reference = decomposition.reparameterize(start, goal, style)
    direct = refiner.refine(reference, reference)
    if (refined := refiner.retry_ends(direct)).iterate.violation is None:
        return Solution(refined, style)

    for attempt in range(int(TRIES * effort)):
        if attempt % TRIES == 0:
            lattice = Lattice(scene, reference, margin, rng)
        # The second try of each round keeps to the direct way, in another style and posture.
        if attempt % TRIES == 1 and hopefuls:
            other = hopefuls[attempt % len(hopefuls)]
            curve = decomposition.reparameterize(start, goal, other)
            easy = rng.uniform(*SWIVEL_RANGE, size=2)
            found = Solution(refiner.refine(curve, curve, easy=easy), other)
        elif (guess := lattice.route()) is not None:
            easy = rng.uniform(*SWIVEL_RANGE, size=2) if attempt else EASY_SWIVELS
            found = Solution(refiner.refine(reference, guess, easy=easy), style, is_detour=True)
        else:
            continue
        found = replace(found, candidate=refiner.retry_ends(found.candidate))
        if (violation := found.candidate.iterate.violation) is None:
            return found
        lattice.shun(found.candidate.iterate.path.x[violation.waypoint])
    raise Refusal(f"no way was found; on the most direct one, {direct.trouble}")
