"""The sense of touch, on joints drawn from a Gen3's ranges. Odd seeds are driven by current."""

from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from shelftwin.controllers.loop import drive
from shelftwin.controllers.safety import SafetyStop
from shelftwin.controllers.settings import Gains
from shelftwin.controllers.trajectory import JointTrajectory
from shelftwin.core.poses import PoseTrajectory
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from tests.handmade import SCENE, sideways

either_drive = pytest.mark.parametrize("seed", [0, 1])
PLAN = sideways(lift=0.03, shift=0.2)
POST = {"post_position": (0.72, 0.16, 0.2), "post_size": (0.02, 0.02, 0.2)}


def twin_with(seed, **errors):
    return Twin(SCENE, ModelError(joints=Gen3Joints.draw(seed), seed=seed, **errors))


def trial_with(seed, plan=PLAN, **errors):
    return execute(plan, twin_with(seed, **errors), Tolerance(0.01))


def forces(trial, begins, ends):
    """The mean normal forces on the box between two times of the plan."""
    return trial.trace.force[(trial.progress > begins) & (trial.progress < ends)].mean(axis=0)


def left_alone(trial):
    end = trial.trace.box_pose(-1).error_to(trial.trace.box_pose(0))[0]
    return end < 0.004 and not trial.trace.force[-1, :2].any()


@either_drive
@pytest.mark.parametrize(("aside", "wider"), [(0.01, -0.01), (-0.007, 0.01)])
def test_the_handles_settle_on_the_box_where_it_is_and_squeeze_as_planned(seed, aside, wider):
    trial = trial_with(seed, box_shift=(0, aside), width_offset=wider)
    lifted = trial.trace.box_pose(np.searchsorted(trial.progress, 0.8))
    assert trial.reason == ""
    assert lifted.position[1] == pytest.approx(-0.1 + aside, abs=0.003)
    assert forces(trial, 1.5, 2.5) == pytest.approx([24, 24, 0], abs=1.5)
    assert trial.felt.offset_mm == pytest.approx(1000 * aside, abs=3)
    assert trial.felt.width_mm == pytest.approx(200 + 1000 * wider, abs=3)
    assert trial.metrics["position_error_mm"] < 2


@either_drive
def test_bases_that_stand_apart_and_turned_neither_crush_nor_slacken(seed):
    bases = {"base_offset": ((0, 0.004, 0.004), (0.004, -0.004, 0)), "base_yaw_deg": (0.4, -0.4)}
    trial = trial_with(seed, box_yaw_deg=3, **bases)
    assert trial.reason == ""
    assert forces(trial, 1.5, 2.5) == pytest.approx([24, 24, 0], abs=1.5)


@either_drive
@pytest.mark.parametrize(("mass", "least", "most"), [(0.5, 12, 19), (1.5, 25, 30)])
def test_the_box_is_weighed_and_the_squeeze_follows(seed, mass, least, most):
    trial = trial_with(seed, mass_factor=mass)
    assert trial.reason == ""
    assert trial.summary()["felt"]["mass_kg"] == pytest.approx(mass, abs=0.05)
    assert least < forces(trial, 1.5, 2.5)[0] < most


@either_drive
@pytest.mark.parametrize("mass", [4, 20])
def test_a_box_that_is_too_heavy_is_set_back_and_let_go(seed, mass):
    trial = trial_with(seed, mass_factor=mass)
    assert "the box is too heavy" in trial.reason
    assert left_alone(trial)


@either_drive
def test_a_missing_box_is_reported_as_missing(seed):
    trial = trial_with(seed, missing_box=True)
    assert "the box is missing" in trial.reason
    assert trial.progress[-1] < 0.01  # the arms went back to where they began


def test_a_box_that_slips_through_the_handles_is_left_on_its_board():
    trial = trial_with(0, friction=0.03)
    assert "too slippery" in trial.reason
    assert left_alone(trial)


def test_something_far_wider_than_the_box_is_not_squeezed():
    trial = trial_with(0, sideways(gap=0.03), width_offset=0.045)
    assert "mm wider than the box" in trial.reason
    assert forces(trial, 0.45, 0.55)[0] < 10


def test_a_plate_that_catches_the_boxs_edge_opens_wider_and_tries_again():
    trial = trial_with(0, sideways(gap=0.01, back=0.11), box_shift=(0, 0.013))
    assert trial.reason == ""
    assert np.diff(trial.progress).min() < 0


@either_drive
@pytest.mark.parametrize("rise", [-0.008, 0.008])
def test_the_box_is_let_go_only_when_the_board_has_its_weight(seed, rise):
    trial = execute(sideways(lift=0.03, end=-rise), twin_with(seed))
    opening = np.flatnonzero(trial.progress > 3.0)[0]
    assert trial.reason == ""
    assert trial.trace.force[opening - 20 : opening, 2].mean() > 0.5 * 9.81
    assert trial.felt.board_mm == pytest.approx(1000 * rise, abs=1.5)


@pytest.mark.parametrize(
    ("end", "words"), [(0.03, "no board took"), (-0.025, "unforeseen contact")]
)
def test_a_board_that_is_far_from_its_height_leaves_the_box_held(end, words):
    trial = execute(sideways(lift=0.04, end=end), twin_with(0))
    assert words in trial.reason
    assert trial.trace.force[-1, :2].min() > 15


@either_drive
def test_an_unforeseen_post_stops_the_push_and_the_arms_back_off_with_the_box(seed):
    trial = trial_with(seed, **POST)
    (hit,) = [contact for contact in trial.contacts if "post" in contact.parts]
    assert "unforeseen contact" in trial.reason
    assert hit.end - hit.start < 0.3
    assert trial.progress[-1] < trial.progress.max() - 0.05
    assert trial.trace.force[-1] == pytest.approx([24, 24, 0], abs=4)


def test_a_push_on_an_elbow_is_felt_too():
    twin, controller = running(twin_with(0), 1.8)
    twin.data.xfrc_applied[twin.model.body("left/forearm_link").id, 1] = 20.0
    assert "unforeseen contact" in drive(controller, twin).reason


def test_weight_that_leaves_the_handles_is_taken_for_a_slip():
    twin, controller = running(twin_with(0), 1.8)
    twin.data.xfrc_applied[twin.model.body("box").id, 2] = 5.5
    assert "the box slipped" in drive(controller, twin).reason


def running(twin, until):
    """The twin and its controller, at a time of the plan."""
    twin.begin(PLAN)
    controller = controller_for(PLAN, twin.drive)
    while controller.progress < until:
        twin.write(controller.step(twin.read()))
    return twin, controller


@either_drive
def test_braking_keeps_to_the_path_and_another_run_finishes_the_move(seed):
    twin, controller = running(twin_with(seed, mass_factor=1.4, width_offset=-0.01), 1.9)
    controller.brake("asked to")
    began, stop = twin.time, drive(controller, twin)
    row = round(controller.progress / 0.02)
    assert (stop.reason, controller.holding) == ("asked to", True)
    assert twin.time - began < 1
    assert twin.box_pose().error_to(PLAN.motion.box.pose(row))[0] < 0.005
    assert np.abs(twin.joints.velocity).max() < 0.05  # a stuck joint may still twitch

    rest = replace(PLAN, motion=rest_of(PLAN.motion, row))
    for felt in (controller.felt, None):  # a crash loses what was felt
        copy = deepcopy(twin)
        assert drive(resumed := controller_for(rest, twin.drive, felt), copy) is None
        assert copy.box_pose().error_to(PLAN.goal)[0] < 0.003
        assert resumed.felt.mass_kg == pytest.approx(1.4, abs=0.2)


def rest_of(motion, row):
    """`motion` from `row` on, which it leaves from rest."""
    at = row + np.cumsum(np.clip(np.arange(len(motion.time) - row + 30) / 40 - 0.2, 0, 1))

    def sample(values):
        return make_interp_spline(np.arange(len(values)), values, k=1)(at.clip(max=len(values) - 1))

    phase = motion.phase[at.astype(int).clip(max=len(motion.time) - 1)]
    poses = sample(motion.box.position), sample(motion.box.quat_wxyz)
    hands = motion.standoff, motion.squeeze, motion.load, motion.joints
    return JointTrajectory(
        PoseTrajectory(np.arange(len(at)) * 0.02, *poses, phase), *map(sample, hands)
    )


@either_drive
@pytest.mark.parametrize(
    ("joint", "fails_at", "reads"),
    [(1, 0.0, "zero"), (0, 0.0, "zero"), (3, 2.0, "zero"), (5, 0.6, "last"), (1, 2.0, "reversed")],
)
def test_a_torque_sensor_that_fails_stops_the_move_and_is_named(seed, joint, fails_at, reads):
    twin, controller = running(twin_with(seed), fails_at)
    last = twin.read().torque[1, joint]
    with pytest.raises(SafetyStop, match=f"torque sensor of right joint {joint + 1} is"):
        while not controller.done:
            torque = twin.read().torque.copy()
            torque[1, joint] = {"zero": 0.0, "last": last, "reversed": -torque[1, joint]}[reads]
            twin.write(controller.step(replace(twin.read(), torque=torque)))
    assert twin.trace().force[:, :2].max() < 45


def test_a_sensor_that_was_zeroed_under_load_is_found_before_the_move():
    joints = Gen3Joints(torque_offset=[0, 0, 0, 0, 0, 3.0, 0], drive="current")
    trial = execute(PLAN, Twin(SCENE, ModelError(joints=joints)))
    assert "left joint 6 is implausible" in trial.reason
    assert "candle pose" in trial.reason
    assert trial.progress.max() == 0


def test_the_released_gains_still_run_on_ideal_joints():
    scene = replace(SCENE, controller=Gains(2000, 160, 60, 7, 120, 10))
    assert execute(sideways(scene), Twin(scene)).metrics["position_error_mm"] < 0.5


@either_drive
def test_handles_that_are_heavier_than_the_scene_says_put_the_box_no_deeper(seed):
    true = replace(SCENE, arms=replace(SCENE.arms, payload=(0.2, 0.2)))
    twin = Twin(true, ModelError.draw(SCENE, seed))
    trial = execute(sideways(gap=0.03, back=0.11), twin)
    assert trial.reason == ""
    assert abs(trial.felt.depth_mm) < 10  # a single tare would make it 2 × 0.2 kg × 110 mm / 1 kg


@pytest.mark.parametrize(("moment", "seconds", "stops"), [(2.6, 0.03, False), (2.6, 0.2, True)])
def test_a_moment_on_an_empty_handle_is_a_contact_only_if_it_lasts(moment, seconds, stops):
    twin, controller = running(twin_with(0), 3.9)
    until = twin.time + seconds
    with pytest.raises(SafetyStop, match="unforeseen contact") if stops else nullcontext():
        while not controller.done:
            twin.data.xfrc_applied[twin.model.body("left/handle").id, 4] = moment * (
                twin.time < until
            )
            twin.write(controller.step(twin.read()))
