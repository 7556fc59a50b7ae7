import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import shelftwin  # noqa: F401  (registers the env)
from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Camera
from tests.handmade import SCENE

ID = "shelftwin/ShelfTransferPixels-v0"
LENS = Intrinsics(64, 48, 60.0, 60.0, 31.5, 23.5)
# Level with the middle of a box on the second board, and 0.36 m from its front.
CELL = replace(
    SCENE,
    cameras=[
        Camera("near", LENS, (0.3, 0, 0.38), (-90, 0, -90)),
        Camera("wrist", LENS, (0, 0.06, 0), on="left"),
    ],
)
TASK = {"start": (2, 0.0), "goal": (1, 0.0)}


def test_the_checker_passes_in_a_scene_with_no_camera_of_its_own():
    with gymnasium.make(ID, image_size=(40, 30), depth=True) as env:
        check_env(env.unwrapped, skip_render_check=True)
        assert env.reset(seed=0)[0]["overview_rgb"].shape == (30, 40, 3)


def test_the_pictures_show_the_box_where_it_truly_is():
    with gymnasium.make(ID, scene=CELL, depth=True) as env:
        seen, _ = env.reset(options=TASK)
        assert seen in env.observation_space and "wrist_depth" in seen
        red, _, blue = seen["near_rgb"][24, 32].astype(int)
        assert red > 2 * blue
        assert seen["near_depth"][24, 32] == pytest.approx(0.36, abs=0.002)
        assert (seen["proprioception"] == np.delete(seen["state"], np.r_[28:40, 54:56])).all()

        narrow, _ = env.reset(options=TASK | {"world": ModelError(width_offset=-0.08)})
        width = np.isclose(narrow["near_depth"][24], 0.36, atol=0.002).sum()
        assert width == pytest.approx(60 * 0.12 / 0.36, abs=1)


def test_a_pickled_env_goes_on_with_the_same_pictures():
    with gymnasium.make(ID, scene=CELL, cameras="wrist") as env:
        env.reset(seed=0, options=TASK)
        with pickle.loads(pickle.dumps(env)) as other:
            ours, theirs = (each.step(np.zeros(7, np.float32))[0] for each in (env, other))
    assert sorted(ours) == ["proprioception", "state", "wrist_rgb"]
    assert all((ours[key] == theirs[key]).all() for key in ours)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cameras": ["top"]}, "top"),
        ({"colour": False}, "colour or depth"),
        ({"image_size": 64}, "width"),
    ],
)
def test_a_wrong_argument_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        gymnasium.make(ID, scene=CELL, **arguments)
