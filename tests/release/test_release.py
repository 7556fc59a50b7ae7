"""What shelftwin 0.1.0 wrote still opens. `make.py` made these files with it."""

import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import mujoco
import numpy as np
import pytest

import shelftwin as st
from shelftwin.cli import main
from shelftwin.evaluation.jobs import runner
from shelftwin.twin.execution.trial import saved_plan

HERE = Path(__file__).parent
JOBS = tomllib.loads((HERE / "jobs.toml").read_text())
REPORT = json.loads((HERE / "trial/report.json").read_text())


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """Runs a command on a copy of a half-done job, as a later shelftwin in the same environment."""
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "copy"))
    monkeypatch.setattr(runner, "versions", lambda: REPORT["versions"] | {"shelftwin": "7.0"})
    return lambda job, command: main([*command.split(), "--resume", "--jobs=1", f"-ojobs/{job}"])


def journal_of(job):
    return Path("jobs", job, "journal-limits.jsonl" if job == "limits" else "journal.jsonl")


def test_a_skill_opens_and_bends():
    skill, scene = st.Skill.load(HERE / "skill.json"), st.Scene()
    assert (len(skill.demonstrations), skill.description) == (2, "two synthetic takes")
    path = st.free_path(skill, scene.place(1), scene.place(3))
    assert path.position[-1] == pytest.approx(scene.place(3).position, abs=1e-3)


def test_a_saved_scene_means_what_it_meant():
    scene = st.Scene.load(HERE / "scene.toml")
    assert (scene.box.mass, scene.obstacles[0].position) == (0.4, (0.75, 0.5, 0.05))
    assert (scene.controller.stiffness, scene.controller.turn_stiffness) == (2000, 60)
    assert scene.place(2, 0.1).position == pytest.approx([0.72, 0.1, 0.38])


def test_a_reports_scene_opens():
    scene = st.Scene.from_dict(REPORT["scene"])
    assert replace(scene, controller=st.Gains(), safety=st.Limits()) == st.Scene()


def test_a_plan_opens_and_can_be_followed():
    path = st.read_poses(HERE / "jobs/plan/up.csv")
    plan = st.follow(path, st.Scene.load(HERE / "scene.toml"))
    assert plan.path.position[-1] == pytest.approx([0.72, 0.1, 0.38], abs=1e-3)


def test_a_trace_opens_with_its_plan_and_its_model():
    trace = st.Trace.load(HERE / "trial/trace.npz")
    model = mujoco.MjModel.from_xml_path(str(HERE / "trial/scene.xml"))
    assert trace.qpos.shape == (40, model.nq)
    assert trace.box_pose(-1).position == pytest.approx(
        np.load(HERE / "trial/trace.npz")["qpos"][-1, 14:17]
    )
    plan = saved_plan(HERE / "trial/trace.npz", st.Scene.from_dict(REPORT["scene"]))
    assert plan.goal.position.tolist() == REPORT["trials"][0]["goal"][:3]


@pytest.mark.parametrize("job", JOBS)
def test_a_half_done_job_keeps_its_results_and_does_the_rest(resume, job):
    before = journal_of(job).read_text()
    assert resume(job, JOBS[job]) in (0, 1)
    after = journal_of(job).read_text()
    keys = [json.loads(line)["key"] for line in after.splitlines()[1:]]
    assert after.startswith(before)
    assert len(keys) == len(set(keys)) > 1
    assert json.loads(Path("jobs", job, "report.json").read_text())["trials"]


@pytest.mark.parametrize(
    ("job", "was", "now"),
    [
        ("plan", "--speed 1.5", "--speed 1.4"),
        ("plan", "--skill skill.json", ""),
        ("plan", "--scene scene.toml", ""),
        ("plan", "plan ", "run "),
        ("free", "--random 2", "--random 3"),
        ("run", "run", "run --video"),
        ("run", "run", "run --scene soft.toml"),
        ("sweep", "sweep", "sweep --vary mass=10"),
        ("benchmark", "dmp", "promp"),
    ],
)
def test_another_job_is_still_refused(resume, capsys, job, was, now):
    Path("soft.toml").write_text("[controller]\nstiffness = 1234")
    assert resume(job, JOBS[job].replace(was, now)) == 2
    assert "begun with other tasks, options" in capsys.readouterr().err
