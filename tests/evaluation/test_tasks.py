import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.evaluation.tasks import Task, by_id, parse_place, random_tasks, read_tasks
from shelftwin.twin.scene.cell import Scene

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
