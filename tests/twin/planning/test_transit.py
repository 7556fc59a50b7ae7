from dataclasses import replace

import mujoco
import numpy as np
import pytest

from shelftwin.controllers.arm import gen3
from shelftwin.core.errors import InputError
from shelftwin.gmm.skill import Skill
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.planning.transit import at_pace, with_transit
from shelftwin.twin.scene.cell import Scene

HOME = np.array([gen3.HOME] * 2)


@pytest.fixture(scope="module")
def low_plan():
    scene = Scene()
    return plan_in_scene(Skill.bundled(), scene, scene.place(1, 0.1), scene.place(2))


@pytest.fixture(scope="module")
def plan():
    scene = Scene()
    return plan_in_scene(Skill.bundled(), scene, scene.place(2, 0.1), scene.place(3, -0.1))


def touching(plan, rows):
    """How many of the postures have an arm in contact, by MuJoCo's plain collision test."""
    model = compile_model(plan.scene)
    data, count = mujoco.MjData(model), 0
    for joints in rows:
        data.qpos[:] = [*joints.ravel(), *plan.start.position, *plan.start.quat_wxyz]
        mujoco.mj_fwdPosition(model, data)
        count += any("/" in model.geom(geom).name for geom in data.contact.geom.ravel())
    return count


def test_the_transit_goes_round_what_a_straight_line_would_hit(low_plan):
    goal = low_plan.motion.joints[0]
    assert touching(low_plan, np.linspace(HOME, goal, 200)) > 0
    motion = with_transit(low_plan, HOME).motion
    transit = motion.joints[motion.phase == "transit"]
    assert touching(low_plan, transit) == 0
    np.testing.assert_allclose(transit[0], HOME, atol=1e-12)
    np.testing.assert_array_equal(motion.joints[len(transit) :], low_plan.motion.joints)
    speeds = np.abs(np.diff(motion.joints[: len(transit) + 1], axis=0)) / motion.time[1]
    assert (speeds <= 0.5 * gen3.SPEED).all()


def test_the_exercise_turns_every_joint_both_ways_and_touches_nothing(plan):
    motion = with_transit(plan, HOME, exercise=True).motion
    first_seconds = motion.joints[motion.time < 3]
    assert (first_seconds.max(axis=0) > HOME + 0.1).all()
    assert (first_seconds.min(axis=0) < HOME - 0.1).all()
    assert touching(plan, first_seconds) == 0


def test_an_endless_joint_takes_the_short_way_round(plan):
    wound = plan.motion.joints[0] + 2 * np.pi * np.array([1, 0, -2, 0, 0, 0, 3])
    np.testing.assert_allclose(with_transit(plan, wound).motion.joints[0], plan.motion.joints[0])


def test_arms_that_touch_the_box_are_refused(plan):
    gripping = plan.motion.joints[np.argmax(plan.motion.phase == "transport")]
    with pytest.raises(Refusal, match=r"handle.*jog them clear"):
        with_transit(plan, gripping)


def test_arms_that_stand_within_the_margin_may_leave_it(plan):
    scene = replace(plan.scene, planner=replace(plan.scene.planner, margin=0.04))
    approach = plan.motion.joints[plan.motion.phase == "approach"]
    led_in = with_transit(replace(plan, scene=scene), approach[len(approach) // 2])
    assert touching(plan, led_in.motion.joints[led_in.motion.phase == "transit"]) == 0


def test_half_the_pace_takes_twice_the_time_over_the_same_rows(plan):
    slow = at_pace(plan, 0.5).motion
    assert slow.box.duration == pytest.approx(2 * plan.motion.box.duration)
    np.testing.assert_array_equal(slow.joints, plan.motion.joints)


@pytest.mark.parametrize("pace", [0, 1.5, float("nan")])
def test_a_pace_beyond_what_was_checked_is_an_input_error(plan, pace):
    with pytest.raises(InputError, match="pace"):
        at_pace(plan, pace)


@pytest.mark.parametrize("sides", [[0], [1], [0, 1]])
def test_a_mirrored_shoulder_is_turned_over_outside_the_shelf(low_plan, plan, sides):
    here = np.array(low_plan.motion.joints[0])
    for side in sides:  # nearly the same arm, which cannot get to the other without a wide swing
        here[side, :3] = here[side, :3] * [1, -1, 1] + [np.pi, 0, np.pi]
    motion = with_transit(plan, here).motion
    transit = motion.joints[motion.phase == "transit"]
    assert touching(plan, transit[::5]) == 0
    assert (np.abs(np.diff(motion.joints, axis=0)) <= gen3.SPEED * motion.time[1]).all()
    for reached, asked in ((transit[0], here), (motion.joints[-1], plan.motion.joints[-1])):
        np.testing.assert_allclose(gen3.nearest_turn(reached, asked), asked, atol=1e-9)
