import pytest

import shelftwin as st
from shelftwin.twin.scene.recipes import copy_recipe

RECIPES = ["bench-to-rack", "cartons", "kallax", "torso"]
MOVES = {
    "bench-to-rack": ("bench,0", "rack:upper,0"),
    "cartons": ("1,0.1", "2,-0.1,20"),
    "kallax": ("kallax:1", "kallax:4"),
    "torso": ("1,0.1", "3,-0.1,-20"),
}


def test_the_recipes_are_listed_with_a_line_each():
    assert list(st.Scene.recipes()) == ["default", *RECIPES]
    assert st.Scene.recipes()["kallax"].startswith("A Kallax unit")
    assert st.Scene.load("default") == st.Scene()


@pytest.mark.parametrize("name", RECIPES)
def test_a_move_in_each_recipe_is_planned_and_succeeds_in_physics(name):
    scene = st.Scene.load(name)
    plan = st.plan(st.Skill.bundled(), scene, *map(scene.parse_place, MOVES[name]))
    trial = st.execute(plan, st.Twin(scene))
    assert (trial.status, trial.reason) == ("success", "")


def test_a_copy_brings_its_files_and_overwrites_no_edit(tmp_path):
    copy = copy_recipe("bench-to-rack", tmp_path / "mine")
    assert st.Scene.load(copy).obstacles[2].file == str(tmp_path / "mine/rack.urdf")
    copy.write_text("format = 1")
    with pytest.raises(st.InputError, match="there already"):
        copy_recipe("bench-to-rack", tmp_path / "mine")
    assert copy.read_text() == "format = 1"


def test_a_file_of_the_users_comes_before_a_recipe_of_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kallax").write_text("[box]\nmass = 0.25")
    assert st.Scene.load("kallax").box.mass == 0.25
    with pytest.raises(st.InputError, match="the recipes are default, bench-to-rack"):
        st.Scene.load("kalax")
