"""Poses from photographs that OpenCV draws, and the doubts that keep the arms still."""

from dataclasses import replace

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import RigidTransform, Rotation

from benchmarks.locate import MOST_MISS, Case, random_case
from benchmarks.photographs import LENSES, Exposure, photograph
from shelftwin.controllers.arm import gen3
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.core.tags import Tag
from shelftwin.perception.locate import locate, merge
from shelftwin.perception.observer import Observer
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Box, Camera, Item, Scene
from tests.cameras import LENS

ABOVE = Camera("front", LENS, (0.05, 0.0, 0.55), (-108, 0, -90))
LEVEL = Camera("level", LENS, (0.1, 0.0, 0.38), (-90, 0, -90))
SCENE = Scene(box=Box(tag=Tag(3, 0.08)), cameras=(ABOVE,))
POSE = SCENE.place(2, 0.08, 12)
CASE = Case(SCENE, POSE)
PICTURE = CASE.picture(Exposure())


def is_near(sighting, pose, name="box"):
    return np.less(sighting.poses()[name].error_to(pose), MOST_MISS).all()


def doubt(picture, **changes):
    sighting = locate(picture, replace(SCENE, **changes))
    assert not sighting.boxes
    with pytest.raises(Refusal) as refusal:
        sighting.poses()
    return str(refusal.value)


@pytest.mark.parametrize("squarely", [False, True])
@pytest.mark.parametrize("seed", range(len(LENSES)), ids=list(LENSES))
def test_a_box_is_within_5_mm_and_2_degrees_through_any_lens_and_never_flipped(seed, squarely):
    case = random_case(np.random.default_rng(seed), [*LENSES.values()][seed], squarely)
    assert is_near(locate(case.picture(Exposure(blur=1.3, noise=5)), case.scene), case.pose)


def test_the_stated_error_holds_the_miss_and_grows_with_the_noise():
    clean, noisy = (
        locate(CASE.picture(Exposure(noise=noise)), SCENE).boxes["box"] for noise in (1, 25)
    )
    assert noisy.pose.error_to(POSE)[0] < noisy.error
    assert clean.pose.error_to(POSE)[0] < clean.error < noisy.error / 1.5
    assert (clean.surface, abs(clean.gap) < 0.001) == ("board_2", True)


@pytest.mark.parametrize(("quarters", "note"), [(1, "on its side"), (2, "upside down")])
def test_a_tag_that_is_stuck_on_another_way_up_gives_the_same_pose(quarters, note):
    turn = RigidTransform.from_rotation(Rotation.from_euler("z", quarters * np.pi / 2))
    sticker = replace(CASE.sticker, pose=CASE.sticker.pose * turn, face=(0, 0))
    sighting = locate(photograph(LENS, [sticker]), SCENE)
    assert is_near(sighting, POSE)
    assert note in sighting.boxes["box"].notes[-1]


def test_a_wrist_camera_is_placed_by_the_joints():
    data = mujoco.MjData(model := compile_model(SCENE))
    data.qpos[:14] = np.ravel(joints := [gen3.HOME + 0.1, gen3.HOME - 0.1])
    mujoco.mj_kinematics(model, data)
    site = data.site("right/flange")
    to_flange = Rotation.from_matrix(site.xmat.reshape(3, 3)).inv()
    rpy_deg = (to_flange * ABOVE.pose.rotation).as_euler("xyz", degrees=True)
    position = to_flange.apply(ABOVE.position - site.xpos)
    scene = replace(SCENE, cameras=(Camera("eye", LENS, (*position,), (*rpy_deg,), "right"),))
    assert is_near(locate(PICTURE, scene, joints=joints), POSE)
    with pytest.raises(InputError, match="right wrist; give the joints"):
        locate(PICTURE, scene)


def test_the_twins_cameras_find_items_by_a_tag_on_any_face():
    items = (
        Item("tea", "2,0.06,15", tag=Tag(1, 0.08)),
        Item("rice", "2,-0.18,-170", tag=Tag(2, 0.08, "back")),
        Item("oats", "floor,0.1,40,-0.1", tag=Tag(3, 0.08, "top")),
        Item("salt", "1,-0.1,80", tag=Tag(4, 0.08, "left")),
    )
    lens = LENS.resized(640, 480)
    down = Camera("down", lens, (0.2, 0.05, 0.5), (-140, 0, -90))
    scene = Scene(items=items, cameras=(replace(ABOVE, intrinsics=lens), down))
    with Observer(scene, "twin") as observer:
        sighting = observer.look()
    assert all(is_near(sighting, pose, name) for name, pose in scene.item_poses().items())


def test_with_no_tag_or_another_the_ids_that_show_are_named():
    assert "no tag at all" in doubt(photograph(LENS, []))
    assert "only the ids 3" in doubt(PICTURE, box=Box(tag=Tag(4, 0.08)))
    with pytest.raises(InputError, match="no box of the scene has a tag"):
        locate(PICTURE, replace(SCENE, box=Box()))


def test_two_tags_with_one_id_are_doubted_in_a_picture_and_refused_in_a_scene():
    twins = [CASE.sticker, Case(SCENE, SCENE.place(2, -0.15)).sticker]
    assert "2 tags with the same id, 3" in doubt(photograph(LENS, twins))
    with pytest.raises(InputError, match="a and b have two tags with the same id"):
        locate(PICTURE, replace(SCENE, items=(Item("a", "1,0"), Item("b", "2,0"))))


@pytest.mark.parametrize("share", np.linspace(0.02, 0.5, 5))
def test_a_partly_hidden_tag_gives_a_good_pose_or_none(share):
    (tag,) = locate(PICTURE, SCENE).shots[0].tags
    picture = PICTURE.copy()
    picture[:, round(tag.corners[:, 0].max() - share * tag.edges.mean()) :] = 200
    sighting = locate(picture, SCENE)
    assert is_near(sighting, POSE) if sighting.boxes else "hidden" in sighting.doubts["box"]


@pytest.mark.parametrize("camera", [ABOVE, LEVEL], ids=["from above", "level with the tag"])
@pytest.mark.parametrize("size", [0.1, 0.09, 0.07])
def test_a_wrong_tag_size_is_named_with_the_right_one(camera, size):
    scene = replace(SCENE, cameras=(camera,))
    picture = Case(scene, SCENE.place(2, 0.08, 12, 0.03)).picture(Exposure())
    cause = doubt(picture, cameras=(camera,), box=Box(tag=Tag(3, size)))
    assert "without the white border" in cause
    assert "0.08 m" in cause or "0.079" in cause or "0.080" in cause


def test_intrinsics_for_another_resolution_are_refused():
    with pytest.raises(InputError, match=r"480×360, but .* resolution of 960×720"):
        locate(
            PICTURE, replace(SCENE, cameras=(replace(ABOVE, intrinsics=LENS.resized(960, 720)),))
        )


@pytest.mark.parametrize(
    ("rpy_deg", "frame"), [((0, 18, 0), "x forward"), ((72, 0, -90), "OpenGL")]
)
def test_a_camera_frame_of_another_convention_is_named_with_the_optical_one(rpy_deg, frame):
    cause = doubt(PICTURE, cameras=(replace(ABOVE, rpy_deg=rpy_deg),))
    assert frame in cause
    assert "[-108, 0, -90]" in cause


def test_a_box_that_is_not_at_rest_is_doubted():
    raised = Pose(np.add(POSE.position, [0, 0, 0.015]), POSE.quat_wxyz)
    tipped = Pose.of(POSE.position, Rotation.from_euler("x", 10, degrees=True))
    assert "15 mm above board 2" in doubt(Case(SCENE, raised).picture(Exposure()))
    assert "not upright" in doubt(Case(SCENE, tipped).picture(Exposure()))


def test_a_tag_too_small_to_grasp_by_is_doubted():
    scene = replace(SCENE, box=Box(tag=Tag(3, 0.025)), cameras=(LEVEL,))
    picture = Case(scene, SCENE.place(2)).picture(Exposure(noise=6))
    assert "print it larger" in doubt(picture, box=scene.box, cameras=scene.cameras)


def test_cameras_that_disagree_are_both_doubted():
    other = replace(SCENE, cameras=(replace(ABOVE, name="side", position=(0.05, 0.03, 0.55)),))
    merged = merge([locate(PICTURE, SCENE), locate(PICTURE, other)])
    assert "front and side see it 30 mm apart" in merged.doubts["box"]
