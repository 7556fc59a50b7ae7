"""`tag`, `locate` and `hand-eye`, from files to files."""

import json
import re
import subprocess
import sys
import zlib

import numpy as np
import pyapriltags
import pytest
from PIL import Image
from scipy.spatial.transform import RigidTransform, Rotation

from benchmarks.photographs import Sticker, photograph
from shelftwin.cli import main
from shelftwin.core.tags import Tag
from tests.cameras import LENS, write_camera_info

SCENE = """
[box]
tag = { id = 3, size = 0.08, face = "front" }

[[camera]]
name = "front"
intrinsics = "camera.yaml"
position = [0.1, 0, 0.3]
rpy_deg = [-90, 0, -90]
"""
# The box at (0.72, 0.1, 0.38) has its front 0.56 m ahead, 0.1 m to the left and 0.08 m up.
AHEAD = Sticker(Tag(3, 0.08), RigidTransform.from_translation([-0.1, -0.08, 0.56]), (0.2, 0.12))
LOCATE = ["locate", "shelf.png", "--scene", "scene.toml", "-o", "seen.json"]
HAND_EYE = ["hand-eye", "shots/shots.csv", "--intrinsics", "camera.yaml", "--tag-size", "0.08"]


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_camera_info(tmp_path / "camera.yaml")
    (tmp_path / "scene.toml").write_text(SCENE)
    Image.fromarray(photograph(LENS, [AHEAD])).save("shelf.png")


def test_a_png_is_the_tag_and_its_white_border_alone():
    assert main(["tag", "17", "--size", "0.08", "-o", "tag.png"]) == 0
    with Image.open("tag.png") as image:
        (tag,) = pyapriltags.Detector("tag36h11").detect(np.array(image))
        side, dots = image.width, image.info["dpi"][0]
    assert tag.tag_id == 17
    square = np.array([[0.1, 0.9], [0.9, 0.9], [0.9, 0.1], [0.1, 0.1]])
    assert tag.corners / side == pytest.approx(square, abs=0.002)
    assert 0.8 * side / dots * 25.4 == pytest.approx(80, abs=0.1)


@pytest.mark.parametrize(("size", "page_mm"), [(0.08, (210, 297)), (0.2, (270, 330))])
def test_a_pdf_holds_the_tag_at_true_scale(tmp_path, size, page_mm):
    assert main(["tag", "17", "--size", str(size), "-o", "tag.pdf"]) == 0
    pdf, mm = (tmp_path / "tag.pdf").read_bytes(), 25.4 / 72  # a PDF's unit is 1/72 inch
    page = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", pdf).groups()
    assert mm * np.array(page, dtype=float) == pytest.approx(page_mm, abs=0.01)
    drawing = zlib.decompress(re.search(rb"(?s)stream\n(.*?)\nendstream", pdf)[1]).decode()
    black = max(drawing.split("\nf\n"), key=lambda path: path.count(" m\n"))
    assert " cm" not in black
    corners = mm * np.array(re.findall(r"(\S+) (\S+) m\n", black), dtype=float)  # one a cell
    cell = 1000 * size / 8
    assert np.ptp(corners, axis=0) + cell == pytest.approx([1000 * size] * 2, abs=0.01)
    columns, rows = np.rint((corners - corners.min(axis=0)) / cell).astype(int).T
    white = np.ones((10, 10), dtype=bool)
    white[8 - rows, 1 + columns] = False
    assert np.array_equal(white, Tag(17, size).pattern)


def test_locate_writes_the_pose_and_the_picture_with_what_it_found(tmp_path, capsys):
    assert main(LOCATE) == 0
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert (seen["format"], list(seen["boxes"])) == (1, ["box"])
    assert seen["boxes"]["box"]["pose"] == pytest.approx([0.72, 0.1, 0.38, 1, 0, 0, 0], abs=0.002)
    assert 0 < seen["boxes"]["box"]["error_m"] < 0.005
    red, green, _ = np.array(Image.open("seen.png"), dtype=int).T
    assert np.argwhere(green > red + 100).mean(axis=0) == pytest.approx([165, 100], abs=20)
    assert "box: on board_2" in capsys.readouterr().out


def test_without_a_scene_locate_lists_the_tags_and_gives_no_pose(tmp_path, capsys):
    assert main(["locate", "shelf.png"]) == 0
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert (seen["boxes"], [tag["id"] for tag in seen["tags"]]) == ({}, [3])
    said = capsys.readouterr()
    assert ("Tags: 3\n" in said.out, "add --scene" in said.err) == (True, True)


def test_a_doubted_box_gets_no_pose_and_fails_the_command(tmp_path, capsys):
    (tmp_path / "scene.toml").write_text(SCENE.replace("0.08", "0.1"))
    assert main(LOCATE) == 1
    assert json.loads((tmp_path / "seen.json").read_text())["boxes"] == {}
    assert "white border" in capsys.readouterr().err


def test_the_picture_that_is_read_is_never_drawn_over(tmp_path):
    before = (tmp_path / "shelf.png").read_bytes()
    assert main([*LOCATE, "-o", "shelf.json"]) == 0
    assert main([*LOCATE, "--picture", "shelf.png"]) == 2
    assert (tmp_path / "shelf.png").read_bytes() == before
    assert (tmp_path / "shelf.found.png").is_file()


def test_hand_eye_reads_its_table_and_names_the_shots_that_it_cannot_use(tmp_path, capsys):
    random, rows = np.random.default_rng(0), ["image,x,y,z,qw,qx,qy,qz"]
    facing = Rotation.from_euler("xyz", [-100, 5, -90], degrees=True)
    camera = RigidTransform.from_components([-0.1, 0.05, 0.5], facing)
    (tmp_path / "shots").mkdir()
    for number in range(9):
        turn = Rotation.from_rotvec(random.uniform(-0.5, 0.5, 3))
        seen = RigidTransform.from_components(random.normal([0, 0, 0.45], 0.03), turn)
        flange = camera * seen * RigidTransform.from_translation([0.02, 0, 0.1])
        pose = [*flange.translation, *flange.rotation.as_quat(scalar_first=True)]
        rows.append(",".join([f"{number}.png", *map(str, pose)]))
        stickers = [Sticker(Tag(5, 0.08), seen)] * (number != 2)
        Image.fromarray(photograph(LENS, stickers)).save(f"shots/{number}.png")
    (tmp_path / "shots/4.png").unlink()
    (tmp_path / "shots/shots.csv").write_text("\n".join(rows))
    assert main([*HAND_EYE, "-o", "camera.json"]) == 0
    found = json.loads((tmp_path / "camera.json").read_text())
    assert found["position"] == pytest.approx([-0.1, 0.05, 0.5], abs=0.001)
    assert found["rpy_deg"] == pytest.approx([-100, 5, -90], abs=0.15)
    assert list(found["set_aside"]) == ["line 4 (2.png)", "line 6 (4.png)"]
    assert 0 < found["held_out_residual"]["position_m"] < 0.002

    write_camera_info(tmp_path / "camera.yaml", LENS.resized(640, 480))
    assert main(HAND_EYE) == 2
    assert "shots.csv, line 2: the picture is 480×360" in capsys.readouterr().err


def test_without_the_extra_every_name_imports_a_tag_prints_and_locate_names_the_extra():
    script = f"""
import sys
sys.modules["cv2"] = sys.modules["pyapriltags"] = None
from shelftwin import *
from shelftwin.cli import main
sys.exit(main(["tag", "1", "--size", "0.1", "-o", "tag.png"]) or 10 + main({LOCATE}))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, 'needs the "camera" extra' in done.stderr) == (12, True), done.stderr
