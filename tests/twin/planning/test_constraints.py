"""The planner's derivatives and its rough models, each against a slower way to the same figure."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.gmm.decomposition import technique_of
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.collision import Clearance, clearance_of
from shelftwin.twin.planning.constraints import Review
from shelftwin.twin.planning.dense_check import STEP, swept
from shelftwin.twin.planning.ik import reach, stance_at
from shelftwin.twin.planning.redundancy import choose_joints, singular_gaps
from shelftwin.twin.planning.waypoints import Course, Hold, marks_for
from shelftwin.twin.scene.cell import Obstacle, Scene

SCENE = Scene()


def reviewed(scene=SCENE, stations=30):
    curve = technique_of(Skill.bundled()).bend(scene.place(1, -0.2, 10), scene.place(2, 0.2, -10))
    marks = marks_for(stations)
    course = Course(scene, curve.origin, marks, curve.at(marks.clip(0, 1)), (Hold(0.1, 0.02),) * 2)
    return curve, Review(
        clearance_of(scene, 0.01), course, reach(course, choose_joints(course, 0.01))
    )


def test_the_sketched_postures_are_within_the_offsets_that_they_leave_out():
    course = reviewed()[1].course
    errors = stance_at(course, choose_joints(course, 0.01)).errors
    assert np.linalg.norm(errors[..., :3], axis=-1).max() < 0.026
    assert np.abs(errors[..., 3:]).max() < 1e-6


def test_a_swing_leaves_the_handle_still():
    stance = reviewed()[1].stance
    assert np.abs(stance.jacobians @ stance.swings[..., None]).max() < 1e-3


def test_twists_match_finite_differences():
    course = reviewed()[1].course
    course = replace(course, x=course.x + np.array([0, 0, 0, 0.7, -1.1, 0.4]))
    change = 1e-6 * np.random.default_rng(0).normal(size=6)
    moved = replace(course, x=course.x + change)
    twists = course.shifts(np.arange(len(course.x)), course.handles[:, 0]) @ change
    assert twists[:, :3] == pytest.approx((moved.handles - course.handles)[:, 0], abs=1e-10)
    turns = (moved.rotation * course.rotation.inv()).as_rotvec()
    assert twists[:, 3:] == pytest.approx(turns, abs=1e-10)


def test_the_rules_gradient_matches_finite_differences():
    scene = replace(SCENE, obstacles=(Obstacle((0.1, 0.1, 0.1), (0.2, 0.0, 0.45)),))
    review = reviewed(scene)[1]
    slack, rng = review.slack(), np.random.default_rng(0)
    turn = 1e-7 * rng.normal(size=review.stance.joints.shape)
    moved = replace(review, stance=stance_at(review.course, review.stance.joints + turn))
    changes = (slack.by_joints * turn[slack.stations]).sum(axis=(1, 2))
    assert review.shortfall > 10
    predicted = 2 * np.minimum(slack.values, 0) @ changes
    assert moved.shortfall - review.shortfall == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize(
    "zeroed", [{3: 0}, {1: 0, 5: 0}, {1: 0, 2: np.pi / 2}, {5: 0, 4: np.pi / 2}]
)
def test_each_singular_posture_is_one_where_the_jacobian_nearly_loses_rank(zeroed):
    usual = np.array([0.3, 0.8, 0.4, 1.4, 0.5, 0.9, 0.2])
    singular = np.array([zeroed.get(joint, angle) for joint, angle in enumerate(usual)])
    course = Course.carrying(SCENE, Rotation.identity(), np.zeros((1, 6)))
    stance = stance_at(course, np.array([[usual, singular]]))
    sound, weak = np.linalg.svd(stance.jacobians[0], compute_uv=False)[:, -1]
    assert weak < sound / 8
    assert singular_gaps(usual)[0].min() > 0.5 and singular_gaps(singular)[0].min() < 1e-6


def test_the_swept_check_finds_a_wire_between_two_stations():
    curve, coarse = reviewed(stations=3)
    wire = Obstacle((0.002, 0.002, 0.002), tuple(curve.at(0.5)[0, :3] + [0, 0, 0.0]))
    marks = np.setdiff1d(marks_for(30), np.linspace(0, 1, 30)[9:21])
    course = replace(coarse.course, marks=marks, x=curve.at(marks.clip(0, 1)))
    scene = replace(SCENE, obstacles=(wire,))
    review = Review(clearance_of(scene, 0.002), course, reach(course, choose_joints(course, 0.01)))
    assert review.breach is None
    assert "obstacle 1" in swept(review, curve).breach.words


def test_no_part_moves_much_more_than_a_step_between_checked_poses():
    curve, review = reviewed()
    origins = swept(review, curve).stance.origins
    assert np.linalg.norm(np.diff(origins, axis=0), axis=-1).max() < 1.5 * STEP


def test_two_boxes_corner_to_corner_are_seen():
    # The box's top corner is at (0.46, 0.1, 1.06), and the block's nearest is 6 mm on, each way.
    scene = replace(SCENE, obstacles=(Obstacle((0.1, 0.1, 0.1), (0.516, 0.156, 1.116)),))
    clearance = Clearance(scene, 0.01)
    gaps = clearance.gaps(
        np.zeros((1, 2, 7)), np.array([[0.4, 0, 1.0]]), np.array([[1.0, 0, 0, 0]])
    )
    assert clearance.parts(gaps, int(gaps.distances.argmin())) == ("box", "obstacle 1")
    assert 0.006 - 1e-9 < gaps.distances.min() < 0.006 * np.sqrt(3) + 1e-9
