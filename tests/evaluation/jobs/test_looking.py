import json
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from PIL import Image

import shelftwin as st
from shelftwin import assets
from shelftwin.cli import main
from shelftwin.core.tags import Tag
from shelftwin.evaluation.arranging.planning import plan_moves
from shelftwin.evaluation.jobs.attempt import JobSpec, attempting
from shelftwin.evaluation.jobs.looking import lookout
from shelftwin.evaluation.jobs.rigs import TwinRig
from shelftwin.twin.planning.transit import home_joints

pytest.importorskip("cv2")

RACK = st.Scene.load(assets.FOLDER / "arrange/scene.toml")
LENS = RACK.cameras[0].intrinsics
ONE_BOX = st.Scene(box=st.Box(tag=Tag(3, 0.08)), cameras=RACK.cameras)
TWO_BOXES = st.Scene(
    items=(
        st.Item("tea", "1,0.17", tag=Tag(1, 0.08)),
        st.Item("rice", "2,-0.17", tag=Tag(2, 0.08)),
    ),
    cameras=RACK.cameras,
)


def shifted(pose, y):
    return st.Pose(pose.position + np.array([0, y, 0]), pose.quat_wxyz)


def test_a_move_is_planned_from_what_is_seen_and_its_placement_is_seen(tmp_path):
    task = st.Task("1", ONE_BOX.place(1, 0.04, 15), ONE_BOX.place(2))
    (trial,) = st.run(st.Skill.bundled(), ONE_BOX, [task], tmp_path, see="twin")
    assert (trial["status"], trial["evidence"]["placement"]) == ("success", "seen")
    assert 0 < np.linalg.norm(trial["start"][:3] - task.start.position) < 0.005
    assert np.load(tmp_path / "1/trace.npz")["qpos"][0, 14:17].tolist() == [*task.start.position]
    assert (tmp_path / "1/seen-after.png").is_file()


def test_a_job_starts_from_where_the_boxes_are_seen_not_from_their_places(tmp_path):
    truth = {"tea": shifted(TWO_BOXES.item_poses()["tea"], -0.05)}
    goals = {"tea": TWO_BOXES.place(2, 0.25)}  # where the arms hide it, until they step back
    skill = st.Skill.bundled()
    outcome = st.arrange(skill, TWO_BOXES, goals, tmp_path, see="twin", true_starts=truth)
    (move,) = outcome.trials
    assert (outcome.status, move["evidence"]["placement"]) == ("success", "seen")
    assert move["start"][1] == pytest.approx(0.12, abs=0.003)


def test_nothing_moves_while_any_box_is_in_doubt(tmp_path, capsys):
    TWO_BOXES.save(tmp_path / "scene.toml")
    (tmp_path / "goals.csv").write_text("item,goal_level,goal_y,goal_yaw_deg\ntea,3,0,0\n")
    lens = RACK.cameras[0].intrinsics
    Image.new("RGB", (lens.width, lens.height), "grey").save(tmp_path / "wall.png")
    inputs = {"scene": "scene.toml", "arrange": "goals.csv", "see": "wall.png", "output": "out"}
    assert main(["run", *(f"--{flag}={tmp_path / name}" for flag, name in inputs.items())]) == 1
    assert "Nothing has moved" in capsys.readouterr().out
    (trial,) = json.loads((tmp_path / "out/report.json").read_text())["trials"]
    assert (trial["status"], trial["item"], "tag" in trial["reason"]) == ("refused", "tea", True)
    assert not list(tmp_path.rglob("trace.npz"))


@pytest.mark.parametrize(
    ("off", "by", "reason"),
    [
        ("tea", 0.02, "sees tea 20 mm"),
        ("tea", 0.006, ""),
        ("rice", 0.006, "rice was nudged"),
        ("rice", 0.001, ""),
    ],
)
def test_a_box_that_is_seen_off_its_place_fails_the_move(off, by, reason):
    places = TWO_BOXES.item_poses()
    rig, spec = TwinRig(poses=places), JobSpec(TWO_BOXES, st.Skill.bundled(), see="twin")
    with lookout(spec, rig) as camera, attempting(st.Task("1", *places.values())) as attempt:
        attempt.record["evidence"] = {}
        camera.look()
        rig.poses[off] = shifted(places[off], by)
        camera.check_move(attempt, "tea", places["tea"])
    assert attempt.record["status"] == ("failure" if reason else "success")
    assert reason in attempt.record["reason"]


def test_a_box_that_the_latest_look_left_in_doubt_is_not_taken(tmp_path, monkeypatch):
    looks = count()

    def blind_once_the_arms_move(self, joints, boxes, look=st.Observer.look):
        if next(looks):
            raise st.InputError("the camera gave no picture")
        return look(self, joints, boxes)

    monkeypatch.setattr(st.Observer, "look", blind_once_the_arms_move)
    swap = dict(zip(["rice", "tea"], TWO_BOXES.item_poses().values(), strict=True))
    outcome = st.arrange(st.Skill.bundled(), TWO_BOXES, swap, tmp_path, see="twin")
    first, second = outcome.trials
    assert (first["status"], second["status"], outcome.status) == ("success", "refused", "failure")
    assert first["evidence"]["placement"] != "seen"
    assert "no picture" in outcome.reason
    assert not (tmp_path / "2").exists()


@pytest.mark.parametrize(
    "camera",
    [
        st.Camera("high", LENS, (-0.3, 0, 0.9), (-118, 0, -90)),
        st.Camera("wrist", LENS, (0, 0.056, -0.003), (180, 180, 0), on="left"),
    ],
    ids=lambda camera: camera.name,
)
def test_the_arms_stand_where_the_camera_sees_the_box(camera):
    scene = replace(ONE_BOX, cameras=(camera,))
    places = [scene.place(1, 0.35), scene.place(2, -0.35)]
    rig, spec = TwinRig(poses={"box": places[0]}), JobSpec(scene, st.Skill.bundled(), see="twin")
    with lookout(spec, rig) as eye, st.Observer(scene, "twin") as observer:
        for pose, joints in zip(
            places, [rig.joints(), eye.viewpoint({"box": places[1]})], strict=True
        ):
            assert observer.look(home_joints(scene), {"box": pose}).doubts
            seen = observer.look(joints, {"box": pose}).poses()["box"]
            assert seen.error_to(pose)[0] < 0.005


def test_a_box_is_parked_only_where_the_camera_will_see_it():
    screen = st.Obstacle(name="screen", size=(0.01, 0.04, 0.3), position=(-0.16, 0, 0.5))
    items = st.Item("tea", "1,0.3", tag=Tag(1, 0.08)), st.Item("rice", "1,-0.3", tag=Tag(2, 0.08))
    scene = replace(TWO_BOXES, items=items, obstacles=(screen,))
    swap = dict(zip(["rice", "tea"], scene.item_poses().values(), strict=True))
    spec, rig = JobSpec(scene, st.Skill.bundled(), see="twin"), TwinRig(poses=scene.item_poses())
    with lookout(spec, rig) as eye, st.Observer(scene, "twin") as observer:
        for camera, is_seen in ((None, False), (eye, True)):
            first = plan_moves(spec, swap, None, rig.joints(), camera).moves[0]
            joints = first.whole.motion.joints[-1] if camera else rig.joints()
            sighting = observer.look(joints, {first.item: first.plan.goal})
            assert (first.item in sighting.boxes) == is_seen
