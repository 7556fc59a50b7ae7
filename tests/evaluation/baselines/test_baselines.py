import gmr
import numpy as np
import pytest
from movement_primitives.dmp import DMP as TheirDMP
from movement_primitives.promp import ProMP as TheirProMP
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Pose
from shelftwin.evaluation.baselines import dmp, promp, tpgmm
from shelftwin.gmm import synthetic
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.skill import Skill

SKILL = Skill.bundled()
SHARES = np.linspace(0, 1, 501)
TAKE = synthetic.demonstrations(SKILL.start, SKILL.goal, count=1, noise=0)[0]


def test_the_dmp_matches_movement_primitives_on_a_new_start_and_goal():
    shown, start, goal = TAKE.at(SHARES * TAKE.duration).position, [0.7, 0.2, 0.3], [0.8, -0.1, 0]
    theirs = TheirDMP(3, dt=0.002, n_weights_per_dim=dmp.BASES, smooth_scaling=True)
    theirs.imitate(SHARES, shown)
    theirs.configure(start_y=np.array(start), goal_y=np.array(goal, dtype=float))
    decay = theirs.forcing_term.alpha_z
    step, forced = dmp.responses(dmp.imitate(shown, decay), SHARES, decay)
    ours = start + step * np.subtract(goal, start) + forced
    # That package takes the force of the step to come, so it runs one step ahead.
    np.testing.assert_allclose(ours[1:], theirs.open_loop()[1][:500], atol=2e-4)


def test_the_dmp_scales_the_axis_with_travel_and_keeps_the_pull_out():
    planner, higher = (
        dmp.DMP(SKILL),
        SKILL.goal.position + (SKILL.goal.position - SKILL.start.position),
    )
    shown, doubled = (planner.path(SKILL.start, goal, None) for goal in (SKILL.goal, Pose(higher)))
    rise, twice = (path.position[:, 2] - SKILL.start.position[2] for path in (shown, doubled))
    np.testing.assert_allclose(twice, 2 * rise, atol=1e-9)
    np.testing.assert_allclose(doubled.position[:, 0], shown.position[:, 0], atol=0.001)


def test_the_promp_matches_movement_primitives_in_its_weights_and_its_conditioning():
    shares, takes = SKILL.average.time / SKILL.duration, np.array(SKILL.coordinates[:, :, :3])
    theirs, weights = TheirProMP(3, promp.BASES), promp.imitate(shares, takes)
    expected = [theirs.weights(shares.copy(), take, promp.RIDGE) for take in takes]
    np.testing.assert_allclose(weights, expected, atol=1e-8)

    mean, covariance = weights.mean(axis=0), np.cov(weights.T) + 1e-4 * np.eye(weights.shape[1])
    target, noise = np.array([0.7, 0.2, 0.5]), 1e-8 * np.eye(3)
    theirs = theirs.from_weight_distribution(mean, covariance).condition_position(
        target, noise, 0.9
    )
    observed = np.kron(np.eye(3), promp.features(np.array([0.9])))
    ours = mean + promp.gain(covariance, observed, noise) @ (target - observed @ mean)
    np.testing.assert_allclose(ours, theirs.weight_mean, atol=1e-9)


def test_the_promp_rests_on_a_new_start_and_goal():
    start = Pose(np.array([0.72, 0.2, 0.58]))
    goal = Pose.of([0.72, -0.1, 0.18], Rotation.from_rotvec([0, 0, 0.6]))
    path = promp.ProMP(SKILL).path(start, goal, None)
    for phase, pose in (("grasp", start), ("release", goal)):
        assert np.abs(path.position[path.phase == phase] - pose.position).max() < 0.002
    assert path.pose(-1).error_to(goal)[1] < 0.001


def test_the_product_of_gaussians_matches_a_hand_calculation():
    means = np.array([[[0.0, 0.0]], [[4.0, 4.0]]])
    covariances = np.array([[np.diag([1.0, 3.0])], [np.diag([3.0, 1.0])]])
    np.testing.assert_allclose(tpgmm.product(means, covariances), [[1.0, 3.0]])


def test_a_frames_regression_matches_the_gmr_package_in_mean_and_covariance():
    frame, _ = tpgmm.fit_frames(SKILL)
    theirs = gmr.GMM(len(frame), frame.priors, frame.means, frame.covariances)
    expected = theirs.condition([0], [2.1]).to_mvn()
    mean, covariance = tpgmm.regress(frame, np.array([2.1]))
    np.testing.assert_allclose(mean[0], expected.mean, atol=1e-10)
    np.testing.assert_allclose(covariance[0], expected.covariance, atol=1e-10)


def test_tpgmm_generalizes_once_the_demonstrations_vary_their_context():
    rng = np.random.default_rng(0)

    def ends():
        return [
            Pose(pose.position + rng.uniform(-0.05, 0.05, 3)) for pose in (SKILL.start, SKILL.goal)
        ]

    takes = [synthetic.demonstrations(*ends(), count=1, seed=seed)[0] for seed in range(8)]
    start, goal = Pose(np.array([0.72, 0.2, 0.18])), Pose(np.array([0.72, -0.2, 0.58]))
    path = tpgmm.TPGMM(fit_skill(takes)).path(start, goal, None)
    assert path.pose(0).error_to(start)[0] == pytest.approx(0, abs=0.003)
    assert path.pose(-1).error_to(goal)[0] == pytest.approx(0, abs=0.003)
