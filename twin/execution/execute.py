"""A plan and a robot in, a trial out."""

from __future__ import annotations

from typing import cast

from shelftwin.controllers.backend import Backend
from shelftwin.twin.execution.control import new_controller
from shelftwin.twin.execution.external import run_on
from shelftwin.twin.execution.judge import Run, Tolerance, measure, verdict
from shelftwin.twin.execution.record import Record, Robot
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene


def execute(plan: Plan, robot: Robot | Backend, tolerance: Tolerance | None = None) -> Trial:
    """Have `robot` carry out `plan`, and judge what happened.

    It is a `Twin`, a `Kortex`, or any `Backend`: an object with `read`, `write` and `drive`.
    """
    has_loop = hasattr(robot, "read") and hasattr(robot, "write")
    if isinstance(robot, Twin) or (hasattr(robot, "run") and not has_loop):
        return judge_record(robot.run(plan), tolerance)
    return judge_record(run_on(cast(Backend, robot), plan), tolerance)


def judge_record(record: Record, tolerance: Tolerance | None = None) -> Trial:
    plan = record.plan
    run = Run(plan.scene, plan.goal, record.trace, record.contacts, record.stop, record.felt)
    return Trial(record, verdict(run, tolerance or Tolerance()), measure(run))


def warm_up(scene: Scene | None = None) -> None:
    """Compile what a trial needs, so that workers started later find it in the cache."""
    new_controller(Twin(scene).scene).warm_up()
