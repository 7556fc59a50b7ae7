import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.gmm.alignment import align
from shelftwin.gmm.phases import find_phases, window_means


def take(grasp, transport, release, rate=100, noise=0.0, first=0.0):
    """A rise of 0.3 m along half a cosine, between two rests."""
    time = np.arange(round((grasp + transport + release) * rate) + 1) / rate
    height = 0.15 * (1 - np.cos(np.pi * np.clip((time - grasp) / transport, 0, 1)))
    jitter = noise * np.random.default_rng(1).standard_normal((len(time), 3))
    return PoseTrajectory(
        first + time, np.outer(height, [0, 0, 1]) + jitter, np.eye(4)[[0] * len(time)]
    )


@pytest.mark.parametrize(
    ("rate", "noise", "within"), [(100, 0, 0.08), (1000, 0.0005, 0.15), (30, 0.0002, 0.15)]
)
def test_the_transport_is_found_between_the_rests(rate, noise, within):
    assert find_phases(take(1.5, 4, 2, rate, noise)) == pytest.approx((1.5, 5.5), abs=within)


def test_a_recording_that_never_rests_is_all_transport():
    moving = take(1, 4, 1).at(np.linspace(2, 4, 200))
    assert find_phases(moving) == (2, 4)


def test_a_nudge_while_grasping_is_not_the_transport():
    plain = take(2, 4, 1)
    nudge = np.outer(np.clip((plain.time - 0.5) / 0.1, 0, 1), [0, 0.003, 0])
    nudged = PoseTrajectory(plain.time, plain.position + nudge, plain.quat_wxyz)
    assert find_phases(nudged)[0] == pytest.approx(2, abs=0.08)


def test_phases_that_the_track_names_are_kept():
    track = take(1, 4, 1)
    phase = np.select([track.time < 0.5, track.time <= 5.5], ["grasp", "transport"], "release")
    assert find_phases(PoseTrajectory(track.time, track.position, track.quat_wxyz, phase)) == (
        0.5,
        5.5,
    )


def test_window_means_of_a_parabola_at_uneven_times():
    time = np.sort(np.random.default_rng(0).uniform(0, 4, 4000))
    means = window_means(time, time[:, None] ** 2, np.array([1.0, 2.0]), width=0.6)
    np.testing.assert_allclose(means[:, 0], np.array([1, 4]) + 0.6**2 / 12, atol=1e-5)


def test_takes_of_unequal_length_rate_and_clock_coincide_once_aligned():
    takes = [take(0.5, 3, 2, 60), take(2, 5, 0.4, 1000, first=1.7e9), take(0.5, 4, 0.6, 240)]
    aligned, ends = align(takes)
    assert ends == pytest.approx((1, 5, 6), abs=0.08)
    assert np.ptp([track.position for track in aligned], axis=0).max() < 0.0005


def test_a_take_without_rests_holds_still_while_the_others_rest():
    (_, restless), _ = align([take(2, 4, 2), take(0, 4, 0)])
    assert np.abs(restless.position[restless.phase == "grasp"]).max() < 0.0003


def test_a_minute_of_waiting_is_not_learned():
    _, (grasp, transport, release) = align([take(60, 4, 60)])
    assert (grasp, release - transport) == pytest.approx((2.5, 2.5))


def test_a_take_that_does_not_move_is_named():
    with pytest.raises(InputError, match="demonstration 2: the box never moves"):
        align([take(1, 4, 1), take(9, 1, 1, noise=0.0003).at(np.linspace(0, 8, 801))])
