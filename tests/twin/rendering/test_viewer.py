import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import imageio.v3 as imageio
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from shelftwin.core.errors import InputError
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.rendering.replay import Replay, find_trials
from shelftwin.twin.rendering.viewer import Viewer
from tests.handmade import SCENE, sideways

PATIENCE = 240  # s; a busy machine with no graphics card
HELD = 2.0  # s into the trial, with the box in mid-air

pytestmark = pytest.mark.xdist_group("viewer")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    execute(sideways(), Twin(SCENE)).save(folder / "2")
    execute(sideways(), Twin(SCENE, ModelError(mass_factor=0.5))).save(folder / "10")
    # The real path of so short a move is hidden inside the box.
    in_the_open = [[0, 0.45, -0.45, 0.0, 1, 0, 0, 0], [1, 0.45, -0.45, 0.3, 1, 0, 0, 0]]
    Trace.load(folder / "2" / "trace.npz").save(folder / "2" / "trace.npz", path=in_the_open)
    return folder


def test_a_folder_is_a_run_or_one_of_its_trials(run):
    assert list(find_trials(run)) == ["2", "10"]
    assert find_trials(run / "10") == find_trials(run / "10" / "trace.npz") == {"10": run / "10"}


def test_the_forces_shown_carry_the_box(run):
    replay = Replay(run / "2")
    replay.seek(0.2)
    (board,) = replay.pushes()
    assert (board.by, board.on) == ("board 1", "box")
    assert board.force == pytest.approx([0, 0, 9.81], abs=0.01)
    assert board.point == pytest.approx(replay.data.qpos[14:17] - [0, 0, 0.06], abs=1e-3)

    replay.seek(HELD)
    left, right = replay.pushes()
    assert (left.by, right.by) == ("left handle", "right handle")
    assert [-left.force[1], right.force[1]] == pytest.approx(replay.trace.force[2000, :2], rel=0.01)
    assert left.force + right.force == pytest.approx(np.add(replay.data.qacc[14:17], [0, 0, 9.81]))


def test_no_forces_are_made_up_for_real_arms(run, tmp_path):
    folder = shutil.copytree(run / "2", tmp_path / "real")
    trace = Trace.load(folder / "trace.npz")
    replace(trace, force=None, torque=trace.ctrl).save(folder / "trace.npz")
    replay = Replay(folder)
    replay.seek(HELD)
    assert replay.pushes() == []


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("trace.npz", None, "there is no trial"),
        ("trace.npz", "text", "not a trace"),
        ("scene.xml", None, r"scene\.xml: there is no such file"),
        ("scene.xml", "<mujoco", "MuJoCo cannot load it"),
        ("scene.xml", "<mujoco/>", "not a model of two arms"),
    ],
)
def test_a_damaged_trial_is_explained_before_anything_is_served(
    run, tmp_path, file, content, message
):
    folder = shutil.copytree(run / "2", tmp_path / "damaged")
    (folder / file).unlink()
    if content:
        (folder / file).write_text(content)
    with pytest.raises(InputError, match=message):
        Viewer(folder, port=0)


def test_choosing_another_trial_shows_it_and_a_damaged_one_is_reported_as_text(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "a&b")
    shutil.copytree(folder / "2", folder / "11", ignore=shutil.ignore_patterns("*.xml"))
    with Viewer(folder, port=0) as viewer:
        for name in ("10", "11"):
            viewer._choice.value, viewer._solids.value = name, True
            viewer.update(0.0)
        viewer._slider.value = 0.2
        viewer.update(0.0)
        assert viewer._choice.value == "10"
        assert "board 1 on box: 4.9 N" in viewer._readout.content
        assert "a&amp;b" in viewer._complaint.content


def test_a_request_for_a_public_link_opens_no_tunnel(run, monkeypatch):
    tunnels = []
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *args: tunnels.append(args))
    with Viewer(run, port=0) as viewer:
        viewer._server.request_share_url()
    assert tunnels == []


@pytest.fixture
def served(run):
    """The `view` command's process, and the address that it printed."""
    command = [sys.executable, "-m", "shelftwin", "view", run, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[1]
        finally:
            process.kill()


def marks(page):
    """The mean place of the orange box in the picture, and the pixels of the path and the goal."""
    red, green, blue = imageio.imread(page.screenshot())[150:, :450, :3].astype(int).T
    box = np.argwhere((red > green + 30) & (green > blue + 50))
    path, goal = (red > blue + 40) & (blue > green + 30), green > np.maximum(red, blue) + 12
    return box.mean(axis=0) if len(box) else None, path.sum(), goal.sum()


def once(page, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition(*(seen := marks(page))):
        assert time.monotonic() < deadline, seen
    return seen


def scrub(page, seconds, readout):
    """Type a time until its readout shows: a page that is still loading may lose the first."""
    deadline = time.monotonic() + PATIENCE
    while not page.get_by_text(readout).is_visible():
        assert time.monotonic() < deadline, page.inner_text("body")
        for value in (seconds + 0.01, seconds):
            page.get_by_role("textbox").fill(f"{value:g}")
        page.wait_for_timeout(500)


def test_in_a_browser_the_trial_can_be_scrubbed_orbited_and_played(served, open_page):
    process, url = served
    listening = psutil.Process(process.pid).net_connections()
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
    page = open_page(f"{url}/?fixedDpr=0.5")
    page.set_viewport_size({"width": 780, "height": 480})
    page.set_default_timeout(1000 * PATIENCE)
    clock = page.get_by_role("textbox")
    scrub(page, 0.2, "board 1 on box: 9.8 N")
    start, _, _ = once(page, lambda box, path, goal: box is not None and min(path, goal) > 2)

    scrub(page, HELD, "right handle on box")
    held, _, _ = once(page, lambda box, *_: box is not None and np.hypot(*box - start) > 2)

    page.mouse.move(300, 400)
    page.mouse.down()
    page.mouse.move(330, 400)
    page.mouse.up()
    once(page, lambda box, *_: box is not None and np.hypot(*box - held) > 2)

    page.get_by_label("Play").click()
    expect(clock).not_to_have_value(f"{HELD:g}", timeout=1000 * PATIENCE)

    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0
