"""The postures in which the two plates touch, and the run that collects them.

The left handle stands still, and the right one creeps toward it until both arms feel the contact.
The front edges meet at right angles, so the touch comes off with the right base misplaced by up to
half a plate's height. If it is missed, the plates pass each other and nothing is hit.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import Arm
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.core.poses import Array
from shelftwin.core.profiles import minimum_jerk
from shelftwin.core.so3 import rotation_error
from shelftwin.hardware.free_motion import STEP, joint_plan, no_box, way_between
from shelftwin.hardware.identification.base_pose import front_edge
from shelftwin.hardware.identification.dynamics import handle_frame, link_torques
from shelftwin.twin.planning.collision import Clearance
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.scene.cell import Scene

TOUCHES = 20

# A base that is 20 mm and 2° off moves a handle by up to 40 mm.
_MARGIN = 0.04  # m, kept from all else
_GAPS = np.linspace(0.055, -0.045, 5)  # m between the edges, from where a press begins to its end
_SPEED, _EASE = 0.03, 0.3  # m/s, and the seconds that it takes to reach that
_SPREAD = 0.22  # m around the middle of the handles, in which the edges meet
_TILT = np.radians([15.0, 55.0])  # of a plate from the way that it presses, so that one edge leads
_CHOICE, _MOST_TRIES = 5, 5000  # postures to choose from for each one taken; tries to find them
_RANGE, _LOAD = 0.9, 0.7  # the shares of a joint's range and torque that a posture may use
_FARTHEST = 2.0  # rad from where a joint stands, which keeps the ways between touches short
_LEAST_SINGULAR_VALUE = 0.08


class _Press(NamedTuple):
    joints: Array  # (5, 2, 7) at each of `_GAPS`
    gradient: Array  # (6,) of the gap, by the right base's shift and turn


def touch_plan(
    scene: Scene, joints: Array, count: int, pace: float, seed: int = 0
) -> tuple[Plan, Array]:
    """The plan of `count` touches from `joints` (2, 7) and back, in a cell with no box in it.

    With it come the times (count, 2) at which each press begins, and would turn back in vain.
    """
    box = no_box(scene)
    choice = list(islice(_presses(scene, joints, np.random.default_rng(seed)), _CHOICE * count))
    if len(choice) < count:
        raise Refusal(
            f"only {len(choice)} of {count} postures were found in which the handles can touch; "
            "jog them toward each other, in the open"
        )
    rows, times = [joints[None]], []

    def travel(goal: Array) -> None:
        way = way_between(scene, rows[-1][-1], gen3.nearest_turn(goal, rows[-1][-1]), box, _MARGIN)
        rows.append(CubicSpline(np.arange(len(way)), way)(np.arange(0, len(way) - 1, pace)))
        rows.append(np.repeat(way[-1:], round(_EASE / STEP), axis=0))

    presses = _most_telling(choice, count)
    while presses:
        turns = [gen3.nearest_turn(p.joints[0], rows[-1][-1]) - rows[-1][-1] for p in presses]
        press = presses.pop(int(np.abs(turns).max(axis=(1, 2)).argmin()))
        travel(press.joints[0])
        inward = CubicSpline(-_GAPS, press.joints - press.joints[0] + rows[-1][-1])(_closing())
        begins = sum(map(len, rows))
        times.append([begins * STEP, (begins + len(inward) - 1) * STEP])
        rows += [inward, inward[-2::-1]]
    travel(joints)
    return joint_plan(scene, np.concatenate(rows), box), np.array(times)


def _closing() -> Array:
    """Minus the gap in each row of a press, which is at a steady speed but for its two ends."""
    time = np.arange(0.0, np.ptp(_GAPS) / _SPEED + _EASE, STEP)
    speed = minimum_jerk(np.clip(np.minimum(time, time[::-1]) / _EASE, 0.0, 1.0))
    return np.ptp(_GAPS) * np.cumsum(speed) / speed.sum() - _GAPS[0]


def _presses(scene: Scene, start: Array, random: np.random.Generator) -> Iterator[_Press]:
    """Random presses that both arms can reach from `start`, with room to spare."""
    arms, box = scene.arm_pair(), no_box(scene)
    clearance = Clearance(scene, _GAPS[0])
    handles = [handle_pose(arm.model, angles)[0] for arm, angles in zip(arms, start, strict=True)]
    across = (handles[1] - handles[0]) / np.linalg.norm(handles[1] - handles[0])
    for _ in range(_MOST_TRIES):
        point = np.mean(handles, axis=0) + random.uniform(-_SPREAD, _SPREAD, 3)
        normal = _unit(across + 1.2 * _unit(random.normal(size=3)))
        edge = _unit(np.cross(normal, random.normal(size=3)))
        tilts = random.uniform(_TILT[0], _TILT[1], 2) * random.choice([-1, 1], 2)
        left = _reach(arms[0], start[0], point[None], normal, edge, tilts[0])
        if left is None:
            continue
        points = point + np.outer(_GAPS, normal)
        right = _reach(arms[1], start[1], points, -normal, np.cross(normal, edge), tilts[1])
        if right is None:
            continue
        joints = np.stack(np.broadcast_arrays(left, right), axis=1)
        # At the far end the plates overlap, so the left arm is checked out of the way.
        apart, beyond = joints[0], np.array([start[0], right[-1]])
        if (
            clearance.nearest(apart, box)[0] > 0.95 * _GAPS[0]
            and clearance.nearest(beyond, box)[0] > _MARGIN
        ):
            lever = point - arms[1].base.position
            yield _Press(joints, np.concatenate([normal, np.cross(lever, normal)]))


def _reach(
    arm: Arm, seed: Array, points: Array, toward: Array, edge: Array, tilt: float
) -> Array | None:
    """The joints that put the plate's leading edge along `edge` at each of `points`, if any do."""
    forward = np.cos(tilt) * toward + np.sin(tilt) * np.cross(edge, toward)
    axes = np.column_stack([forward, np.cross(edge, forward), edge])
    if np.trace(handle_pose(arm.model, seed)[1][:, 1:].T @ axes[:, 1:]) < 0:
        axes[:, 1:] *= -1  # half a turn gives the same plate, and is nearer
    found = [seed]
    for point in points:
        angles = _solve_ik(arm, found[-1], point - front_edge(arm, axes, toward), axes)
        if angles is None or (np.abs(angles) > _RANGE * arm.limits.position).any():
            return None
        if np.abs(angles - seed).max() > _FARTHEST:
            return None
        found.append(angles)
    joints = np.array(found[1:])
    gravity = link_torques(arm.model, joints, *np.zeros((2, *joints.shape)))
    return joints if (np.abs(gravity) < _LOAD * arm.limits.torque).all() else None


def _solve_ik(arm: Arm, angles: Array, position: Array, axes: Array) -> Array | None:
    """By damped least squares (Wampler, 1986). None if it fails, or ends near a singularity."""
    for _ in range(40):
        here, turned, jacobian = handle_frame(arm.model, angles)
        error = np.concatenate([position - here, rotation_error(axes, turned)])
        if np.abs(error).max() < 1e-5:
            return angles if np.linalg.svdvals(jacobian)[-1] > _LEAST_SINGULAR_VALUE else None
        step = jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + 1e-3 * np.eye(6), error)
        angles = angles + step / max(1.0, np.abs(step).max() / 0.4)
    return None


def _most_telling(presses: list[_Press], count: int) -> list[_Press]:
    """A greedy D-optimal design: next comes the press whose gap is least known (Wynn, 1970)."""
    gradients, taken = np.array([press.gradient for press in presses]), list[int]()
    for _ in range(count):
        information = 1e-4 * np.eye(6) + gradients[taken].T @ gradients[taken]
        variance = np.einsum("ni,ij,nj->n", gradients, np.linalg.inv(information), gradients)
        variance[taken] = -1.0
        taken.append(int(variance.argmax()))
    return [presses[k] for k in taken]


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
