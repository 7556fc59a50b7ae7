"""Trying first guesses in turn until one can be fitted into the scene."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import Style, Technique
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.lattice import Lattice
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.pregrasp import hold_at
from shelftwin.twin.planning.redundancy import EASY_SWIVELS
from shelftwin.twin.planning.refine import Fit, Fitter
from shelftwin.twin.planning.styles import rank_styles
from shelftwin.twin.scene.cell import Scene

TRIES = 3  # after the most promising one, at an effort of 1; each round has a lattice of its own
HOPEFUL = 0.03  # m of fault in the sketch, up to which a style is worth a try
SWIVEL_RANGE = (-0.5, 2.8)  # rad, from which later tries draw the elbows' preferred swivels


@dataclass(frozen=True, eq=False)
class Way:
    fit: Fit
    style: Style
    is_detour: bool = False


def find_way(
    technique: Technique,
    scene: Scene,
    start: Pose,
    goal: Pose,
    margin: float,
    effort: float = 1.0,
    seed: int = 0,
) -> Way:
    """A sound motion for the task, or a `Refusal`. The work is counted in tries, not seconds."""
    holds = hold_at(scene, start, margin, "start"), hold_at(scene, goal, margin, "goal")
    fitter, rng = Fitter(clearance_of(scene, margin), holds), np.random.default_rng(seed)
    ranked = rank_styles(technique, scene, start, goal, margin)
    hopefuls = [candidate.style for candidate in ranked if candidate.fault < HOPEFUL]
    if not hopefuls:  # no style gets past the obstacles, so none should be chosen for them
        ranked = rank_styles(technique, replace(scene, obstacles=()), start, goal, margin)
    style = hopefuls[0] if hopefuls else ranked[0].style
    wanted = technique.bend(start, goal, style)
    direct = fitter.fit(wanted, wanted)
    found = fitter.refit_ends(direct)
    if found.review.breach is None:
        return Way(found, style)

    for attempt in range(int(TRIES * effort)):
        if attempt % TRIES == 0:
            lattice = Lattice(scene, wanted, margin, rng)
        # The second try of each round keeps to the direct way, in another style and posture.
        if attempt % TRIES == 1 and hopefuls:
            other = hopefuls[attempt % len(hopefuls)]
            curve = technique.bend(start, goal, other)
            way = Way(fitter.fit(curve, curve, easy=rng.uniform(*SWIVEL_RANGE, size=2)), other)
        elif (guess := lattice.route()) is not None:
            easy = rng.uniform(*SWIVEL_RANGE, size=2) if attempt else EASY_SWIVELS
            way = Way(fitter.fit(wanted, guess, easy=easy), style, is_detour=True)
        else:
            continue
        way = replace(way, fit=fitter.refit_ends(way.fit))
        if (breach := way.fit.review.breach) is None:
            return way
        lattice.shun(way.fit.review.course.x[breach.station])
    raise Refusal(f"no way was found; on the most direct one, {direct.trouble}")
