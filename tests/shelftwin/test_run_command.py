import json
from functools import partial

import mujoco
import numpy as np
import pytest

import shelftwin as st
from shelftwin.cli import main
from shelftwin.evaluation.jobs import attempt as runs
from shelftwin.evaluation.jobs import batch
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.rigs import ArmsRig
from shelftwin.twin.rendering import video

TASKS = """id,start_level,start_y,start_yaw_deg,goal_level,goal_y,goal_yaw_deg
up & away,1,0,0,2,0.1,10
off,1,0,0,2,0.9,0
"""


def trials_in(folder):
    return json.loads((folder / "report.json").read_text())["trials"]


@pytest.fixture
def small_videos(monkeypatch):
    monkeypatch.setattr(video, "RATE", 1)
    monkeypatch.setattr(video, "open_film", partial(video.open_film, rate=1))
    monkeypatch.setattr(video, "write_video", partial(video.write_video, size=(160, 120)))


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """The output folder of a run with one success and one refusal."""
    folder = tmp_path_factory.mktemp("run")
    (folder / "tasks.csv").write_text(TASKS)
    assert main(["run", "--tasks", f"{folder}/tasks.csv", "--jobs", "1", "-o", str(folder)]) == 1
    return folder


@pytest.mark.xdist_group("ran")
class TestOneRun:
    def test_the_report_has_each_trials_outcome(self, ran):
        up, off = trials_in(ran)
        assert (up["status"], up["reason"], off["status"]) == ("success", "", "refused")
        assert off["reason"]
        assert min(up["seconds"]["plan"], up["seconds"]["execute"]) > 0
        assert ["box", "board 2"] in [contact["parts"] for contact in up["contacts"]]
        assert not (ran / "off/trace.npz").exists()

    def test_plain_mujoco_replays_the_trace_onto_the_goal(self, ran):
        model = mujoco.MjModel.from_xml_path(str(ran / "up & away/scene.xml"))
        data, trace = mujoco.MjData(model), np.load(ran / "up & away/trace.npz")
        data.qpos, data.qvel = trace["qpos"][0], trace["qvel"][0]
        for torque in trace["ctrl"]:
            data.ctrl = torque
            mujoco.mj_step(model, data)
        assert data.qpos[14:17] == pytest.approx([0.72, 0.1, 0.38], abs=0.005)

    def test_workers_give_the_same_trials_bit_for_bit(self, ran, tmp_path):
        main(["run", "--tasks", f"{ran}/tasks.csv", "--jobs", "2", "-o", str(tmp_path)])
        for one, two in zip(trials_in(ran), trials_in(tmp_path), strict=True):
            assert one | {"seconds": 0} == two | {"seconds": 0}
        one, two = (np.load(folder / "up & away/trace.npz") for folder in (ran, tmp_path))
        assert np.array_equal(one["qpos"], two["qpos"])

    def test_a_given_path_is_carried_out_and_with_no_gl_only_the_video_is_lost(
        self, ran, tmp_path, monkeypatch, capsys
    ):
        lines = (ran / "up & away/plan.csv").read_text().splitlines()
        bare = [",".join(line.split(",")[:8]) for line in lines]
        (tmp_path / "path.csv").write_text("\n".join(bare))
        monkeypatch.setenv("MUJOCO_GL", "off")
        assert main(["run", "--plan", f"{tmp_path}/path.csv", "--video", "-o", str(tmp_path)]) == 0
        assert "no video" in capsys.readouterr().out
        end = np.load(tmp_path / "1/trace.npz")["qpos"][-1, 14:17]
        assert end == pytest.approx([0.72, 0.1, 0.38], abs=0.005)


def test_the_demo_writes_a_video_a_plot_and_a_page_that_stands_alone(
    tmp_path, small_videos, open_page, capsys
):
    assert main(["demo", "-o", str(tmp_path / "demo")]) == 0
    assert "synthetic" in capsys.readouterr().out
    assert (tmp_path / "demo/plot.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "demo/1/video.mp4").read_bytes()[4:8] == b"ftyp"

    shown = open_page((tmp_path / "demo/report.html").rename(tmp_path / "mailed.html"))
    assert "1 of 1" in shown.inner_text(".tiles")
    assert "left handle and box" in shown.inner_text("details")
    shown.wait_for_function("document.querySelector('video').duration > 5")
    shown.locator("details img").scroll_into_view_if_needed()
    shown.wait_for_function("[...document.images].every(each => each.naturalWidth > 0)")


def test_a_bug_in_one_task_is_reported_and_spares_the_others(tmp_path, monkeypatch):
    def plan_task(method, skill, scene, start, goal, options):
        raise ZeroDivisionError if goal.position[1] > 0 else st.Refusal("no way")

    monkeypatch.setattr(runs, "plan_task", plan_task)
    scene = st.Scene()
    tasks = [st.Task(str(y), scene.place(1), scene.place(2, y)) for y in (0.1, 0)]
    hit, other = st.run(st.Skill.bundled(), scene, tasks, tmp_path, jobs=1)
    assert (hit["status"], other["reason"]) == ("failure", "no way")
    assert "ZeroDivisionError" in hit["reason"]
    assert "in plan_task" in hit["traceback"]


def test_a_users_planner_may_rely_on_the_scene(tmp_path):
    class Cautious:
        def __init__(self, skill):
            pass

        def path(self, start, goal, scene):
            raise st.Refusal(f"{scene.box.mass:g} kg is too much")

    scene = st.Scene()
    tasks = st.random_tasks(scene, 1, seed=0)
    (trial,) = st.run(st.Skill.bundled(), scene, tasks, tmp_path, method=Cautious)
    assert trial["reason"] == "1 kg is too much"


def test_real_arms_stop_at_the_first_task_that_goes_wrong_and_keep_earlier_logs(tmp_path):
    asked = []

    def decline(plan, folder):
        asked.append(folder)
        raise st.Refusal("not confirmed")

    (tmp_path / "a").mkdir()
    (tmp_path / "a/trace.npz").write_text("yesterday")
    scene = st.Scene()
    tasks = [st.Task(name, scene.place(1), scene.place(2)) for name in "ab"]
    spec = runs.JobSpec(scene, st.Skill.bundled())
    batch.run_on_arms(spec, tasks, Outputs(tmp_path, "run"), ArmsRig(decline))
    first, second = trials_in(tmp_path)
    assert asked == [tmp_path / "a"]
    assert (first["reason"], second["status"]) == ("not confirmed", "refused")
    assert (tmp_path / "a.old/trace.npz").read_text() == "yesterday"
