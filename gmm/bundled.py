"""The synthetic demonstrations and their skill; `python -m shelftwin.gmm.bundled` remakes them."""

from __future__ import annotations

import numpy as np

from shelftwin import assets
from shelftwin.core.io.pose_csv import read_poses, write_poses
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.gmm import synthetic
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.skill import BUNDLED, Skill

FILES = tuple(assets.FOLDER / "demos" / f"synthetic_{number}.csv" for number in range(1, 6))
DESCRIPTION = "five synthetic demonstrations, bundled with shelftwin"
# The middle of levels 1 and 2 of the default scene.
START, GOAL = Pose(np.array([0.72, 0.0, 0.18])), Pose(np.array([0.72, 0.0, 0.38]))
LIFT = 0.025  # m, a little under half of the room above the box
PULL_OUT = 0.23  # m, which takes the default box past the boards' edge at any yaw


def generate() -> list[PoseTrajectory]:
    return synthetic.demonstrations(START, GOAL, count=len(FILES), lift=LIFT, pull_out=PULL_OUT)


def learn_bundled() -> Skill:
    """Fit the bundled skill from its files; `Skill.bundled()` reads the same one ready-made."""
    return fit_skill([read_poses(file) for file in FILES], description=DESCRIPTION)


if __name__ == "__main__":
    for file, track in zip(FILES, generate(), strict=True):
        write_poses(file, track)
    learn_bundled().save(BUNDLED)
