"""From the picture to the shelf: arranging jobs whose starts only the camera knows.

    python benchmarks/seeing.py [--moves 100] [--seed 0]

The five cartons of `demo --arrange` are put down anywhere within 50 mm and 20° of their places, and
their goals are those places shuffled. Each job has joints from a real Gen3's whole ranges, unknown
to the controller. The twin's true state is the judge, and a move that is not reached has failed.
"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Mapping
from itertools import count
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation

import shelftwin as st
from shelftwin import assets

RADIUS, YAW_DEG = 0.05, 20.0
SLOTS = [(surface, y) for surface in ("low", "middle", "high") for y in (-0.22, 0.22)]


def put_down(place: st.Pose, rng: np.random.Generator) -> st.Pose:
    distance, bearing = RADIUS * np.sqrt(rng.random()), rng.uniform(0, 2 * np.pi)
    shift = distance * np.array([np.cos(bearing), np.sin(bearing), 0.0])
    turn = Rotation.from_euler("z", rng.uniform(-YAW_DEG, YAW_DEG), degrees=True)
    return st.Pose.of(place.position + shift, turn * place.rotation)


def random_job(
    scene: st.Scene, rng: np.random.Generator
) -> tuple[Mapping[str, st.Pose], Mapping[str, st.Pose]]:
    """Where each carton truly is, and its goal."""
    places = scene.item_poses()
    slots = zip(places, rng.permutation(len(SLOTS)), strict=False)
    goals = {name: scene.moving(name).place(*SLOTS[slot]) for name, slot in slots}
    return {name: put_down(place, rng) for name, place in places.items()}, goals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=100, help="at least so many")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    skill, scene = st.Skill.bundled(), st.Scene.load(assets.FOLDER / "arrange" / "scene.toml")
    rng, asked, made = np.random.default_rng(args.seed), 0, []
    for number in count(1):
        truth, goals = random_job(scene, rng)
        robot = st.Twin(world=st.ModelError.draw(scene, int(rng.integers(2**31))))
        with TemporaryDirectory() as folder:
            outcome = st.arrange(
                skill, scene, goals, folder, robot=robot, see="twin", true_starts=truth
            )
        asked += len(outcome.job.moves if outcome.job else goals)
        made += [trial for trial in outcome.trials if trial["status"] == "success"]
        print(f"job {number}, by {robot.drive}: {outcome}", flush=True)
        if asked >= args.moves:
            break
    seen = sum(trial["evidence"]["placement"] == "seen" for trial in made)
    print(f"{len(made)} of {asked} moves succeeded, and {seen} of those were seen in place")
    if misses := [trial["metrics"]["position_error_mm"] for trial in made]:
        print(f"Miss: median {statistics.median(misses):.1f} mm, at most {max(misses):.1f} mm")


if __name__ == "__main__":
    main()
