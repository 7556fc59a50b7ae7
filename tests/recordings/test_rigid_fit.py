import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.recordings import SHAPE
from shelftwin.core.errors import InputError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.recordings.recording import Markers
from shelftwin.recordings.rigid_fit import fit_markers
from tests.recordings import exports as ex
from tests.recordings.exports import assert_same, convert

TIME = np.linspace(0.0, 6.0, 600)
TURN = Rotation.from_rotvec(np.outer(TIME, [0.1, -0.2, 0.6]))  # past half a turn
CENTRE = np.column_stack([np.sin(TIME), TIME / 9, 1 - np.cos(TIME)]) / 3
TRUE = PoseTrajectory.of(TIME, CENTRE, TURN)


def carried(shape, track=TRUE):
    return track.position[:, None] + (shape - shape.mean(axis=0)) @ track.rotation.as_matrix().mT


def fitted(points, time=TIME):
    fit = fit_markers(Markers(tuple(f"m{k}" for k in range(points.shape[1])), time, points))
    seen = fit.body.seen
    return fit, PoseTrajectory(time[seen], fit.body.position[seen], fit.body.quat_wxyz[seen])


def test_the_centre_stays_put_whichever_markers_are_hidden():
    points = carried(SHAPE)
    hidden = np.random.default_rng(0).random(points.shape[:2]) < 0.15
    hidden[:, 0], hidden[:, 5] = TIME < 3, TIME >= 3  # so no frame shows them all
    points[hidden] = np.nan
    assert_same(fitted(points)[1], TRUE)


def test_the_residual_is_what_the_noise_leaves():
    noise, count = 0.001, len(SHAPE)
    points = carried(SHAPE) + np.random.default_rng(1).normal(0.0, noise, (len(TIME), count, 3))
    fit, _ = fitted(points)
    assert fit.residual == pytest.approx(noise * np.sqrt((3 * count - 6) / count), rel=0.03)
    assert (fit.strays, fit.mended) == ((), 0)


@pytest.mark.parametrize("shape", [ex.SHAPE[:3] * [2, 1, 1], ex.SHAPE, SHAPE], ids=len)
@pytest.mark.parametrize("rows", [slice(0, 40), slice(200, 400)], ids=["at-first", "for-long"])
def test_two_swapped_markers_do_not_move_the_body(shape, rows):
    points = carried(shape)
    points[rows, :2] = points[rows, 1::-1].copy()
    fit, track = fitted(points)
    assert_same(track, TRUE)
    assert fit.mended == rows.stop - rows.start


def test_a_swap_is_followed_through_a_long_take():
    long = TRUE.at(np.linspace(0.0, 6.0, 9000))
    points = carried(ex.SHAPE[:3] * [2, 1, 1], long)
    points[4000:4200, :2] = points[4000:4200, 1::-1].copy()
    assert_same(fitted(points, long.time)[1], long)


def test_a_marker_that_jumps_to_a_reflection_is_set_aside():
    points = carried(SHAPE)
    points[100:150, 3] += [0.0, 0.02, 0.0]
    points[120:130, 7] = [3.0, 1.0, 2.0]
    assert_same(fitted(points)[1], TRUE)


def test_a_marker_that_is_not_on_the_box_is_named_and_left_out():
    on_the_shelf = np.tile([0.3, 0.1, 0.0], (len(TIME), 1, 1))
    fit, track = fitted(np.hstack([carried(ex.SHAPE), on_the_shelf]))
    assert fit.strays == ("m4",)
    assert_same(track, TRUE)


def test_a_frame_with_two_markers_has_no_pose():
    points = carried(ex.SHAPE)
    points[50:53, :2] = np.nan
    assert np.flatnonzero(~fitted(points)[0].body.seen).tolist() == [50, 51, 52]


def test_markers_on_a_line_are_refused():
    with pytest.raises(InputError, match="one line"):
        fitted(carried(np.outer([0.0, 0.1, 0.25, 0.3], [1.0, 0.5, 0.0])))


def test_a_second_take_keeps_its_turn_from_the_first():
    askew = PoseTrajectory.of(TIME, CENTRE, TURN * Rotation.from_euler("z", 4, degrees=True))
    first, second = (fitted(carried(SHAPE, track))[0] for track in (TRUE, askew))
    body = second.in_frame_of(first).body
    assert_same(PoseTrajectory(TIME, body.position, body.quat_wxyz), askew)


def test_the_user_says_where_the_centre_and_the_axes_sit(saved):
    shape = np.array([[0, 0, 0.06], [0.05, 0, 0.06], [0.02, 0.1, 0.06], [0.01, 0.02, -0.02]])
    points = ex.POSITION[:, None] + shape @ ex.ROTATION.as_matrix().mT
    path, centre = saved(ex.c3d(points=1000 * points)), -shape.mean(axis=0)
    assert_same(convert(path, x_axis="M1,M2", y_axis="M1,M3", centre=centre), ex.BODY)


def test_a_rigid_bodys_axes_can_be_renamed(saved):
    track = convert(saved(ex.pose_file()), x_axis="-z", y_axis="y")
    np.testing.assert_allclose(
        track.rotation.apply([1, 0, 0]), ex.ROTATION.apply([0, 0, -1]), atol=1e-6
    )


def test_two_sets_of_markers_and_no_choice_is_an_error_that_lists_them(saved):
    names = [f"{stem}{k}" for stem in ("Box", "Cart") for k in "1234"]
    points = np.hstack([ex.POINTS, np.tile(ex.SHAPE + 1, (len(ex.TIME), 1, 1))])
    path = saved(ex.c3d(points=1000 * points, extra={"LABELS": names}))
    with pytest.raises(InputError, match="'Box', 'Cart'"):
        convert(path)
    with pytest.raises(InputError, match="no marker is called 'Bax1'"):
        convert(path, markers="Bax1,Box2,Box3")
    assert_same(convert(path, body="Box"), ex.FROM_MARKERS)
