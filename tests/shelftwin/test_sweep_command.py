import json

import pytest

import shelftwin
from shelftwin.cli import main
from shelftwin.evaluation.sweep import run as sweep


def test_a_sweep_finds_that_a_slippery_box_is_lost(tmp_path, capsys, monkeypatch, open_page):
    monkeypatch.setattr(sweep, "HALVINGS", 3)
    words = "sweep --start 1,0 --goal 1,0.05 --trials 2 --jobs 1 --only --vary friction=0.02:0.05"
    assert main([*words.split(), "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    report = json.loads((tmp_path / "report.json").read_text())
    friction = report["factors"][0]
    assert report["scene"]["box"]["friction"] == 0.8
    assert all(0.02 <= trial["world"]["friction"] <= 0.05 for trial in report["trials"])
    assert (report["success"]["rate"], report["matters_most"]) == (0, "friction")
    # By hand: two handles at about 25 N hold 1 kg down to a coefficient of about 0.2.
    assert 0.1 < friction["low"]["passed"] < 0.4
    assert friction["low"]["reason"]
    assert friction["high"]["failed"] is None
    assert "0 of 2 trials" in printed

    shown = open_page(tmp_path / "report.html")
    assert "friction" in shown.inner_text(".tiles")
    assert report["trials"][0]["reason"] in shown.inner_text("main")
    assert shown.evaluate("document.querySelector('img').naturalWidth") > 0

    monkeypatch.setattr(sweep, "_carry_out", None)  # a finished sweep has nothing left to run
    assert main([*words.split(), "-o", str(tmp_path), "--resume"]) == 0
    assert capsys.readouterr().out == printed


def test_the_first_releases_gains_are_not_called_safe_at_a_real_arms_delay(tmp_path):
    (tmp_path / "old.toml").write_text(
        "[controller]\nstiffness = 2000\ndamping = 160\nrotational_stiffness = 60\n"
        "rotational_damping = 7\nposture_stiffness = 120\nposture_damping = 10\n"
    )
    words = "sweep --start 1,0 --goal 1,0.05 --trials 1 --jobs 1 --only --vary delay=5:5"
    assert main([*words.split(), "--scene", str(tmp_path / "old.toml"), "-o", str(tmp_path)]) == 0
    limit = json.loads((tmp_path / "report.json").read_text())["factors"][0]["high"]
    assert limit["failed"] <= 5


@pytest.mark.parametrize("recipe", ["bench-to-rack", "cartons", "kallax", "torso"])
def test_a_sweep_runs_on_gen3_joints_in_every_recipe(recipe, tmp_path):
    env = shelftwin.ShelfTransferEnv(recipe)
    env.reset(seed=1)  # for a task that one grasp can do
    asked = {"tasks": [shelftwin.Task("a", env.start, env.goal)], "trials": 1, "probes": 0}
    findings = shelftwin.sweep(shelftwin.Skill.bundled(), env.scene, tmp_path, jobs=1, **asked)
    (trial,) = findings.trials
    assert trial["world"]["joints"]["drive"] == "current" and trial["world"]["mass_factor"] != 1
    assert trial["metrics"]["position_error_mm"] < 10, trial["reason"]
