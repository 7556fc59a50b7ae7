"""The twin as near to real arms as it gets, for the rehearsal of a run."""

from __future__ import annotations

import math
from dataclasses import replace

from shelftwin.hardware.kortex.cyclic import CYCLE
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.scene.cell import Scene


def gen3_twin(scene: Scene, drive: str = "torque", round_trip: float = 0.0) -> Twin:
    """A twin on `gen3` joints with the scene's figures, whatever its `arms.joints` says.

    Its readings are as old as published, or as a link with a longer `round_trip` (s) makes them.
    """
    joints = Gen3Joints.of(scene.arm_pair())
    age = max(joints.reading_age, CYCLE * math.ceil(round_trip / CYCLE))
    return Twin(scene, ModelError(joints=replace(joints, reading_age=age)), drive)


def rehearse(plan: Plan, drive: str, round_trip: float) -> Trial:
    """The twin's run of `plan`. Raises `Refusal` if it fails."""
    trial = execute(plan, gen3_twin(plan.scene, drive, round_trip))
    if trial.reason:
        raise Refusal(f"the rehearsal in the twin failed: {trial.reason}")
    return trial
