"""The controller on a real Gen3's joints, in cells that differ from the scene, by the true state.

    python -m benchmarks.real_joints STUDY [--model twin|second] [--trials 200] [--seed 0]

`joints` draws the joints from their whole ranges, half in each drive. `cell` adds the errors of a
roughly measured cell. `faults` takes turns at no box, a 6 kg box, and a post in the way. Each model
is driven through `read` and `write` alone, so the reported verdict is that which real arms get.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import mujoco
import numpy as np
from numba import njit
from scipy.signal import butter, sosfiltfilt

from benchmarks.second_model import SecondModel
from shelftwin.controllers.backend import Reading
from shelftwin.evaluation.tasks import random_tasks
from shelftwin.gmm.skill import Skill
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Scene

TOLERANCES = {"joints": Tolerance(), "cell": Tolerance(0.015, 3.0), "faults": Tolerance()}
CAUSES = ("missing", "too heavy", "unforeseen contact")
HIGH_PASS = butter(4, 20, "highpass", fs=1000, output="sos")
BOX, POST, LEFT, RIGHT = 1, 2, 4, 8
PARTS = {"box": BOX, "post": POST, "left/handle": LEFT, "right/handle": RIGHT}
FALLING = 0.3  # m/s, after a drop of 5 mm


@njit(cache=True)
def _forces(parts, pairs, addresses, constraints):  # type: ignore[no-untyped-def]
    """N from each handle on the box, and on the post. A contact's rows begin with its normal."""
    left = right = post = 0.0
    for index, at in enumerate(addresses):
        touching = parts[pairs[index, 0]] | parts[pairs[index, 1]] if at >= 0 else 0
        if touching & POST:
            post += math.sqrt(np.sum(constraints[at : at + 3] ** 2))
        elif touching == BOX | LEFT:
            left += constraints[at]
        elif touching == BOX | RIGHT:
            right += constraints[at]
    return left, right, post


class Witness:
    """A backend that passes all on to a `model`, and notes the true forces after each cycle."""

    def __init__(self, model: Twin | SecondModel) -> None:
        self.drive, self._model = model.drive, model
        names = [model.model.geom(index).name for index in range(model.model.ngeom)]
        self._parts = np.array([PARTS.get(name, 0) for name in names])
        self._rise = model.model.body("box").dofadr[0] + 2
        self.peak_press = self.impulse = self.post_force = 0.0
        self.dropped = self.held = False

    def read(self) -> Reading:
        return self._model.read()

    def write(self, torque: np.ndarray) -> None:
        self._model.write(torque)
        data, contacts = self._model.data, self._model.data.contact
        *presses, self.post_force = _forces(
            self._parts, contacts.geom, contacts.efc_address, data.efc_force
        )
        self.impulse += 0.001 * self.post_force
        self.peak_press, self.held = max(self.peak_press, *presses), all(presses)
        self.dropped |= not any(presses) and data.qvel[self._rise] < -FALLING


class Outcome(NamedTuple):
    trial: Trial
    witness: Witness
    distance: float  # m from the goal, truly
    angle_deg: float
    shake: float  # N·m r.m.s. above 20 Hz, in the worst command


def attempt(plan: Plan, world: ModelError, model: str, tolerance: Tolerance) -> Outcome:
    arms = Twin(plan.scene, world) if model == "twin" else SecondModel(plan, world)
    if isinstance(arms, Twin):
        arms.reset(plan.motion.joints[0], plan.start, plan.goal, record=False)
    trial = execute(plan, witness := Witness(arms), tolerance)
    distance, angle = arms.box_pose().error_to(plan.goal)
    shake = sosfiltfilt(HIGH_PASS, trial.trace.ctrl, axis=0).std(axis=0).max()
    return Outcome(trial, witness, distance, math.degrees(angle), shake)


def with_post(plan: Plan, world: ModelError) -> ModelError | None:
    """A post where the box would pass, clear of the box's ends and of the arms' way in."""
    motion = plan.motion
    carry, reach = np.flatnonzero(motion.phase == "transport"), motion.load.argmax()
    random = np.random.default_rng(world.seed)
    for row in random.choice(carry[len(carry) // 4 : -len(carry) // 4], 20):
        position = motion.box.position[row] + random.uniform(-0.05, 0.05, 3)
        candidate = replace(world, post_position=tuple(position), post_size=(0.04, 0.04, 0.2))
        twin = Twin(plan.scene, candidate)
        post, touched = twin.model.geom("post").id, False
        for early in range(0, reach + 100, 50):
            twin.reset(motion.joints[early], motion.box.pose(early), record=False)
            mujoco.mj_forward(twin.model, twin.data)
            touched |= post in twin.data.contact.geom
        if not touched:
            return candidate
    return None


def cases(study: str, count: int, seed: int) -> Iterator[tuple[Plan | None, ModelError]]:
    scene, skill = Scene(), Skill.bundled()
    for index, task in enumerate(random_tasks(scene, count, seed)):
        world = ModelError.draw(scene, 1000 * seed + index, cell=study == "cell")
        try:
            plan = plan_in_scene(skill, scene, task.start, task.goal)
        except Refusal:
            yield None, world
            continue
        if study != "faults":
            yield plan, world
        elif index % 3 < 2:
            yield plan, replace(world, missing_box=index % 3 == 0, mass_factor=6.0)
        elif blocked := with_post(plan, world):
            yield plan, blocked


def report_moves(outcomes: list[Outcome], count: int, tolerance: Tolerance) -> None:
    near = [
        o.distance <= tolerance.distance and o.angle_deg <= tolerance.angle_deg for o in outcomes
    ]
    claimed = [not o.trial.reason for o in outcomes]
    finished = [o.trial.record.stop is None for o in outcomes]
    millimetres = 1000 * np.array([o.distance for o in outcomes])
    print(f"within {tolerance}, with no stop: {np.sum(np.array(near) & finished)} of {count}")
    print(f"error: median {np.median(millimetres):.1f} mm, worst {millimetres.max():.1f} mm")
    print(f"successes reported: {sum(claimed)}, of them false: {np.greater(claimed, near).sum()}")
    print(f"most shake above 20 Hz: {max(o.shake for o in outcomes):.2f} N·m")
    print(f"hardest press of a handle: {max(o.witness.peak_press for o in outcomes):.1f} N")


def report_faults(outcomes: list[Outcome], causes: list[str]) -> None:
    for cause in CAUSES:
        own = [o for o, each in zip(outcomes, causes, strict=True) if each == cause]
        print(f"{cause}: named in {sum(cause in o.trial.reason for o in own)} of {len(own)}")
    print(f"box still held after the post: {sum(o.witness.held for o in own)} of {len(own)}")
    print(f"most impulse on the post: {max(o.witness.impulse for o in own):.1f} N·s")
    print(f"most force left on the post: {max(o.witness.post_force for o in own):.1f} N")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=TOLERANCES)
    parser.add_argument("--model", choices=("twin", "second"), default="twin")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print a line for every trial")
    args = parser.parse_args()
    outcomes, causes, tolerance = [], [], TOLERANCES[args.study]
    for plan, world in cases(args.study, args.trials, args.seed):
        if plan is None:
            print(f"{world.seed}: refused by the planner")
            continue
        outcomes.append(last := attempt(plan, world, args.model, tolerance))
        causes.append(CAUSES[2 if world.post_position else not world.missing_box])
        if args.verbose or (last.trial.reason and args.study != "faults"):
            print(
                f"{world.seed}: {1000 * last.distance:.1f} mm, {last.angle_deg:.1f}°, "
                f"{last.witness.peak_press:.0f} N, {last.witness.impulse:.1f} N·s, "
                f"{last.shake:.2f} N·m. {last.trial.reason}",
                flush=True,
            )
    if args.study == "faults":
        report_faults(outcomes, causes)
    else:
        report_moves(outcomes, args.trials, tolerance)
    print(f"boxes dropped: {sum(o.witness.dropped for o in outcomes)}")


if __name__ == "__main__":
    main()
