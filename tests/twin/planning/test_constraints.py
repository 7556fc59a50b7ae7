"""The planner's derivatives and its rough models, each against a slower way to the same figure."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.gmm.decomposition import decompose
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.collision import Clearance, clearance_of
from shelftwin.twin.planning.constraints import Iterate
from shelftwin.twin.planning.dense_check import STEP, swept
from shelftwin.twin.planning.ik import kinematic_state, solve_ik
from shelftwin.twin.planning.redundancy import choose_joints, singularity_distances
from shelftwin.twin.planning.waypoints import PreGrasp, WaypointPath, path_parameters
from shelftwin.twin.scene.cell import Obstacle, Scene

SCENE = Scene()


def evaluated(scene=SCENE, waypoints=30):
    curve = decompose(Skill.bundled()).reparameterize(
        scene.place(1, -0.2, 10), scene.place(2, 0.2, -10)
    )
    s = path_parameters(waypoints)
    path = WaypointPath(scene, curve.origin, s, curve.at(s.clip(0, 1)), (PreGrasp(0.1, 0.02),) * 2)
    return curve, Iterate(
        clearance_of(scene, 0.01), path, solve_ik(path, choose_joints(path, 0.01))
    )


def test_the_coarse_postures_are_within_the_offsets_that_they_leave_out():
    path = evaluated()[1].path
    errors = kinematic_state(path, choose_joints(path, 0.01)).errors
    assert np.linalg.norm(errors[..., :3], axis=-1).max() < 0.026
    assert np.abs(errors[..., 3:]).max() < 1e-6


def test_a_swing_leaves_the_handle_still():
    state = evaluated()[1].state
    assert np.abs(state.jacobians @ state.null_space_basis[..., None]).max() < 1e-3


def test_twists_match_finite_differences():
    path = evaluated()[1].path
    path = replace(path, x=path.x + np.array([0, 0, 0, 0.7, -1.1, 0.4]))
    change = 1e-6 * np.random.default_rng(0).normal(size=6)
    moved = replace(path, x=path.x + change)
    twists = path.point_jacobian(np.arange(len(path.x)), path.handles[:, 0]) @ change
    assert twists[:, :3] == pytest.approx((moved.handles - path.handles)[:, 0], abs=1e-10)
    turns = (moved.rotation * path.rotation.inv()).as_rotvec()
    assert twists[:, 3:] == pytest.approx(turns, abs=1e-10)


def test_the_constraints_gradient_matches_finite_differences():
    scene = replace(SCENE, obstacles=(Obstacle((0.1, 0.1, 0.1), (0.2, 0.0, 0.45)),))
    iterate = evaluated(scene)[1]
    slack, rng = iterate.linearize(), np.random.default_rng(0)
    turn = 1e-7 * rng.normal(size=iterate.state.joints.shape)
    moved = replace(iterate, state=kinematic_state(iterate.path, iterate.state.joints + turn))
    changes = (slack.by_joints * turn[slack.waypoints]).sum(axis=(1, 2))
    assert iterate.penalty > 10
    predicted = 2 * np.minimum(slack.values, 0) @ changes
    assert moved.penalty - iterate.penalty == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize(
    "zeroed", [{3: 0}, {1: 0, 5: 0}, {1: 0, 2: np.pi / 2}, {5: 0, 4: np.pi / 2}]
)
def test_each_singular_posture_is_one_where_the_jacobian_nearly_loses_rank(zeroed):
    usual = np.array([0.3, 0.8, 0.4, 1.4, 0.5, 0.9, 0.2])
    singular = np.array([zeroed.get(joint, angle) for joint, angle in enumerate(usual)])
    path = WaypointPath.carrying(SCENE, Rotation.identity(), np.zeros((1, 6)))
    state = kinematic_state(path, np.array([[usual, singular]]))
    sound, weak = np.linalg.svd(state.jacobians[0], compute_uv=False)[:, -1]
    assert weak < sound / 8
    assert (
        singularity_distances(usual)[0].min() > 0.5
        and singularity_distances(singular)[0].min() < 1e-6
    )


def test_the_swept_check_finds_a_wire_between_two_waypoints():
    curve, coarse = evaluated(waypoints=3)
    wire = Obstacle((0.002, 0.002, 0.002), tuple(curve.at(0.5)[0, :3] + [0, 0, 0.0]))
    s = np.setdiff1d(path_parameters(30), np.linspace(0, 1, 30)[9:21])
    path = replace(coarse.path, s=s, x=curve.at(s.clip(0, 1)))
    scene = replace(SCENE, obstacles=(wire,))
    iterate = Iterate(clearance_of(scene, 0.002), path, solve_ik(path, choose_joints(path, 0.01)))
    assert iterate.violation is None
    assert "obstacle 1" in swept(iterate, curve).violation.reason


def test_no_part_moves_much_more_than_a_step_between_checked_poses():
    curve, iterate = evaluated()
    origins = swept(iterate, curve).state.origins
    assert np.linalg.norm(np.diff(origins, axis=0), axis=-1).max() < 1.5 * STEP


def test_two_boxes_corner_to_corner_are_seen():
    # The box's top corner is at (0.46, 0.1, 1.06), and the block's nearest is 6 mm on, each way.
    scene = replace(SCENE, obstacles=(Obstacle((0.1, 0.1, 0.1), (0.516, 0.156, 1.116)),))
    clearance = Clearance(scene, 0.01)
    pairs = clearance.proximity(
        np.zeros((1, 2, 7)), np.array([[0.4, 0, 1.0]]), np.array([[1.0, 0, 0, 0]])
    )
    assert clearance.parts(pairs, int(pairs.distances.argmin())) == ("box", "obstacle 1")
    assert 0.006 - 1e-9 < pairs.distances.min() < 0.006 * np.sqrt(3) + 1e-9
