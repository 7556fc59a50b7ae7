import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.evaluation.metrics import mean_jerk, path_metrics, phase_deviation, procrustes
from shelftwin.gmm.skill import Skill

SKILL = Skill.bundled()
ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), np.zeros(60)])
HELIX = CIRCLE + np.outer(ANGLES, [0, 0, 0.3])


def about_z(angles):
    return Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))


def test_boundary_errors_are_in_millimetres_and_degrees():
    path = SKILL.average
    start = Pose(path.position[0] + [0.003, 0, 0.004], path.quat_wxyz[0])
    goal = Pose.of(path.position[-1], about_z([np.radians(7)])[0] * path.rotation[-1])
    found = path_metrics(path, start, goal, SKILL)
    names = ("start_error_mm", "start_error_deg", "goal_error_mm", "goal_error_deg")
    assert [found[name] for name in names] == pytest.approx([5, 0, 0, 7], abs=1e-6)


def test_phase_deviation_is_the_mean_distance_from_the_phases_own_mean():
    position = np.outer([0.0, 0.002, 0.004, 0.006, 9.0], [0, 1, 0])
    turned = about_z(np.pi + np.array([-0.03, -0.01, 0.01, 0.03, 1.0]))
    path = PoseTrajectory.of(
        np.arange(5.0), position, turned, np.array(["grasp"] * 4 + ["transport"])
    )
    assert phase_deviation(path, "grasp") == pytest.approx((0.002, 0.02))
    assert phase_deviation(path, "release") == (0, 0)


def test_the_jerk_of_a_cubic_is_six_times_its_coefficient():
    time = np.linspace(0, 2, 401)
    path = PoseTrajectory.of(time, np.outer(time**3, [0.3, 0, 0.4]), about_z(0.7 * time**3))
    assert mean_jerk(path) == pytest.approx((6 * 0.5, 6 * 0.7))


def test_shape_ignores_translation_scale_rotation_and_circular_shift():
    other = 3 * Rotation.random(rng=0).apply(np.roll(HELIX, 17, axis=0)) + 5
    assert procrustes(HELIX, other) == pytest.approx(0, abs=1e-12)


def test_shape_does_not_ignore_a_reflection():
    assert procrustes(HELIX, HELIX * [1, 1, -1]) > 0.1


def test_the_shape_distance_from_a_circle_to_its_diameter_is_two_less_root_two():
    assert procrustes(CIRCLE, CIRCLE * [1, 0, 0]) == pytest.approx(2 - np.sqrt(2))


def test_shape_matches_scipys_procrustes_where_no_shift_helps():
    noisy = HELIX + 0.02 * np.random.default_rng(0).standard_normal(HELIX.shape)
    a, b = ((s - s.mean(axis=0)) / np.linalg.norm(s - s.mean(axis=0)) for s in (HELIX, noisy))
    expected = ((a @ orthogonal_procrustes(a, b)[0] - b) ** 2).sum()
    assert procrustes(HELIX, noisy) == pytest.approx(expected)


def test_shape_is_taken_phase_by_phase_so_a_longer_grasp_does_not_count():
    shown = SKILL.average
    time = shown.time + 4 * np.minimum(shown.time, SKILL.phase_ends[0])
    slower = PoseTrajectory(time, shown.position, shown.quat_wxyz, shown.phase)
    assert path_metrics(slower, SKILL.start, SKILL.goal, SKILL)["shape_deviation"] < 1e-5
