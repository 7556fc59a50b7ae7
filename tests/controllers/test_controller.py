import pickle
import subprocess
import sys
from dataclasses import replace

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.controllers import reference
from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import handle_pose
from shelftwin.controllers.backend import Reading
from shelftwin.controllers.loop import drive
from shelftwin.controllers.settings import Gains, Limits
from shelftwin.twin.execution.control import controller_for, new_controller
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.compiled import compile_model
from tests.handmade import SCENE, following, in_the_air, sideways

BENT = np.array([[-0.4, 0.1, 0.1, 1.9, 0.2, -0.7, 0.1], [0.4, 0.1, -0.1, 1.9, -0.2, -0.7, -0.1]])
LAX = replace(SCENE, safety=Limits(tracking_error=2, tracking_error_deg=180, overload_time=60))


def still_targets(controller, joints):
    targets = reference.Target.new(2, joints=joints)
    for target in targets:
        reference.place_at_joints(target, controller.arms)
    return targets


def mujoco_at(joints):
    """MuJoCo's gravity torques (2, 7) and its Jacobians (2, 6, 7) of the handles."""
    model = compile_model(SCENE)
    data = mujoco.MjData(model)
    data.qpos[:14] = joints.ravel()
    mujoco.mj_forward(model, data)
    jacobians = np.zeros((2, 6, model.nv))
    for jacobian, side in zip(jacobians, ("left", "right"), strict=True):
        mujoco.mj_jacSite(model, data, jacobian[:3], jacobian[3:], model.site(f"{side}/handle").id)
    return data.qfrc_bias[:14].reshape(2, 7), np.array([jacobians[0, :, :7], jacobians[1, :, 7:14]])


def run(controller, joints):
    twin = Twin(SCENE)
    twin.reset(joints, SCENE.place(1))
    return drive(controller, twin), twin.trace()


def test_the_first_torque_holds_the_arms_up():
    controller = following([BENT, BENT])
    assert controller.step(Reading(0.0, BENT)) == pytest.approx(mujoco_at(BENT)[0], abs=1e-8)


@pytest.mark.parametrize("turn", [0.01, 3.1])
def test_the_torque_is_the_papers_spring_at_any_attitude(turn):
    controller = new_controller(
        replace(LAX, controller=Gains(stiffness=500, rotational_stiffness=1)), rigid=True
    )
    targets = still_targets(controller, BENT)
    shift, force = np.array([0.002, -0.001, 0.003]), np.array([1.0, -5.0, 2.0])
    rotvec = turn * np.array([0.6, 0.0, 0.8])
    targets.position += shift
    targets.force = force
    axes = targets.rotation
    axes[...] = Rotation.from_rotvec(rotvec).as_matrix() @ axes
    controller.track(targets, 0.0, 1.0)
    gravity, jacobians = mujoco_at(BENT)
    expected = gravity + np.r_[force + 500 * shift, rotvec] @ jacobians
    assert controller.step(Reading(0.0, BENT)) == pytest.approx(expected, abs=1e-6)


def test_the_posture_spring_turns_the_elbow_and_not_the_handle():
    controller = new_controller(SCENE, rigid=True)
    targets = still_targets(controller, BENT)
    targets.joints[..., 2] += 0.05
    controller.track(targets, 0.0, 1.0)
    gravity, jacobians = mujoco_at(BENT)
    for torque, jacobian in zip(
        controller.step(Reading(0.0, BENT)) - gravity, jacobians, strict=True
    ):
        null = np.linalg.svd(jacobian)[2][-1]
        assert torque == pytest.approx(null * null[2] * 0.05 * Gains().posture_stiffness, abs=0.02)


def test_the_handles_squeeze_toward_each_other_and_share_the_weight():
    plan = sideways()
    controller = controller_for(plan, rigid=True)
    targets = reference.tabulate(plan.motion, controller.arms, controller.grasp, controller.box)
    left, right = targets.force[100]  # at 2 s, at a steady speed
    assert left == pytest.approx([0, -24, 9.81 / 2], abs=1e-3)
    assert right == pytest.approx([0, 24, 9.81 / 2], abs=1e-3)


def test_the_handles_push_the_box_the_way_that_it_accelerates():
    plan = sideways()
    controller = controller_for(plan)
    targets = reference.tabulate(plan.motion, controller.arms, controller.grasp, controller.box)
    # A minimum-jerk move of d in T peaks at 10 d / (√3 T²), a share (3 − √3) / 6 of the way in.
    assert targets.force[80].sum(axis=0)[1] == pytest.approx(10 * 0.1 / 3**0.5 / 1.4**2, rel=0.01)


def test_the_handles_hold_the_moment_of_a_box_that_is_gripped_off_its_centre():
    plan = sideways()
    grasp = plan.grasp._replace(positions=plan.grasp.positions - [0.03, 0, 0])
    controller = new_controller(SCENE, grasp)
    targets = reference.tabulate(plan.motion, controller.arms, grasp, controller.box)
    assert 2 * targets.moment[100] == pytest.approx([0, -0.03 * 9.81, 0], abs=1e-3)


def test_the_measured_pose_as_the_target_gives_no_motion():
    controller = following([BENT, BENT])
    stop, trace = run(controller, BENT)
    assert stop is None
    assert np.abs(trace.qpos[:, :14] - BENT.ravel()).max() < 1e-8


@pytest.mark.parametrize("axis", range(3))
def test_a_step_along_one_axis_leaves_the_others_put(axis):
    controller = new_controller(SCENE, rigid=True)
    targets = still_targets(controller, BENT)
    targets.position[..., axis] += 0.01
    controller.track(targets, 0.0, 6.0)
    stop, trace = run(controller, BENT)
    poses = [handle_pose(controller.arms[0], angles) for angles in trace.qpos[::10, :7]]
    moves = np.array([position - poses[0][0] for position, _ in poses])
    assert stop is None
    assert moves[-1] == pytest.approx(0.01 * np.eye(3)[axis], abs=3e-4)
    assert np.abs(np.delete(moves, axis, axis=1)).max() < 0.003
    assert poses[-1][1] == pytest.approx(poses[0][1], abs=np.radians(0.2))


@pytest.mark.parametrize("elbow", [0.0, 1e-9, 0.05])
def test_a_target_past_a_stretched_arm_gives_bounded_torques(elbow):
    stretched = np.tile([0.0, 0.0, 0.0, elbow, 0.0, 0.0, 0.0], (2, 1))
    controller = new_controller(LAX, rigid=True)
    targets = still_targets(controller, stretched)
    targets.position += [0.01, 0.0, 0.3]
    controller.track(targets, 0.0, 0.3)
    _, trace = run(controller, stretched)
    assert len(trace) > 10
    assert (np.abs(trace.ctrl) <= np.tile(gen3.TORQUE, 2)).all()


def test_endless_joints_may_be_read_whole_turns_away():
    turns = np.array([1, 0, -1, 0, 2, 0, -3]) * 2 * np.pi
    torques = []
    for position in (BENT + 0.001, BENT + 0.001 + turns):
        controller = following([BENT, BENT])
        torques.append(controller.step(Reading(0.0, position)))
    assert torques[1] == pytest.approx(torques[0], abs=1e-8)


def test_known_friction_is_made_up_for_in_the_direction_of_travel():
    rough = replace(SCENE, arms=replace(SCENE.arms, friction=[0.7] * 7))
    motion, torques = in_the_air([BENT, BENT + np.array([0.1, -0.1, 0, 0, 0, 0, 0])]), []
    for scene in (SCENE, rough):
        controller = new_controller(scene, rigid=True)
        controller.track(
            reference.tabulate(motion, controller.arms, controller.grasp, controller.box), 0, 1
        )
        torques.append(controller.step(Reading(0.0, BENT)))
    assert torques[1] - torques[0] == pytest.approx(np.tile([0.7, -0.7, 0, 0, 0, 0, 0], (2, 1)))


def test_a_copy_in_a_process_without_mujoco_gives_the_same_torques():
    plan = sideways()
    controller = controller_for(plan, rigid=True)
    controller.warm_up()
    reading = Reading(1.7, plan.motion.joints[1].astype(np.float32))
    script = (
        "import pickle, sys; controller, reading = pickle.load(sys.stdin.buffer);"
        "pickle.dump((controller.step(reading), 'mujoco' in sys.modules), sys.stdout.buffer)"
    )
    sent = pickle.dumps((controller, reading))
    reply = subprocess.run(
        [sys.executable, "-c", script], input=sent, capture_output=True, check=True
    )
    torque, has_mujoco = pickle.loads(reply.stdout)
    assert (torque == controller.step(reading)).all()
    assert not has_mujoco


class Lossy:
    """A backend whose cycles take one to four steps, with the last torque held meanwhile."""

    def __init__(self, twin):
        self.twin, self.read, self.random = twin, twin.read, np.random.default_rng(0)

    def write(self, torque):
        for _ in range(self.random.choice([1, 1, 1, 1, 2, 4])):
            self.twin.write(torque)


def test_irregular_cycles_still_put_the_box_down():
    plan, twin = sideways(), Twin(SCENE)
    twin.reset(plan.motion.joints[0], plan.start, plan.goal)
    assert drive(controller_for(plan, rigid=True), Lossy(twin)) is None
    assert twin.box_pose().error_to(plan.goal)[0] < 0.001


def test_hold_brings_moving_arms_to_rest_with_the_box_in_their_grip():
    plan, twin = sideways(), Twin(SCENE)
    controller = controller_for(plan, rigid=True)
    twin.reset(plan.motion.joints[0], plan.start, plan.goal)
    while controller.progress < 2.0:
        twin.write(controller.step(twin.read()))
    where = twin.box_pose()
    for _ in range(4000):
        twin.write(controller.hold(twin.read()))
    assert twin.box_pose().error_to(where)[0] < 0.001
    assert np.abs(twin.data.qvel).max() < 0.005
    assert twin.forces == pytest.approx([24, 24, 0], abs=1)
