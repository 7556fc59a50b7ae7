import gc
import tracemalloc
from dataclasses import replace

import mujoco
import numpy as np
import pytest

from shelftwin.controllers.loop import drive
from shelftwin.core.errors import InputError
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.model_error import ModelError
from tests.handmade import SCENE, sideways


def falling(world, steps=30, **options):
    """What is read, and the truth, while the arms fall."""
    plan, twin = sideways(), Twin(SCENE, world)
    twin.reset(plan.motion.joints[0], plan.start, **options)
    read, true = [], []
    for _ in range(steps):
        read.append(np.r_[twin.read().position.ravel(), twin.read().velocity.ravel()])
        true.append(np.r_[twin.data.qpos[:14], twin.data.qvel[:14]])
        twin.write(np.zeros((2, 7)))
    return np.array(read), np.array(true)


def carrying(record):
    plan, twin = sideways(), Twin(SCENE)
    controller = controller_for(plan)
    twin.reset(plan.motion.joints[0], plan.start, plan.goal, record=record)
    while twin.time < 2.0:
        twin.write(controller.step(twin.read()))
    return twin, controller


def test_a_box_held_still_for_a_minute_creeps_less_than_a_millimetre():
    twin, controller = carrying(record=False)
    height = twin.box_pose().position[2]
    while twin.time < 62.0:
        twin.write(controller.hold(twin.read()))
    assert abs(twin.box_pose().position[2] - height) < 0.001
    assert twin.forces[2] == 0


def test_a_box_knocked_out_of_the_grip_stops_the_arms_within_a_tenth_of_a_second():
    twin, controller = carrying(record=False)
    twin.data.qpos[14] += 0.13
    stop = drive(controller, twin)
    assert "the grip on the box was lost" in stop.reason
    assert stop.time < 2.1


def test_a_twin_that_records_nothing_keeps_its_memory_flat():
    twin, controller = carrying(record=False)
    twin.write(controller.hold(twin.read()))
    gc.collect()
    tracemalloc.start()
    for _ in range(2000):
        twin.write(controller.hold(twin.read()))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10_000  # bytes; a trace of these steps is 900 kB


@pytest.mark.parametrize("record", [True, False])
def test_readings_lag_by_the_delay(record):
    read, true = falling(ModelError(delay=0.003), record=record)
    assert (read[3:] == true[:-3]).all()
    assert (read[:3] == true[0]).all()


def test_noise_has_its_size_and_its_seed_and_leaves_the_physics_alone():
    world = ModelError(position_noise=0.001, velocity_noise=0.02)
    read, true = falling(world, steps=100)
    assert np.std((read - true)[:, :14]) == pytest.approx(0.001, rel=0.1)
    assert np.std((read - true)[:, 14:]) == pytest.approx(0.02, rel=0.1)
    assert (falling(world, steps=100)[0] == read).all()
    other, same = falling(replace(world, seed=1), steps=100)
    assert (other != read).all() and (same == true).all()


def test_an_ideal_joints_sensor_reads_what_is_left_after_the_rotor_and_friction():
    scene = replace(SCENE, arms=replace(SCENE.arms, torque_offset=[0.1] * 7))
    twin = Twin(scene, ModelError(joint_friction=[0, 0, 0, 0, 0, 0, 0.5]))
    gravity = twin.read().torque - 0.1
    assert gravity[0, 1] == pytest.approx(twin.model.opt.gravity[2] * lever(twin), rel=1e-6)
    for _ in range(20):
        twin.write(gravity + 3.0 * np.eye(7)[6])
    # Nearly all of the 2.5 N·m that friction leaves speeds up the rotor, not the light link.
    assert twin.data.qacc[6] == pytest.approx(2.5 / 0.18, rel=0.01)
    assert twin.read().torque[:, 6] - gravity[:, 6] == pytest.approx([0.1, 0.1], abs=0.01)


def lever(twin):
    """kg·m: the first moment along x, about the shoulder, of all that it bears."""
    mujoco.mj_comPos(twin.model, twin.data)
    body = twin.model.body("left/half_arm_1_link")
    return body.subtreemass[0] * twin.data.subtree_com[body.id, 0]


def test_a_worlds_errors_are_in_the_text_of_its_model():
    world = ModelError(
        mass_factor=1.5,
        centre_of_mass=(0.01, 0.02, 0.0),
        friction=0.4,
        shelf_offset=(0.01, 0.0, -0.003),
        base_offset=((0.001, 0.002, 0.003), (0.0, 0.0, 0.0)),
        base_yaw_deg=(0.0, 90.0),
        joint_friction=np.arange(14).reshape(2, 7) / 10,
    )
    scene = replace(SCENE, arms=replace(SCENE.arms, friction=[0.5] * 7))
    model = mujoco.MjModel.from_xml_string(Twin(scene, world).xml)
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    assert model.body("box").mass == pytest.approx([1.5])
    assert model.body("box").ipos == pytest.approx([0.01, 0.02, 0.0])
    assert model.body("box").inertia[0] == pytest.approx(1.5 * (0.2**2 + 0.12**2) / 12)
    assert model.geom("box").friction[0] == 0.4
    assert data.geom("board_2").xpos == pytest.approx([0.78, 0.0, 0.307])
    assert data.body("left/base_link").xpos == pytest.approx([0.001, 0.202, 0.003])
    assert data.body("right/base_link").xmat[:3] == pytest.approx([0, -1, 0])
    assert model.dof_frictionloss[:14] == pytest.approx(0.5 + np.arange(14) / 10)


def test_a_misplaced_box_starts_on_the_board_as_it_really_is():
    twin = Twin(
        SCENE, ModelError(box_offset=(0.005, -0.004), box_yaw_deg=2, shelf_offset=(0, 0, 0.003))
    )
    twin.reset(sideways().motion.joints[0], SCENE.place(2, 0.1, 10))
    assert twin.box_pose().position == pytest.approx([0.725, 0.096, 0.383])
    assert twin.box_pose().rotation.as_rotvec(degrees=True) == pytest.approx([0, 0, 12])


@pytest.mark.parametrize(
    "error",
    [
        {"mass_factor": 0},
        {"friction": "low"},
        {"box_offset": (1, 2, 3)},
        {"joint_friction": (1, 2)},
        {"delay": np.nan},
        {"seed": -1},
        {"centre_of_mass": (0.5, 0, 0)},
    ],
)
def test_an_impossible_world_is_named(error):
    with pytest.raises(InputError, match=next(iter(error))):
        Twin(SCENE, ModelError(**error))
