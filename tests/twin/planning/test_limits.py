"""Every row of "What an accepted plan keeps", measured by MuJoCo and finite differences.

The limits are spelled out as the manual and Kinova's data sheet have them. Each is reached by one
of the plans, so that it cannot be switched off unseen.
"""

from dataclasses import replace
from functools import cache

import mujoco
import numpy as np
import pytest

from shelftwin.gmm.skill import Skill
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.planning.plan import PlanOptions
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Arms, Box, Grip, Handle, Obstacle, Scene

RANGE = np.array([np.inf, 2.24, np.inf, 2.57, np.inf, 2.09, np.inf])
SPEED = np.array([1.3963] * 4 + [1.2218] * 3)
TORQUE = np.array([39.0] * 4 + [9.0] * 3)
STEP, RATE = 4, 50  # the rows that are looked at, and how many of those come in a second
SMOOTH = Arms(gear_friction=[0] * 7, viscous_friction=[0] * 7)  # leaves the torque limits to bind
TASKS = {
    "fast": (Scene(), (1, 0.2), (3, -0.2, -20)),
    "geared": (Scene(handle=Handle(reach=0.19)), (1, 0.2, 30), (3, -0.2, -20)),
    "heavy": (Scene(SMOOTH, box=Box(mass=3.0, friction=1.5)), (1, 0.1), (2, -0.1)),
    "sluggish": (
        Scene(replace(SMOOTH, armature=[1] * 7), box=Box(mass=4.0, friction=2.0)),
        (1, 0.1),
        (2, -0.1),
    ),
    "fragile": (Scene(grip=Grip(safety=1.0, cap=7.1)), (1, 0.1), (2, -0.1)),
    "stretched": (Scene(), (3, 0.181, -42.6), (1, 0.213, -43.3)),
    "off-centre": (
        Scene(SMOOTH, box=Box((0.24, 0.2, 0.12), 1.5), handle=Handle(reach=0.1)),
        (1, 0),
        (2, 0),
    ),
    "blocked": (
        Scene(obstacles=[Obstacle((0.1, 0.08, 0.08), (0.49, 0, 0.3))]),
        (1, -0.22),
        (2, 0.22),
    ),
}
each_plan = pytest.mark.parametrize("name", TASKS)


@cache
def plan_of(name):
    scene, start, goal = TASKS[name]
    ends = scene.place(*start), scene.place(*goal)
    return plan_in_scene(Skill.bundled(), scene, *ends, PlanOptions(speed=10.0))


def posed(plan, step=STEP):
    model, motion = compile_model(plan.scene), plan.motion
    model.opt.enableflags |= mujoco.mjtEnableBit.mjENBL_OVERRIDE
    model.opt.o_margin = 0.012
    data, box = mujoco.MjData(model), motion.box
    for row in range(0, len(motion.time), step):
        data.qpos = [*motion.joints[row].flat, *box.position[row], *box.quat_wxyz[row]]
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        yield row, model, data


def rates(values):
    speeds = np.gradient(values[::STEP], axis=0) * RATE
    return speeds, np.gradient(speeds, axis=0) * RATE


@cache
def shares(name):
    """How much of each limit on the motion a plan uses."""
    plan = plan_of(name)
    (speeds, accelerations), push = rates(plan.motion.joints), rates(plan.motion.box.position)[1]
    forces, carried = (
        plan.scene.box.mass * (push + np.array([0, 0, 9.81])),
        plan.motion.load[::STEP] == 1,
    )
    friction = 2 * plan.scene.box.friction * plan.motion.squeeze[::STEP][carried]
    return {
        "joint speed": (np.abs(speeds) / (0.8 * SPEED)).max(),
        "joint acceleration": np.abs(accelerations).max() / 4.0,
        "box acceleration": np.linalg.norm(push, axis=1).max() / 1.5,
        "torque": (np.abs(torques(plan, speeds, accelerations, forces)) / (0.92 * TORQUE)).max(),
        "friction": (np.linalg.norm(forces[carried], axis=1) / (0.9 * friction)).max(),
    }


def torques(plan, speeds, accelerations, forces):
    """(N, 2, 7) MuJoCo's inverse dynamics, with half the box's wrench on each handle."""
    rows, jacobian = [], np.zeros((3, 20))
    for k, (row, model, data) in enumerate(posed(plan)):
        data.qvel[:14], data.qacc[:14] = speeds[k].ravel(), accelerations[k].ravel()
        mujoco.mj_comVel(model, data)
        mujoco.mj_rne(model, data, 1, total := np.zeros(model.nv))
        total += model.dof_armature * data.qacc
        left, right = data.site("left/handle"), data.site("right/handle")
        lever = data.qpos[14:17] - (left.xpos + right.xpos) / 2
        for site, inward in ((left, -1), (right, 1)):
            half = plan.motion.load[row] * forces[k] / 2
            force = half + inward * plan.motion.squeeze[row] * site.xmat[1::3]
            mujoco.mj_jacSite(model, data, jacobian, turning := np.zeros((3, 20)), site.id)
            total += force @ jacobian + np.cross(lever, half) @ turning
        rows.append(total[:14].reshape(2, 7))
    return np.array(rows)


@each_plan
def test_speeds_accelerations_torques_and_friction_stay_within_their_limits(name):
    assert {limit: share for limit, share in shares(name).items() if share > 1.005} == {}


@pytest.mark.parametrize(
    "limit", ["joint speed", "joint acceleration", "box acceleration", "torque", "friction"]
)
def test_a_plan_is_slowed_no_more_than_a_limit_asks(limit):
    assert max(shares(name)[limit] for name in TASKS) > 0.93


@each_plan
def test_the_joints_keep_from_their_ends_and_from_singular_postures(name):
    joints = plan_of(name).motion.joints
    sin, cos = np.moveaxis(np.sin(joints), -1, 0), np.moveaxis(np.cos(joints), -1, 0)
    assert (np.abs(joints) <= RANGE - 0.05).all()
    assert np.sqrt(2) * np.abs(sin[3]).min() >= 0.1
    assert np.hypot([sin[1], sin[1], sin[5]], [sin[5], cos[2], cos[4]]).min() >= 0.1


@each_plan
def test_all_parts_keep_the_margin_or_gain_it_as_the_box_leaves_its_place(name):
    plan, at_rest, gaps = plan_of(name), [{}, {}], []
    for row, model, data in posed(plan):
        mujoco.mj_collision(model, data)
        away = [data.qpos[14:17] - end.position for end in (plan.start, plan.goal)]
        for contact in data.contact:
            pair = tuple(sorted(model.geom(geom).name for geom in contact.geom))
            gap = mujoco.mj_geomDistance(model, data, *contact.geom, 0.1, None)
            gaps.append((pair, gap, np.linalg.norm(away, axis=1)))
            for known, phase in zip(at_rest, ("grasp", "release"), strict=True):
                if plan.motion.phase[row] == phase:
                    known[pair] = min(gap, known.get(pair, np.inf))
    assert len(gaps) > 100
    for pair, gap, away in gaps:
        arms = [name.partition("/")[0] for name in pair if "/" in name]
        if "box" in pair and any(name.endswith("/handle") for name in pair):
            least = 0.0
        elif (len(arms) == 2 and len(set(arms)) == 1) or (arms and "box" in pair):
            least = 0.0015
        else:
            rests = np.array([known.get(pair, np.inf) for known in at_rest])
            least = max(min(0.01, *(rests + 0.15 * away)), 0.0015 * bool(arms))
        assert gap > least - 0.0003, pair


@each_plan
def test_holding_still_takes_at_most_85_percent_of_a_joint_s_torque(name):
    plan = plan_of(name)
    still = np.zeros_like(plan.motion.joints[::STEP])
    weight = np.tile([0, 0, 9.81 * plan.scene.box.mass], (len(still), 1))
    share = (np.abs(torques(plan, still, still, weight)) / TORQUE).max()
    assert (0.847 if plan.scene.arms == SMOOTH else 0.0) < share < 0.853


@each_plan
def test_the_plates_close_on_the_box_at_5_cm_a_second_at_most(name):
    motion = plan_of(name).motion
    assert -np.diff(motion.standoff[:, 1]).min() / motion.time[1] <= 0.05


def test_a_geared_joint_s_motor_has_torque_left_for_the_most_friction_that_is_published():
    plan = plan_of("geared")
    speeds = rates(plan.motion.joints)[0]
    weight = np.tile([0, 0, 9.81 * plan.scene.box.mass], (len(speeds), 1))
    dry, viscous = np.repeat([[3.0, 1.25], [2.4, 1.1]], [4, 3], axis=1)
    friction = 1.3 * (dry * np.sign(speeds) + viscous * speeds)
    motors = torques(plan, 0 * speeds, 0 * speeds, weight) + friction
    assert 0.98 < (np.abs(motors) / TORQUE).max() < 1.002
