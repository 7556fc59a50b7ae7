import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.gmm import bundled, synthetic
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.reparameterize import reproduce
from shelftwin.gmm.skill import Skill

START, GOAL = bundled.START, bundled.GOAL
TAKES = bundled.generate()
HALF_TURN = Rotation.from_rotvec([0, 0, np.pi])


def line(rows):
    ends = np.linspace(START.position, GOAL.position, rows)
    return PoseTrajectory(np.linspace(0, 5, rows), ends, np.eye(4)[[0] * rows])


def spin(degrees):
    angles = np.radians(degrees) * synthetic.minimum_jerk(np.linspace(-0.2, 1.2, 300))
    turn = Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))
    return PoseTrajectory.of(np.linspace(0, 5, 300), line(300).position, turn)


def replay(takes, **options):
    skill = fit_skill(takes, **options)
    return reproduce(skill, skill.start, skill.goal)


def distances(path, to):
    dense = to.at(np.linspace(to.time[0], to.time[-1], 20_000))
    return KDTree(dense.position).query(path.position)[0]


@pytest.mark.parametrize(
    "takes", [[line(500)], [line(500)] * 5, [line(3)]], ids=["single", "identical", "three rows"]
)
def test_a_straight_line_with_five_constant_axes_is_learned_as_it_is(takes):
    path = replay(takes)
    np.testing.assert_allclose(path.position, line(len(path)).position, atol=0.0003)
    assert path.rotation.magnitude().max() < 1e-9


@pytest.mark.parametrize("components", [0, 1, 101, 2.5, "many", None])
def test_an_impossible_number_of_components_is_named(components):
    with pytest.raises(InputError, match="from 2 to 100"):
        fit_skill(TAKES, components)


@pytest.mark.parametrize(
    ("takes", "cause"),
    [
        ([], "at least one demonstration"),
        ([spin(400)], "all the way round"),
        (
            [PoseTrajectory(1e9 * TAKES[0].time, TAKES[0].position, TAKES[0].quat_wxyz)],
            "in seconds",
        ),
        (
            [PoseTrajectory(TAKES[0].time, 1e200 * TAKES[0].position, TAKES[0].quat_wxyz)],
            "in metres",
        ),
    ],
)
def test_what_cannot_be_learned_gets_its_cause(takes, cause):
    with pytest.raises(InputError, match=cause):
        fit_skill(takes)


def test_quaternions_that_change_sign_give_the_same_path():
    signs = np.random.default_rng(0).choice([-1, 1], (1000, 1))
    flipped = [PoseTrajectory(t.time, t.position, t.quat_wxyz * signs[: len(t)]) for t in TAKES]
    path, plain = replay(flipped), replay(TAKES)
    np.testing.assert_allclose(path.position, plain.position, atol=1e-9)
    assert (path.rotation * plain.rotation.inv()).magnitude().max() < 1e-9


def test_a_box_turned_by_half_a_turn_gives_the_same_path():
    path = replay([PoseTrajectory.of(t.time, t.position, t.rotation * HALF_TURN) for t in TAKES])
    plain = replay(TAKES)
    np.testing.assert_allclose(path.position, plain.position, atol=1e-9)
    assert (path.rotation * (plain.rotation * HALF_TURN).inv()).magnitude().max() < 1e-9


def test_a_demonstrated_turn_of_more_than_180_degrees_goes_the_way_it_was_shown():
    rotation = replay([spin(200)]).rotation
    turned = (rotation[1:] * rotation[:-1].inv()).as_rotvec(degrees=True)[:, 2].sum()
    assert turned == pytest.approx(200, abs=0.1)


def test_a_faster_and_noisier_recording_of_the_same_takes_gives_the_same_path():
    rng, again = np.random.default_rng(0), []
    for take in TAKES:
        fast = take.at(np.arange(0, take.duration + 1e-9, 0.001))
        noise = 0.0003 * rng.standard_normal((len(fast), 6))
        turned = Rotation.from_rotvec(5 * noise[:, 3:]) * fast.rotation
        again.append(PoseTrajectory.of(fast.time, fast.position + noise[:, :3], turned))
    plain = replay(TAKES)
    gaps = replay(again).at(plain.time).position - plain.position
    assert np.linalg.norm(gaps, axis=1).max() < 0.001


def test_auto_takes_as_many_components_as_the_move_needs():
    straight, shelved = fit_skill([line(500)], "auto"), fit_skill(TAKES, "auto")
    assert len(straight.mixture) == 5 < len(shelved.mixture) <= 25
    assert distances(reproduce(shelved, shelved.start, shelved.goal), shelved.average).max() < 0.005


def test_the_bundled_files_and_skill_are_what_the_generator_gives():
    for file, take in zip(bundled.FILES, TAKES, strict=True):
        np.testing.assert_allclose(read_poses(file).position, take.position, atol=1e-9)
    stored, fitted = Skill.bundled(), bundled.learn_bundled()
    np.testing.assert_allclose(stored.mixture.means, fitted.mixture.means, atol=1e-6)
    assert "synthetic" in stored.description


@pytest.mark.parametrize("rise", [0.2, 0.0, -0.2])
def test_synthetic_takes_lift_and_pull_out_in_any_direction(rise):
    goal = Pose(START.position + np.array([0, 0.2, rise]))
    takes = synthetic.demonstrations(START, goal, lift=0.04, pull_out=0.15, variation=0, noise=0)
    x, _, z = takes[0].position.T
    assert (x.min(), z.max()) == pytest.approx((0.72 - 0.15, 0.18 + max(rise, 0) + 0.04))
    assert z.min() == pytest.approx(0.18 + min(rise, 0))
    assert takes[0].pose(100).error_to(START) == takes[0].pose(600).error_to(goal) == (0, 0)


def real_takes(shared, name):
    return [read_poses(file) for file in sorted((shared / "recordings/demos" / name).glob("*.csv"))]


@pytest.mark.parametrize("components", [15, "auto"])
def test_the_regression_stays_within_10_mm_of_the_real_box_take(shared, components):
    (take,) = real_takes(shared, "box_shelving")
    path = replay([take], components=components)
    assert max(distances(path, take).max(), distances(take, path).max()) < 0.010


@pytest.mark.parametrize("name", ["bottle_shelving", "plate_stacking"])
def test_the_regression_stays_within_the_spread_of_real_takes(shared, name):
    takes, shares = real_takes(shared, name), np.linspace(0, 1, 200)
    path = replay(takes)
    recorded = np.array([take.at(shares * take.duration).position for take in takes])
    ours = path.at(shares * path.duration).position
    mean = recorded.mean(axis=0)
    farthest_take = np.linalg.norm(recorded - mean, axis=2).max(axis=0)
    assert (np.linalg.norm(ours - mean, axis=1) <= farthest_take + 1e-5).all()
