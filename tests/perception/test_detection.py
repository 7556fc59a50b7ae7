import re

import numpy as np
import pytest
from scipy.spatial.transform import RigidTransform, Rotation

from benchmarks.photographs import Exposure, Sticker, photograph, project
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.tags import CORNERS, Tag
from shelftwin.perception import detection
from shelftwin.perception.detection import detect_tags, to_grey
from shelftwin.perception.pictures import read_picture
from shelftwin.perception.refinement import refine
from tests.cameras import LENS


def test_corners_run_from_the_bottom_left_with_whole_numbers_at_pixels_centres():
    pixels = np.kron(np.pad(Tag(5, 0.1).pattern, 1), np.full((10, 10), 255)).astype(np.uint8)
    (tag,) = detect_tags(pixels)  # its black square covers the pixels 20 to 99
    lens = Intrinsics(120, 120, 100, 100, 60, 60)
    corners = np.array([[19.5, 99.5], [99.5, 99.5], [99.5, 19.5], [19.5, 19.5]])
    assert tag.corners == pytest.approx(corners, abs=0.3)
    assert 100 * refine(pixels, tag, lens).rays + 60 == pytest.approx(corners, abs=0.02)


@pytest.mark.parametrize("exposure", [Exposure(), Exposure(light=2.5), Exposure(shadow=0.8)])
def test_a_tag_is_measured_to_a_fraction_of_a_pixel_in_glare_and_in_shadow(exposure):
    pose = RigidTransform.from_components([0.12, 0.08, 0.5], Rotation.from_rotvec([0.3, 0.5, 0.2]))
    grey = photograph(LENS, [Sticker(Tag(9, 0.08), pose)], exposure)
    (tag,) = detect_tags(grey)
    rays = refine(grey, tag, LENS).rays
    found = project(LENS, np.column_stack([rays, np.ones(4)]))
    assert found == pytest.approx(project(LENS, pose.apply(0.08 * CORNERS)), abs=0.2)


def test_every_tag_of_the_real_photograph_is_found_and_can_be_measured(shared):
    picture = read_picture(shared / "camera/tags.jpg")
    tags, lens = detect_tags(picture), Intrinsics(799, 533, 900, 900, 399, 266)
    assert {tag.id for tag in tags} == {0}
    numbers = re.findall(r"\d+\.\d+", (shared / "camera/tags.txt").read_text())
    for corners in np.array(numbers, dtype=float).reshape(10, 4, 2) - 0.5:
        tag = min(tags, key=lambda tag: np.abs(tag.corners - corners).max())
        measured = 900 * refine(to_grey(picture), tag, lens).rays + (399, 266)
        assert np.median(np.linalg.norm(measured - corners, axis=1)) < 1.0


def test_a_real_tag_that_apriltag_misses_is_found(shared):
    picture = read_picture(shared / "camera/tags.jpg")
    tag = min(detect_tags(picture), key=lambda tag: np.linalg.norm(tag.centre - (482, 416)))
    assert tag.centre == pytest.approx((482, 416), abs=2)


def test_opencvs_corners_are_in_apriltags_order(monkeypatch):
    pose = RigidTransform.from_components([0.1, 0.0, 0.5], Rotation.from_rotvec([0.3, 0.5, 1.2]))
    monkeypatch.setattr(detection, "_by_apriltag", lambda grey: [])
    (tag,) = detect_tags(photograph(LENS, [Sticker(Tag(9, 0.08), pose)]))
    assert (tag.id, tag.corners) == (
        9,
        pytest.approx(project(LENS, pose.apply(0.08 * CORNERS)), abs=2),
    )
