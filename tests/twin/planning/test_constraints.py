"""The planner's derivatives and its coarse model, each against a slower way to the same figure."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.poses import Pose
from shelftwin.gmm.decomposition import Ends, decompose
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.collision import clearance_of
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.dense_check import swept
from shelftwin.twin.planning.ik import solve_ik
from shelftwin.twin.planning.redundancy import (
    choose_joints,
    singularity_distances,
    singularity_gradients,
)
from shelftwin.twin.planning.refine import Refiner
from shelftwin.twin.planning.waypoints import PreGrasp, WaypointPath, path_parameters
from shelftwin.twin.scene.cell import Arms, Box, Handle, Obstacle, Scene

SCENE = Scene()
USUAL = np.array([0.3, 0.8, 0.4, 1.4, 0.5, 0.9, 0.2])


def on_path(scene=SCENE, waypoints=30, grasp=None):
    ends = Ends.facing(scene.place(1, -0.2, 10), scene.place(2, 0.2, -10))
    curve, s = decompose(Skill.bundled()).reparameterize(ends), path_parameters(waypoints)
    x, pregrasps = curve.at(s.clip(0, 1)), (PreGrasp(0.1, 0.02),) * 2
    grasp = grasp or scene.centred_grasp()
    path = WaypointPath(scene, grasp, curve.origin.as_matrix(), s, x, pregrasps)
    state = solve_ik(path, choose_joints(path, 0.01))
    return curve, Iterate(clearance_of(scene, 0.01), path, state)


def standing_at(joints, apart=4.0):
    """The left arm at `joints` and the right one in a usual posture, far from the box."""
    arms = Arms(left=(0, apart, 1), right=(0, 0, 1))
    scene, x = Scene(arms=arms, shelf=None), np.array([[3.0, 0, 1, 0, 0, 0]])
    path = WaypointPath(scene, scene.centred_grasp(), np.eye(3), np.array([0.5]), x)
    state = solve_ik(path, np.array([[joints, USUAL]]), steps=0)
    return Iterate(clearance_of(scene, 0.01), path, replace(state, errors=0 * state.errors))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"handle": Handle(reach=0.05, offset=0.01, angle_deg=60)},
        {"arms": Arms((0.1, 0.1, 0.3), (0.1, -0.1, 0.3), left_rpy_deg=(-70, 20, 0))},
    ],
)
def test_the_coarse_postures_are_within_the_offsets_that_they_leave_out(changes):
    scene = replace(SCENE, **changes)
    pitched = Rotation.from_rotvec([[0, 0.3, 0]] * 2).as_matrix()
    path = on_path(scene, grasp=Grasp(scene.centred_grasp().positions - [0.01, 0, 0], pitched))[
        1
    ].path
    errors = solve_ik(path, choose_joints(path, 0.01), steps=0).errors
    assert np.linalg.norm(errors[..., :3], axis=-1).max() < 0.0118 + 0.0128 + 0.007
    assert np.abs(errors[..., 3:]).max() < 1e-6


def test_a_swing_leaves_the_handle_still():
    state = on_path()[1].state
    assert np.abs(state.jacobians @ state.null_space_basis[..., None]).max() < 1e-3


def test_twists_match_finite_differences():
    path = on_path()[1].path
    path = replace(path, x=path.x + np.array([0, 0, 0, 0.7, -1.1, 0.4]))
    change = 1e-6 * np.random.default_rng(0).normal(size=6)
    moved = replace(path, x=path.x + change)
    twists = path.point_jacobian(np.arange(len(path.x)), path.handles[0][:, 0]) @ change
    assert twists[:, :3] == pytest.approx((moved.handles[0] - path.handles[0])[:, 0], abs=1e-10)
    turns = Rotation.from_matrix(moved.rotations @ path.rotations.mT).as_rotvec()
    assert twists[:, 3:] == pytest.approx(turns, abs=1e-10)


def test_the_penalty_s_gradient_matches_finite_differences():
    iterate = on_path(replace(SCENE, obstacles=(Obstacle((0.1, 0.1, 0.1), (0.2, 0.0, 0.45)),)))[1]
    joints = iterate.state.joints + np.array([0.1, 0, 0, 0, 0, 0, 0]) * [[1], [-1]]

    def at(joints):
        state = solve_ik(iterate.path, joints, steps=0)
        return replace(iterate, state=replace(state, errors=0 * state.errors))

    here, turn = at(joints), 1e-4 * np.random.default_rng(0).normal(size=joints.shape)
    linear = here.linearize()
    changes = (linear.by_joints * turn[linear.waypoints]).sum(axis=(1, 2))
    assert here.penalty > 10
    difference = (at(joints + turn).penalty - at(joints - turn).penalty) / 2
    assert difference == pytest.approx(2 * np.minimum(linear.values, 0) @ changes, rel=0.05)


def test_the_singularities_gradients_match_finite_differences():
    steps = 1e-6 * np.eye(7)
    slopes = (singularity_distances(USUAL + steps) - singularity_distances(USUAL - steps)) / 2e-6
    assert singularity_gradients(np.tile(USUAL, (4, 1)), np.arange(4)) == pytest.approx(slopes.T)


@pytest.mark.parametrize(
    "zeroed", [{3: 0}, {1: 0, 5: 0}, {1: 0, 2: np.pi / 2}, {5: 0, 4: np.pi / 2}]
)
def test_a_posture_where_the_jacobian_nearly_loses_rank_is_a_violation(zeroed):
    def posture(away):
        return np.array([zeroed[k] + away if k in zeroed else q for k, q in enumerate(USUAL)])

    weak, sound = np.linalg.svd(standing_at(posture(0)).state.jacobians[0], compute_uv=False)[:, -1]
    assert weak < sound / 8
    # Each distance is √2 sin(away), which is 0.1 at 0.0708 rad.
    reason = standing_at(posture(0.069)).violation.reason
    assert "left" in reason and ("singular" in reason or "end of its reach" in reason)
    assert standing_at(posture(0.073)).violation is None


@pytest.mark.parametrize(("joint", "limit"), [(1, -2.24), (3, 2.57), (5, 2.09), (5, -2.09)])
def test_a_joint_within_a_twentieth_of_a_radian_of_its_end_is_a_violation(joint, limit):
    def at(away):
        return standing_at(np.where(np.arange(7) == joint, limit - np.sign(limit) * away, USUAL))

    assert f"joint {joint + 1} of the left arm" in at(0.049).violation.reason
    assert at(0.051).violation is None


def test_the_swept_check_finds_a_wire_between_two_waypoints():
    curve, coarse = on_path(waypoints=3)
    wire = Obstacle((0.002, 0.002, 0.002), tuple(curve.at(0.5)[0, :3]))
    s = np.setdiff1d(path_parameters(30), np.linspace(0, 1, 30)[9:21])
    path = replace(coarse.path, s=s, x=curve.at(s.clip(0, 1)))
    clearance = clearance_of(replace(SCENE, obstacles=(wire,)), 0.002)
    iterate = Iterate(clearance, path, solve_ik(path, choose_joints(path, 0.01)))
    assert iterate.violation is None
    assert "obstacle 1" in swept(iterate, curve).violation.reason


def test_a_sound_candidate_was_checked_at_poses_about_4_mm_apart():
    curve, first = on_path()
    found = Refiner(first.clearance, first.path.grasp, first.path.pregrasps).refine(curve, curve)
    assert found.iterate.violation is None
    assert np.linalg.norm(np.diff(found.iterate.state.origins, axis=0), axis=-1).max() < 0.006


def lifted_by(shift, scene=SCENE):
    """The box at rest, moved by `shift`, and at rest again."""
    x = np.tile([*scene.place(1).position, 0.0, 0.0, 0.0], (3, 1))
    x[1, :3] += shift
    path = WaypointPath(scene, scene.centred_grasp(), np.eye(3), np.array([0.0, 0.5, 1.0]), x)
    return Iterate(clearance_of(scene, 0.01), path, solve_ik(path, choose_joints(path, 0.01)))


@pytest.mark.parametrize(("out", "least"), [(0.04, 0.15 * 0.04), (0.1, 0.01)])
def test_the_box_must_rise_by_15_percent_of_its_way_until_it_has_the_margin(out, least):
    assert "of board 1" in lifted_by([-out, 0, least - 0.0003]).violation.reason
    assert lifted_by([-out, 0, least + 0.0001]).violation is None


def test_the_box_must_keep_a_millimetre_and_a_half_from_the_wrists():
    def with_gap(gap):  # the bracelet's collision shape stands 3 mm past the flange
        return lifted_by([0, 0, 0], Scene(box=Box((2 * (0.077 - gap), 0.2, 0.12)))).violation

    assert "bracelet" in with_gap(0.0012).reason
    assert with_gap(0.0016) is None


def test_a_handle_that_misses_its_target_by_a_third_of_a_millimetre_is_out_of_reach():
    sound = standing_at(USUAL)
    errors = sound.state.errors + np.eye(6)[0] * [[0.0], [0.0003]]
    missing = replace(sound, state=replace(sound.state, errors=errors))
    assert sound.violation is None
    assert "right arm's reach" in missing.violation.reason


def test_one_arm_must_keep_the_margin_from_the_other():
    gaps = []
    for apart in np.arange(0.1, 0.3, 0.002):
        iterate = standing_at(USUAL * [1, 1, 1, 1, -1, 1, 1], apart)
        gaps.append(iterate.clearance.nearest(iterate.state.joints[0], Pose([3.0, 0, 1]))[0])
        assert (iterate.violation is None) == (gaps[-1] >= 0.01)
    assert any(0.003 < gap < 0.009 for gap in gaps)
