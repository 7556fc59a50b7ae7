import json

from PIL import Image

import shelftwin as st
from shelftwin.cli import main


def test_check_draws_the_cell_and_maps_each_surface(tmp_path, capsys):
    file = tmp_path / "cell.toml"
    file.write_text(
        "[shelf]\nlevels = [0.12, 0.32, 0.42, 1.9]\ntop = false\n"
        '[[obstacle]]\nname = "vase"\nsize = [0.05, 0.05, 0.17]\nposition = [0.72, 0.3, 0.205]\n'
    )
    assert main(["check", str(file), "--step", "0.3", "-o", str(tmp_path / "out")]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert "such as 1,0,0" in lines["board_1"]
    assert "nowhere: the box would be inside board 3" in lines["board_2"]
    assert "out of reach" in lines["board_4"]
    lowest = json.loads((tmp_path / "out/check.json").read_text())["surfaces"][0]
    assert [spot["place"] for spot in lowest["spots"]] == ["1,-0.3,0", "1,0,0"]
    assert lowest["spots"][1]["held_at_yaw_deg"] == [0, -30, 30]
    colours = Image.open(tmp_path / "out/cell.png").convert("RGB").getcolors(1 << 20)
    assert (0x00, 0x9E, 0x73) in [colour for _, colour in colours]  # of a spot that is held


def test_check_fails_where_the_box_can_be_held_nowhere(tmp_path, capsys):
    st.Scene(box=st.Box(mass=20)).save(tmp_path / "cell.toml")
    words = ["check", str(tmp_path / "cell.toml"), "--step", "0.5", "-o", str(tmp_path / "a.svg")]
    assert main(words) == 1
    assert "grip.cap" in capsys.readouterr().out
    assert (tmp_path / "a.svg").exists()


def test_recipe_lists_and_copies(tmp_path, capsys):
    assert main(["recipe"]) == main(["recipe", "torso", "-o", str(tmp_path)]) == 0
    assert "kallax " in capsys.readouterr().out
    assert st.Scene.load(tmp_path / "torso.toml") == st.Scene.load("torso")
