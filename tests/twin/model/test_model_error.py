import json
from dataclasses import asdict, replace

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Arms, Item, Obstacle, Scene

SCENE = Scene()
BENCH = Scene(
    shelf=None,
    arms=Arms(left=(0, 0.3, 0.6), left_rpy_deg=(-90, 0, 0)),
    obstacles=[Obstacle((0.4, 1.0, 0.02), (0.8, 0.0, 0.29), name="bench")],
    items=[Item("tea", "bench,0.3")],
)


def test_drawn_cells_fill_the_stated_ranges():
    worlds = [ModelError.draw(SCENE, seed, cell=True) for seed in range(150)]
    for name, middle, size in (
        ("mass_factor", 1, 0.5),
        ("width_offset", 0, 0.010),
        ("box_shift", 0, [0.005, 0.012]),
        ("box_yaw_deg", 0, 4),
        ("base_offset", 0, 0.004),
        ("base_yaw_deg", 0, 0.4),
        ("base_tilt_deg", 0, 0.4),
    ):
        shares = (np.array([getattr(world, name) for world in worlds]) - middle) / size
        assert np.abs(shares).max() <= 1 and np.ptp(shares, axis=0).min() > 1.85, name
    boards = np.array([[dict(w.height_offsets)[f"board_{n}"] for n in (1, 3)] for w in worlds])
    assert 0.0029 < np.abs(boards).max() <= 0.003 and abs(np.corrcoef(boards.T)[0, 1]) < 0.2
    assert ModelError.draw(SCENE, 7) == ModelError(seed=7, joints=worlds[7].joints)


def test_a_drawn_world_survives_a_report():
    world = ModelError.draw(BENCH, 5, cell=True)
    again = ModelError(**json.loads(json.dumps(asdict(world))))
    assert again == world and hash(again) == hash(world)


def test_a_turned_base_is_moved_along_and_about_the_worlds_axes():
    world = ModelError(
        base_offset=((0.001, 0.002, 0.003), (0, 0, 0)),
        base_tilt_deg=((0, 2), (0, 0)),
        base_yaw_deg=(5, 0),
    )
    base = Twin(BENCH, world).data.body("left/base_link")
    expected = Rotation.from_euler("ZYX", [5, 2, -90], degrees=True).as_matrix()
    assert base.xpos == pytest.approx([0.001, 0.302, 0.603])
    assert base.xmat == pytest.approx(expected.ravel())


@pytest.mark.parametrize(
    "errors", [{"height_offsets": {"bench": 0.003}}, {"shelf_offset": (0, 0, 0.003)}]
)
def test_every_box_rises_with_the_furniture_under_it(errors):
    twin = Twin(BENCH, ModelError(**errors))
    for geom in ("bench", "bench.look"):
        assert twin.data.geom(geom).xpos[2] == pytest.approx(0.293)
    assert [box.position[2] for box in twin.state().boxes] == pytest.approx([0.363, 0.363])


def test_a_box_is_misplaced_along_its_own_sides_and_has_its_true_width():
    twin = Twin(SCENE, ModelError(box_shift=(0.005, 0.012), width_offset=-0.01))
    twin.reset(twin.state().joints, SCENE.place(2, 0.0, 90))
    assert twin.box_pose().position == pytest.approx([0.708, 0.005, 0.38])
    for geom in ("box", "box.look"):
        assert twin.model.geom(geom).size == pytest.approx([0.06, 0.095, 0.06])


def test_a_link_that_is_too_long_moves_its_handle_and_no_other():
    moves = np.zeros((2, 7, 3))
    moves[1, 0] = 0.001, 0.0, 0.004  # the right arm's first joint, on its upright base
    true, drawn = (Twin(SCENE, ModelError(link_offset=each)).data for each in (moves, None))
    for side, moved in (("left", [0, 0, 0]), ("right", [0.001, 0, 0.004])):
        handle = f"{side}/handle"
        assert true.site(handle).xpos - drawn.site(handle).xpos == pytest.approx(moved)


def test_a_missing_box_is_nowhere_and_touches_nothing():
    twin = Twin(SCENE, ModelError(missing_box=True))
    for _ in range(50):
        twin.write(twin.read().torque)
    assert twin.box_pose().position == pytest.approx([0, 0, -10])
    assert twin.contacts() == ()


def test_an_unforeseen_post_is_solid_and_is_named():
    world = ModelError(post_position=(0.72, 0.119, 0.2), post_size=(0.04, 0.04, 0.1))
    twin = Twin(SCENE, world)
    twin.write(twin.read().torque)
    assert [c.parts for c in twin.contacts() if c.stray_at is not None] == [("box", "post")]
    assert mujoco.MjModel.from_xml_string(twin.xml).geom("post").pos[1] == 0.119


def test_the_scene_chooses_the_joints_and_the_world_overrules_it():
    scene = replace(SCENE, arms=Arms(joints="gen3", gear_stiffness=[9000] * 7))
    assert not Twin(SCENE).joints.flexible
    assert set(Twin(scene).model.tendon_stiffness) == {9000}
    drawn = ModelError.draw(scene, 1)
    twin = Twin(scene, drawn)
    assert twin.model.tendon_stiffness == pytest.approx(np.ravel(drawn.joints.stiffness))
    assert (twin.drive, Twin(scene, drawn, "torque").drive) == ("current", "torque")


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"height_offsets": {"board_9": 0.001}}, "parts are board_1, "),
        ({"height_offsets": 0.003}, "write world.height_offsets like"),
        ({"width_offset": -0.3}, "leaves nothing"),
        ({"width_offset": 10}, "lengths are in metres"),
        ({"joints": "gen3"}, "Gen3Joints"),
        ({"post_position": (1, 2)}, "post_position"),
        ({"link_offset": np.zeros((2, 6, 3))}, "seven lists for each arm"),
    ],
)
def test_an_impossible_error_is_named(errors, message):
    with pytest.raises(InputError, match=message):
        Twin(SCENE, ModelError(**errors))
