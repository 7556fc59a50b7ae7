import json
import re
from dataclasses import replace

import mujoco
import numpy as np
import pytest

from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.settings import Limits
from shelftwin.core.errors import InputError
from shelftwin.twin.execution.execute import execute, judge_record
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.execution.measured import measured_record
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.execution.trial import saved_plan
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Obstacle
from shelftwin.twin.scene.sections import Item
from tests.handmade import SCENE, sideways

NUMB = replace(SCENE, safety=Limits(contact_force=1000))  # so that the judge has the word
ROUGH = ModelError(
    mass_factor=1.3,
    centre_of_mass=(0.01, 0.0, -0.01),
    friction=0.5,
    box_offset=(0.005, -0.005),
    box_yaw_deg=2.0,
    shelf_offset=(0.0, 0.0, 0.003),
    joint_friction=(1, 1, 1, 1, 0.5, 0.5, 0.5),
    position_noise=1e-5,
    velocity_noise=1e-3,
    delay=0.002,
)


@pytest.fixture(scope="module")
def trial():
    with Twin(SCENE) as robot:
        return execute(sideways(), robot)


@pytest.fixture(scope="module")
def rough_trial():
    return execute(sideways(), Twin(SCENE, ROUGH), Tolerance(0.01, 3.0))


def mid_carry(trial):
    return np.searchsorted(trial.progress, 2.0)


def on_its_clock(trial):
    """The plan's time of the failure that the reason begins with."""
    return np.interp(float(trial.reason.split()[1]), trial.trace.time, trial.progress)


def with_box(**changes):
    return replace(SCENE, box=replace(SCENE.box, **changes))


def test_the_box_lands_within_a_millimetre(trial):
    assert (trial.status, trial.reason) == ("success", "")
    assert trial.trace.qpos[-1, 14:17] == pytest.approx([0.72, 0.05, 0.18], abs=0.001)
    assert set(trial.evidence.values()) == {"simulated"}


@pytest.mark.parametrize(
    ("mass", "size", "squeeze"), [(0.3, (0.06, 0.12, 0.10), 12.0), (2.0, (0.14, 0.3, 0.14), 28.0)]
)
def test_so_does_a_small_light_box_and_a_large_heavy_one(mass, size, squeeze):
    scene = with_box(mass=mass, size=size)
    trial = execute(sideways(scene, squeeze=squeeze), Twin(scene))
    assert trial.reason == ""
    assert trial.metrics["position_error_mm"] < 1


def test_every_error_at_once_still_lands_within_ten_millimetres(rough_trial):
    assert rough_trial.reason == ""


def test_contacts_say_which_parts_when_and_how_hard(trial):
    pick_up, *grips, put_down = trial.contacts
    assert pick_up.parts == put_down.parts == ("box", "board 1")
    times = [pick_up.start, pick_up.end, put_down.start, put_down.end]
    planned = np.interp(times, trial.trace.time, trial.progress)
    assert planned == pytest.approx([0.0, 1.0, 3.0, 4.18], abs=0.1)
    assert {grip.parts for grip in grips} == {("left handle", "box"), ("right handle", "box")}
    assert [grip.peak_force for grip in grips] == pytest.approx([24, 24], rel=0.25)
    assert trial.trace.force[400] == pytest.approx([0, 0, 9.81], abs=0.01)
    assert trial.trace.force[mid_carry(trial)] == pytest.approx([24, 24, 0], abs=0.5)


def test_forces_are_those_of_mujocos_own_function(rough_trial):
    model, trace = mujoco.MjModel.from_xml_string(rough_trial.record.xml), rough_trial.trace
    data, wrench = mujoco.MjData(model), np.zeros(6)
    column = {model.geom("left/handle").id: 0, model.geom("right/handle").id: 1}
    for row in range(0, len(trace), 37):
        data.qpos, data.qvel, data.ctrl = trace.qpos[row], trace.qvel[row], trace.ctrl[row]
        mujoco.mj_forward(model, data)
        expected = np.zeros(3)
        for index, contact in enumerate(data.contact):
            mujoco.mj_contactForce(model, data, index, wrench)
            expected[min(column.get(geom, 2) for geom in contact.geom)] += wrench[0]
        assert trace.force[row] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("which", ["trial", "rough_trial"])
def test_plain_mujoco_replays_a_saved_trace_from_any_row_bit_for_bit(which, request, tmp_path):
    request.getfixturevalue(which).save(tmp_path)
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "scene.xml"))
    with np.load(tmp_path / "trace.npz") as file:
        time, qpos, qvel, ctrl = (file[name] for name in ("time", "qpos", "qvel", "ctrl"))
    assert np.diff(time) == pytest.approx(model.opt.timestep)
    for first in (0, 777, 2001, 3333):
        data = mujoco.MjData(model)
        data.qpos, data.qvel = qpos[first], qvel[first]
        for torque in ctrl[first:-1]:
            data.ctrl = torque
            mujoco.mj_step(model, data)
        assert (data.qpos == qpos[-1]).all() and (data.qvel == qvel[-1]).all()


def test_a_twin_that_is_used_again_gives_the_same_trial(rough_trial):
    twin = Twin(SCENE, ROUGH)
    execute(sideways(lift=0.0), twin)
    assert (execute(sideways(), twin).trace.qpos == rough_trial.trace.qpos).all()


def test_the_plan_and_the_summary_survive_saving(trial, tmp_path):
    trial.save(tmp_path)
    plan = saved_plan(tmp_path / "trace.npz", SCENE)
    assert execute(plan, Twin(SCENE)).trace.ctrl == pytest.approx(trial.trace.ctrl, abs=1e-6)
    summary = json.loads(json.dumps(trial.summary(), allow_nan=False))
    assert summary["contacts"][0]["parts"] == ["box", "board 1"]
    assert summary["seconds"]["execute"] > 0


def test_a_trace_without_a_plan_says_so(trial, tmp_path):
    trial.trace.save(tmp_path / "bare.npz")
    with pytest.raises(InputError, match="holds no whole plan"):
        saved_plan(tmp_path / "bare.npz", SCENE)


def test_a_box_that_is_dragged_fails_though_it_reaches_the_goal():
    trial = execute(sideways(NUMB, lift=-0.004), Twin(SCENE))
    assert trial.metrics["position_error_mm"] < 5
    assert on_its_clock(trial) == pytest.approx(1.8, abs=0.1)  # a quarter of the way: 25 mm
    assert "the box scraped along board 1" in trial.reason
    assert max(contact.slip for contact in trial.contacts) == pytest.approx(0.1, abs=0.005)


def test_touching_the_board_mid_way_fails():
    trial = execute(sideways(NUMB, dip=0.023), Twin(SCENE))
    assert on_its_clock(trial) == pytest.approx(1.8, abs=0.1)
    assert re.search("the box (hit|scraped along) board 1", trial.reason)


def test_an_arm_that_meets_an_obstacle_is_named():
    post = Obstacle(size=(0.02, 0.02, 0.2), position=(0.72, 0.16, 0.2))
    trial = execute(sideways(), Twin(replace(SCENE, obstacles=(post,))))
    assert "the left handle hit obstacle 1" in trial.reason
    assert trial.metrics["stray_contacts"] >= 1


def test_a_reason_begins_with_the_part_that_moved():
    plan = sideways()
    wrist = Twin(SCENE)
    wrist.reset(plan.motion.joints[0], plan.start)
    post = Obstacle((0.01, 0.01, 0.01), wrist.data.geom("right/bracelet_no_vision_link").xpos)
    trial = execute(plan, Twin(replace(SCENE, obstacles=(post,))))
    assert trial.reason.startswith("at 0.00 s, the right bracelet hit obstacle 1")


def test_a_box_that_is_never_let_go_fails():
    trial = execute(sideways(release=False), Twin(SCENE))
    assert "handle was still touching the box at the end" in trial.reason


def test_the_tolerance_is_five_millimetres_and_two_degrees(trial):
    def reason(y, yaw_deg):
        plan = replace(trial.plan, goal=SCENE.place(1, y, yaw_deg))
        return judge_record(replace(trial.record, plan=plan)).reason

    assert reason(0.054, 1.8) == ""
    assert "from the goal, where 5 mm and 2° are allowed" in reason(0.056, 0.0)
    assert "mm and 2.2° from the goal" in reason(0.05, 2.2)


@pytest.mark.parametrize(
    ("array", "row", "column", "value", "words"),
    [
        ("qpos", 1500, 10, -2.6, "at 1.50 s, right joint 4 passed its position limit of 2.57 rad"),
        ("qvel", 20, 6, 1.23, "at 0.02 s, left joint 7 passed its speed limit of 1.22 rad/s"),
        ("ctrl", 3000, 1, -39.5, "at 3.00 s, left joint 2 passed its torque limit of 39 N·m"),
        ("qvel", -1, 14, 0.003, "the box still moved at 3 mm/s"),
        ("qvel", -1, 19, 0.02, "and 1°/s"),
    ],
)
def test_one_bad_row_fails_a_trial(trial, array, row, column, value, words):
    changed = getattr(trial.trace, array).copy()
    changed[row, column] = value
    record = replace(trial.record, trace=replace(trial.trace, **{array: changed}))
    assert words in judge_record(record).reason


def test_on_flexing_joints_the_motors_speed_and_the_sensed_torque_count(trial):
    calm, wild = np.zeros_like(trial.trace.ctrl), np.full_like(trial.trace.ctrl, 10)
    for changes, words in (
        ({"torque": wild}, "passed its torque limit of 9"),
        ({"torque": calm, "extras": {"motor_velocity": wild}}, "passed its speed limit"),
    ):
        trace = replace(trial.trace, **changes)
        assert words in judge_record(replace(trial.record, trace=trace)).reason


def test_a_run_that_was_stopped_or_left_no_rows_is_no_success(trial):
    stopped = replace(trial.record, stop=SafetyStop("it was told to", 5.0))
    empty = replace(as_measured(trial, slice(0)).record, stop=None)
    assert "it was told to" in judge_record(stopped).reason
    assert "nothing was recorded" in judge_record(empty).reason


def test_a_box_that_is_not_on_its_board_at_the_end_fails(trial):
    record = replace(trial.record, contacts=trial.contacts[:-1])
    assert "the box did not end on board 1" in judge_record(record).reason


def as_measured(trial, rows=slice(None), felt=None):
    trace = trial.trace
    position, velocity, command = (
        array[rows, :14].reshape(-1, 2, 7) for array in (trace.qpos, trace.qvel, trace.ctrl)
    )
    log = trace.time[rows], position, velocity, command, np.zeros_like(command)  # no wind-up
    known = {"stop": None, "seconds": 4.0, "felt": felt, "progress": trial.progress[rows]}
    return judge_record(measured_record(trial.plan, *log, **known))


def test_the_joints_alone_tell_where_the_box_was(trial, tmp_path):
    measured, row = as_measured(trial, felt=trial.felt), mid_carry(trial)
    assert measured.status == "success"
    assert measured.trace.qpos[:, 14:] == pytest.approx(trial.trace.qpos[:, 14:], abs=0.001)
    assert measured.trace.qvel[row, 14:] == pytest.approx(trial.trace.qvel[row, 14:], abs=0.005)
    assert measured.evidence.pop("placement") == "inferred"
    assert list(measured.evidence.values()).count("measured") == 4
    assert as_measured(trial).evidence["grip"] == "inferred"
    assert "slip_mm" not in measured.metrics
    measured.save(tmp_path)
    assert (Trace.load(tmp_path / "trace.npz").extras["progress"] == trial.progress).all()


@pytest.mark.parametrize("count", [0, 1, 3300])
def test_a_log_that_was_cut_short_is_no_success(trial, count):
    assert "the run ended before the plan did" in as_measured(trial, slice(count)).reason


def test_a_goal_in_mid_air_is_no_success(trial):
    goal = replace(trial.plan.goal, position=np.add(trial.plan.goal.position, [0, 0, 0.05]))
    record = replace(trial.record, plan=replace(trial.plan, goal=goal))
    assert "nothing under it" in judge_record(record, Tolerance(0.1)).reason


@pytest.mark.parametrize(  # column 27 turns it by 0.023 rad, and its corners are 0.13 m out
    ("column", "change", "fails"), [(21, 0.0015, False), (21, 0.003, True), (27, 0.0115, True)]
)
def test_a_neighbour_that_moved_fails_the_move(column, change, fails):
    scene = replace(SCENE, items=(Item("tea", "2,0,0"),))
    record = Twin(scene).run(sideways(scene))
    record.trace.qpos[-1, column] += change
    assert ("tea had been nudged by 3 mm" in judge_record(record).reason) == fails
