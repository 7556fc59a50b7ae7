"""The move from where the arms stand to where a plan begins, clear of everything in the scene.

It is a chain of straight lines in the joints of both arms: one line, a way round the front of the
shelf, or what RRT-Connect (Kuffner and LaValle, 2000) finds. The arms stop at each corner, so they
follow the very lines that were checked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product, starmap

import numpy as np

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import ArmModel, forward_kinematics, handle_jacobian
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.twin.planning.collision import Clearance
from shelftwin.twin.planning.plan import Plan, Refusal

_SIGHT = 0.05  # m; distances beyond this need not be known
_LEAST_ROOM = 0.002  # m; nearer than this, an arm may well be touching
_FINEST_STEP = 0.002  # m that any point may move between two checks, when room is tight
_DRAW_BACK = [(-back, 0.0, up) for back in (0.1, 0.2, 0.3) for up in (0.0, 0.05, 0.15)]  # m
_STRIDE = 0.6  # rad, in the joint that turns most: how far a tree grows at once
_GLANCE = 0.08  # rad, likewise: between the samples of a line that is only being tried
_SPARE = 0.005  # m of extra room that such samples ask for
_MOST_CHECKS = 100_000
_SHORTCUTS = 40
_SWING, _SWING_TRIES = 0.25, 200  # rad each way, where there is room for it
_RANGE = 0.97 * gen3.LIMITS.position
_GAIN = 0.0025  # the room that a tight end must gain, for each metre that a point may move
_SPEED_SHARE = 0.5  # of the joints' limits; an uncalibrated arm overshoots near a singular posture
_ACCELERATION = 2.0  # rad/s², assumed gentle
_REST = 0.2  # s at the start, for the controller to settle
# A minimum-jerk move of length 1 and duration 1 peaks at this speed and this acceleration.
_PEAK_SPEED, _PEAK_ACCELERATION = 15 / 8, 10 / math.sqrt(3)


def with_transit(plan: Plan, joints: Array, exercise: bool = False) -> Plan:
    """`plan`, led in from `joints` (2, 7). Raises `Refusal` if there is no free way.

    With `exercise`, every joint first swings to and fro, so that the trace can calibrate it.
    """
    goal = plan.motion.joints[0]
    here = gen3.nearest_turn(joints, goal)
    search = _Search(plan, here, goal)
    corners = [*(search.swings() if exercise else ()), *search.corners()]
    rows = _timed(corners, step=float(plan.motion.time[1] - plan.motion.time[0]))
    return replace(plan, motion=_led_in(plan.motion, rows))


def at_pace(plan: Plan, pace: float) -> Plan:
    """The same motion at `pace` times its speed."""
    check_pace(pace)
    box = replace(plan.motion.box, time=plan.motion.time / pace)
    return replace(plan, motion=replace(plan.motion, box=box))


def check_pace(pace: float) -> None:
    if not 0.05 <= pace <= 1:
        raise InputError(f"the pace must be from 0.05 to 1 (the plan's full speed), not {pace}")


class _Search:
    """A way between two postures of both arms."""

    def __init__(self, plan: Plan, start: Array, goal: Array) -> None:
        self._clearance, self._box = Clearance(plan.scene, _SIGHT), plan.start
        self._ends, self._random, self._checks = (start, goal), np.random.default_rng(0), 0
        self._arms = plan.scene.arm_models()
        # No point of an arm is farther than this from each joint's axis.
        links = np.linalg.norm([*gen3.ORIGINS[1:], gen3.FLANGE_ORIGIN], axis=1)
        handle = plan.scene.handle.reach + math.hypot(*plan.scene.handle.size) / 2
        self._levers = np.cumsum(links[::-1])[::-1] + handle

        room, *parts = self._clearance.nearest(start, self._box)
        if room < _LEAST_ROOM:
            raise Refusal(
                f"where the arms stand, {parts[0]} touches or nearly touches {parts[1]}; "
                "jog them clear, or mend the scene if they are"
            )
        self._margin, self._glance = plan.scene.planner.margin, _GLANCE
        self._end_rooms = [self._room(end) for end in self._ends]

    def corners(self) -> list[Array]:
        for corners in self._usual_ways():
            if self._is_clear(corners):
                return corners
        # Search with quick glances, prove what they find, and look closer if that fails.
        while not self._is_clear(corners := self._shortened(self._connect())):
            self._glance /= 1.5
        return corners

    def swings(self) -> list[Array]:
        """The start, and a posture to each side of it in which every joint has turned."""
        start = self._ends[0]
        for size in np.linspace(_SWING, _SWING / 2, _SWING_TRIES):
            swing = size * self._random.choice([-1.0, 1.0], (2, 7))
            one, other = (np.clip(start + way * swing, -_RANGE, _RANGE) for way in (1, -1))
            if self._is_clear([start, one, other, start]):
                return [start, one, other]
        raise Refusal("the arms have no room to exercise where they stand; jog them into the open")

    def _usual_ways(self) -> Iterator[list[Array]]:
        start, goal = self._ends
        yield [start, goal]
        outside = [[_moved(self._arms, end, shift) for shift in _DRAW_BACK] for end in self._ends]
        yield from ([start, before, goal] for before in outside[1])
        yield from ([start, after, before, goal] for after, before in product(*outside))

    def _is_clear(self, corners: list[Array]) -> bool:
        lines = list(pairwise(corners))
        return all(starmap(self._looks_free, lines)) and all(starmap(self._is_free, lines))

    def _room(self, joints: Array) -> float:
        self._checks += 1
        return self._clearance.nearest(joints, self._box)[0]

    def _reach(self, change: Array) -> float:
        """The most that a change of the joints can bring two points together, in metres."""
        return float((np.abs(change) * self._levers).sum())

    def _needed(self, joints: Array, margin: float) -> float:
        """`margin`; but an end that is nearer may be left, as long as that gains room."""
        ends = zip(self._ends, self._end_rooms, strict=True)
        return min(margin, *(0.8 * room + _GAIN * self._reach(joints - end) for end, room in ends))

    def _looks_free(self, first: Array, last: Array) -> bool:
        count = math.ceil(np.abs(last - first).max() / self._glance)
        # Far-apart samples first, since they find an obstacle soonest.
        for k in sorted(range(1, count + 1), key=lambda k: -(k & -k)):
            joints = first + k / count * (last - first)
            if self._room(joints) <= self._needed(joints, self._margin + _SPARE):
                return False
        return True

    def _is_free(self, first: Array, last: Array) -> bool:
        """Steps are no longer than the room allows, so nothing can be jumped over."""
        reach, share = max(self._reach(last - first), _FINEST_STEP), 0.0
        while True:
            joints = first + min(share, 1.0) * (last - first)
            room, needed = self._room(joints), self._needed(joints, self._margin)
            if room <= needed or share >= 1:
                return room > needed
            share += max(room - needed, min(_FINEST_STEP, room)) / reach

    def _connect(self) -> list[Array]:
        """RRT-Connect. A tree is its postures, and for each the index of its parent."""
        trees = [([end], [-1]) for end in self._ends]
        start, goal = self._ends
        low = np.maximum(np.minimum(start, goal) - 1.5, -_RANGE)
        high = np.minimum(np.maximum(start, goal) + 1.5, _RANGE)
        grown, other = trees
        while self._checks < _MOST_CHECKS:
            aim = self._random.uniform(low, high)
            # Moving one arm at a time finds narrow ways that moving both would miss.
            if self._random.random() < 0.5:
                still = self._random.integers(2)
                aim[still] = self._ends[self._random.integers(2)][still]
            # Short strides get out of the shelf, where long ones seldom fit.
            if self._grow(grown, aim, _STRIDE * self._random.uniform(0.1, 1.0)):
                tip = grown[0][-1]
                while self._grow(other, tip, _STRIDE):
                    if np.allclose(other[0][-1], tip):
                        return [*_branch(trees[0])[::-1], *_branch(trees[1])[1:]]
            grown, other = other, grown
        raise Refusal(
            "no free way was found from where the arms stand to the approach; "
            "jog them into the open, in front of the shelf"
        )

    def _grow(self, tree: tuple[list[Array], list[int]], aim: Array, stride: float) -> bool:
        postures, parents = tree
        parent = int(np.square((np.array(postures) - aim) * self._levers).sum(axis=(1, 2)).argmin())
        change = aim - postures[parent]
        posture = postures[parent] + change * stride / max(np.abs(change).max(), stride)
        if not self._looks_free(postures[parent], posture):
            return False
        postures.append(posture)
        parents.append(parent)
        return True

    def _shortened(self, corners: list[Array]) -> list[Array]:
        """Drop the corners that can be passed by, and draw the rest toward their neighbours."""
        for attempt in range(_SHORTCUTS):
            if len(corners) == 2:
                break
            k = 1 + attempt % (len(corners) - 2)
            before, corner, after = corners[k - 1 : k + 2]
            drawn = corner + self._random.random((2, 1)) * ((before + after) / 2 - corner)
            if self._looks_free(before, after):
                del corners[k]
            elif self._looks_free(before, drawn) and self._looks_free(drawn, after):
                corners[k] = drawn
        return corners


def _moved(arms: tuple[ArmModel, ArmModel], joints: Array, shift: Sequence[float]) -> Array:
    """`joints` (2, 7), with both handles moved by about `shift` (m) and free to turn."""
    axes, origins, jacobian = np.empty((8, 3, 3)), np.empty((8, 3)), np.empty((6, 7))
    moved, steps = np.array(joints), 10
    for (arm, angles), _ in product(zip(arms, moved, strict=True), range(steps)):
        forward_kinematics(arm, angles, axes, origins)
        handle_jacobian(axes, origins, jacobian)
        angles += np.linalg.pinv(jacobian[:3], rcond=0.05) @ shift / steps
    return np.clip(moved, -_RANGE, _RANGE)


def _branch(tree: tuple[list[Array], list[int]]) -> list[Array]:
    """The postures from a tree's newest one back to its root."""
    postures, parents = tree
    branch, index = [], len(postures) - 1
    while index >= 0:
        branch.append(postures[index])
        index = parents[index]
    return branch


def _timed(corners: list[Array], step: float) -> Array:
    """Rows (N, 2, 7), `step` seconds apart, up to but not including the last corner."""
    pieces = [np.repeat(corners[0][None], math.ceil(_REST / step), axis=0)]
    for first, last in pairwise(corners):
        turn = np.abs(last - first)
        duration = max(
            _PEAK_SPEED * (turn / (_SPEED_SHARE * gen3.LIMITS.speed)).max(),
            math.sqrt(_PEAK_ACCELERATION * turn.max() / _ACCELERATION),
        )
        s = np.linspace(0.0, 1.0, math.ceil(duration / step), endpoint=False)
        pieces.append(first + minimum_jerk(s)[:, None, None] * (last - first))
    return np.concatenate(pieces)


def _led_in(motion: JointTrajectory, joints: Array) -> JointTrajectory:
    count, box = len(joints), motion.box

    def waiting(rows: Array) -> Array:
        return np.concatenate([np.repeat(rows[:1], count, axis=0), rows])

    time = np.arange(count + len(box)) * (box.time[1] - box.time[0])
    phase = np.concatenate([np.full(count, "transit"), motion.phase])
    return JointTrajectory(
        PoseTrajectory(time, waiting(box.position), waiting(box.quat_wxyz), phase),
        waiting(motion.standoff),
        waiting(motion.squeeze),
        waiting(motion.load),
        np.concatenate([joints, motion.joints]),
    )
