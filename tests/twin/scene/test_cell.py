import json
import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.twin.scene.cell import Arms, Box, Handle, Item, Obstacle, Scene, Shelf


def test_a_place_is_the_centre_of_a_box_resting_on_that_board():
    pose = Scene().place(level=2, y=-0.1, yaw_deg=30)
    assert pose.position == pytest.approx([0.62 + 0.10, -0.1, 0.32 + 0.06])
    assert pose.rotation.as_rotvec(degrees=True) == pytest.approx([0, 0, 30])


@pytest.mark.parametrize("level", [0, 4, -1, 1.5, "2", True, None])
def test_a_level_that_the_shelf_lacks_is_named_with_those_it_has(level):
    with pytest.raises(InputError, match=r"no level .*from 1 to 3"):
        Scene().place(level)


def test_a_place_must_be_finite():
    with pytest.raises(InputError, match="y must be a finite number"):
        Scene().place(1, float("nan"))


def test_fixtures_have_the_faces_that_the_scene_states():
    blocks = {block.name: block for block in Scene().fixtures()}

    def corners(name):
        centre, half = np.array(blocks[name].position), np.array(blocks[name].size) / 2
        return [*(centre - half), *(centre + half)]

    assert len(blocks) == 6
    assert corners("board_2") == pytest.approx([0.62, -0.6, 0.30, 0.92, 0.6, 0.32])
    assert corners("board_top") == pytest.approx([0.62, -0.6, 0.70, 0.92, 0.6, 0.72])
    assert corners("panel_left") == pytest.approx([0.62, 0.6, 0.0, 0.92, 0.62, 0.72])
    assert corners("panel_right") == pytest.approx([0.62, -0.62, 0.0, 0.92, -0.6, 0.72])


def test_an_open_shelf_has_no_top_and_no_panels():
    scene = Scene(
        shelf=Shelf(levels=[0.2], top=False), obstacles=[Obstacle([0.1] * 3, [0.4, 0, 1])]
    )
    assert [block.name for block in scene.fixtures()] == ["board_1", "obstacle_1"]


@pytest.mark.parametrize(
    ("position", "roll_deg", "expected"),
    [
        ([0.72, 0.2, 0.58], 0, "board_3"),
        ([0.72, 0.2, 0.583], 1, "board_3"),
        ([0.72, 0.2, 0.60], 0, None),
        ([0.60, 0.2, 0.58], 0, None),
        ([0.72, 0.2, 0.58], 10, None),
        ([0.72, 0.2, 0.62], 90, "board_3"),
        ([0.40, 0.3, 0.06], 0, "floor"),
        ([0.40, 0.0, 0.26], 0, "obstacle_1"),
    ],
)
def test_support_is_what_lies_just_under_a_level_face(position, roll_deg, expected):
    scene = Scene(obstacles=[Obstacle([0.2, 0.2, 0.2], [0.4, 0.0, 0.1])])
    pose = Pose.of(position, Rotation.from_euler("x", roll_deg, degrees=True))
    assert scene.support(pose) == expected


def test_equal_scenes_are_one_key_however_their_numbers_were_given():
    given = Scene(arms=Arms(left=np.array([0, 0.2, 0]), friction=[[0] * 7] * 2), box=Box(mass=1))
    assert {Scene(): "found"}[pickle.loads(pickle.dumps(given))] == "found"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shelf(levels=(0.12, 0.13)), r"0\.12 and 0\.13 m overlap"),
        (lambda: Shelf(levels=(0.32, 0.12)), "out of order"),
        (lambda: Shelf(levels=(0.3, 0.8)), r"raise shelf\.top .* or set it to false"),
        (lambda: Shelf(depth=0.08), "fall off"),
        (lambda: Handle(reach=0.03), r"raise handle\.reach to 0\.04"),
        (lambda: Arms(left=(0, -0.3, 0)), "swap them"),
        (lambda: Arms(left=(0, -0.15, 0)), "bases overlap"),
        (lambda: Arms(left=(0, 0.2, -0.1)), "below the floor"),
        (lambda: Scene(shelf=Shelf(front=0.0)), "stands inside board 1"),
        (lambda: Box(size=(120, 200, 120)), "lengths are in metres"),
        (lambda: replace(Box(), mass=float("nan")), r"box\.mass must be between"),
        (lambda: Arms(friction=[1.0] * 6), "7 numbers"),
        (lambda: Scene(box={"mass": 2.0}), r"box must be a Box"),
        (lambda: Scene(obstacles=[((0.1,) * 3, (0.5, 0, 0))]), "Obstacle"),
    ],
)
def test_a_cell_that_cannot_be_built_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_scene_comes_back_from_the_json_of_a_report():
    scene = Scene(shelf=Shelf(top=None), obstacles=[Obstacle((0.1, 0.1, 0.1), (0.4, 0.0, 0.1))])
    assert Scene.from_dict(json.loads(json.dumps(asdict(scene)))) == scene


def test_arms_may_stand_on_a_pedestal():
    pedestal = Obstacle(size=(0.3, 0.8, 0.2), position=(0.0, 0.0, 0.1))
    scene = Scene(arms=Arms((0, 0.2, 0.2), (0, -0.2, 0.2)), obstacles=[pedestal])
    assert scene.arm_models()[1].offsets[0] == pytest.approx([0, -0.2, 0.2 + 0.15643])


def test_a_measured_base_may_lie_a_little_inside_its_mount_but_no_more():
    pedestal = Obstacle(size=(0.3, 0.8, 0.2), position=(0.0, 0.0, 0.1), name="pedestal")
    assert Scene(Arms((0, 0.2, 0.2), (0, -0.2, 0.18)), obstacles=[pedestal]).arms.right[2] == 0.18
    with pytest.raises(InputError, match=r"arms\.right stands inside the pedestal"):
        Scene(Arms((0, 0.2, 0.2), (0, -0.2, 0.17)), obstacles=[pedestal])


def test_a_scene_has_at_most_50_items():
    with pytest.raises(InputError, match="may have 50 items"):
        Scene(items=[Item(f"box {number}", "1,0") for number in range(51)])
