"""Measured values go into a scene file, and all else in it stays the user's."""

from dataclasses import replace

import pytest

from shelftwin.hardware.scene_file import write_arms
from shelftwin.twin.scene import recipes
from shelftwin.twin.scene.cell import Scene

FOUND = {"right": (0.011, -0.205, 0.003), "serials": ("7", 'B "2"'), "friction": [[1] * 7, [2] * 7]}
LAYOUTS = [
    "# Lab 2, Zoë's\nformat = 1\n\n[arms]  # on the rail\nright = [0, -0.2, 0]  # by tape\n",
    "[arms]\nright = [\n  0,  # by tape\n  -0.2,\n  0,\n]\n# what follows\n[box]\nmass = 0.5",
    "[arms]\nfriction = [0, 0, 0, 0,  # big\n  0, 0, 0]  # small\n",
    "arms.wrist = 'vision'  # dotted\n[box]\nmass = 0.5\n",
    "arms = { wrist = 'vision' }  # inline\n",
    "shelf.front = 0.61 # no arms yet\r\n[box]\r\nmass = '0.5'\r\n",
    "\ufeff[box]\nmass\xa0= 0.5  # pasted",
]


def with_found(scene):
    return replace(scene, arms=replace(scene.arms, **FOUND))


@pytest.mark.parametrize("text", LAYOUTS)
def test_every_comment_and_every_other_value_is_kept(tmp_path, text):
    (file := tmp_path / "cell.toml").write_bytes(text.encode())
    expected = with_found(Scene.load(file))
    assert write_arms(expected.arms, file, file) is None
    written = file.read_bytes().decode()
    assert Scene.load(file) == expected
    assert all(line[line.index("#") :] in written for line in text.splitlines() if "#" in line)
    assert ("\r\n" in written) == ("\r\n" in text)
    assert "damping" not in written  # what the user left to the defaults stays so


def test_only_the_line_of_a_changed_key_changes(tmp_path):
    (file := tmp_path / "cell.toml").write_text(LAYOUTS[0], encoding="utf-8")
    write_arms(replace(Scene().arms, right=FOUND["right"]), file, file)
    expected = LAYOUTS[0].replace("0, -0.2, 0", "0.011, -0.205, 0.003")
    assert file.read_text(encoding="utf-8") == expected


def test_a_copy_in_another_folder_still_finds_its_furniture(tmp_path):
    source, output = recipes.file_of("bench-to-rack"), tmp_path / "new" / "cell.toml"
    arms = replace(Scene.load(source).arms, serials=("A", "B"))
    write_arms(arms, source, output)
    assert len(Scene.load(output).fixtures()) == len(Scene.load(source).fixtures())


def test_another_file_at_the_output_is_set_aside(tmp_path):
    (file := tmp_path / "cell.toml").write_text(LAYOUTS[1])
    assert write_arms(with_found(Scene()).arms, None, file).read_text() == LAYOUTS[1]
    assert Scene.load(file) == with_found(Scene())
