import json

import numpy as np
from matplotlib.image import imread

from shelftwin.cli import main
from shelftwin.gmm import bundled
from shelftwin.gmm.skill import Skill
from tests.recordings import exports as ex


def shelftwin(*words):
    return main([str(word) for word in words])


def test_inspect_says_what_a_file_holds_and_draws_it(tmp_path, capsys):
    points = 1000 * ex.POINTS
    points[10:15, 2] = np.nan
    labels = ["Box:M1", "Box:M2", "Box:M3", r"Box:$\$"]  # a name is text, never a formula
    (tmp_path / "take").write_bytes(ex.c3d(points=points, extra={"LABELS": labels}))
    assert (
        shelftwin("inspect", tmp_path / "take", "--body", "Box", "--plot", tmp_path / "a.png") == 0
    )
    said = capsys.readouterr().out
    for words in ("C3D", "length: mm", "50 Hz", "Box (4)", "0.100 s at 0.20 s", "residual of 0.00"):
        assert words in said
    assert imread(tmp_path / "a.png").std() > 0.05


def test_learn_says_what_it_did_and_draws_the_components(tmp_path, capsys):
    skill, plot = tmp_path / "skill.json", tmp_path / "skill.png"
    assert (
        shelftwin("learn", *bundled.FILES, "-o", skill, "--components", "auto", "--plot", plot) == 0
    )
    assert capsys.readouterr().out.count("transport") == 5
    assert Skill.load(skill).goal.error_to(bundled.GOAL)[0] < 0.005
    assert imread(plot).std() > 0.05


def test_no_output_replaces_a_recording(tmp_path, capsys):
    take = tmp_path / "take.csv"
    take.write_text(ex.motive())
    for command in ("convert", "learn"):
        assert shelftwin(command, take, "-o", take) == 2
    # The shell turns `-o take*.csv` into one output and some inputs.
    assert shelftwin("learn", "-o", take, *bundled.FILES) == 2
    assert take.read_text() == ex.motive()
    assert capsys.readouterr().err.count("take.csv") == 3


def test_two_commands_lead_from_raw_markers_to_a_carried_box(shared, tmp_path):
    markers, skill = (
        shared / "recordings" / "formats" / "vicon_markers.csv",
        tmp_path / "skill.json",
    )
    assert shelftwin("learn", markers, "--body", "boite", "-o", skill) == 0
    assert (
        shelftwin("run", "--skill", skill, "--start", "1,0", "--goal", "2,0", "-o", tmp_path) == 0
    )
    assert json.loads((tmp_path / "report.json").read_text())["trials"][0]["status"] == "success"
