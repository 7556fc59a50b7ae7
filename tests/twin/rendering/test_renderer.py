import multiprocessing
import pickle
import sys
from ctypes.util import find_library

import imageio.v2 as imageio
import numpy as np
import pytest

from shelftwin.controllers.arm import gen3
from shelftwin.core.errors import InputError
from shelftwin.core.poses import PoseTrajectory
from shelftwin.twin.rendering.renderer import Renderer, RenderError
from shelftwin.twin.rendering.video import write_video
from shelftwin.twin.rendering.viewpoint import choose_view
from shelftwin.twin.scene.cell import Arms, Obstacle, Scene, Shelf

SIZE = (200, 150)
SCENE = Scene()
needs_gl = pytest.mark.skipif(
    sys.platform == "linux" and not (find_library("EGL") or find_library("OSMesa")),
    reason="there is neither EGL nor OSMesa",
)


@pytest.fixture(autouse=True)
def headless(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL"):
        monkeypatch.delenv(name, raising=False)


def state(position):
    return np.array([*gen3.HOME, *gen3.HOME, *position, 1, 0, 0, 0])


def coloured(frame):
    """Where the frame shows the carton, the green goal, the pink path and the shelf's wood."""
    red, green, blue = frame.astype(int).transpose(2, 0, 1)
    return {
        "box": (red > green + 45) & (green > blue + 35),
        "goal": green > np.maximum(red, blue) + 15,
        "path": (red > blue + 45) & (blue > green + 25),
        "wood": (red > blue + 15) & (red < green + 25),
    }


@needs_gl
def test_a_frame_shows_the_box_and_when_given_the_goal_and_the_path():
    path = PoseTrajectory([0, 1], [[0.5, -0.4, 0.2], [0.5, -0.4, 0.6]], [[1, 0, 0, 0]] * 2)
    with Renderer(SCENE, 400, 300) as renderer:
        plain = coloured(renderer.frame(state([0.5, 0, 0.3])))
        marked = coloured(renderer.frame(state([0.5, 0, 0.3]), SCENE.place(2, -0.25), path))
    assert plain["box"].sum() > 300
    assert (plain["goal"].sum(), plain["path"].sum()) == (0, 0)
    assert marked["goal"].sum() > 200
    assert marked["path"].sum() > 50


@needs_gl
def test_two_renderers_in_turn_keep_their_own_pictures():
    here, there = state([0.5, -0.2, 0.3]), state([0.5, -0.2, 0.6])
    with Renderer(SCENE, *SIZE) as first, Renderer(SCENE, *SIZE) as second:
        frames = [first.frame(here), second.frame(there), first.frame(here)]
        first.close()
        frames += [second.frame(there), pickle.loads(pickle.dumps(second)).frame(here)]
    assert not np.array_equal(frames[0], frames[1])
    for again, original in ((2, 0), (3, 1), (4, 0)):
        assert np.array_equal(frames[again], frames[original])


@needs_gl
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_renderer_that_has_drawn_works_on_both_sides_of_a_fork():
    qpos, fork = state([0.5, 0, 0.3]), multiprocessing.get_context("fork")
    ours, theirs = fork.Pipe()
    with Renderer(SCENE, *SIZE) as renderer:
        before = renderer.frame(qpos)
        child = fork.Process(target=lambda: theirs.send(renderer.frame(qpos)), daemon=True)
        child.start()
        theirs.close()
        assert np.array_equal(ours.recv(), before)
        child.join()
        assert np.array_equal(renderer.frame(qpos), before)


@pytest.mark.skipif(not find_library("OSMesa"), reason="there is no OSMesa")
def test_where_egl_has_no_driver_osmesa_draws(monkeypatch, tmp_path):
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "none.json"))
    with Renderer(SCENE, *SIZE) as renderer:
        assert coloured(renderer.frame(state([0.5, 0, 0.3])))["box"].sum() > 50


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have OpenGL")
def test_with_no_gl_library_the_package_is_named_and_the_old_video_kept(monkeypatch, tmp_path):
    broken = tmp_path / "path" / "OpenGL"
    broken.mkdir(parents=True)
    (broken / "__init__.py").write_text("raise ImportError('no such library')")
    monkeypatch.setenv("PYTHONPATH", str(broken.parent))
    (tmp_path / "video.mp4").write_text("old")
    with pytest.raises(RenderError, match=r"apt install libosmesa6.*egl:.*osmesa:"):
        write_video(tmp_path / "video.mp4", SCENE, np.zeros(1), state([0.5, 0, 0.3])[None])
    assert (tmp_path / "video.mp4").read_text() == "old"


@needs_gl
@pytest.mark.parametrize(
    "scene",
    [
        Scene(shelf=Shelf(front=0.8, levels=(0.12, 0.35), top=None)),
        Scene(Arms((0, 0.3, 0.4), (0, -0.3, 0.4)), Shelf(levels=(0.5, 0.8, 1.1), top=1.4)),
    ],
)
def test_any_shelf_is_well_lit_and_fills_the_frame_without_leaving_it(scene):
    with Renderer(scene, *SIZE) as renderer:
        frame = renderer.frame(state([0.5, 0, 0.6]))
    wood = coloured(frame)["wood"]
    assert wood.any(axis=0).mean() > 0.3
    assert not wood[[0, -1]].any()
    assert not wood[:, [0, -1]].any()
    assert (frame.max(axis=2) < 10).mean() < 0.001
    assert 90 < frame.mean() < 200


@pytest.mark.parametrize("side", [1, -1])
def test_the_view_avoids_a_wall_that_would_hide_the_box(side):
    scene = Scene(obstacles=[Obstacle((2.0, 0.02, 1.6), (-0.4, side * 0.35, 0.8))])
    view = choose_view(scene, 4 / 3, state([0.5, 0, 0.3])[None])
    assert side * view.position[1] < 0


@needs_gl
def test_three_videos_in_one_process_each_show_the_box_rising_in_real_time(tmp_path):
    time = np.linspace(5.0, 5.4, 401)
    qpos = np.array([state([0.45, 0.0, z]) for z in np.linspace(0.1, 0.4, len(time))])
    for name in ("first", "second", "third"):
        write_video(tmp_path / f"{name}.mp4", SCENE, time, qpos, SCENE.place(3), size=SIZE)
        with imageio.get_reader(tmp_path / f"{name}.mp4") as film:
            frames, rate = list(film.iter_data()), film.get_meta_data()["fps"]
        rows = [np.nonzero(coloured(frame)["box"])[0].mean() for frame in frames]
        assert len(frames) / rate == pytest.approx(0.4 + 0.6, abs=0.05)  # the last frame is held
        assert rows[0] - 8 > rows[round(0.2 * rate)] > rows[-1] + 8


@pytest.mark.parametrize(
    ("name", "size", "message"), [("a.mp4", (201, 150), "even"), ("a.txt", SIZE, r"\.mp4")]
)
def test_a_video_that_cannot_be_encoded_is_explained(tmp_path, name, size, message):
    with pytest.raises(InputError, match=message):
        write_video(tmp_path / name, SCENE, np.zeros(1), state([0, 0, 1])[None], size=size)
