import multiprocessing
import subprocess
import sys
from contextlib import closing
from ctypes.util import find_library

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import shelftwin  # noqa: F401  (registers the env)
from shelftwin.core.errors import InputError, ShelftwinError

ID = "shelftwin/ShelfTransfer-v0"
SETTINGS = {"time_limit": 0.1, "render_mode": "rgb_array", "width": 64, "height": 48}

pytestmark = pytest.mark.xdist_group("vector")


@pytest.fixture(scope="module")
def envs():
    mode = AutoresetMode.SAME_STEP
    with closing(gymnasium.make_vec(ID, 3, jobs=2, autoreset_mode=mode, **SETTINGS)) as made:
        yield made


def gymnasiums_own(mode):
    return gymnasium.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **SETTINGS)


def history(envs):
    """Episodes of five steps, put out of step with each other by a reset of the last env alone."""
    actions = np.random.default_rng(0).uniform(-1, 1, (12, 3, 7)).astype(np.float32)
    results = [envs.reset(seed=4), *map(envs.step, actions[:2])]
    results.append(envs.reset(seed=[1, 2, 3], options={"reset_mask": np.arange(3) == 2}))
    return results + list(map(envs.step, actions[2:]))


def test_two_processes_give_what_gymnasiums_own_vector_env_gives(envs):
    ours = history(envs)
    assert data_equivalence(ours, history(gymnasiums_own(AutoresetMode.SAME_STEP)), exact=True)
    assert ours[6][4]["_final_obs"].tolist() == [True, True, False]
    assert ours[-1][0] in envs.observation_space


def test_by_default_an_env_resets_in_the_step_after_its_last():
    ours = history(gymnasium.make_vec(ID, 3, jobs=1, **SETTINGS))
    assert data_equivalence(ours, history(gymnasiums_own(AutoresetMode.NEXT_STEP)), exact=True)


def test_every_env_takes_the_task_that_is_given(envs):
    envs.reset(options={"start": (1, 0.0, 0.0), "goal": (2, 0.1, 0.0)})
    goals = np.array([goal.position for goal in envs.get_attr("goal")])
    assert goals == pytest.approx(np.array([[0.72, 0.1, 0.38]] * 3))


def test_an_error_in_another_process_is_raised_here_and_the_envs_go_on(envs):
    before, _ = envs.reset(seed=0)
    with pytest.raises(InputError, match="no level 9"):
        envs.reset(options={"start": (9, 0.0, 0.0), "reset_mask": np.arange(3) == 2})
    with pytest.raises(InputError, match=r"shape \(3, 7\)"):
        envs.step(np.zeros(7))
    assert np.array_equal(envs.reset(seed=0)[0], before)


@pytest.mark.skipif(not (find_library("EGL") or find_library("OSMesa")), reason="there is no GL")
def test_envs_render_in_their_own_processes_as_in_an_async_vector_env(envs):
    envs.reset(seed=0)
    frames = envs.render()
    with closing(gymnasium.make_vec(ID, 1, "async", **SETTINGS)) as forked:
        forked.reset(seed=2)
        assert np.array_equal(forked.render()[0], frames[2])
    assert not np.array_equal(frames[0], frames[2])
    assert frames[2].std() > 10


def test_a_dead_process_is_an_error_and_not_a_hang():
    others = set(multiprocessing.active_children())
    doomed = gymnasium.make_vec(ID, 2, jobs=2)
    (worker,) = set(multiprocessing.active_children()) - others
    worker.terminate()
    with pytest.raises(ShelftwinError, match="died"):
        doomed.reset()
    with pytest.raises(ShelftwinError, match="closed"):
        doomed.reset()


def test_a_script_needs_no_main_guard_and_ends_without_closing(tmp_path):
    script = tmp_path / "train.py"
    script.write_text(
        f"import gymnasium, shelftwin\nenvs = gymnasium.make_vec({ID!r}, 2, jobs=2)\n"
        "print(len(envs.reset()[0]))"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout, done.stderr) == (0, "2\n", "")
