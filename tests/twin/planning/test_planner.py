from dataclasses import replace

import mujoco
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from shelftwin.controllers.arm import gen3
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose
from shelftwin.evaluation.metrics import path_metrics
from shelftwin.evaluation.path_check import judge
from shelftwin.gmm.learn import fit_skill
from shelftwin.gmm.skill import Skill
from shelftwin.gmm.synthetic import demonstrations
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.compiled import compile_model
from shelftwin.twin.planning.plan import PlanOptions, Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Box, Grip, Obstacle, Scene, Shelf

SCENE = Scene()
BLOCKED = replace(SCENE, obstacles=(Obstacle((0.1, 0.08, 0.08), (0.49, 0.0, 0.30)),))
places = st.builds(SCENE.place, st.integers(1, 3), st.floats(-0.25, 0.25), st.floats(-25, 25))


def plan_for(start=(1, 0.1), goal=(2, -0.1), scene=SCENE, skill=None, **options):
    ends = (end if isinstance(end, Pose) else scene.place(*end) for end in (start, goal))
    return plan_in_scene(skill or Skill.bundled(), scene, *ends, PlanOptions(**options))


def carried_out(plan):
    with Twin(plan.scene) as robot:
        return execute(plan, robot)


def replayed(plan, step=1):
    """Plain MuJoCo, posed in turn at the rows of the motion."""
    model, motion = compile_model(plan.scene), plan.motion
    data = mujoco.MjData(model)
    for row in range(0, len(motion.time), step):
        data.qpos = [
            *motion.joints[row].flat,
            *motion.box.position[row],
            *motion.box.quat_wxyz[row],
        ]
        mujoco.mj_forward(model, data)
        yield row, model, data


def least_distance(plan, moving, fixed):
    """Between solids whose names start with `moving` and with `fixed`, pair by pair."""
    least = np.inf
    for _, model, data in replayed(plan, step=10):
        solids = [model.geom(g) for g in np.flatnonzero(model.geom_group == 3)]
        firsts = [g.id for g in solids if g.name.startswith(moving) and "base" not in g.name]
        seconds = [g.id for g in solids if g.name.startswith(fixed)]
        for a in firsts:
            least = min(
                least, *(mujoco.mj_geomDistance(model, data, a, b, 0.1, None) for b in seconds)
            )
    return least


@settings(max_examples=8)
@given(places, places)
def test_an_accepted_plan_is_exact_continuous_and_free_of_collisions(start, goal):
    plan = plan_for(start, goal)
    metrics = path_metrics(plan.path, start, goal, Skill.bundled())
    assert max(v for name, v in metrics.items() if "error" in name or "deviation_" in name) < 1e-6
    assert not judge(plan.path, SCENE, start, goal)[0]
    for row, model, data in replayed(plan, step=4):
        for contact in data.contact:
            names = {model.geom(g).name for g in contact.geom}
            assert "box" in names and contact.dist > -3e-4, (row, names)
        if plan.motion.phase[row] == "transport":
            beside = data.body("box").xmat.reshape(3, 3) @ [0, 0.104, 0]
            assert data.site("left/handle").xpos == pytest.approx(
                data.qpos[14:17] + beside, abs=5e-5
            )
    joints = plan.motion.joints
    assert (np.abs(joints) < gen3.UPPER - 0.04).all()
    assert (np.abs(np.diff(joints, axis=0)) * 200 < 0.82 * gen3.SPEED).all()


def test_the_box_goes_round_an_obstacle_by_the_margin_that_is_set():
    direct = plan_for((1, -0.22), (2, 0.22))
    assert "obstacle" in judge(direct.path, BLOCKED, direct.start, direct.goal)[0]
    for margin in (0.005, 0.015):
        plan = plan_for((1, -0.22), (2, 0.22), BLOCKED, margin=margin)
        assert margin - 3e-4 < least_distance(plan, ("box", "left", "right"), "obstacle") < 0.025
        assert least_distance(plan, "left", "right") > margin - 3e-4
    assert carried_out(plan).status == "success"


def test_the_plan_shows_the_lift_and_pull_out_that_were_demonstrated():
    roomy = replace(SCENE, shelf=Shelf(front=0.72, levels=(0.12, 0.42), top=None))
    for lift, pull_out in [(0.02, 0.2), (0.07, 0.28)]:
        takes = demonstrations(
            roomy.place(1), roomy.place(2), lift=lift, pull_out=pull_out, variation=0.2
        )
        plan = plan_for((2, 0.1), (1, -0.1), roomy, fit_skill(takes))
        x, _, z = plan.path.position.T
        assert plan.start.position[0] - x.min() == pytest.approx(pull_out, abs=0.01)
        assert z.max() - plan.start.position[2] == pytest.approx(lift, abs=0.006)


def test_a_real_take_shrinks_to_fit_the_default_shelf(shared):
    skill = fit_skill([read_poses(shared / "recordings/demos/box_shelving/demo_0.csv")])
    plan = plan_for((3, 0.1, 20), (1, -0.15, -10), skill=skill)
    assert "scaled" in plan.notes[0]
    assert carried_out(plan).status == "success"


def test_a_changed_duration_keeps_the_path_and_never_breaks_a_limit():
    usual, slow, hasty = plan_for(), plan_for(duration=12.0), plan_for(speed=10.0)
    assert slow.figures["transport_s"] == pytest.approx(12.0, abs=0.01)
    assert hasty.figures["transport_s"] < usual.figures["transport_s"] - 0.3
    assert any("in place of" in note for note in hasty.notes)
    for plan in (usual, hasty):
        assert KDTree(slow.path.position).query(plan.path.position)[0].max() < 5e-4
        assert plan.path.pose(-1).error_to(plan.goal)[0] < 1e-9
    assert carried_out(hasty).status == "success"


def test_the_squeeze_follows_the_load_up_to_the_cap():
    def squeeze(**changes):
        return plan_for(scene=replace(SCENE, **changes), duration=60.0).motion.squeeze.max()

    # Three times m g / 2μ, and 6 N for friction in the joints.
    assert squeeze(box=Box(mass=0.5)) == pytest.approx(3 * 0.5 * 9.81 / 1.6 + 6, abs=0.1)
    assert squeeze(box=Box(mass=0.5, friction=0.5)) == pytest.approx(3 * 0.5 * 9.81 + 6, abs=0.1)
    assert squeeze(grip=Grip(cap=15.0)) == 15.0
    # 9 N·m at the wrist, 0.247 m behind the handle, could give 36 N only with no weight to carry.
    assert 16 < squeeze(box=Box(mass=2.0), grip=Grip(cap=100.0)) < 36


@pytest.mark.parametrize(
    ("changes", "goal", "cause"),
    [
        ({"box": Box(mass=20.0)}, (2,), "too heavy"),
        ({"box": Box(friction=0.05)}, (2,), "too slippery"),
        ({"box": Box(friction=0.0)}, (2,), "no squeeze"),
        ({"box": Box(mass=6.0, friction=2.0)}, (2,), "torque of joint"),
        ({"box": Box(size=(0.12, 0.2, 0.19))}, (2,), "too tall for the gap of 180 mm"),
        ({"box": Box(size=(0.12, 0.2, 0.165))}, (2,), "0.005 m would fit"),
        ({"shelf": Shelf(front=1.1)}, (2,), "reach"),
        ({}, Pose([3.0, 0.0, 0.38]), "out of reach"),
        ({}, Pose([0.5, 0.0, 0.45]), "rest on nothing"),
        ({}, Pose([0.72, 0.0, 0.33]), "inside board 2"),
    ],
)
def test_an_impossible_task_is_refused_with_its_cause(changes, goal, cause):
    with pytest.raises(Refusal, match=cause):
        plan_for(goal=goal, scene=replace(SCENE, **changes))


@pytest.mark.parametrize(
    ("obstacle", "goal", "cause"),
    [
        (Obstacle((0.1, 0.1, 0.1), (0.72, -0.2, 0.37)), (2, -0.2), "inside obstacle 1"),
        (Obstacle((0.5, 3.0, 0.02), (0.37, 0.0, 0.9)), (3, 0.25, -45), "no one grasp"),
        (Obstacle((0.36, 3.0, 0.02), (0.44, 0.0, 0.31)), (2, 0.0), None),
    ],
)
def test_a_refusal_names_a_nearby_task_that_works(obstacle, goal, cause):
    scene = replace(SCENE, obstacles=(obstacle,))
    with pytest.raises(Refusal, match=cause) as caught:
        plan_for((2, 0.2) if cause else (2, 0.1), goal if cause else (1, 0.1), scene)
    start, nearest = caught.value.nearest
    assert "The nearest task that works" in str(caught.value)
    assert nearest.error_to(scene.place(*goal))[0] < 0.25
    assert carried_out(plan_for(start, nearest, scene)).status == "success"


def test_the_same_task_gives_the_same_plan_after_any_other():
    first = plan_for()
    plan_for((3, 0.2, 30), (1, 0.0, -30))
    assert np.array_equal(first.motion.joints, plan_for().motion.joints)


def test_a_way_on_which_the_shoulder_flips_round_is_not_crawled_along():
    start = Pose([0.72, 0.11462329, 0.18], [0.9275434, 0, 0, -0.37371545])
    goal = Pose([0.72, -0.16232098, 0.58], [0.9266385, 0, 0, 0.37595357])
    assert plan_for(start, goal).figures["transport_s"] < 15  # with the flip, 151 s
