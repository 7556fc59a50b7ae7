import json
import shutil
import sys
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path

import imageio_ffmpeg
import minari
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from shelftwin import cli
from shelftwin.core.errors import InputError, MissingExtra
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Pose
from shelftwin.evaluation.export.lerobot import export_lerobot
from shelftwin.evaluation.export.minari import export_minari
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.scene.cell import Box, Camera, Item
from tests.handmade import SCENE, sideways

LIGHT = replace(SCENE, box=Box(mass=0.8))
STATUSES = {"b": "success", "c": "refused", "a": "success", "d": "failure"}

pytestmark = pytest.mark.xdist_group("dataset")


def write_report(folder, **changes):
    trials = [{"id": task, "status": status} for task, status in STATUSES.items()]
    report = {"format": 1, "command": "run", "method": "given", "scene": asdict(LIGHT)}
    (folder / "report.json").write_text(json.dumps(report | {"trials": trials} | changes))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    trial = execute(replace(sideways(), scene=LIGHT), Twin(LIGHT))
    for task in ("a", "b"):
        trial.save(folder / task)
    write_report(folder)
    return folder


@pytest.fixture
def run(saved, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return shutil.copytree(saved, tmp_path / "run")


def test_minari_loads_the_successes_and_its_env_gives_the_same_episode(run, capsys):
    assert cli.main(["export", str(run), "--jobs", "1"]) == 0
    assert "2 of 4 trials" in capsys.readouterr().out
    assert list(minari.list_local_datasets()) == ["shelftwin/transfer-v0"]
    dataset = minari.load_dataset("shelftwin/transfer-v0")
    assert [each["task"] for each in dataset.storage.get_episode_metadata([0, 1])] == ["b", "a"]

    env, episode = dataset.recover_environment(), dataset[1]
    assert env.unwrapped.scene == LIGHT
    first, _ = env.reset(options={"plan": sideways()})
    observations, rewards, ends, _, _ = zip(*map(env.step, episode.actions), strict=True)
    assert episode.observations == pytest.approx(np.array([first, *observations]), abs=1e-4)
    assert episode.rewards == pytest.approx(rewards, abs=1e-4)
    assert episode.terminations.tolist() == list(ends) == [False] * (len(episode) - 1) + [True]
    assert episode.infos["is_success"][-1]


def test_a_dataset_that_exists_is_kept(run):
    (run / "mine-v1").mkdir()
    with pytest.raises(InputError, match="exists"):
        export_minari(run, "mine-v1", root=run)


def test_a_damaged_trace_leaves_no_half_dataset(run):
    (run / "a" / "trace.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"trace\.npz"):
        export_minari(run, "mine-v0", root=run / "out", jobs=1)
    assert list((run / "out").iterdir()) == []


def test_a_plan_that_fails_in_the_env_is_not_passed_off_as_a_success(run):
    write_report(run, scene=asdict(replace(LIGHT, box=Box(friction=0.05))))
    with pytest.raises(InputError, match="no trial succeeds in the env"):
        export_minari(run, jobs=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "upgrade shelftwin"),
        ({"command": "plan"}, "from `shelftwin plan`"),
        ({"scene": {"robot": {}}}, "keys of a scene"),
        ({"trials": [{"id": "../a", "status": "success"}]}, "id is a path"),
        ({"trials": [{"id": "a", "status": "failure"}]}, "nothing to export"),
        ({"trials": 3}, "cannot be exported"),
    ],
)
def test_a_report_that_cannot_be_exported_says_why(run, changes, message):
    write_report(run, **changes)
    with pytest.raises(InputError, match=message):
        export_minari(run)


@pytest.mark.parametrize("dataset_id", ["transfer", "../up-v0", "/root-v0", "a b-v0", ""])
def test_an_id_must_be_one_that_minari_can_load(run, dataset_id):
    with pytest.raises(InputError, match="not a Minari id"):
        export_minari(run, dataset_id)


def test_without_minari_the_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "minari.storage", None)
    with pytest.raises(MissingExtra, match=r"\.\[minari\]"):
        export_minari(run)


def frames_of(file):
    reader = imageio_ffmpeg.read_frames(str(file))
    width, height = next(reader)["size"]
    return np.array([np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in reader])


def test_a_lerobot_dataset_has_a_frame_for_each_action_and_its_actions_do_the_task(run, capsys):
    lens = Intrinsics(96, 54, 60.0, 60.0, 47.5, 26.5)
    camera = Camera("top/1", lens, (0.1, 0.0, 0.3), (-100, 0, -90))
    write_report(run, scene=asdict(replace(LIGHT, cameras=(camera,))))
    flags = ["--format", "lerobot", "--fps", "5", "--width", "64", "--jobs", "1"]
    root = run / "set"
    assert cli.main(["export", str(run), *flags, "-o", str(root)]) == 0
    assert "2 of 4 trials" in capsys.readouterr().out
    info, stats = (json.loads((root / f"meta/{n}.json").read_text()) for n in ("info", "stats"))
    episodes, rows = (pd.read_parquet(root / part) for part in ("meta/episodes", "data"))
    key, last = "observation.images.top_1", episodes.iloc[1]
    assert list(episodes["trial"]) == ["b", "a"]
    assert list(pd.read_parquet(root / "meta/tasks.parquet").index) == [
        "Move the box from board 1 (1,-0.05,0) to board 1 (1,0.05,0)."
    ]
    assert list(rows["index"]) == list(range(info["total_frames"]))
    assert {*rows, key} == set(info["features"]) == set(stats)

    own = rows[last["dataset_from_index"] : last["dataset_to_index"]]
    place = {name: last[f"videos/{key}/{name}"] for name in ("chunk_index", "file_index")}
    frames = frames_of(root / info["video_path"].format(video_key=key, **place))
    assert frames.shape == (len(own), *info["features"][key]["shape"]) == (len(own), 36, 64, 3)
    assert abs(frames[0].astype(int) - frames[-1]).max() > 50
    assert np.ravel(stats[key]["mean"]) == pytest.approx(frames.mean((0, 1, 2)) / 255, abs=0.03)

    env = ShelfTransferEnv(LIGHT)
    seen, _ = env.reset(seed=0, options={"plan": sideways()})
    actions = env.actions(sideways())
    for frame, (_, row) in enumerate(own.iterrows()):
        stored = [*row["observation.state"], *row["observation.environment_state"]]
        assert stored == pytest.approx(seen, abs=1e-3)
        steps = [env.step(action) for action in actions[10 * frame : 10 * frame + 10]]
        seen = steps[-1][0]
        assert row["next.reward"] == pytest.approx(sum(step[1] for step in steps), abs=1e-4)

    env.reset(seed=0, options={"plan": sideways()})
    for start, end in pairwise(own["action"].iloc[[0, *range(len(own)), -1, -1]]):
        for target in np.linspace(start, end, 11)[1:]:
            pose = Pose.of(target[:3], Rotation.from_rotvec(target[3:6]))
            *_, outcome = env.step(env.action(pose, target[6]))
    assert outcome["is_success"]


def test_each_move_of_an_arranging_job_is_an_episode_of_its_own_item(run):
    job = replace(SCENE, items=(Item("tea", "3,0.2"), Item("rice", "2,0", mass=0.8)))
    move = job.moving("rice", {"tea": SCENE.place(3, -0.2)})
    execute(replace(sideways(), scene=move), Twin(move)).save(run / "1")
    write_report(run, scene=asdict(job), trials=[{"id": "1", "status": "success", "item": "rice"}])
    made = export_lerobot(run, run / "set", fps=5, width=32, jobs=1)
    assert pd.read_parquet(made.folder / "meta/tasks.parquet").index[0].startswith("Move rice")
    (video,) = made.folder.glob("videos/observation.images.cell/*/*.mp4")
    assert frames_of(video).std() > 5
    with pytest.raises(InputError, match="--format lerobot"):
        export_minari(run)


def test_a_run_of_the_first_release_is_exported(tmp_path):
    released, run = Path(__file__).parents[2] / "release" / "trial", tmp_path / "run"
    shutil.copytree(released, run / "up")
    report = json.loads((released / "report.json").read_text())
    (run / "report.json").write_text(json.dumps(report | {"trials": report["trials"][:1]}))
    assert export_minari(run, root=tmp_path, jobs=1).tasks == ("up",)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--format", "lerobot", "--fps", "30"], "one of 5, 10, 25, 50"),
        (["--format", "lerobot", "--width", "0"], "16 to 4096"),
        (["--format", "lerobot", "--camera", "top"], "camera"),
        (["--format", "lerobot", "--id", "a-v0"], "--id has no effect"),
        (["--fps", "10"], "--fps has no effect"),
    ],
)
def test_a_flag_that_cannot_be_met_stops_the_export(run, capsys, flags, message):
    assert cli.main(["export", str(run), *flags, "-o", str(run / "set")]) == 2
    assert message in capsys.readouterr().err
    assert not (run / "set").exists()
