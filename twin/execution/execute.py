"""A plan and a robot in, a trial out."""

from __future__ import annotations

from shelftwin.twin.execution.control import new_controller
from shelftwin.twin.execution.judge import Run, Tolerance, measure, verdict
from shelftwin.twin.execution.record import Record, Robot
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trial import Trial
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene


def execute(plan: Plan, robot: Robot, tolerance: Tolerance | None = None) -> Trial:
    """Have `robot`, a `Twin` or real arms, carry out `plan`, and judge what happened."""
    return judge_record(robot.run(plan), tolerance)


def judge_record(record: Record, tolerance: Tolerance | None = None) -> Trial:
    run = Run(record.plan.scene, record.plan.goal, record.trace, record.contacts, record.stop)
    return Trial(record, verdict(run, tolerance or Tolerance()), measure(run))


def warm_up(scene: Scene | None = None) -> None:
    """Compile what a trial needs, so that workers started later find it in the cache."""
    new_controller(Twin(scene).scene).warm_up()
