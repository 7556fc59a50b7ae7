"""What users put around the env: a window, a video recorder and Minari's collector."""

import sys

import gymnasium
import imageio.v3 as iio
import numpy as np
import pytest

import shelftwin
from shelftwin.core.errors import MissingExtra

ID = "shelftwin/ShelfTransfer-v0"
SMALL = {"width": 96, "height": 64, "time_limit": 0.1}
TASK = {"start": (1, -0.05), "goal": (1, 0.05)}


def idle(env, **reset):
    env.reset(**reset)
    while not any(env.step(env.unwrapped.action(env.unwrapped.start, 0.0))[2:4]):
        pass


def test_the_window_shows_the_frames(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pygame = pytest.importorskip("pygame")
    with (
        gymnasium.make(ID, render_mode="human", **SMALL) as shown,
        gymnasium.make(ID, render_mode="rgb_array", **SMALL) as drawn,
    ):
        for env in (shown, drawn):
            idle(env, options=TASK)
        on_screen = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
        assert (on_screen == drawn.render()).all() and np.ptp(on_screen) > 100
        assert shown.render() is None
    assert not pygame.display.get_init()


def test_a_window_without_its_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    with pytest.raises(MissingExtra, match='"gym" extra'):
        gymnasium.make(ID, render_mode="human")


def test_record_video_writes_every_frame(tmp_path):
    pytest.importorskip("moviepy")
    env = gymnasium.make(ID, render_mode="rgb_array", **SMALL)
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos")) as env:
        idle(env, options=TASK)
    frames = iio.imread(tmp_path / "videos/rl-video-episode-0.mp4")
    assert frames.shape[1:] == (64, 96, 3) and len(frames) >= 6 and np.ptp(frames) > 100


def test_minari_collects_episodes_and_rebuilds_the_env(tmp_path, monkeypatch):
    pytest.importorskip("jax")
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    world = shelftwin.ModelError.draw(shelftwin.Scene(), 1)
    env = gymnasium.make(ID, world=world, time_limit=0.1, list_contacts=False)
    env = minari.DataCollector(env, record_infos=True)
    idle(env, seed=3)
    about = dict.fromkeys(("algorithm_name", "author", "code_permalink", "description"), "test")
    dataset = env.create_dataset("idle-v0", author_email="a@example.org", eval_env=ID, **about)
    first, _ = dataset.recover_environment().reset(seed=3)
    assert dataset.total_steps == 5 and list(dataset[0].infos["is_success"]) == [False] * 6
    assert (dataset[0].observations[0] == first).all()
