import numpy as np
import pytest
from scipy.spatial.distance import directed_hausdorff

from shelftwin.core.poses import PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm import bundled
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.pauses import without_pauses

TAKES = bundled.generate()[:3]


def paused(take, at, seconds=3.0, ramp=0.0, sway=0.0):
    """The take, held at its moment `at`. It slows down and gathers pace over `ramp` seconds."""
    time = np.arange(0, take.duration + seconds + ramp, 0.01)
    lag = time - at + ramp / 2
    held = minimum_jerk(lag / (ramp + 1e-9)) - minimum_jerk((lag - seconds - ramp) / (ramp + 1e-9))
    shown = take.at(np.cumsum(1 - held + 1e-9) * 0.01 - 0.01)
    waves = np.sin(np.outer(time, [2.1, 3.3, 4.7]))
    noise = 0.0001 * np.random.default_rng(0).standard_normal(waves.shape)
    position = shown.position + held[:, None] * (sway * waves + noise)
    return PoseTrajectory(time, position, shown.quat_wxyz)


def gap(first, second):
    """How far apart two skills' averaged paths are, in m, whatever their timing."""
    a, b = (s.average.at(np.linspace(0, s.duration, 4000)).position for s in (first, second))
    return max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])


@pytest.mark.parametrize(
    "how",
    [{}, {"seconds": 1}, {"seconds": 40}, {"ramp": 0.6}, {"ramp": 0.5, "sway": 0.004}],
    ids=str,
)
@pytest.mark.parametrize("moments", [(2.5, 4.0), (1.45, 5.5), (3.0, 3.3, 4.7), (3.4,)], ids=str)
def test_pauses_do_not_change_the_skill(moments, how):
    takes = TAKES[: 1 if len(moments) == 1 else 3]
    held = [paused(take, at, **how) for take, at in zip(takes, moments, strict=False)]
    plain, skill = fit_skill(takes), fit_skill(held + takes[len(held) :])
    lasts = [np.diff(each.phase_ends)[0] for each in (plain, skill)]
    assert gap(plain, skill) < 0.003 + how.get("sway", 0)
    assert lasts[1] == pytest.approx(lasts[0], abs=0.35 + how.get("ramp", 0))


def test_each_of_several_pauses_is_found():
    _, cuts = without_pauses(paused(paused(TAKES[0], 4.5, seconds=1), 2.5, seconds=20))
    assert cuts == pytest.approx([20, 1], abs=0.25)


def test_a_take_with_no_pause_is_left_as_it_is():
    for take in TAKES:
        assert without_pauses(take) == (take, [])
