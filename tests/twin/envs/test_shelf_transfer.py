import copy
import pickle
import warnings
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import shelftwin  # noqa: F401  (registers the env)
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Pose
from shelftwin.gmm.skill import Skill
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.planning.planner import plan_in_scene
from tests.handmade import SCENE, sideways

ID = "shelftwin/ShelfTransfer-v0"
TASK = {"start": (1, -0.05), "goal": (1, 0.05)}


@pytest.fixture(scope="module")
def env():
    return ShelfTransferEnv()


def play(env, actions):
    """The steps of an episode, up to its end."""
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            break
    return steps


def test_the_checker_has_nothing_to_warn_of():
    env = gymnasium.make(ID)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)


def test_a_plan_fed_as_actions_succeeds(env):
    start, goal = SCENE.place(3, 0.15, -20), SCENE.place(1, -0.2, 30)
    plan = plan_in_scene(Skill.bundled(), SCENE, start, goal)
    env.reset(options={"plan": plan})
    steps = play(env, env.actions(plan))
    observation, _, terminated, truncated, info = steps[-1]
    assert (info["is_success"], terminated, truncated) == (True, True, False)
    assert not any(step[4]["is_success"] for step in steps[:-1])
    assert observation[28:34] == pytest.approx([0.72, -0.2, 0.18, 0, 0, np.radians(30)], abs=0.001)
    # Ten for each metre, a tenth of a metre for each radian, and ten for the success.
    expected = 10 * (np.hypot(0.35, 0.4) + 0.1 * np.radians(50)) + 10
    assert sum(step[1] for step in steps) == pytest.approx(expected, abs=0.02)


def test_bare_way_points_succeed_with_no_plan(env):
    env.reset(options=TASK)
    up = np.array([0, 0, 0.03])
    poses = [env.start, Pose(env.start.position + up), Pose(env.goal.position + up), env.goal]
    actions = [env.action(pose, 24.0) for pose in poses] + [env.action(env.goal, 0.0)]
    steps = play(env, np.repeat(actions, 50, axis=0))
    assert steps[-1][4]["is_success"]
    observation, *_, info = steps[140]
    assert [contact["parts"][1] for contact in info["contacts"]] == ["box", "box"]
    assert all(contact["slip_mm"] < 1 for contact in info["contacts"])
    assert observation[-4:] == pytest.approx([0, 24 / 35, 24 / 35, 24 / 35], abs=0.02)


def test_a_crash_ends_the_episode_with_its_reason(env):
    env.reset(options=TASK)
    actions = [env.action(env.start, 24.0), env.action(SCENE.place(2, -0.05), 24.0)]
    _, reward, terminated, _, info = play(env, np.repeat(actions, 50, axis=0))[-1]
    assert terminated and not info["is_success"]
    assert "the box hit board 2" in info["reason"]
    assert reward == pytest.approx(-1, abs=0.2)


def test_a_target_out_of_reach_is_followed_only_as_far_as_the_arms_go():
    scene = replace(SCENE, shelf=replace(SCENE.shelf, levels=(0.12,), top=None, depth=1.5))
    env = ShelfTransferEnv(scene)
    env.reset(options=TASK)
    lifted, far = Pose([0.72, -0.05, 0.25]), Pose([2.0, -0.05, 0.25])
    actions = [env.action(pose, 24.0) for pose in (env.start, lifted, far, far, lifted, lifted)]
    steps = play(env, np.repeat(actions, 50, axis=0))
    assert steps[-1][4]["reason"] == ""
    assert 0.85 < steps[199][0][28] < 1.0
    assert steps[-1][0][28:31] == pytest.approx(lifted.position, abs=0.005)


def test_idling_is_truncated_at_the_time_limit():
    env = ShelfTransferEnv(time_limit=0.1)
    env.reset(options=TASK)
    steps = play(env, [env.action(env.start, 0.0)] * 20)
    assert [step[2:4] for step in steps] == [(False, False)] * 4 + [(False, True)]
    assert "100.0 mm" in steps[-1][4]["reason"]
    assert len(env.twin.trace()) == 100


def test_the_same_seed_after_any_earlier_episode_gives_the_same_episode():
    env = ShelfTransferEnv(world=ModelError(position_noise=1e-5, delay=0.002))

    def episode(env, seed, options=None):
        first, _ = env.reset(seed=seed, options=options)
        steps = play(env, np.random.default_rng(seed).uniform(-1, 1, (40, 7)))
        assert all(step[0] in env.observation_space for step in steps)
        return pickle.dumps((first, steps))

    first = episode(env, 3)
    assert episode(env, 4) != first
    episode(env, 5, {"plan": sideways(), "world": ModelError(mass_factor=2)})
    assert episode(env, 3) == first
    assert episode(pickle.loads(pickle.dumps(env)), 3) == first


def test_a_scene_file_is_taken(tmp_path):
    (tmp_path / "cell.toml").write_text("[shelf]\nlevels = [0.2]\n")
    observation, _ = gymnasium.make(ID, scene=tmp_path / "cell.toml").reset(seed=0)
    assert observation[30] == pytest.approx(0.26)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": (1, 0)}, "no option 'target'"),
        ({"goal": 3}, "the goal must be a Pose"),
        ({"start": "1,0,75", "goal": "1,0,100"}, "no action stands for a yaw"),
        ({"start": (7, 0)}, "no level 7"),
        ({"plan": "plan.csv"}, "takes a Plan"),
    ],
)
def test_a_wrong_option_is_named(env, options, words):
    with pytest.raises(InputError, match=words):
        env.reset(options=options)


@pytest.mark.parametrize(
    "wrong", [{"scene": 3}, {"world": "gen3"}, {"time_limit": "3"}, {"drive": "speed"}]
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        ShelfTransferEnv(**wrong)


def test_a_goal_that_cannot_be_held_is_refused(env):
    with pytest.raises(Refusal, match="the goal is out of reach"):
        env.reset(options={"goal": (1, 3.0)})


def test_a_wrong_action_is_named(env):
    env.reset(options=TASK)
    for action in ([0.0] * 6, [np.nan] * 7):
        with pytest.raises(InputError, match="seven finite numbers"):
            env.step(action)
    with pytest.raises(InputError, match="squeeze of 50; keep it from -35 to 35"):
        env.action(env.start, 50.0)


def test_nothing_more_is_earned_once_an_episode_has_ended(env):
    env.reset(options={"start": (1, 0.0), "goal": (1, 0.0)})
    steps = [env.step(env.action(env.goal, 0.0)) for _ in range(30)]
    assert [step[1] for step in steps if step[1] > 1] == [pytest.approx(10, abs=0.01)]
    assert (*steps[-1][1:4], steps[-1][4]["is_success"]) == (0.0, True, False, True)


@pytest.mark.parametrize(
    "use", [lambda env: env.step(np.zeros(7)), ShelfTransferEnv.get_state, ShelfTransferEnv.render]
)
def test_an_env_that_was_never_reset_says_so(use):
    with pytest.raises(gymnasium.error.ResetNeeded, match=r"call env\.reset"):
        use(ShelfTransferEnv(render_mode="rgb_array"))


@pytest.mark.parametrize("world", [None, ModelError.draw(SCENE, 1)], ids=["ideal", "gen3"])
def test_copies_and_saved_states_go_on_bit_for_bit_with_the_box_in_hand(world):
    env, plan = gymnasium.make(ID, world=world), sideways()
    env.reset(seed=1, options={"plan": plan})
    actions = env.unwrapped.actions(plan)
    seen = play(env, actions[:60])[-1][0]
    assert seen[-2:].min() > 0.5
    state = env.unwrapped.get_state()
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))

    def rest(env):
        steps = play(env, actions[60:90])
        trace = env.unwrapped.twin.trace()
        return repr(steps), trace.qpos.tobytes(), trace.ctrl.tobytes(), env.reset()[0].tobytes()

    expected = rest(env)
    assert all(rest(each) == expected for each in copies)
    fresh = ShelfTransferEnv()
    for each, saved in ((env.unwrapped, state), (fresh, pickle.loads(pickle.dumps(state)))) * 2:
        assert (each.set_state(saved) == seen).all()
        assert rest(each)[:3] == expected[:3]
    env.unwrapped.set_state(state)
    assert rest(env) == expected


def test_a_state_of_another_scene_is_refused(env):
    env.reset(options=TASK)
    other = ShelfTransferEnv(replace(SCENE, box=replace(SCENE.box, mass=0.5)))
    with pytest.raises(InputError, match="the same scene"):
        other.set_state(env.get_state())


@pytest.mark.parametrize("drive", ["torque", "current"])
def test_a_plan_fed_as_actions_succeeds_on_gen3_joints(drive):
    env = ShelfTransferEnv(replace(SCENE, arms=replace(SCENE.arms, joints="gen3")), drive=drive)
    env.reset(seed=0, options={"plan": sideways()})
    *_, info = play(env, env.actions(sideways()))[-1]
    assert info["is_success"], info["reason"]
    assert env.twin.drive == drive
