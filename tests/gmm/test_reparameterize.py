import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose
from shelftwin.gmm import synthetic
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.reparameterize import reparameterize, reproduce
from shelftwin.gmm.skill import Skill

BUNDLED = Skill.bundled()
# Travel on all six axes, so that the paper's formulas are well defined on each.
START = Pose(np.array([0.3, 0.0, 0.2]))
GOAL = Pose.of([0.7, 0.3, 0.5], Rotation.from_rotvec([0.3, -0.4, 0.5]))
TAKES = synthetic.demonstrations(START, GOAL, pull_out=0.05)
GENERAL = fit_skill(TAKES)
RESTLESS = fit_skill([take.at(np.linspace(2.0, 4.5, 250)) for take in TAKES])


def yawed(position, degrees):
    return Pose.of(position, Rotation.from_euler("z", degrees, degrees=True))


def random_ends(seed):
    rng = np.random.default_rng(seed)
    return (Pose.of(rng.uniform(-1, 1, 3), Rotation.random(rng=rng)) for _ in range(2))


@pytest.mark.parametrize("covariances", [True, False])
def test_steps_2_and_3_are_the_papers_where_every_axis_has_travel(covariances):
    goal = Pose.of([1.0, -0.2, 0.45], Rotation.from_rotvec([0.1, 0.2, 0.9]))
    old, new = GENERAL.mixture, reparameterize(GENERAL, START, goal, covariances)
    x, moved = old.means[:, 1:], new.means[:, 1:]
    expected = moved[0] + (moved[-1] - moved[0]) / (x[-1] - x[0]) * (x - x[0])
    np.testing.assert_allclose(moved, expected, atol=1e-12)
    ends = [[*START.position, 0, 0, 0], [1.0, -0.2, 0.45, 0.1, 0.2, 0.9]]
    np.testing.assert_allclose(moved[[0, -1]], ends, atol=0.001)
    for g in range(1, len(old)):
        variance = old.covariances[g, 0, 0]
        m, c = old.covariances[g, 1:, 0] / variance, old.covariances[g, 1:, 1:] / variance
        turned = (moved[g] - moved[g - 1]) / (x[g] - x[g - 1]) * m if covariances else m
        c = c + np.outer(turned, turned) - np.outer(m, m)
        expected = variance * np.block([[1, turned], [turned[:, None], c]])
        np.testing.assert_allclose(new.covariances[g], expected, atol=1e-10)


@pytest.mark.parametrize("skill", [BUNDLED, GENERAL, RESTLESS], ids=["bundled", "all", "restless"])
@given(seed=st.integers(0, 2**32 - 1), covariances=st.booleans())
def test_the_ends_are_exact_at_any_attitude(skill, seed, covariances):
    start, goal = random_ends(seed)
    path = reproduce(skill, start, goal, covariances)
    assert max(*path.pose(0).error_to(start), *path.pose(-1).error_to(goal)) < 1e-9


@pytest.mark.parametrize("name", ["box_shelving", "bottle_shelving", "plate_stacking"])
def test_the_ends_are_exact_for_real_takes(shared, name):
    files = sorted((shared / "recordings/demos" / name).glob("*.csv"))
    start, goal = random_ends(3)
    path = reproduce(fit_skill([read_poses(file) for file in files]), start, goal)
    assert max(*path.pose(0).error_to(start), *path.pose(-1).error_to(goal)) < 1e-9


def test_axes_without_travel_keep_the_pull_out_and_do_not_swing():
    path = reproduce(BUNDLED, yawed([0.72, 0.25, 0.18], -45), yawed([0.72, -0.25, 0.58], 45))
    yaw = path.rotation.as_euler("zyx", degrees=True)[:, 0]
    assert path.position[:, 0].min() == pytest.approx(0.72 - 0.23, abs=0.006)
    assert np.abs(path.position[:, 1]).max() < 0.251
    assert np.abs(yaw).max() < 45.5


def test_the_scaled_axis_mirrors_the_lift_as_the_paper_does():
    path = reproduce(BUNDLED, Pose(np.array([0.72, 0, 0.38])), Pose(np.array([0.72, 0, 0.18])))
    assert path.position[:, 2].min() == pytest.approx(0.18 - 0.025, abs=0.003)


def test_a_turn_across_180_degrees_takes_the_short_way():
    rotation = reproduce(BUNDLED, yawed([0, 0, 0], 170), yawed([0, 0, 0.2], -170)).rotation
    assert np.degrees((rotation[1:] * rotation[:-1].inv()).magnitude().sum()) < 21


def test_a_path_has_its_phases_in_order_at_100_rows_a_second_or_more():
    path = reproduce(BUNDLED, START, GOAL)
    assert np.diff(path.time).max() <= 0.01
    assert list(dict.fromkeys(path.phase)) == ["grasp", "transport", "release"]
