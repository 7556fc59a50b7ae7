"""Whether a resting box can be held, decided with MuJoCo alone and none of the planner's code.

A place can be held if, for one of a fixed list of grasps, inverse kinematics from random postures
finds both arms a posture that
- is 5° inside the joints' ranges, and away from singularities;
- holds the box with at most 80% of each torque limit, at 1.3 times the least squeeze;
- keeps 5 mm from the furniture and the other arm, and touches nothing else,
  with the handles closed, opened by 10 mm, and lifted by 10 mm.

It errs toward "no". It does not ask whether the box can be got out, or carried from end to end.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array, Pose
from shelftwin.evaluation.tasks import Task
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.sampling import random_place

RESTARTS, STEPS = 12, 40
PITCHES_DEG = (0.0, 10.0, 25.0, 45.0, 90.0)
RANGE_MARGIN, LEAST_SINGULAR_VALUE, TORQUE_SHARE = np.radians(5.0), 0.05, 0.8
FRICTION_SAFETY = 1.3
ROOM, TOUCH, OPENING, LIFT = 0.005, 0.0015, 0.01, 0.01  # m
SIDES = {"left": 1.0, "right": -1.0}


class Oracle:
    """`can_hold` for one scene."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.model = scene, compile_model(scene)
        model, self.data = self.model, mujoco.MjData(self.model)
        model.opt.enableflags |= mujoco.mjtEnableBit.mjENBL_OVERRIDE
        model.opt.o_margin = ROOM
        names = [model.geom(geom).name for geom in range(model.ngeom)]
        self._arm = np.array([SIDES.get(name.partition("/")[0], 0.0) for name in names])
        self._plate = np.isin(names, ["left/handle", "right/handle"])
        self._box = names.index("box")
        ranges = model.jnt_range[:7, 1]
        self._limit = np.where(ranges > 0, ranges - RANGE_MARGIN, np.inf)

    def can_hold(self, pose: Pose) -> bool:
        if self.scene.support(pose) is None or self.scene.overlap(pose):
            return False
        rng = np.random.default_rng(0)
        self.data.qpos[14:21] = [*pose.position, *pose.quat_wxyz]
        return any(self._holds(centre, axes, rng) for centre, axes in self._grasps(pose))

    def tasks(self, count: int, seed: int) -> list[Task]:
        """Random tasks, both of whose ends can be held."""
        rng, ends = np.random.default_rng(seed), list[Pose]()
        for _ in range(4 * count):
            if self.can_hold(pose := random_place(self.scene, rng, accept=self.can_hold)):
                ends.append(pose)
            if len(ends) == 2 * count:
                return [Task(str(k + 1), ends[2 * k], ends[2 * k + 1]) for k in range(count)]
        raise ValueError(f"only {len(ends)} of {4 * count} searches found a place that can be held")

    def _grasps(self, pose: Pose) -> Iterator[tuple[Array, Array]]:
        """The point midway between the plates, and their axes."""
        box, handle = self.scene.box, self.scene.handle
        depth, _, height = box.size
        backs = {0.0, max(0.0, depth / 2 + 0.005 - handle.reach)}
        rises = {0.0, float(np.clip(0.06 - height / 2, 0.0, height / 4))}
        for pitch, back, rise in product(PITCHES_DEG, sorted(backs), sorted(rises)):
            # Goyal's ellipsoidal limit surface, with the mean radius of a square that is pressed.
            grip = 2 * box.friction * self.scene.grip.cap / FRICTION_SAFETY
            radius = 0.38 * min(handle.size[0], handle.size[2], height)
            if 9.81 * box.mass * np.hypot(1.0, back / radius) <= grip:
                turn = pose.rotation * Rotation.from_euler("y", pitch, degrees=True)
                yield pose.position + pose.rotation.apply([-back, 0.0, rise]), turn.as_matrix()

    def _holds(self, centre: Array, axes: Array, rng: np.random.Generator) -> bool:
        found = []
        for arm in range(2):
            starts = rng.uniform(-1, 1, (RESTARTS, 7)) * np.minimum(self._limit, np.pi)
            solved = (self._postures(arm, start, centre, axes) for start in starts)
            found.append([postures for postures in solved if postures is not None])
            if not found[-1]:
                return False
        return any(
            all(
                self._clear(np.append(*both), None, stage)
                for stage, both in enumerate(zip(*pair, strict=True))
            )
            for pair in product(*found)
        )

    def _postures(self, arm: int, angles: Array, centre: Array, axes: Array) -> list[Array] | None:
        """One arm's angles with its handle closed, opened and lifted."""
        outward = [*SIDES.values()][arm] * axes[:, 1]
        closed = centre + outward * (self.scene.box.size[1] + self.scene.handle.size[1]) / 2
        postures = []
        for stage, shift in enumerate(np.array([np.zeros(3), OPENING * outward, [0, 0, LIFT]])):
            solution = self._solve(arm, angles, closed + shift, axes)
            if solution is None or not self._clear(np.tile(angles := solution, 2), arm, stage):
                return None
            postures.append(angles)
        return postures

    def _solve(self, arm: int, angles: Array, position: Array, axes: Array) -> Array | None:
        model, data, own = self.model, self.data, slice(7 * arm, 7 * arm + 7)
        site = model.site(f"{[*SIDES][arm]}/handle").id
        full, quat, error = np.zeros((6, model.nv)), np.empty(4), np.empty(6)
        for _ in range(STEPS):
            data.qpos[own] = angles
            mujoco.mj_kinematics(model, data)
            mujoco.mj_comPos(model, data)
            mujoco.mj_jacSite(model, data, full[:3], full[3:], site)
            mujoco.mju_mat2Quat(quat, (axes @ data.site_xmat[site].reshape(3, 3).T).ravel())
            mujoco.mju_quat2Vel(error[3:], quat, 1.0)
            error[:3], jacobian = position - data.site_xpos[site], full[:, own]
            if error @ error < 1e-8:
                break
            step = jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + 1e-3 * np.eye(6), error)
            angles = np.clip(
                angles + step / max(1.0, 2 * np.abs(step).max()), -self._limit, self._limit
            )
        else:
            return None
        gravity, weight = np.empty(model.nv), 9.81 * self.scene.box.mass
        mujoco.mj_comVel(model, data)
        mujoco.mj_rne(model, data, 0, gravity)
        squeeze = FRICTION_SAFETY * weight / 2 / self.scene.box.friction
        force = np.array([0.0, 0.0, weight / 2]) - [*SIDES.values()][arm] * squeeze * axes[:, 1]
        torque = np.abs(gravity[own] + jacobian[:3].T @ force)
        strong = (torque <= TORQUE_SHARE * model.actuator_ctrlrange[own, 1]).all()
        regular = np.linalg.svd(jacobian, compute_uv=False)[-1] >= LEAST_SINGULAR_VALUE
        return angles if strong and regular else None

    def _clear(self, angles: Array, arm: int | None, stage: int) -> bool:
        """Whether an arm clears all but the other; or, with no `arm`, the two each other."""
        data = self.data
        data.qpos[:14] = angles
        data.qpos[16] += (lift := LIFT * (stage == 2))
        mujoco.mj_kinematics(self.model, data)
        mujoco.mj_collision(self.model, data)
        data.qpos[16] -= lift
        geoms, distances = data.contact.geom, data.contact.dist
        first, second = self._arm[geoms].T
        if arm is None:
            return not (first * second < 0).any()
        side, box = [*SIDES.values()][arm], (geoms == self._box).any(axis=1)
        own = ((first == side) | (second == side)) & (first * second >= 0)
        own &= ~(box & self._plate[geoms].any(axis=1))
        may_be_near = (first == second) | box
        return not (own & (~may_be_near | (distances < TOUCH))).any()
