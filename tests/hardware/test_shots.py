"""`shots` on emulated arms, whose true flange carries the tag that a served camera shows."""

import io
from itertools import count

import numpy as np
import pytest
from scipy.spatial.transform import RigidTransform, Rotation

from benchmarks.photographs import Sticker, photograph, project
from shelftwin.cli import main
from shelftwin.controllers.arm import gen3
from shelftwin.core.poses import Pose
from shelftwin.core.tags import CORNERS, Tag
from shelftwin.hardware.emulator.server import Emulator
from shelftwin.hardware.robot import Kortex
from shelftwin.hardware.shots import tour
from shelftwin.perception.detection import detect_tags
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.rendering.mounting import flange_pose
from shelftwin.twin.scene.cell import Scene
from tests.cameras import LENS, network_camera, write_camera_info
from tests.hardware.lab import addresses

SCENE = Scene(shelf=None)
CAMERA = RigidTransform.from_components(
    [0.95, 0.22, 0.7], Rotation.from_euler("xyz", [-92, 3, 90], degrees=True)
)
ON_FLANGE = RigidTransform.from_components([0, 0, 0.13], Rotation.from_euler("x", np.pi))


@pytest.fixture
def emulator():
    ports = {"tcp_port": 0, "udp_port": 0}
    with Emulator(SCENE, password="secret", lockstep=True, urgent=False, **ports) as emulator:
        yield emulator


def shots(emulator, folder, *flags, tags=(7,)):
    def take():
        site = emulator.cell.twin.data.site("left/flange")
        flange = RigidTransform.from_components(
            site.xpos, Rotation.from_matrix(site.xmat.reshape(3, 3))
        )
        seen = CAMERA.inv() * flange * ON_FLANGE
        return photograph(LENS, [Sticker(Tag(number, 0.08), seen) for number in tags])

    SCENE.save(folder / "scene.toml")
    files = ["--scene", folder / "scene.toml", "--intrinsics", write_camera_info(folder / "c.yaml")]
    flags = [*files, "--arm", "left", "--tag-size", 0.08, "-o", folder / "shots", *flags]
    with network_camera(take) as address:
        return main(["shots", address, *addresses(emulator), *map(str, flags)])


def test_a_shot_pairs_the_picture_with_the_flanges_true_pose_and_the_arms_return(
    emulator, tmp_path, capsys, monkeypatch
):
    moves = count(1)

    def blocked_but_once(arms, joints, move_to=Kortex.move_to):
        if next(moves) in (1, 3, 4, 5):
            raise Refusal("no way")
        return move_to(arms, joints)

    monkeypatch.setattr(Kortex, "move_to", blocked_but_once)  # each move takes seconds
    monkeypatch.setattr("shelftwin.hardware.shots.LEAST_SHOTS", 1)
    before = emulator.cell.twin.data.qpos[:14].copy()
    assert shots(emulator, tmp_path, "--count", 5, "--turn-deg", 10, "--yes", "--pace", 1) == 0
    assert emulator.cell.twin.data.qpos[:14] == pytest.approx(before, abs=0.02)
    said = capsys.readouterr().out
    assert "shot 1 of 5 is left out: no way" in said
    assert f"Next: shelftwin hand-eye {tmp_path / 'shots/shots.csv'} --intrinsics" in said

    (row,) = (tmp_path / "shots/shots.csv").read_text().splitlines()[1:]
    name, *numbers = row.split(",")
    position, quaternion = np.split(np.array(numbers, dtype=float), [3])
    flange = RigidTransform.from_components(position, Pose(position, quaternion).rotation)
    corners = project(LENS, (CAMERA.inv() * flange * ON_FLANGE).apply(0.08 * CORNERS))
    (tag,) = detect_tags(tmp_path / "shots" / name)
    assert tag.corners == pytest.approx(corners, abs=1.0)  # a pixel is about a millimetre


def test_nothing_moves_without_a_tag_in_view_or_without_a_yes(
    emulator, tmp_path, capsys, monkeypatch
):
    assert shots(emulator, tmp_path, "--yes", tags=()) == 1
    assert "sees no tag" in capsys.readouterr().err
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    assert shots(emulator, tmp_path, "--count", 5) == 1
    assert "not confirmed" in capsys.readouterr().err
    assert emulator.cell.began is None


def test_earlier_shots_are_never_replaced(emulator, tmp_path, capsys):
    (tmp_path / "shots").mkdir()
    (tmp_path / "shots/shots.csv").write_text("mine")
    assert shots(emulator, tmp_path, "--yes") == 2
    assert "choose another folder" in capsys.readouterr().err
    assert (tmp_path / "shots/shots.csv").read_text() == "mine"


def test_a_tour_turns_about_its_pivot_by_no_more_than_was_asked():
    arm, pivot = SCENE.arm_pair()[0], np.array([0.0, 0.0, 0.5])
    first = flange_pose(arm, gen3.HOME)
    for angles in tour(arm, gen3.HOME, pivot, 6, turn_deg=20):
        pose = flange_pose(arm, angles)
        assert 11 < np.degrees(pose.error_to(first)[1]) < 20.5
        there, here = (each.position + each.rotation.apply(pivot) for each in (pose, first))
        assert np.linalg.norm(there - here) < 0.075
        assert np.degrees(np.abs(angles - gen3.HOME)).max() <= 75
