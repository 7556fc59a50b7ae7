import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from shelftwin.cli import main
from tests.cluster import cluster  # noqa: F401

TASKS = """id,start_level,start_y,start_yaw_deg,goal_level,goal_y,goal_yaw_deg
up,1,0,0,2,0.1,10
off the shelf,1,0,0,2,0.9,0
"""
SLOW_PLANNER = """
import pathlib, time
from shelftwin.evaluation.methods import GMM

class Slow(GMM):
    def path(self, start, goal, scene):
        while goal.position[1] > 0.045 and pathlib.Path("hold").exists():
            time.sleep(0.05)
        return super().path(start, goal, scene)
"""


def plan(*words, into):
    status = main(["plan", *map(str, words), "-o", str(into)])
    return status, json.loads((into / "report.json").read_text())


def rows(file):
    return np.genfromtxt(file, delimiter=",", names=True, dtype=None)


def results(folder):
    report = json.loads((folder / "report.json").read_text())
    paths = {file.name: file.read_bytes() for file in folder.glob("*.csv")}
    return [trial | {"seconds": None} for trial in report["trials"]], paths


def test_each_task_gets_a_path_or_a_reason(tmp_path, capsys):
    (tmp_path / "tasks.csv").write_text(TASKS)
    out = tmp_path / "out"
    status, report = plan("--tasks", tmp_path / "tasks.csv", "--jobs", 1, "--joints", into=out)
    up, off = report["trials"]
    assert (status, report["format"], report["seed"]) == (1, 1, 0)
    assert "mujoco" in report["versions"]
    assert (up["id"], up["status"], off["status"]) == ("up", "success", "refused")
    assert up["seconds"]["plan"] > 0
    assert f"off the shelf: refused: {off['reason']}" in capsys.readouterr().out
    assert [file.name for file in out.glob("*.csv")] == ["up.csv"]
    assert (out / "up/joints.csv").stat().st_size > 0

    path = rows(out / "up.csv")
    assert path.dtype.names[:9] == ("t", "x", "y", "z", "qw", "qx", "qy", "qz", "phase")
    assert np.diff(path["t"]).max() <= 0.01
    assert list(path[["x", "y", "z"]][-1]) == pytest.approx([0.72, 0.1, 0.38], abs=1e-5)

    (tmp_path / "tasks.csv").write_text(TASKS.replace("2,0.1,10", "2,-0.9,10"))
    plan("--tasks", tmp_path / "tasks.csv", "--jobs", 1, into=out)
    assert not list(out.glob("*.csv")), "the earlier path would pass for this run's"
    assert (out / "results.old/1/up.csv").is_file()


def test_a_free_path_joins_any_poses_in_the_time_asked_for(tmp_path):
    ends = ["--start", "-0.5,-2,3,1,0,0,0", "--goal", "-.1,0,-1e-1,0,0,0,1"]
    status, _ = plan("--free", *ends, "--duration", 3, into=tmp_path)
    path = rows(tmp_path / "1.csv")
    assert status == 0
    assert list(path[["x", "y", "z"]][0]) == pytest.approx([-0.5, -2, 3], abs=1e-5)
    assert [path["z"][-1], abs(path["qz"][-1])] == pytest.approx([-0.1, 1], abs=1e-5)
    assert np.ptp(path["t"][path["phase"] == "transport"]) == pytest.approx(3, abs=0.03)


def test_a_cluster_gives_the_same_files_as_this_process(tmp_path, cluster, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    for name, where in {"here": ["--jobs", "1"], "there": ["--cluster", cluster.address]}.items():
        assert main(["plan", "--free", "--random", "5", *where, "-o", name]) == 0
    assert results(tmp_path / "there") == results(tmp_path / "here")
    assert len(results(tmp_path / "there")[1]) == 5


@pytest.mark.skipif(os.name != "posix", reason="it sends Ctrl-C to a process group")
def test_ctrl_c_is_clean_and_resume_does_only_the_rest(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = [f"{number},1,0,0,2,{number / 100},0" for number in range(1, 9)]
    (tmp_path / "tasks.csv").write_text("\n".join([TASKS.splitlines()[0], *lines]))
    (tmp_path / "slow.py").write_text(SLOW_PLANNER)
    (tmp_path / "hold").touch()
    words = ["plan", "--free", "--tasks", "tasks.csv", "--method", "slow.py:Slow", "-o"]
    journal = tmp_path / "out/journal.jsonl"
    command = [sys.executable, "-m", "shelftwin", *words, "out", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as job:
        while job.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 4):
            time.sleep(0.05)
        second = main([*words, "out", "--resume"])
        os.killpg(job.pid, signal.SIGINT)
        said = job.communicate()[1]
    assert (job.returncode, second) == (130, 2)
    assert "another job is writing to this folder" in capsys.readouterr().err
    assert said.endswith("Interrupted. 4 of 8 are done: add --resume to do the rest.\n")
    assert "Traceback" not in said
    assert not (tmp_path / "out/report.json").exists()

    (tmp_path / "hold").unlink()
    written = {file: file.stat().st_mtime_ns for file in (tmp_path / "out").glob("*.csv")}
    assert main([*words, "out", "--jobs", "1", "--resume"]) == 0
    assert main([*words, "whole", "--jobs", "1"]) == 0
    assert results(tmp_path / "out") == results(tmp_path / "whole")
    assert len(written) == 4
    assert written == {file: file.stat().st_mtime_ns for file in written}
