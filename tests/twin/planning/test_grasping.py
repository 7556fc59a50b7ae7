"""The grasp that is chosen, and what is said where none works or its margin is thin."""

from dataclasses import replace

import numpy as np
import pytest

from shelftwin.gmm.skill import Skill
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.planning.grip_force import Load
from shelftwin.twin.planning.plan import PlanOptions, Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Arms, Box, Grip, Handle, Obstacle, Scene

CARTON = (0.3, 0.2, 0.15)


def plan_for(scene, start=(1, 0.1), goal=(2, -0.1), **options):
    ends = scene.place(*start), scene.place(*goal)
    return plan_in_scene(Skill.bundled(), scene, *ends, PlanOptions(**options))


def succeeds(plan):
    return execute(plan, Twin(plan.scene)).status == "success"


def test_a_box_half_a_turn_round_is_carried_as_the_same_box():
    usual = plan_for(Scene())
    for start_yaw, goal_yaw in ((180, 180), (0, 180), (180, 0)):
        turned = plan_for(Scene(), (1, 0.1, start_yaw), (2, -0.1, goal_yaw))
        assert turned.motion.joints[[0, -1]] == pytest.approx(usual.motion.joints[[0, -1]], abs=0.3)
        assert turned.path.duration == pytest.approx(usual.path.duration, rel=0.02)
        assert ("half a turn" in " ".join(turned.notes)) == (start_yaw != goal_yaw)


def test_a_box_that_stands_crosswise_is_pressed_on_its_other_pair_of_sides():
    plan = plan_for(Scene(box=Box((0.2, 0.12, 0.12))), (1, 0.1, 90), (2, -0.1, 90))
    assert np.abs(plan.grasp.positions) == pytest.approx(np.array([[0.104, 0, 0]] * 2))
    assert succeeds(plan)


def test_a_box_that_is_lower_than_the_plates_is_pressed_above_its_centre():
    plan = plan_for(Scene(box=Box((0.12, 0.22, 0.07), 0.5)))
    assert (plan.grasp.positions[:, 2] > 0.04 - 0.035).all()
    assert succeeds(plan)


def test_a_deep_carton_is_pressed_ahead_of_its_centre_if_it_is_light_enough_not_to_tip():
    plan = plan_for(Scene(box=Box(CARTON, 0.5)))
    assert (plan.grasp.positions[:, 0] < 0.08 - 0.15).all()
    assert succeeds(plan)


def test_where_the_carton_would_tip_the_refusal_names_a_handle_that_holds_it():
    scene = Scene(box=Box(CARTON, 2.0))
    with pytest.raises(Refusal, match=r"would tip.*A handle that works has handle\.") as caught:
        plan_for(scene)
    assert succeeds(plan_for(replace(scene, handle=caught.value.handle)))


def test_the_weight_and_its_moment_share_an_elliptic_limit_surface():
    load = Load(Box(mass=2.0, friction=0.5), lever=0.04, offset=0.04, radius=0.03)
    assert load.need() == pytest.approx(2.0 * 9.81 * 5 / 3, rel=1e-3)  # 3, 4, 5


def test_two_kilograms_on_long_handles_get_a_warning_and_the_default_box_none():
    (warning,) = plan_for(Scene(box=Box(CARTON, 2.0), handle=Handle(reach=0.17))).warnings
    assert "dropped" in warning and "shorter or angled handle" in warning
    assert "grip.cap" in plan_for(Scene(grip=Grip(cap=12.0))).warnings[0]
    assert plan_for(Scene(grip=Grip(cap=14.0))).warnings == ()  # over twice m g / 2μ


def test_a_plan_is_the_same_whichever_joints_the_twin_simulates():
    ideal, geared = (
        plan_for(Scene(Arms(joints=joints), handle=Handle(reach=0.17)))
        for joints in ("ideal", "gen3")
    )
    assert ideal.figures == geared.figures


def test_the_nearest_task_that_works_is_a_real_move_even_if_the_start_is_the_nearest_place():
    scene = Scene(obstacles=[Obstacle((0.1, 0.1, 0.1), (0.72, -0.13, 0.37))])
    with pytest.raises(Refusal, match="inside obstacle 1") as caught:
        plan_for(scene, (2, 0.12), (2, -0.03))
    start, goal = caught.value.nearest
    assert start.error_to(goal)[0] >= 0.1


def test_the_lightest_box_is_squeezed_with_12_newtons_so_that_its_loss_is_felt():
    assert plan_for(Scene(box=Box(mass=0.05))).motion.squeeze.max() == 12.0


def test_a_squeeze_under_1_3_times_the_need_is_refused():
    need = 9.81 / (2 * 0.8)
    with pytest.raises(Refusal, match=r"grip\.cap allows 8 N"):
        plan_for(Scene(grip=Grip(cap=1.29 * need)))
    assert plan_for(Scene(grip=Grip(cap=1.31 * need))).warnings
