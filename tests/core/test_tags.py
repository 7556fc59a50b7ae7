import cv2
import numpy as np
import pyapriltags
import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.tags import FACES, TAG_COUNT, Tag, face_size


def test_every_pattern_is_opencvs_whichever_way_up_that_draws_it():
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    ours = np.array([Tag(number, 0.1).pattern for number in range(TAG_COUNT)])
    theirs = [cv2.aruco.generateImageMarker(family, number, 8) > 0 for number in range(TAG_COUNT)]
    theirs = np.pad(theirs, ((0, 0), (1, 1), (1, 1)), constant_values=True)
    assert (ours == theirs).all() or (ours == theirs[:, ::-1, ::-1]).all()


def test_a_pattern_is_upright_by_apriltags_own_pose():
    pixels = np.kron(np.pad(Tag(42, 0.08).pattern, 2), np.full((10, 10), 255)).astype(np.uint8)
    (tag,) = pyapriltags.Detector("tag36h11").detect(pixels, True, (200, 200, 70, 70), 0.08)
    assert tag.tag_id == 42
    assert tag.pose_R == pytest.approx(np.eye(3), abs=0.05)
    assert tag.pose_t.ravel() == pytest.approx([0, 0, 0.2], abs=0.002)


def test_the_front_tag_is_on_the_minus_x_face_and_is_read_with_y_to_the_left():
    pose = Tag(0, 0.05).pose_on((0.1, 0.2, 0.3))
    assert pose.position == pytest.approx([-0.05, 0, 0])
    right, down, inward = pose.rotation.as_matrix().T.round().tolist()
    assert (right, down, inward) == ([0, -1, 0], [0, 0, -1], [1, 0, 0])


def test_each_face_has_its_own_place_and_size():
    size = (0.1, 0.2, 0.3)
    faces = {
        face: [*Tag(0, 0.05, face).pose_on(size).position, *face_size(face, size)] for face in FACES
    }
    assert faces["back"] == [0.05, 0, 0, 0.2, 0.3]
    assert faces["left"] == [0, 0.1, 0, 0.1, 0.3]
    assert faces["right"] == [0, -0.1, 0, 0.1, 0.3]
    assert faces["top"] == [0, 0, 0.15, 0.2, 0.1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((587, 0.08), "0 to 586"),
        ((True, 0.08), "whole number"),
        ((3, 80), "tag.size"),
        ((3, 0.08, "bottom"), "one of front"),
        ((3, 0.13), "room for 0.12"),
    ],
)
def test_an_impossible_tag_is_explained(values, message):
    with pytest.raises(InputError, match=message):
        Tag(*values).check_fits((0.12, 0.2, 0.12))
