"""The move from where the arms stand to where a plan begins, clear of everything in the scene.

It is a chain of straight lines in the joints of both arms: one line, a way with the handles drawn
back, one through a folded posture, or what RRT-Connect (Kuffner and LaValle, 2000) finds from
those. The arms stop at each corner, so they follow the very lines that were checked. On each line
an endless joint goes the short way round.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise, starmap

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import (
    ArmModel,
    forward_kinematics,
    handle_jacobian,
    handle_pose,
)
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.twin.planning.collision import TOUCH, clearance_of
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.solids import robot_of
from shelftwin.twin.scene.cell import Scene

_SIGHT = 0.05  # m; distances beyond this need not be known
_FINEST_STEP = 0.002  # m that any point may move between two checks, when room is tight
# m along a handle's own x, and upward
_DRAW_BACK = [(0.12, 0.0), (0.25, 0.05), (0.3, 0.15), (0.25, -0.05)]
# Postures near an arm's own base, from which it can unfold in most directions.
_FOLDED = [np.radians([0, -20, 0, 140, 0, 30, 0]), gen3.HOME, np.radians([0, -45, 0, 90, 0, 0, 0])]
_ENDLESS = np.isinf(gen3.LIMITS.position)
_STRIDE = 0.6  # rad, in the joint that turns most: how far a tree grows at once
_GLANCE = 0.08  # rad, likewise: between the samples of a line that is only being tried
_SPARE = 0.005  # m of extra room that such samples ask for
_MOST_CHECKS = 150_000
_HOME_TRIES, _HOME_ROOM = 4000, 0.03  # m
_SHORTCUTS = 4  # for each corner
_SWING, _SWING_TRIES = 0.25, 200  # rad each way, where there is room for it
_RANGE = 0.97 * gen3.LIMITS.position
_GAIN = 0.0025  # the room that a tight end must gain, for each metre that a point may move
_WAY_OUT = 2.0  # such metres before it must: enough to slide both plates off a box's sides
_SPEED_SHARE = 0.5  # of the joints' limits; an uncalibrated arm overshoots near a singular posture
_ACCELERATION = 2.0  # rad/s², assumed gentle
_REST = 0.2  # s at the start, for the controller to settle
# A minimum-jerk move of length 1 and duration 1 peaks at this speed and this acceleration.
_PEAK_SPEED, _PEAK_ACCELERATION = 15 / 8, 10 / math.sqrt(3)


class NoTransit(Refusal):
    """The search for a way has run out, which takes seconds."""


def with_transit(plan: Plan, joints: Array, exercise: bool = False) -> Plan:
    """`plan`, led in from `joints` (2, 7). Raises `Refusal` if there is no free way.

    With `exercise`, every joint first swings to and fro, so that the trace can calibrate it.
    """
    goal = plan.motion.joints[0]
    here = gen3.nearest_turn(joints, goal)
    search = _Search(plan, here, goal)
    corners = [*(search.swings() if exercise else ()), *search.corners()]
    corners = list(accumulate(corners, lambda last, corner: last + _change(last, corner)))
    rows = _timed(corners, step=float(plan.motion.time[1] - plan.motion.time[0]))
    turns = math.tau * np.rint((corners[-1] - goal) / math.tau)
    motion = replace(plan.motion, joints=plan.motion.joints + turns)
    return replace(plan, motion=_led_in(motion, rows))


def home_joints(scene: Scene) -> Array:
    """(2, 7) A rest posture: the Gen3's usual one, or if that is not free, a free one near it."""
    clearance, box = clearance_of(scene, _SIGHT, False), scene.place(1)
    postures = np.tile(gen3.HOME, (1, 2, 1))
    if clearance.distances(postures, box)[0] < scene.planner.margin:
        changes = np.random.default_rng(0).uniform(-1, 1, (_HOME_TRIES, 2, 7))
        changes *= np.linspace(0.1, np.pi, _HOME_TRIES)[:, None, None]
        postures = np.clip(postures + changes, -0.9 * _RANGE, 0.9 * _RANGE)
    return postures[np.minimum(clearance.distances(postures, box), _HOME_ROOM).argmax()]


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
        self._clearance, self._box = clearance_of(plan.scene, _SIGHT, False), plan.start
        self._ends, self._random, self._checks = (start, goal), np.random.default_rng(0), 0
        left, right = robot_of(plan.scene).arms
        self._arms = left.model, right.model
        # No point of an arm is farther than this from each joint's axis.
        links = np.linalg.norm([*gen3.ORIGINS[1:], gen3.FLANGE_ORIGIN], axis=1)
        handle = np.linalg.norm(left.handle.position) + np.linalg.norm(left.handle_size) / 2
        self._levers = np.cumsum(links[::-1])[::-1] + handle

        room, *parts = self._clearance.nearest(start, self._box)
        if room < TOUCH:
            raise Refusal(
                f"where the arms stand, {parts[0]} touches or nearly touches {parts[1]}; "
                "jog them clear, or mend the scene if they are"
            )
        self._margin, self._glance = plan.scene.planner.margin, _GLANCE
        self._end_rooms = self._clearance.distances(np.array(self._ends), self._box)
        self._glanced: dict[frozenset[bytes], bool] = {}
        self._trees = _Tree(start), _Tree(goal)

    def corners(self) -> list[Array]:
        for corners in self._usual_ways():
            if self._is_clear(corners):
                return corners
        # Search with quick glances, prove what they find, and look closer if that fails.
        while not self._is_clear(corners := self._shortened(self._connect())):
            self._glance, self._glanced = self._glance / 1.5, {}
            self._trees = _Tree(corners[0]), _Tree(corners[-1])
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
        """The shortest first. What they show to be free is left in the trees."""
        yield list(self._ends)
        first, last = self._trees
        for shift in _DRAW_BACK:
            for end, tree in zip(self._ends, self._trees, strict=True):
                if self._looks_free(end, outside := _moved(self._arms, end, shift)):
                    tree.add(outside, 0)
            yield [*first.branch(), *last.branch()[::-1]]
        for folded in _FOLDED:
            reached = [self._attach(tree, np.array([folded, folded])) for tree in self._trees]
            if all(reached):
                way = [*first.branch(), *last.branch()[-2::-1]]
                yield from (self._shortened(way), way)

    def _attach(self, tree: _Tree, aim: Array) -> bool:
        """Add `aim` to a small tree, if a line leads there from any of its postures."""
        for parent in reversed(range(len(tree.postures))):
            if self._looks_free(tree.postures[parent], aim):
                tree.add(aim, parent)
                return True
        return False

    def _is_clear(self, corners: list[Array]) -> bool:
        lines = list(pairwise(corners))
        return all(starmap(self._looks_free, lines)) and all(starmap(self._is_free, lines))

    def _reach(self, changes: Array) -> Array:
        """(...) The most that changes (..., 2, 7) can bring two points together, in metres."""
        return (np.abs(changes) @ self._levers).sum(axis=-1)

    def _rooms(self, joints: Array, margin: float) -> tuple[Array, Array]:
        """The room at each posture, and what it must exceed.

        That is `margin`; but an end that is nearer may be left, as long as that soon gains room.
        """
        self._checks += len(joints)
        away = self._reach(_change(np.array(self._ends), joints[:, None]))
        from_ends = 0.8 * self._end_rooms + _GAIN * np.maximum(away - _WAY_OUT, 0)
        return self._clearance.distances(joints, self._box), np.minimum(margin, from_ends.min(1))

    def _looks_free(self, first: Array, last: Array) -> bool:
        if (key := frozenset([first.tobytes(), last.tobytes()])) not in self._glanced:
            change, wanted = _change(last, first), self._margin + _SPARE
            count = max(1, math.ceil(np.abs(change).max() / self._glance))
            joints = last + np.arange(count)[:, None, None] / count * change
            # A few far-apart samples first, since they find most obstacles.
            batches = (joints[3::6], joints) if count > 8 else (joints,)
            self._glanced[key] = all(np.greater(*self._rooms(x, wanted)).all() for x in batches)
        return self._glanced[key]

    def _is_free(self, first: Array, last: Array) -> bool:
        """Bisect until the room at the ends of each piece covers it: nothing can be jumped over."""
        change = _change(first, last)
        reach, shares, covered = self._reach(change), np.empty(0), np.empty(0)
        new = np.linspace(0.0, 1.0, 2 + int(reach / _SIGHT))
        while len(new):
            room, needed = self._rooms(first + new[:, None, None] * change, self._margin)
            if (room <= needed).any():
                return False
            steps = np.maximum(room - needed, np.minimum(_FINEST_STEP, room) / 2)
            order = np.argsort(shares := np.append(shares, new))
            shares, covered = shares[order], np.append(covered, steps)[order]
            open_pieces = reach * np.diff(shares) > covered[1:] + covered[:-1]
            new = (shares[1:] + shares[:-1])[open_pieces] / 2
        return True

    def _connect(self) -> list[Array]:
        """RRT-Connect, with aims that are often a folded posture or a step back."""
        grown, other = self._trees
        while self._checks < _MOST_CHECKS:
            if self._grow(grown, self._aim(grown), _STRIDE * self._random.uniform(0.1, 1.0)):
                tip = grown.postures[-1]
                while self._grow(other, tip, _STRIDE):
                    if np.allclose(_change(other.postures[-1], tip), 0):
                        return [*self._trees[0].branch(), *self._trees[1].branch()[-2::-1]]
            grown, other = other, grown
        raise NoTransit(
            "no free way was found from where the arms stand to the approach; "
            "jog them into the open"
        )

    def _aim(self, tree: _Tree) -> Array:
        random = self._random
        near, kind = tree.postures[random.integers(len(tree.postures))], random.integers(3)
        if kind == 0:  # out of a tight place, where a handle may have no room to turn
            shift = random.uniform([0.0, -0.5], 1.0) * random.choice([0.03, 0.15])
            aim = _moved(self._arms, near, shift, turning=random.random() < 0.5)
        else:
            middle = _FOLDED[random.integers(len(_FOLDED))] if kind == 1 else near
            aim = np.clip(middle + random.normal(0, random.random(), (2, 7)), -_RANGE, _RANGE)
        # Moving one arm at a time finds narrow ways that moving both would miss.
        if random.random() < 0.5:
            still = random.integers(2)
            aim[still] = near[still]
        return aim

    def _grow(self, tree: _Tree, aim: Array, stride: float) -> bool:
        changes = _change(tree.postures, aim)
        change = changes[parent := int(np.square(changes * self._levers).sum(axis=(1, 2)).argmin())]
        posture = tree.postures[parent] + change * stride / max(np.abs(change).max(), stride)
        if not self._looks_free(tree.postures[parent], posture):
            return False
        tree.add(posture, parent)
        return True

    def _shortened(self, corners: list[Array]) -> list[Array]:
        """Drop the corners that can be passed by, and draw the rest toward their neighbours."""
        corners = list(corners)
        for attempt in range(_SHORTCUTS * (len(corners) - 2)):
            if len(corners) == 2:
                break
            k = 1 + attempt % (len(corners) - 2)
            before, corner, after = corners[k - 1 : k + 2]
            inward = (_change(corner, before) + _change(corner, after)) / 2
            drawn = corner + self._random.random((2, 1)) * inward
            if self._looks_free(before, after):
                del corners[k]
            elif self._looks_free(before, drawn) and self._looks_free(drawn, after):
                corners[k] = drawn
        return corners


class _Tree:
    def __init__(self, root: Array) -> None:
        self.postures, self._parents = root[None], [-1]

    def add(self, posture: Array, parent: int) -> None:
        self.postures = np.concatenate([self.postures, posture[None]])
        self._parents.append(parent)

    def branch(self) -> list[Array]:
        """The postures from the root to the newest."""
        branch, index = [], len(self._parents) - 1
        while index >= 0:
            branch.append(self.postures[index])
            index = self._parents[index]
        return branch[::-1]


def _change(first: Array, last: Array) -> Array:
    return last - first - math.tau * _ENDLESS * np.rint((last - first) / math.tau)


def _moved(
    arms: tuple[ArmModel, ArmModel], joints: Array, shift: ArrayLike, turning: bool = True
) -> Array:
    """`joints` (2, 7), with each handle moved back and up by about `shift` (m)."""
    axes, origins, jacobian = np.empty((8, 3, 3)), np.empty((8, 3)), np.empty((6, 7))
    moved, (back, up), steps = np.array(joints), np.asarray(shift), 3
    held = jacobian[:3] if turning else jacobian
    step, damping = np.zeros(len(held)), 1e-3 * np.eye(len(held))
    for arm, angles in zip(arms, moved, strict=True):
        step[:3] = (up * np.eye(3)[2] - back * handle_pose(arm, angles)[1][:, 0]) / steps
        for _ in range(steps):
            forward_kinematics(arm, angles, axes, origins)
            handle_jacobian(axes, origins, jacobian)
            angles += np.linalg.solve(held @ held.T + damping, step) @ held
    return np.clip(moved, -_RANGE, _RANGE)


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
