from dataclasses import replace

import mujoco
import numpy as np
import pytest
import trimesh

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Item, Obstacle, Scene
from tests.handmade import SCENE, sideways


def beside(y):
    return replace(SCENE, items=[Item("tea", f"1,{y}", size=(0.1, 0.1, 0.1), mass=0.2)])


def test_a_neighbour_that_is_left_alone_is_in_the_trace_and_in_no_contact(tmp_path):
    twin = Twin(beside(0.4))
    trial = execute(sideways(), twin)
    assert trial.reason == ""
    assert not any("tea" in contact.parts for contact in trial.contacts)
    trial.trace.save(tmp_path / "trace.npz")
    trace = Trace.load(tmp_path / "trace.npz")
    assert trace.box_pose(-1, 1).position == pytest.approx([0.72, 0.4, 0.17], abs=1e-4)

    model = mujoco.MjModel.from_xml_string(twin.xml)
    data = mujoco.MjData(model)
    data.qpos, data.qvel = trace.qpos[1500], trace.qvel[1500]
    for torque in trace.ctrl[1500:1700]:
        data.ctrl = torque
        mujoco.mj_step(model, data)
    assert (data.qpos == trace.qpos[1700]).all()


def test_a_nudged_neighbour_is_a_failure_that_names_it():
    trial = execute(sideways(), Twin(beside(0.2)))
    assert trial.status == "failure" and "left handle hit the tea" in trial.reason
    assert trial.trace.box_pose(-1, 1).position[1] > 0.201


@pytest.mark.parametrize("joints", [None, Gen3Joints()])
def test_a_run_begins_exactly_where_one_with_another_box_in_hand_ended(joints):
    scene, world = beside(0.4), ModelError(joints=joints, box_offset=(0.002, 0.0))
    first = Twin(scene, world)
    first.begin(sideways())
    for _ in range(20):
        first.write(np.zeros((2, 7)))
    state = first.state()

    second = Twin(replace(scene.moving("tea"), items=[Item("crate", "2,0")]), world)
    second.begin(sideways(), replace(state, boxes=state.boxes[::-1]))
    second.write(np.zeros((2, 7)))
    trace = second.trace()
    assert (trace.qpos[0, :14] == first.data.qpos[:14]).all()
    assert (trace.qvel[0, :14] == first.data.qvel[:14]).all() and trace.qvel[0, 1] != 0
    assert trace.qpos[0, 14:] == pytest.approx(np.roll(first.data.qpos[14:28], 7), abs=1e-15)
    if joints:
        assert (trace.extras["motor_position"][0] == first.joints.position.ravel()).all()
    with pytest.raises(InputError, match="the state has 1 boxes, and the scene 2"):
        second.begin(sideways(), replace(state, boxes=state.boxes[:1]))


def strays(scene, start, shift=0.0):
    twin = Twin(scene, ModelError(box_offset=(0.0, shift)))
    twin.reset(twin.state().joints, start)
    for _ in range(20):
        twin.write(twin.read().torque)
    return len(twin.contacts()), [c.parts for c in twin.contacts() if c.stray_at is not None]


def test_a_box_may_rest_on_all_the_slats_under_it():
    slats = [Obstacle((0.3, 0.05, 0.02), (0.7, y, 0.2)) for y in (-0.08, 0.0, 0.08)]
    assert strays(Scene(shelf=None, obstacles=slats), Pose([0.7, 0, 0.27])) == (3, [])


def test_a_box_may_not_touch_the_wall_of_the_mesh_that_it_rests_on(tmp_path):
    floor = trimesh.creation.box(bounds=[[0.55, -0.3, 0.18], [0.85, 0.14, 0.2]])
    wall = trimesh.creation.box(bounds=[[0.55, 0.12, 0.2], [0.85, 0.14, 0.5]])
    (floor + wall).export(tmp_path / "cubby.stl")
    scene = Scene(shelf=None, obstacles=[Obstacle(name="cubby", file=tmp_path / "cubby.stl")])
    assert strays(scene, Pose([0.7, 0, 0.26]), 0.01) == (1, [])
    assert strays(scene, Pose([0.7, 0, 0.26]), 0.0205) == (1, [("box", "cubby")])
