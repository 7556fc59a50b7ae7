"""Every limit in docs/controller.md, on plans that are fast, heavy and stretched."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import shelftwin as st
from shelftwin.twin.model.joints import Gen3Joints

# Kinova's figures.
TORQUE = np.tile([39, 39, 39, 39, 9, 9, 9], 2)
SPEED = np.tile([1.3963] * 4 + [1.2218] * 3, 2)
RANGE = np.radians(np.tile([np.inf, 128.9, np.inf, 147.8, np.inf, 120.3, np.inf], 2))

each_plan = pytest.mark.parametrize("kind", ["fast", "heavy", "stretched"])


@cache
def planned(kind):
    scene = st.Scene.from_dict(
        {"heavy": {"box": {"mass": 2.5}}, "stretched": {"shelf": {"front": 0.8}}}.get(kind, {})
    )
    ends = scene.place(1, 0.15), scene.place(2, -0.1, yaw_deg=15)
    return st.plan(st.Skill.bundled(), scene, *ends, speed=10 if kind == "fast" else 1.5)


def run(kind, drive="torque", grip=None, **limits):
    plan = planned(kind)
    scene = replace(plan.scene, safety=st.Limits(**limits), grip=grip or plan.scene.grip)
    world = st.World(joints=replace(Gen3Joints.draw(7), drive=drive))
    return st.execute(replace(plan, scene=scene), st.Twin(scene, world))


@each_plan
@pytest.mark.parametrize("drive", ["torque", "current"])
def test_a_move_keeps_within_every_limit_and_meets_every_rule(kind, drive):
    trial = run(kind, drive)
    trace, plan = trial.trace, trial.plan
    path = [np.interp(trial.progress, plan.motion.time, x) for x in plan.motion.box.position.T]
    shake = sosfiltfilt(butter(4, 20, "highpass", fs=1000, output="sos"), trace.ctrl, axis=0)
    distance, angle = trace.box_pose(-1).error_to(plan.goal)
    assert trial.reason == ""
    assert (np.abs([trace.ctrl, trace.torque]) <= TORQUE).all()
    assert np.abs(np.diff(trace.ctrl, axis=0)).max() <= 1.0 + 1e-9
    assert shake.std(axis=0).max() < 0.3
    assert (np.abs(trace.extras["motor_velocity"]) < SPEED).all()
    assert (np.abs(trace.qpos[:, :14]) < RANGE - np.radians(0.5)).all()
    assert np.linalg.norm(trace.qpos[:, 14:17] - np.transpose(path), axis=1).max() < 0.01
    assert np.percentile(trace.force[:, :2], 99.9) < 1.25 * 35  # single steps chatter
    assert distance < 0.005 and angle < np.radians(2)
    assert np.linalg.norm(trace.qvel[-1, 14:17]) < 0.002
    assert trace.force[-1] == pytest.approx([0, 0, 9.81 * plan.scene.box.mass], abs=0.1)
    assert all(contact.stray_at is None for contact in trial.contacts)


@each_plan
@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"torque_share": 0.4}, "over its torque limit of"),
        ({"speed_share": 0.2}, "passed its speed limit"),
        ({"tracking_error": 0.001}, "mm from its target"),
        ({"tracking_error_deg": 0.1}, "° from its target"),
        ({"contact_force": 1}, "unforeseen contact"),
    ],
    ids=str,
)
def test_a_tighter_limit_stops_the_same_move(kind, limit, words):
    trial = run(kind, "current", **limit)
    assert words in trial.record.stop.reason
    assert (np.abs(trial.trace.ctrl) <= limit.get("torque_share", 1) * TORQUE + 1e-9).all()


@each_plan
def test_a_lower_torque_rate_and_cap_are_kept_to(kind):
    trial = run(kind, grip=replace(planned(kind).scene.grip, cap=22), torque_rate=300)
    carried = np.interp(trial.progress, trial.plan.motion.time, trial.plan.motion.load) == 1
    assert np.abs(np.diff(trial.trace.ctrl, axis=0)).max() == pytest.approx(0.3)
    assert np.median(trial.trace.force[carried, :2]) == pytest.approx(22, abs=1)
