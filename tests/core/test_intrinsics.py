import numpy as np
import pytest

from benchmarks.photographs import LENSES, project
from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics

POINTS = np.random.default_rng(0).uniform([-0.6, -0.35, 0.9], [0.6, 0.35, 2.0], (200, 3))


@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_each_model_projects_as_opencv_does_and_its_rays_lead_back(lens):
    pixels = project(lens, POINTS)
    assert lens.project(POINTS) == pytest.approx(pixels, abs=1e-6)
    assert lens.rays(pixels) == pytest.approx(POINTS[:, :2] / POINTS[:, 2:], abs=1e-7)


def test_what_is_behind_or_beyond_the_fold_of_the_polynomial_has_no_pixel():
    lens = Intrinsics(640, 480, 400, 400, 320, 240, distortion=(-0.5,))
    # r - r³/2 peaks at r = 0.816, where it is 0.544; r = 1.3 would come back to 0.2.
    assert np.isnan(lens.project([[0, 0, -1], [1.3, 0, 1]])).all()
    assert np.isnan(lens.rays([320 + 0.56 * 400, 240])).all()
    assert lens.rays([320 + 0.4375 * 400, 240]) == pytest.approx([0.5, 0])


def test_resizing_keeps_the_middle_of_the_picture_in_the_middle():
    half = Intrinsics(640, 480, 500, 500, 319.5, 239.5).resized(320, 240)
    assert (half.fx, half.cx, half.cy) == (250, 159.5, 119.5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((640, 480, 900, 900, 645, 360), "another resolution"),
        ((640.5, 480, 500, 500, 320, 240), "whole number"),
        ((640, 480, 0.004, 0.004, 320, 240), "fx.*pixels"),
        ((640, 480, 500, 500, 320, 240, "omni"), "one of plumb_bob"),
        ((640, 480, 500, 500, 320, 240, "plumb_bob", (0.1,) * 8), "5 distortion coefficients"),
    ],
)
def test_impossible_intrinsics_are_explained(values, message):
    with pytest.raises(InputError, match=message):
        Intrinsics(*values)
