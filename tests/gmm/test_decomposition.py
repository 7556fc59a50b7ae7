import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose
from shelftwin.gmm.curve import SpeedProfile
from shelftwin.gmm.decomposition import Ends, Style, decompose, free_path
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.skill import Skill
from shelftwin.gmm.synthetic import demonstrations

LIFT, PULL_OUT = 0.03, 0.2
SHOWN = {"up": (0, 0, 0.2), "down": (0, 0, -0.2), "along": (0, -0.3, 0), "nowhere": (0, 0, 0)}
TRAVELS = [(0, 0, 0.4), (0, 0.1, -0.4), (0, 0.4, 0), (0, -0.02, 0), (0, 0, 0)]
START = Pose([0.72, 0.0, 0.38])

numbers = st.floats(-1, 1)
poses = st.builds(
    lambda position, turn: Pose.of(position, Rotation.from_rotvec(np.pi * np.array(turn))),
    st.tuples(numbers, numbers, numbers),
    st.tuples(numbers, numbers, numbers),
)


def taught(travel, **how):
    how = {"lift": LIFT, "pull_out": PULL_OUT, "variation": 0.2} | how
    return fit_skill(demonstrations(START, Pose(START.position + travel), seed=1, **how))


@pytest.fixture(scope="module", params=SHOWN)
def skill(request):
    return taught(SHOWN[request.param])


@pytest.mark.parametrize("travel", TRAVELS)
def test_lift_and_pull_out_keep_their_size_and_direction(skill, travel):
    goal = Pose(START.position + travel)
    x, y, z = free_path(skill, START, goal).position.T
    assert START.position[0] - x.min() == pytest.approx(PULL_OUT, abs=0.006)
    assert x.max() < START.position[0] + 0.002
    # Half way out of the shelf, and half way back in, the box is one lift above its board.
    leaving, entering = np.flatnonzero(x < START.position[0] - PULL_OUT / 2)[[0, -1]]
    assert z[leaving] - START.position[2] == pytest.approx(LIFT, abs=0.006)
    assert z[entering] - goal.position[2] == pytest.approx(LIFT, abs=0.006)
    assert z.min() > min(START.position[2], goal.position[2]) - 0.002
    assert np.abs(y - travel[1] / 2).max() < abs(travel[1]) / 2 + 0.008


def test_the_pull_out_turns_with_the_box_unless_the_style_says_not():
    decomposition = decompose(taught(SHOWN["up"]))
    turned = Pose.of(START.position, Rotation.from_euler("z", 30, degrees=True))
    ends = Ends(turned, turned, ways=np.zeros(2), skews=np.radians([30, 30]))
    for follow, direction in [(1.0, [-np.sqrt(3) / 2, -0.5]), (0.0, [-1.0, 0.0])]:
        middle = decomposition.reparameterize(ends, Style(follow=follow)).at(0.5)[0]
        assert middle[:2] - START.position[:2] == pytest.approx(
            PULL_OUT * np.array(direction), abs=0.006
        )


def test_a_shorter_move_is_quicker():
    skill = taught(SHOWN["up"])
    far, near = (free_path(skill, START, Pose(START.position + t)) for t in TRAVELS[::3])
    assert near.duration < far.duration - 0.4


@given(poses, poses)
def test_ends_are_exact_and_covariances_stay_positive_definite(start, goal):
    path = free_path(Skill.bundled(), start, goal)
    assert max(*path.pose(0).error_to(start), *path.pose(-1).error_to(goal)) < 1e-9
    assert np.ptp(path.position[path.phase == "grasp"], axis=0).max() < 1e-12
    decomposition = decompose(Skill.bundled())
    mixture = decomposition.reparameterize(Ends.facing(start, goal)).mixture
    assert np.linalg.eigvalsh(mixture.covariances).min() > 0
    assert mixture.schur == pytest.approx(decomposition.shown.mixture.schur, rel=1e-6, abs=1e-9)


def test_the_regression_is_linear_in_the_centres():
    curve, progress = decompose(Skill.bundled()).shown, np.linspace(0, 1, 50)
    centres = np.random.default_rng(0).normal(size=curve.centres.shape)
    assert curve.moved(centres).at(progress) == pytest.approx(curve.basis(progress) @ centres)


def test_a_pace_leaves_and_arrives_at_rest_and_never_turns_back():
    share = np.linspace(0, 1, 2001)
    progress = SpeedProfile(np.linspace(0, 1, 50), duration=1.0).at(share)
    speed = np.diff(progress) / share[1]
    assert speed.min() >= 0
    assert speed[[0, -1]].max() < 1e-3
    assert progress[400:-400] == pytest.approx(share[400:-400])


def test_a_real_take_is_replayed_to_ten_millimetres(shared):
    take = read_poses(shared / "recordings/demos/box_shelving/demo_0.csv")
    path = free_path(fit_skill([take]), take.pose(0), take.pose(-1))
    fine = take.at(np.linspace(take.time[0], take.time[-1], 20_000))
    assert KDTree(fine.position).query(path.position)[0].max() < 0.01
