import os
import subprocess
import sys

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.evaluation.tasks import Task, by_id, parse_place, random_tasks, read_tasks
from shelftwin.twin.planning.grasping import can_hold
from shelftwin.twin.scene.cell import Box, Scene
from shelftwin.twin.scene.fixtures import UNIT_CUBE

SCENE = Scene()
HEADER = "id,start_level,start_y,start_yaw_deg,goal_level,goal_y,goal_yaw_deg\n"


def place(pose):
    return [*pose.position, pose.rotation.as_euler("xyz", degrees=True)[2]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,0", [0.72, 0, 0.18, 0]),
        ("3, -0.2, 30", [0.72, -0.2, 0.58, 30]),
        ("(2.0,−0.1)", [0.72, -0.1, 0.38, 0]),
        ("-0.5,1e-1,0.3,0.707,0,0,-0.707", [-0.5, 0.1, 0.3, -90]),
    ],
)
def test_a_place_is_a_level_or_a_pose(text, expected):
    assert place(parse_place(text, SCENE)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a place"),
        ("2", "not a place"),
        ("1,0,0,0", "not a place"),
        ("1,nan", "not a place"),
        ("top,0", "no level or surface 'top'"),
        ("0,0", "no level 0"),
        ("4,0", "from 1 to 3"),
        ("1.5,0", "whole number"),
        ("1,1e300", "metres"),
        ("0.7,0,0.2,0,0,0,0", "length 0"),
        ("1,0,0,0,0.72,0,0.18", "the order is x,y,z,qw"),
    ],
)
def test_a_bad_place_says_what_is_wrong(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_place(text, SCENE)


@pytest.mark.parametrize(
    "content",
    [
        (HEADER + "007,1,0.1,0,3,-0.2,30.5\n").encode(),
        ("Monday\r\n" + HEADER.replace(",", ";") + "007;1;0,1;0;3;-0,2;30,5\r\n;;\r\n").encode(
            "utf-16"
        ),
        b"Goal Y,goal_level,goal_yaw_deg,ID,start_y,start_level,start_yaw_deg,note\n"
        b"-0.2,3.0,30.5,007,0.1,1,0,fragile\n",
    ],
)
def test_a_tasks_file_is_read_as_people_save_it(tmp_path, content):
    (tmp_path / "tasks.csv").write_bytes(content)
    (task,) = read_tasks(tmp_path / "tasks.csv", SCENE)
    assert task.id == "007"
    assert place(task.start) == pytest.approx([0.72, 0.1, 0.18, 0])
    assert place(task.goal) == pytest.approx([0.72, -0.2, 0.58, 30.5])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,1,0,0,2,0,0", "line 2 too"),
        ("b,1,0,0,9,0,0", "no level 9"),
        ("b,1,left,0,2,0,0", "start_y"),
        ("b,1,0,0,2", "goal_y is empty"),
        ("../b,1,0,0,2,0,0", "cannot name a file"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, cause):
    (tmp_path / "tasks.csv").write_text(f"{HEADER}a,1,0,0,2,0,0\n{row}\n")
    with pytest.raises(InputError, match=rf"tasks\.csv, line 3: .*{cause}"):
        read_tasks(tmp_path / "tasks.csv", SCENE)


@pytest.mark.parametrize(
    "name", ["", ".", "..", "/etc", "a/b", "a\\b", "C:", "a\n", "NUL", "report.json", "é" * 101]
)
def test_an_id_that_is_no_safe_file_name_is_refused(name):
    with pytest.raises(InputError, match="cannot name a file"):
        Task(name, SCENE.place(1), SCENE.place(2))


def test_tasks_need_ids_of_their_own():
    with pytest.raises(InputError, match="2 tasks have the id '1'"):
        by_id(random_tasks(SCENE, 1, seed=0) * 2)


def test_random_tasks_fill_the_protocols_ranges():
    tasks = random_tasks(SCENE, 300, seed=4)
    for end in ("start", "goal"):
        _, y, z, yaw_deg = np.array([place(getattr(task, end)) for task in tasks]).T
        assert set(z.round(6)) == {0.18, 0.38, 0.58}
        assert [y.min(), y.max()] == pytest.approx([-0.25, 0.25], abs=0.01)
        assert [yaw_deg.min(), yaw_deg.max()] == pytest.approx([-45, 45], abs=2)


def test_a_seed_gives_the_same_places_at_any_count_and_in_either_condition():
    combined = random_tasks(SCENE, 9, seed=4)
    for task, other in zip(random_tasks(SCENE, 3, 4, "translational"), combined, strict=False):
        assert place(task.goal) == [*other.goal.position, 0]
    assert random_tasks(SCENE, 2, seed=4) == combined[:2] != random_tasks(SCENE, 2, seed=5)


def test_the_default_scene_draws_what_the_first_release_drew():
    rng = np.random.default_rng(7)
    for task in random_tasks(SCENE, 200, seed=7):
        for pose in (task.start, task.goal):
            level, (y, yaw) = rng.integers(3), rng.uniform(-1, 1, size=2)
            assert place(pose) == pytest.approx([0.72, 0.25 * y, 0.18 + 0.2 * level, 45 * yaw])


def test_random_places_in_a_kallax_are_in_its_cubbies_and_can_be_held():
    scene = Scene.load("kallax")
    poses = [pose for task in random_tasks(scene, 4, seed=3) for pose in (task.start, task.goal)]
    assert len({scene.surface_under(pose).name for pose in poses}) >= 3
    for pose in poses:
        corners = pose.position + pose.rotation.apply(UNIT_CUBE * scene.box.size)
        in_a_cubby = ((abs(corners[:, 1]) > 0.0075) & (abs(corners[:, 1]) < 0.3425)).all()
        assert in_a_cubby or corners[:, 2].min() == pytest.approx(0.765)
        assert can_hold(scene, pose)


def test_a_box_that_fits_nowhere_cannot_be_drawn_and_one_too_heavy_is_left_to_the_planner():
    with pytest.raises(InputError, match="fits on no surface"):
        random_tasks(Scene(box=Box(size=(0.12, 0.2, 0.3))), 1, seed=0)
    assert len(random_tasks(Scene(box=Box((0.1, 0.2, 0.1), mass=20)), 3, seed=0)) == 3


def test_a_tasks_file_holds_named_surfaces_and_full_poses_row_by_row(tmp_path):
    (tmp_path / "tasks.csv").write_text(
        "id,start_surface,start_y,start_yaw_deg,"
        "goal_level,goal_yaw_deg,goal_x,goal_y,goal_z,goal_qw,goal_qx,goal_qy,goal_qz\n"
        "a,kallax:1,0.01,5,,,0.8,-0.17,0.45,0.9962,0,0,0.0872\n"
        "b,2,0,0,kallax:3,-5,,0,,,,,\n"
    )
    a, b = read_tasks(tmp_path / "tasks.csv", Scene.load("kallax"))
    assert place(a.start) == pytest.approx([0.75, 0.185, 0.10, 5])
    assert place(a.goal) == pytest.approx([0.8, -0.17, 0.45, 10], abs=0.01)
    assert place(b.start) == pytest.approx([0.75, -0.175, 0.10, 0])
    assert place(b.goal) == pytest.approx([0.75, 0.175, 0.45, -5])


def test_a_pose_in_mid_air_is_named_by_its_file_and_line(tmp_path, caplog):
    header = "id,start_level,start_y,start_yaw_deg,goal_x,goal_y,goal_z,goal_yaw_deg\n"
    (tmp_path / "tasks.csv").write_text(f"{header}a,1,0,0,0.72,0,0.42,0\n")
    read_tasks(tmp_path / "tasks.csv", SCENE)
    assert "tasks.csv, line 2: the goal rests on nothing" in caplog.text
    assert "board 2; set its z to 0.38" in caplog.text


def test_a_place_typed_scalar_last_gets_a_hint_of_the_order(caplog):
    parse_place("0.72,0,0.18,0,0,0,1", SCENE)
    assert "scalar first; if yours is last, as in ROS, write 0.72,0,0.18,1,0,0,0" in caplog.text
    with pytest.raises(InputError, match=r"write 0\.72,0,0\.18,0\.9659,0,0,0\.259"):
        parse_place("0.72,0,0.18,0,0,0.259,0.966", SCENE)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("{a},,mm,deg,,mm,deg\n", "line 3: .*units"),
        (",,mm,deg,,mm,deg\n{a}", "line 2: this row of units gives start_y in mm"),
        ("-,-,-,-,-,-,-\n{a}", "line 2: .*units"),
        ("{a}Total,,0.1,,,0.2,\n", "line 3: .*sums up"),
        ("{a}{b}Total,3,0.1,0,5,0.2,0\n", "line 4: .*sums up"),
        ("{a}{b},3,0.1,0,5,0.2,0\n", "line 4: .*sums up"),
        ("{a}2 tasks,,,,,,\n", "line 3: .*totals"),
    ],
)
def test_a_row_of_units_or_totals_is_called_that(tmp_path, rows, message):
    rows = rows.format(a="a,1,0.1,0,2,0.2,0\n", b="b,2,0,0,3,0,0\n")
    (tmp_path / "tasks.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match=message):
        read_tasks(tmp_path / "tasks.csv", SCENE)


def test_a_row_of_the_right_units_is_passed_over(tmp_path):
    (tmp_path / "tasks.csv").write_text(f"{HEADER},,[m],[deg],,[m],[deg]\na,1,0,0,2,0,0\n")
    assert [task.id for task in read_tasks(tmp_path / "tasks.csv", SCENE)] == ["a"]


def test_an_id_with_an_accent_names_its_file_in_an_ascii_locale(tmp_path):
    (tmp_path / "tasks.csv").write_text(f"{HEADER}café,1,0,0,1,0.1,0\n", encoding="utf-8")
    ascii_only = {"LANG": "C", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = ["plan", "--tasks", tmp_path / "tasks.csv", "--jobs=1", "-o", tmp_path / "out"]
    subprocess.run(
        [sys.executable, "-m", "shelftwin", *words], env=os.environ | ascii_only, check=True
    )
    assert "café.csv".encode() in os.listdir(bytes(tmp_path / "out"))  # noqa: PTH208
