import json
import pickle
import shutil
from contextlib import suppress
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelftwin import assets
from shelftwin.controllers.settings import Gains
from shelftwin.core.errors import InputError
from shelftwin.twin.scene.cell import Arms, Box, Obstacle, Scene, Shelf
from tests.furniture import bookcase

SAMPLE = """format = 1
# my cell, 20 °C
[shelf]
levels = [0.12, 0.35]
top = false

[box]
mass = 1.5

[[obstacle]]
size = [0.1, 0.1, 0.1]
position = [0.5, -0.2, 0.3]
"""
MEANT = Scene(
    shelf=Shelf(levels=(0.12, 0.35), top=None),
    box=Box(mass=1.5),
    obstacles=(Obstacle((0.1, 0.1, 0.1), (0.5, -0.2, 0.3)),),
)
OBSTACLE = "[[obstacle]]\nsize = [0.1, 0.1, 0.1]\nposition = [0.5, 0, 0.3]\n"


def load(folder, text, encoding="utf-8"):
    file = folder / "cell.toml"
    file.write_bytes(text.encode(encoding))
    return Scene.load(file)


def test_the_bundled_file_is_the_default_scene():
    assert Scene.load(assets.FOLDER / "scene.toml") == Scene()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SAMPLE, "utf-8"),
        (SAMPLE.replace("\n", "\r\n"), "utf-8-sig"),
        (SAMPLE, "utf-16"),
        (SAMPLE, "cp1252"),
        (SAMPLE.replace(" = ", "\xa0=\xa0"), "utf-8"),
        (SAMPLE.replace("1.5", '"1.5"').replace("= 1\n", '= "1"\n'), "utf-8"),
        (f"```toml\n{SAMPLE}```\n", "utf-8"),
        (SAMPLE.removeprefix("format = 1"), "utf-8"),
    ],
)
def test_a_file_holds_only_what_differs_however_it_was_saved(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding) == MEANT


def test_a_saved_scene_reads_back_exactly(tmp_path):
    meshes = tmp_path / "Kinova's Ü 🦾"
    meshes.mkdir()
    arms = Arms(meshes=meshes, friction=[[1 / 3] * 7, [1e-7] * 7], payload=(0.1, 0.2))
    scene = Scene(arms, MEANT.shelf, controller=Gains(stiffness=900), obstacles=MEANT.obstacles * 2)
    scene.save(tmp_path / "new" / "cell.toml")
    assert Scene.load(tmp_path / "new" / "cell.toml") == scene


def test_the_mesh_folder_is_found_from_the_file(tmp_path):
    (tmp_path / "2024").mkdir()
    assert load(tmp_path, '[arms]\nmeshes = "2024"').arms.meshes == str(tmp_path / "2024")


@pytest.mark.parametrize(
    ("key", "value"), [("mass", 20.0), ("friction", 0.05), ("size", [0.12, 0.2, 0.3])]
)
def test_a_box_that_cannot_be_moved_is_left_for_the_planner_to_refuse(tmp_path, key, value):
    assert load(tmp_path, f"[box]\n{key} = {value}").box == Box(**{key: value})


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("[box]\nmass = 1\nfrction = 0.5", 3, "no key 'frction'; did you mean 'friction'?"),
        ("[box]\nMASS = 1", 2, "did you mean 'mass'?"),
        ("[box]\nzzz = 1", 2, "size, mass, friction"),
        ("\n[shelve]\nfront = 1", 2, "did you mean 'shelf'?"),
        ("[[obstacles]]\nsize = [1, 1, 1]", 1, "did you mean 'obstacle'?"),
        ("[shelf]\nmass = 2", 2, "move it under [box]"),
        ("mass = 2", 1, "move it under [box]"),
        ("[box]\nformat = 1", 2, "top of the file"),
        ("[controller]\nstifness = 1", 2, "did you mean 'stiffness'?"),
        ("[controller]\ndamping = 50\nstiffness = -1", 3, "controller.stiffness must be"),
        ("# later\nformat = 2\n[robot]", 2, "upgrade shelftwin"),
        ("format = true", 1, "format must be 1"),
        ("[box]\n\n[handle]\nsize = [0.2, 0.01, 0.1]", 4, "raise handle.reach"),
        ("[shelf]\ndepth = 0.3\nlevels = [\n 0.3,\n 0.8,\n]", 3, "raise shelf.top"),
        ("[shelf]\nfront = 620", 2, "lengths are in metres"),
        ("[shelf]\ntop = true", 2, "false for an open shelf"),
        ("[shelf]\nlevels = []", 2, "one or more numbers"),
        ("\nbox.mass = -1", 2, "box.mass must be between"),
        ("\nbox = { mass = inf }", 2, "box.mass must be between"),
        ("[box]\nmass = '2 kg'", 2, "no unit"),
        ("box = 3", 1, "start it with [box]"),
        ("[obstacle]\nsize = [1, 1, 1]", 1, "[[obstacle]]"),
        (OBSTACLE + "[[obstacle]]\nsize = [1, 1, 1]", 4, "no position"),
        (OBSTACLE + OBSTACLE.replace("0.1]", "0]"), 5, "obstacle.size must be between"),
        (OBSTACLE + OBSTACLE.replace("0.5, 0, 0.3", "0, 0.2, 0.1"), 6, "inside obstacle 2"),
        ("[arms]\nmeshes = 'nowhere'", 2, "no folder"),
        ("[box]\nmass = 1,5", 2, "decimals with a point"),
        ("[box]\nmass = .5", 2, "zero before the point"),
        ("[box]\nmass = 2 kg", 2, "leave out the unit"),
        ("[shelf]\ntop = False\n", 2, "small letters"),
        ('[arms]\nmeshes = "C:\\Users\\me"', 2, "single quotes"),
        ("[box]\nmass = 1\nmass = 2\n", 3, "only once"),
        ("[box]\nsize = [0.1, 0.1", 2, "close the list"),
        (" \n", 1, "empty"),
    ],
)
def test_an_error_names_the_file_the_line_and_the_fix(tmp_path, text, line, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    assert str(caught.value).startswith(f"{tmp_path / 'cell.toml'}, line {line}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "[box]\nmass = " + "9" * 5000, "#" * 2**21], ids=len
)
def test_a_monstrous_file_gets_a_short_error(tmp_path, text):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text)
    assert len(str(caught.value)) < 400


@settings(max_examples=200)
@given(
    start=st.integers(0, len(SAMPLE)),
    cut=st.integers(0, 12),
    patch=st.text("[]{}=.,\"'\n-0e", max_size=4) | st.sampled_from(["nan", "2020-01-01", "[[]]"]),
)
def test_a_damaged_file_is_refused_or_gives_a_whole_scene(tmp_path_factory, start, cut, patch):
    folder = tmp_path_factory.getbasetemp()
    scene = Scene()
    with suppress(InputError):
        scene = load(folder, SAMPLE[:start] + patch + SAMPLE[start + cut :])
    assert scene.support(scene.place(1)) == "board_1"


@pytest.mark.parametrize("key", ["turn_stiffness", "rotational_stiffness"])
def test_the_rotational_stiffness_is_read_by_either_name(tmp_path, key):
    assert load(tmp_path, f"[controller]\n{key} = 45").controller == Gains(turn_stiffness=45)
    with pytest.raises(InputError, match=r"line 3: .*between"):
        load(tmp_path, f"[controller]\ndamping = 50\n{key} = -1")


EVERY_KEY = """shelf = false
[arms]
joints = "gen3"
wrist = "vision"
left = [0, 0.06, 0.8]
right = [0, -0.06, 0.8]
left_rpy_deg = [-90, 0, 0]
right_rpy_deg = [90, 0, 0]
serials = ["001", "002"]
[handle]
reach = 0.05
offset = 0.01
angle_deg = 60
[box]
tag = { id = 3, size = 0.08, face = "front" }
[[obstacle]]
name = "Regal für Tee"
file = "parts/unit.stl"
scale = 0.001
position = [0.8, 0, 0.4]
rpy_deg = [0, 0, 15]
[[item]]
name = "tea"
place = "Regal für Tee:1,-0.2,0"
mass = 0.3
tag = { id = 4 }
[[item]]
name = "plain"
place = "2,0.2"
tag = false
[[camera]]
name = "front"
intrinsics = "camera.yaml"
position = [0, 0.05, 0]
rpy_deg = [-100, 0, -90]
on = "left"
"""


def test_every_key_outlives_saving_moving_pickling_and_a_report(tmp_path):
    (tmp_path / "a/parts").mkdir(parents=True)
    bookcase().apply_scale(1000).export(tmp_path / "a/parts/unit.stl")
    shutil.copy(assets.FOLDER / "arrange/camera.yaml", tmp_path / "a")
    scene = load(tmp_path / "a", EVERY_KEY)
    tea, plain = scene.item_boxes().values()
    assert (tea.mass, tea.tag.id, tea.tag.size, plain.tag) == (0.3, 4, 0.08, None)
    assert scene.item_poses()["plain"].position[2] == pytest.approx(0.4 + 0.37 + 0.06)
    assert Scene.from_dict(json.loads(json.dumps(asdict(scene)))) == scene
    scene.save(tmp_path / "a/saved.toml")
    assert Scene.load(tmp_path / "a/saved.toml") == scene
    pickled = pickle.dumps(scene)
    (tmp_path / "a").rename(tmp_path / "b")
    assert Scene.load(tmp_path / "b/saved.toml").obstacles[0].digest == scene.obstacles[0].digest
    assert len(pickle.loads(pickled).obstacles[0].parts[0].pieces) == 6


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("0.72,0,0.22,1,0,0,0", "40 mm above the top of board 1; set its z to 0.18"),
        ("0.72,0,0.3,1,0,0,0", "is inside board 2"),
        ("1,0.25", "is inside the tea"),
    ],
)
def test_an_item_in_mid_air_or_inside_something_is_named(tmp_path, place, message):
    items = f'[[item]]\nname = "tea"\nplace = "1,0.3"\n[[item]]\nname = "rice"\nplace = "{place}"'
    with pytest.raises(InputError, match=rf"cell\.toml, line 6: item 'rice' .*{message}"):
        load(tmp_path, items)
