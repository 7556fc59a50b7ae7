"""The env in any cell, with the grasp that the cell allows."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest

import shelftwin as st
from shelftwin.twin.scene import recipes

ID = "shelftwin/ShelfTransfer-v0"
SCENE = st.Scene()
# From shelftwin 0.1.0: each seed's y, z and yaw at both ends, and the corners of the actions.
DRAWN = {
    0: ((-0.1151, 0.58, -0.721), (-0.2417, 0.38, 0.4921)),
    1: ((0.2252, 0.38, -0.559), (0.2243, 0.38, -0.2956)),
    2: ((-0.1008, 0.58, 0.4936), (-0.204, 0.18, 0.1572)),
}
LOW, HIGH = [0.0, -0.6, 0.0], [0.92, 0.6, 1.02]


def play(env, actions):
    """The last observation and info."""
    for action in actions:
        observation, _, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            break
    return observation, info


def lifted(env, squeeze=20.0):
    """How far the box rises when it is asked to by 15 mm."""
    up = st.Pose(np.add(env.start.position, [0, 0, 0.015]), env.start.quat_wxyz)
    actions = np.repeat([env.action(env.start, squeeze), env.action(up, squeeze)], 40, axis=0)
    observation, info = play(env, actions)
    assert info["reason"] == ""
    return observation[30] - env.start.position[2]


@pytest.mark.parametrize("recipe", sorted(set(recipes.names()) - {"default"}))
def test_a_drawn_task_is_done_by_its_plan_in_every_recipe(recipe):
    env = gymnasium.make(ID, scene=recipe).unwrapped
    env.reset(seed=1)
    assert lifted(env) == pytest.approx(0.015, abs=0.003)
    plan = st.plan(st.Skill.bundled(), env.scene, env.start, env.goal)
    env.reset(options={"plan": plan})
    _, info = play(env, env.actions(plan))
    assert info["is_success"], info["reason"]


def test_a_carton_too_deep_for_the_centred_grasp_is_held_nearer_its_front():
    env = st.ShelfTransferEnv(
        replace(SCENE, box=replace(SCENE.box, size=(0.2, 0.2, 0.12), mass=0.5))
    )
    env.reset(options={"start": "1,0", "goal": "2,0"})
    assert env.twin.data.site("left/handle").xpos[0] < env.start.position[0] - 0.01
    assert lifted(env) == pytest.approx(0.015, abs=0.003)


def test_a_box_that_faces_away_is_the_same_box():
    env, start, goal = st.ShelfTransferEnv(), SCENE.place(1, 0.1, 170), SCENE.place(2, 0.0, -160)
    plan = st.plan(st.Skill.bundled(), SCENE, start, goal)
    for options in ({"start": start, "goal": goal}, {"plan": plan}):
        observation, _ = env.reset(options=options)
        assert np.degrees(observation[[33, 45]]) == pytest.approx([-10, 20], abs=0.01)
    _, info = play(env, env.actions(plan))
    assert info["is_success"], info["reason"]


def test_the_default_scene_keeps_the_draws_and_the_actions_of_the_first_release():
    env = st.ShelfTransferEnv()
    for seed, (start, goal) in DRAWN.items():
        observation, _ = env.reset(seed=seed)
        assert observation[[29, 30, 33, 41, 42, 45]] == pytest.approx([*start, *goal], abs=1e-4)
    corner = st.Pose.of(HIGH, SCENE.place(1, 0, 90).rotation)
    assert env.action(corner, 35.0) == pytest.approx([1, 1, 1, 0, 0, 1, 1])
    assert env.action(st.Pose(LOW), -35.0) == pytest.approx([-1, -1, -1, 0, 0, 0, -1])


def test_a_vector_env_takes_a_recipe():
    envs = gymnasium.make_vec(ID, 2, scene="torso", jobs=1)
    observations, _ = envs.reset(seed=4)
    alone, _ = gymnasium.make(ID, scene="torso").reset(seed=5)
    assert (observations[1] == alone).all() and observations[:, 30].min() > 0.5
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space
    envs.close()
