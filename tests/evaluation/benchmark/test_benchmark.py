import csv
import json

import numpy as np
import pytest

from shelftwin.cli import main
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import PoseTrajectory
from shelftwin.evaluation.benchmark.protocol import Entry, Protocol, measure
from shelftwin.evaluation.benchmark.results import Estimate
from shelftwin.evaluation.benchmark.run import benchmark
from shelftwin.evaluation.benchmark.tables import (
    TabulatedResults,
    ablation_table,
    comparisons_table,
)
from shelftwin.evaluation.reports.tables import Table, as_csv
from shelftwin.evaluation.tasks import Task
from shelftwin.gmm import bundled
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.skill import Skill
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Obstacle, Scene

pytestmark = pytest.mark.xdist_group("benchmark")

SKILL, SCENE = Skill.bundled(), Scene()
PUBLISHED = ("gmm", "gmm-means", "dmp", "tpgmm", "promp")
ODD_NAME = "=<b>1_$x^$ & 50%|"


def measured(protocol):
    """The results without their files, which take longer to draw than the trials take to run."""
    trials = [measure(protocol, entry) for entry in protocol.entries().values()]
    return TabulatedResults(protocol, trials)


def rows_of(file):
    with file.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def papers():
    return measured(Protocol(SKILL, SCENE, PUBLISHED, trials=30, seed=11))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A whole run on two workers, with a planner that exists nowhere but in this function."""

    class Sliding:
        name = ODD_NAME

        def __init__(self, skill):
            pass

        def path(self, start, goal, scene):
            if goal.position[2] < start.position[2]:
                raise Refusal("<script>throw 1</script> never down")
            return PoseTrajectory(
                [0, 4], [start.position, goal.position], [start.quat_wxyz, goal.quat_wxyz]
            )

    folder = tmp_path_factory.mktemp("benchmark")
    methods = ("gmm", "gmm-means")
    benchmark(SKILL, SCENE, folder, methods=methods, planners=[Sliding], trials=8, seed=3, jobs=2)
    return folder


def test_every_method_succeeds_in_training(papers):
    assert [papers.row("training", method).paths.success.value for method in PUBLISHED] == [1] * 5


def test_every_method_succeeds_in_training_on_the_real_take_in_its_scene(shared):
    folder = shared / "recordings/demos/box_shelving"
    skill, scene = fit_skill([read_poses(folder / "demo_0.csv")]), Scene.load(folder / "scene.toml")
    results = measured(Protocol(skill, scene, PUBLISHED, trials=1))
    assert [results.trials_of("training", method)[0]["reason"] for method in PUBLISHED] == [""] * 5


@pytest.mark.parametrize("condition", ["translational", "combined"])
def test_the_methods_are_in_the_papers_order(papers, condition):
    rate = {method: papers.row(condition, method).paths.success for method in PUBLISHED}
    assert rate["gmm"].low > max(rate["tpgmm"].high, rate["promp"].high)
    assert rate["gmm"].value > rate["gmm-means"].value
    for jerk in ("linear_jerk_m_s3", "angular_jerk_deg_s3"):
        assert papers.difference(condition, jerk, "gmm-means", "gmm").low > 0


def test_gmms_boundary_errors_are_below_the_published_ones(papers):
    for row in (row for row in papers.rows if row.method == "gmm"):
        for name in ("start_error_mm", "start_error_deg", "goal_error_mm", "goal_error_deg"):
            assert row.paths.means[name].value < row.published[name]


def test_gmm_fails_on_just_the_downward_tasks(papers):
    for trial in papers.trials_of("combined", "gmm"):
        assert (trial["status"] == "failure") == (trial["goal"][2] < trial["start"][2])


def test_a_comparison_counts_the_tasks_that_only_one_method_did(papers):
    ours, theirs = (
        [t["status"] for t in papers.trials_of("combined", m)] for m in ("promp", "gmm")
    )
    pairs = list(zip(ours, theirs, strict=True))
    only = pairs.count(("success", "failure")), pairs.count(("failure", "success"))
    _, first, second, *cells, _ = comparisons_table(papers).rows[-1]
    assert (first, second, *cells[:2]) == ("promp", "gmm", *map(str, only))
    assert cells[2].startswith(f"{100 * (only[0] - only[1]) / 30:.0f} [-")


def test_a_mean_has_an_interval_only_where_its_values_can_carry_one():
    small = measured(Protocol(SKILL, SCENE, ("gmm", "gmm-means"), trials=2))
    assert not any("[" in cell for row in ablation_table(small).rows for cell in row[3:])
    skewed = [0.1] * 19 + [50.0]
    assert Estimate.mean_of(skewed) == Estimate(np.mean(skewed))
    assert Estimate.mean_of(skewed, signed=True).low < 0 < Estimate.mean_of(range(20)).low


def test_a_cell_with_no_shelf_and_turned_furniture_is_benchmarked(tmp_path):
    benches = tuple(
        Obstacle((0.3, 0.5, 0.04), (0.7, y, z), name, rpy_deg=(0, 0, 50 * y))
        for name, y, z in (("low", -0.3, 0.15), ("high", 0.3, 0.3))
    )
    scene = Scene(shelf=None, obstacles=benches)
    results = benchmark(SKILL, scene, tmp_path / "out", methods=["gmm"], trials=6, jobs=1)
    assert results.row("combined", "gmm").paths.succeeded > 0
    assert "not made in this scene" in " ".join(str(results).split())
    assert (tmp_path / "out" / "report.html").read_text().count("<img") >= 6


def test_two_workers_give_the_figures_of_one(folder):
    alone = measured(Protocol(SKILL, SCENE, ("gmm", "gmm-means"), trials=8, seed=3))
    report = json.loads((folder / "report.json").read_text())
    shared = [(t["status"], t["metrics"]) for t in report["trials"] if t["method"] != ODD_NAME]
    assert shared == [(trial["status"], trial["metrics"]) for trial in alone.trials]


def test_a_users_planner_is_judged_like_ours_and_its_refusals_count_against_it(folder):
    trials = [row for row in rows_of(folder / "trials.csv") if row["method"] == f"'{ODD_NAME}"]
    for trial in trials:
        rise = round(float(trial["goal_z"]) - float(trial["start_z"]), 3)
        assert trial["status"] == ("success", "failure", "refused")[int(np.sign(rise))]
    statuses = [trial["status"] for trial in trials if trial["condition"] == "combined"]
    row = rows_of(folder / "results.csv")[-1]
    assert int(row["paths_refused"]) == statuses.count("refused") > 0
    assert float(row["paths_success"]) == statuses.count("success") / 8 > 0


def test_the_page_opens_offline_with_its_pictures_and_the_published_figures(folder, open_page):
    page = open_page(folder / "report.html")
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == 10 and min(widths) > 1000
    text = page.inner_text("body")
    assert all(part in text for part in (ODD_NAME, "synthetic", "0.79 / 0.07", "637.80"))
    page.click(f"summary:has-text('{ODD_NAME}')")
    assert page.get_by_text("<script>throw 1</script> never down").last.is_visible()


def test_physics_carries_out_what_it_can_and_counts_the_rest_as_refused():
    protocol = Protocol(SKILL, SCENE, ("gmm-scene", "gmm", "tpgmm"), 1, seed=2, physics=True)
    results = measured(protocol)
    (task,) = protocol.tasks("combined")
    assert task.goal.position[2] < task.start.position[2]
    done = [results.row("combined", name).physics for name in protocol.names]
    assert [(each.succeeded, each.refused) for each in done] == [(1, 0), (0, 1), (0, 1)]
    means = results.row("training", "gmm").physics.means
    assert means["position_error_mm"].value < 5 and means["slip_mm"].value < 2
    assert means["peak_contact_force_n"].value > 9.81 / (2 * 0.8)
    assert "Physics" in str(results)


def test_a_path_that_fails_is_not_mended_into_a_success_in_physics():
    protocol = Protocol(SKILL, SCENE, ("gmm-means",), physics=True)
    level = Task("1", SCENE.place(2, 0.1), SCENE.place(2, -0.1))
    trial = measure(protocol, Entry("translational", "gmm-means", level))
    assert "hits board 2" in trial["reason"]
    assert trial["physics"] == {"status": "refused", "reason": trial["reason"], "metrics": {}}


def test_the_command_takes_a_scene_demonstrations_and_a_planner_file(tmp_path, capsys):
    (tmp_path / "low.toml").write_text("[shelf]\nlevels = [0.12]\ntop = false\n")
    (tmp_path / "mine.py").write_text(
        "from shelftwin.evaluation.methods import GMM\nclass Mine(GMM): pass"
    )
    asked = ["--scene", tmp_path / "low.toml", "--planner", f"{tmp_path}/mine.py:Mine"]
    asked += ["--demos", *bundled.FILES[:2], "--method", "dmp", "--trials", 2, "--jobs", 1]
    assert main(["benchmark", *map(str, asked), "-o", str(tmp_path / "out")]) == 0
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["methods"] == ["dmp", "Mine"]
    assert "synthetic_2.csv" in report["demonstrations"]
    assert {trial["goal"][2] for trial in report["trials"][2:]} == {0.18}
    assert "100 [34, 100]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--method", "gmn"], "did you mean gmm"),
        (["--method", "gmm", "--method", "gmm"], "two methods are called"),
        (["--skill", "a.json", "--demos", "a.csv"], "--skill has no effect"),
    ],
)
def test_bad_input_stops_the_command_before_it_writes(tmp_path, capsys, arguments, cause):
    assert main(["benchmark", *arguments, "-o", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_users_words_stay_words_in_every_format():
    table = Table("T", ["Method", "Miss, mm"], [[ODD_NAME, "1"]], 1, "note")
    assert r"=$<$b$>$1\_\$x\textasciicircum{}\$ \& 50\%$|$ & 1 \\" in table.as_latex()
    assert r"| =\<b\>1\_\$x^\$ \& 50%\| | 1 |" in table.as_markdown()
    assert as_csv([{"a": "=1+1", "b": -1}]) == "a,b\n'=1+1,-1\n"
