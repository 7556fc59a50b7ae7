import numpy as np
import pytest
from scipy.spatial.transform import RigidTransform, Rotation

from benchmarks.hand_eye import in_twin, real_pairs, unseen_miss
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.perception.hand_eye import solve_hand_eye
from tests.cameras import LENS

GOOD = 0.003, np.radians(0.3)
CAMERA = RigidTransform.from_components([0.03, -0.06, 0.1], Rotation.from_rotvec([0.2, -0.1, 2.0]))
TARGET = RigidTransform.from_components([0.5, 0.1, 0.2], Rotation.from_rotvec([2.5, 0.4, 0.0]))


def pairs(on_wrist=True, count=15, turns_deg=(15, 15, 15), scale=1.0):
    """The flange's poses and the tag's, which is measured to about 0.3 mm and 0.1°."""
    random = np.random.default_rng(0)

    def scatter(middle, metres, degrees):
        turns = Rotation.from_rotvec(random.normal(0, degrees, (count, 3)), degrees=True)
        return RigidTransform.from_components(random.normal(middle, metres, (count, 3)), turns)

    seen = scatter([0, 0, 0.5], 0.06, turns_deg)
    flanges = TARGET * seen.inv() * CAMERA.inv()
    flanges, seen = flanges if on_wrist else flanges.inv(), seen * scatter(0, 2e-4, 0.05)
    return (
        [Pose.of(*flanges[k].as_components()) for k in range(count)],
        [Pose.of(seen[k].translation / scale, seen[k].rotation) for k in range(count)],
    )


def miss(found):
    return np.array(found.pose.error_to(Pose.of(*CAMERA.as_components())))


@pytest.mark.parametrize("on_wrist", [False, True])
def test_in_the_twin_the_camera_is_found_within_3_mm_and_a_third_of_a_degree(on_wrist):
    found, truth = in_twin(np.random.default_rng(1), LENS, on_wrist, count=6)
    assert np.less(found.pose.error_to(truth), GOOD).all()


@pytest.mark.parametrize("on_wrist", [False, True])
def test_bad_shots_are_set_aside_and_the_stated_error_holds_the_miss(on_wrist):
    flanges, tags = pairs(on_wrist)
    flanges[3], flanges[4] = flanges[4], flanges[3]
    flanges[9] = Pose(flanges[9].position + 0.004, flanges[9].quat_wxyz)
    found = solve_hand_eye(flanges, tags, on_wrist)
    assert (list(found.set_aside), found.used, found.warnings) == (["3", "4", "9"], 12, [])
    assert (miss(found) < found.error).all()
    assert found.residual.distance < found.held_out.distance < 0.001


def test_a_tag_that_the_printer_shrank_is_allowed_for_with_a_warning():
    found = solve_hand_eye(*pairs(scale=0.96), on_wrist=True)
    assert (miss(found) < GOOD).all()
    assert found.scale == pytest.approx(0.96, abs=0.003)
    assert "measure its black square" in found.warnings[0]


@pytest.mark.parametrize(
    ("shots", "message"),
    [
        ({"turns_deg": (1, 1, 1)}, "hardly turn"),
        ({"turns_deg": (1, 1, 30)}, "one axis only"),
        ({"count": 4}, "5 shots or more"),
        ({"on_wrist": False}, "a fixed camera; leave out --on-wrist"),
        ({"scale": 0.8}, r"tag size is 0\.08 m, not 0\.1 m; that size counts the white border"),
    ],
)
def test_shots_that_cannot_place_the_camera_are_refused_with_the_cause(shots, message):
    with pytest.raises(InputError, match=message):
        solve_hand_eye(*pairs(**shots), on_wrist=True, tag_size=0.1)


def test_scalar_last_quaternions_and_poses_of_other_moments_are_named():
    flanges, tags = pairs()
    rolled = [Pose(pose.position, np.roll(pose.quat_wxyz, -1)) for pose in flanges]
    with pytest.raises(InputError, match="order qx,qy,qz,qw"):
        solve_hand_eye(rolled, tags, on_wrist=True)
    with pytest.raises(InputError, match="at the time of its picture"):
        solve_hand_eye(flanges[1:], tags[:-1], on_wrist=True)


def test_on_a_real_arm_poses_that_were_held_out_are_met_as_well_as_it_says(shared):
    flanges, tags = real_pairs(shared / "camera/hand_eye_poses.zip", 60)
    found = solve_hand_eye(flanges[::2], tags[::2], on_wrist=True)
    unseen = unseen_miss(found, flanges[1::2], tags[1::2])
    assert not unseen.exceeds((0.005, np.radians(0.8)))
    assert unseen == pytest.approx(found.held_out, rel=0.35)
