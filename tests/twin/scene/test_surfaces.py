import numpy as np
import pytest
import trimesh

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.twin.scene.cell import Obstacle, Scene
from tests.furniture import block, bookcase, cell_with


def cell(*blocks, **keys):
    return Scene(shelf=None, obstacles=[Obstacle(*each, name="unit", **keys) for each in blocks])


def sizes(scene):
    return {
        each.name: np.ptp(each.extent, axis=0).round(3).tolist() for each in scene.surfaces()[:-1]
    }


def test_a_kallax_has_four_cubbies_from_the_lower_left_and_a_top():
    scene = Scene.load("kallax")
    cubbies = {f"kallax:{number}": [0.39, 0.335] for number in range(1, 5)}
    assert sizes(scene) == cubbies | {"kallax:5": [0.39, 0.765]}
    assert scene.parse_place("kallax:1").position == pytest.approx([0.75, 0.175, 0.10])
    assert scene.parse_place("kallax:4,0.02,0,0.1").position == pytest.approx([0.85, -0.155, 0.45])
    assert scene.place(4).position == pytest.approx(scene.place("kallax:4").position)


def test_a_divider_that_stops_short_of_the_edge_still_divides(tmp_path):
    found = sizes(cell_with(tmp_path, bookcase(divided=True)))
    assert [found[f"unit:{number}"] for number in range(1, 5)] == [[0.3, 0.441]] * 4


def test_a_place_on_a_turned_bench_is_in_the_benchs_frame():
    scene = cell(((0.4, 0.6, 0.3), (0.6, 0.6, 0.15)), rpy_deg=(0, 0, 45))
    pose, diagonal = scene.place("unit", y=0.1, yaw_deg=10), 0.1 * np.sqrt(2)
    assert pose.position == pytest.approx([0.6 - diagonal, 0.6, 0.36])
    assert pose.rotation.as_rotvec(degrees=True) == pytest.approx([0, 0, 55])
    assert scene.place_text(pose) == "unit,0.1,10"
    assert scene.support(pose) == "unit"


def test_two_units_in_one_mesh_each_face_their_own_way(tmp_path):
    turned = bookcase().apply_transform(trimesh.transformations.euler_matrix(0, 0, np.pi / 6))
    scene = cell_with(tmp_path, bookcase() + turned.apply_translation((-0.3, 1.1, 0)))
    headings = [np.degrees(scene.place(f"unit:{k}").rotation.as_rotvec()[2]) for k in (1, 2)]
    assert headings == pytest.approx([30, 0], abs=0.01)


def test_a_box_rests_across_slats_but_not_beside_them():
    scene = cell(*(((0.3, 0.05, 0.02), (0.8, y, 0.29)) for y in (-0.135, -0.045, 0.045, 0.135)))
    assert sizes(scene) == {"unit": [0.3, 0.32]}
    assert scene.support(scene.place("unit")) == "unit"
    assert scene.support(scene.place("unit", y=0.17)) is None


def test_an_l_shaped_bench_has_its_origin_on_its_top(tmp_path):
    mesh = block((0.4, 1.4, 0.3), (0, 0, 0.15)) + block((0.8, 0.3, 0.3), (-0.6, 0.55, 0.15))
    scene = cell_with(tmp_path, mesh)
    assert scene.place("unit").position == pytest.approx([0.67, 0, 0.36], abs=0.01)
    assert scene.surface_under(Pose(np.array([0.3, 0, 0.36]))) is None


def test_a_slope_or_a_face_with_no_headroom_is_no_surface():
    assert not sizes(cell(((0.4, 0.6, 0.02), (0.8, 0, 0.3)), rpy_deg=(0, 5, 0)))
    stacked = cell(((0.4, 0.6, 0.02), (0.8, 0, 0.3)), ((0.4, 0.6, 0.02), (0.8, 0, 0.35)))
    assert [each.height for each in stacked.surfaces()] == pytest.approx([0.36, 0])


def test_the_arms_own_stand_is_not_level_1():
    assert Scene.load("bench-to-rack").surfaces()[0].name == "bench"


def test_a_misspelt_surface_is_answered_with_the_names():
    with pytest.raises(InputError, match=r"no level or surface 'rack:low'.*rack:lower"):
        Scene.load("bench-to-rack").parse_place("rack:low,0")


def test_a_place_in_mid_air_is_told_the_part_below_and_the_height():
    advice = Scene.load("kallax").rest_advice(Pose(np.array([0.75, 0.175, 0.15])))
    assert "50 mm above the top of the kallax; set its z to 0.1 " in advice
