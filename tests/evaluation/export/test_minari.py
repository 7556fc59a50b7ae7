import json
import shutil
import sys
from dataclasses import asdict, replace

import minari
import numpy as np
import pytest

from shelftwin import cli
from shelftwin.core.errors import InputError, MissingExtra
from shelftwin.evaluation.export.minari import export_minari
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.scene.cell import Box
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
