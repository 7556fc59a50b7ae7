import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.gmm.pacing import paced, transport_of
from shelftwin.gmm.reparameterize import reproduce
from shelftwin.gmm.skill import Skill

SKILL = Skill.bundled()
PATH = reproduce(SKILL, SKILL.start, SKILL.goal)
BEGINS, ENDS = transport_of(PATH)


@pytest.mark.parametrize(
    ("asked", "seconds"), [({"duration": 12.0}, 12.0), ({"speed": 2.0}, (ENDS - BEGINS) / 2)]
)
def test_a_changed_duration_keeps_the_path_and_its_ends(asked, seconds):
    path, shares = paced(PATH, **asked), np.linspace(0, 1, 50)
    assert path.duration == pytest.approx(PATH.duration - (ENDS - BEGINS) + seconds)
    np.testing.assert_allclose(path.position[[0, -1]], PATH.position[[0, -1]], atol=1e-12)
    same_way = PATH.at(BEGINS + shares * (ENDS - BEGINS)).position
    np.testing.assert_allclose(path.at(BEGINS + shares * seconds).position, same_way, atol=1e-4)


def test_way_points_are_joined_straight_and_given_rows_and_phases():
    corners = np.array([[0, 0, 0], [0, 0, 0], [0.2, 0, 0], [0.2, 0, 0.2], [0.2, 0, 0.2]])
    path = paced(PoseTrajectory(np.arange(10.0, 15.0), corners, np.eye(4)[[0] * 5]))
    assert (path.time[0], path.duration, len(path)) == (0, 4, 801)
    np.testing.assert_allclose(path.position[300], [0.1, 0, 0], atol=1e-12)
    assert transport_of(path) == pytest.approx((1, 3), abs=0.1)


def test_a_path_that_stays_put_is_all_transport():
    path = paced(PoseTrajectory(np.array([0.0, 2.0]), np.zeros((2, 3)), np.eye(4)[[0, 0]]))
    assert set(path.phase) == {"transport"}


def test_a_path_timed_in_nanoseconds_is_refused_before_it_fills_the_memory():
    with pytest.raises(InputError, match="limit is 7200 s"):
        paced(PoseTrajectory(1e9 * PATH.time, PATH.position, PATH.quat_wxyz))
