import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import shelftwin as st
from shelftwin.cli import main
from shelftwin.evaluation.arranging import planning
from shelftwin.evaluation.arranging.execution import run_arrangement
from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.jobs.outputs import Outputs
from shelftwin.evaluation.jobs.rigs import ArmsRig
from shelftwin.twin.planning.transit import NoTransit

SCENE = """
[[item]]
name = "tea"
place = "1,0.17"
size = [0.12, 0.16, 0.12]
[[item]]
name = "<rice>"
place = "1,-0.17"
mass = 0.6
[[item]]
name = "salt"
place = "2,0.17"
size = [0.10, 0.18, 0.11]
"""
HEADER = "item,goal_level,goal_y,goal_yaw_deg\n"
RING = HEADER + "tea,1,-0.17,0\n<rice>,2,0.17,0\nsalt,1,0.17,10\n"


def shelf_of(**places):
    return st.Scene(items=tuple(st.Item(name, place) for name, place in places.items()))


def planned(scene, **places):
    goals = {name: scene.moving(name).parse_place(place) for name, place in places.items()}
    return st.plan_arrangement(st.Skill.bundled(), scene, goals)


def command(verb, folder, goals, *more):
    (folder / "scene.toml").write_text(SCENE)
    (folder / "goals.csv").write_text(goals)
    inputs = ["--scene", f"{folder}/scene.toml", "--arrange", f"{folder}/goals.csv"]
    return main([verb, *inputs, *more, "-o", f"{folder}/out"])


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    assert command("run", folder, RING) == 0
    return folder / "out"


@pytest.mark.xdist_group("ring")
class TestARingOfThree:
    def test_it_takes_four_moves_and_every_box_ends_at_its_goal(self, ring):
        report = report_in(ring)
        trials, job = report["trials"], report["arrangement"]
        assert [trial["parks"] for trial in trials] == [True, False, False, False]
        assert trials[0]["item"] == trials[-1]["item"]
        ends = {"tea": (-0.17, 0.18), "<rice>": (0.17, 0.38), "salt": (0.17, 0.175)}
        for item, (y, z) in ends.items():
            assert job["boxes"][item]["pose"][:3] == pytest.approx([0.72, y, z], abs=0.005)
        seconds = sum(np.load(ring / trial["id"] / "trace.npz")["time"][-1] for trial in trials)
        assert job["moves_per_hour"] == pytest.approx(4 * 3600 / seconds, rel=1e-3)

    def test_each_trace_begins_where_the_one_before_ended(self, ring):
        traces = [np.load(ring / f"{number}/trace.npz") for number in range(1, 5)]
        for before, after in pairwise(traces):
            last, first = before["qpos"][-1], after["qpos"][0]
            assert first[:14] == pytest.approx(last[:14], abs=1e-4)
            boxes = (sorted(row[14:].reshape(3, 7).round(3).tolist()) for row in (first, last))
            assert np.allclose(*boxes, atol=2e-3)
            assert after["path_phase"][0] == "transit"

    def test_the_page_names_the_scene_and_where_each_box_is(self, ring, open_page):
        page = open_page(ring / "report.html")
        assert "Scene: scene.toml" in page.inner_text("main")
        assert "moves an hour" in page.inner_text(".tiles")
        assert "<rice>\tlevel 1, y -0.17 m\tlevel 2, y 0.17 m" in page.inner_text("table")


def test_plan_writes_the_moves_and_runs_none(tmp_path):
    assert command("plan", tmp_path, HEADER + "tea,2,-0.17,0\nsalt,2,0.17,0\n") == 0
    (move,) = report_in(tmp_path / "out")["trials"]
    assert (move["item"], move["seconds"]["execute"]) == ("tea", 0)
    assert st.read_poses(tmp_path / "out/1.csv").position[-1, 1] == pytest.approx(-0.17, abs=1e-4)


def test_a_box_that_only_stands_in_front_is_parked_and_put_back():
    deep = st.Shelf(front=0.55, depth=0.4, inset=0.07, levels=(0.12, 0.32), top=0.52)
    items = st.Item("back", "board_1,0,0,0.14"), st.Item("front", "1,0")
    job = planned(st.Scene(shelf=deep, items=items), back="2,0")
    assert [move.item for move in job.moves] == ["front", "back", "front"]
    assert job.moves[-1].plan.goal.position == pytest.approx([0.62, 0, 0.18])


@pytest.mark.parametrize(
    ("goals", "item", "cause"),
    [
        ({"tea": "1,-0.2"}, "tea", "rice stays there"),
        ({"tea": "2,0", "rice": "2,0.1"}, "rice", "tea is to go there too"),
        ({"tea": "0.72,0,0.6,1,0,0,0", "rice": "2,0"}, "tea", "rest on nothing"),
        ({"rice": "2,0.55"}, "rice", "at its goal"),
        ({"tea": "2,0.101", "rice": "2,-0.101"}, "tea", "leave more room"),
    ],
)
def test_an_impossible_job_is_refused_with_the_item_and_the_cause(goals, item, cause):
    with pytest.raises(st.Refusal, match=f"^{item} cannot go to .*{cause}") as refusal:
        planned(shelf_of(tea="1,0.2", rice="1,-0.2"), **goals)
    assert refusal.value.item == item


def test_a_swap_with_nowhere_to_park_is_refused():
    shelf = st.Shelf(levels=(0.12,), top=None, length=0.56)
    with pytest.raises(st.Refusal, match="rice must make way, and there is no free place"):
        planned(
            replace(shelf_of(tea="1,0.17", rice="1,-0.17"), shelf=shelf),
            tea="1,-0.17",
            rice="1,0.17",
        )


def test_nothing_moves_if_the_last_move_cannot_be_made(tmp_path):
    scene = st.Scene(items=(st.Item("tea", "1,0.2"), st.Item("lead", "1,-0.2", mass=30)))
    goals = {"tea": scene.place(2, 0.2), "lead": scene.place(2, -0.2)}
    outcome = st.arrange(st.Skill.bundled(), scene, goals, tmp_path)
    assert (outcome.status, outcome.trials[0]["item"]) == ("refused", "lead")
    assert "30 kg" in outcome.reason
    assert not list(tmp_path.rglob("trace.npz"))


def test_a_nudged_neighbour_fails_the_move_and_the_job_says_where_every_box_is(tmp_path):
    scene = shelf_of(tea="1,0.2", rice="2,-0.3")
    goals = {"tea": scene.place(2, 0.0), "rice": scene.place(3, 0.0)}
    nearer = {"rice": scene.place(2, -0.215)}
    outcome = st.arrange(st.Skill.bundled(), scene, goals, tmp_path, true_starts=nearer)
    (move,) = outcome.trials
    assert (outcome.status, move["item"]) == ("failure", "tea")
    assert "rice" in move["reason"]
    last = st.Trace.load(tmp_path / "1/trace.npz").qpos[-1]
    boxes = report_in(tmp_path)["arrangement"]["boxes"]
    assert [*boxes["tea"]["pose"], *boxes["rice"]["pose"]] == pytest.approx(last[14:], abs=1e-3)


def test_real_arms_are_not_asked_before_the_whole_job_has_passed_in_the_twin(tmp_path):
    asked = []
    scene = replace(
        shelf_of(tea="1,0.2"), safety=st.Limits(tracking_error_deg=0.1, speed_share=0.02)
    )
    rig = ArmsRig(lambda plan, folder: asked.append(plan))
    spec = JobSpec(scene, st.Skill.bundled())
    outcome = run_arrangement(spec, {"tea": scene.place(2)}, Outputs(tmp_path, "run"), rig)
    assert (outcome.status, asked) == ("refused", [])
    assert "rehearsal" in outcome.reason


@pytest.mark.parametrize(
    ("goals", "flag", "message"),
    [
        (HEADER + "tee,1,0,0\n", "", "line 2: the scene has no item 'tee'; did you mean tea?"),
        (HEADER + "tea,1,0,0\ntea,2,0,0\n", "", "line 3: tea has a goal on line 2 too"),
        (HEADER + "tea,9,0,0\n", "", "line 2: the shelf has no level"),
        ("item,level\ntea,1\n", "", "goal_level"),
        (RING, "--resume", "--resume has no effect with --arrange"),
        (RING, "--random=2", "exactly one of these ways"),
        (RING, "--camera=front", "add --see"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, capsys, goals, flag, message):
    assert command("run", tmp_path, goals, *flag.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_job_is_given_up_after_a_few_searches_for_a_transit_have_run_out(monkeypatch):
    searches = []

    def no_way(plan, first, last):
        searches.append(plan)
        raise NoTransit("jog the arms")

    monkeypatch.setattr(planning, "with_transits", no_way)
    with pytest.raises(st.Refusal, match="no free way to it"):
        planned(shelf_of(tea="1,0.2", rice="1,-0.2"), tea="1,-0.2", rice="1,0.2")
    assert len(searches) == 3


def test_the_next_move_leaves_from_wherever_the_planner_ended_the_last():
    job = planned(
        shelf_of(tea="2,-0.35", rice="2,0.233,3.2", salt="1,0"), tea="2,-0.01,-17", salt="3,0"
    )
    assert [move.item for move in job.moves] == ["tea", "salt"]
