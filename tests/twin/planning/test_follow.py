import numpy as np
import pytest
from scipy.spatial import KDTree

from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.reparameterize import reproduce
from shelftwin.gmm.synthetic import demonstrations
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.planning.follow import follow_path
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Scene

SCENE = Scene()
START, GOAL = SCENE.place(1, 0.1), SCENE.place(2, -0.1)


def path(goal=GOAL, **how):
    return demonstrations(START, goal, count=1, variation=0, **({"noise": 0} | how))[0]


def carried_out(plan):
    with Twin(plan.scene) as robot:
        return execute(plan, robot)


def test_a_good_path_is_followed_to_a_millimetre_through_tracker_noise():
    plan = follow_path(path(noise=2e-4), SCENE, START, GOAL, method="given")
    assert KDTree(path(rate=2000).position).query(plan.path.position)[0].max() < 1e-3
    assert plan.figures["transport_s"] < 6
    assert carried_out(plan).status == "success"


def test_a_path_that_slides_is_lifted_off_its_board():
    plan = follow_path(path(lift=0.0), SCENE, START, GOAL, method="given")
    x, _, z = plan.path.position.T
    assert 0.002 < (z[(x > 0.6) & (x < 0.69) & (z < 0.3)] - START.position[2]).min() < 0.01
    assert carried_out(plan).status == "success"


def test_a_few_way_points_are_enough():
    corners = [
        [0, 0, 0],
        [0, 0, 0.03],
        [-0.2, 0, 0.03],
        [-0.2, -0.2, 0.23],
        [0, -0.2, 0.23],
        [0, -0.2, 0.2],
    ]
    track = PoseTrajectory(
        np.arange(6.0) + 100, START.position + corners, np.tile([1.0, 0, 0, 0], (6, 1))
    )
    assert carried_out(follow_path(track, SCENE, START, GOAL, method="given")).status == "success"


@pytest.mark.parametrize(
    ("track", "cause"),
    [
        (path(pull_out=0.1), "the box would hit board 2"),
        (path(pull_out=0.45), "the arms cannot follow"),
        (path(goal=Pose(GOAL.position + np.array([0, 0.02, 0]))), "misses its goal by 20 mm"),
    ],
)
def test_a_bad_path_is_refused_not_repaired(track, cause):
    with pytest.raises(Refusal, match=cause) as caught:
        follow_path(track, SCENE, START, GOAL, method="given")
    assert caught.value.path is track


def test_the_published_method_carries_the_box_along_a_real_take(shared):
    folder = shared / "recordings/demos/box_shelving"
    scene, skill = Scene.load(folder / "scene.toml"), fit_skill([read_poses(folder / "demo_0.csv")])
    start, goal = scene.place(1), scene.place(2)
    plan = follow_path(reproduce(skill, start, goal), scene, start, goal, method="gmm")
    assert carried_out(plan).status == "success"
