"""A plan joined to the postures before it and after it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.planning.transit import with_transit


def with_transits(plan: Plan, first: Array | None, last: Array | None = None) -> Plan:
    """`plan`, led in from the joints `first` (2, 7) and out to `last`. May raise `Refusal`.

    Its endless joints count on from the turns in `first`. With None, that end stays as it is.
    """
    if last is not None:
        plan = _backward(with_transit(_backward(plan), last))
    if first is None:
        return plan
    motion = with_transit(plan, first).motion
    turns = np.round((first - motion.joints[0]) / math.tau)
    return replace(plan, motion=replace(motion, joints=motion.joints + turns * math.tau))


def _backward(plan: Plan) -> Plan:
    motion, box = plan.motion, plan.motion.box
    path = PoseTrajectory(box.time, box.position[::-1], box.quat_wxyz[::-1], motion.phase[::-1])
    rows = (motion.standoff, motion.squeeze, motion.load, motion.joints)
    motion = JointTrajectory(path, *(each[::-1] for each in rows))
    return replace(plan, start=plan.goal, goal=plan.start, motion=motion)
