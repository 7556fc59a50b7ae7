"""How faithfully and how quickly `shelftwin learn` reads synthetic marker recordings.

    python benchmarks/recordings.py [fidelity] [size] [hour]

The bundled demonstrations are turned into twelve noisy markers at 1000 Hz, a tenth of them
hidden, and written as C3D in millimetres with y up.
"""

from __future__ import annotations

import argparse
import logging
import subprocess
import sys
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import ezc3d
import numpy as np

from shelftwin.core.io.pose_csv import read_poses, write_poses
from shelftwin.core.poses import Array, PoseTrajectory
from shelftwin.evaluation.methods import free_path
from shelftwin.evaluation.tasks import random_tasks
from shelftwin.gmm import bundled
from shelftwin.gmm.skill import Skill
from shelftwin.recordings.learn import learn
from shelftwin.twin.scene.cell import Scene

COMMAND = str(Path(sys.executable).with_name("shelftwin"))
# A process starts with its parent's peak memory, so a small one stands between.
_METER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)"""
RATE, NOISE, HIDDEN = 1000.0, 0.0005, 0.1  # Hz, m, share
OCCLUSION = 50  # frames for which a marker stays hidden
# Four markers on each of the default box's top, front and left faces, in m from its centre.
_CORNERS = np.array(list(product((-0.7, 0.7), repeat=2)))
SHAPE = np.vstack([np.insert(_CORNERS, k, side, axis=1) for k, side in ((2, 1), (0, -1), (1, 1))])
SHAPE = SHAPE * [0.06, 0.10, 0.06]


def marker_points(track: PoseTrajectory, rng: np.random.Generator) -> Array:
    """(N, 12, 3) The markers on a box that follows `track`, in m, NaN where they are hidden."""
    points = track.position[:, None] + SHAPE @ track.rotation.as_matrix().swapaxes(1, 2)
    hidden = rng.random((len(track) // OCCLUSION + 1, len(SHAPE))) < HIDDEN
    points[np.repeat(hidden, OCCLUSION, axis=0)[: len(track)]] = np.nan
    return points + rng.normal(0.0, NOISE, points.shape)


def write_c3d(path: Path, points: Array) -> Path:
    """Write z-up points in m as y-up millimetres. Like many exports, it does not say what is up."""
    file = ezc3d.c3d()
    point = file["parameters"]["POINT"]
    point["RATE"]["value"], point["UNITS"]["value"] = [RATE], ["mm"]
    point["LABELS"]["value"] = [f"box{k + 1}" for k in range(points.shape[1])]
    file["data"]["points"] = (1000 * points[..., [0, 2, 1]] * [1, 1, -1]).T
    file.write(str(path))
    return path


def bundled_at_rate(slower: float = 1.0) -> list[PoseTrajectory]:
    takes = [read_poses(file) for file in bundled.FILES]
    takes = [take.at(np.arange(0.0, take.duration, 1 / (RATE * slower))) for take in takes]
    return [PoseTrajectory(take.time * slower, take.position, take.quat_wxyz) for take in takes]


def bundled_as_c3d(folder: Path, seed: int, slower: float = 1.0) -> list[Path]:
    rng = np.random.default_rng(seed)
    takes = enumerate(bundled_at_rate(slower))
    return [write_c3d(folder / f"take{k}.c3d", marker_points(take, rng)) for k, take in takes]


def plan_gap(skill: Skill, other: Skill, method: str, tasks: int) -> float:
    """The farthest apart, in m, that two skills' paths get at equal shares of their duration."""
    gaps, share = [], np.linspace(0.0, 1.0, 500)
    for task in random_tasks(Scene(), tasks, seed=1):
        paths = [free_path(method, each, task.start, task.goal) for each in (skill, other)]
        ours, theirs = (path.at(share * path.duration).position for path in paths)
        gaps.append(np.linalg.norm(ours - theirs, axis=1).max())
    return float(max(gaps))


def fidelity(folder: Path) -> None:
    original, centre = bundled.learn_bundled(), -SHAPE.mean(axis=0)
    for label, options in (("no flags", {}), ("--centre", {"centre": centre})):
        skills = [learn(bundled_as_c3d(folder, seed), **options) for seed in range(5)]
        for method in ("gmm-scene", "gmm"):
            gap = max(plan_gap(skill, original, method, tasks=20) for skill in skills)
            print(f"{label:<9} {method:<10} plans differ by at most {1000 * gap:.2f} mm")


def cost(*words: object) -> tuple[float, float, float]:
    """The wall seconds, CPU seconds and peak megabytes of a whole command."""
    began = time.perf_counter()
    said = subprocess.check_output([sys.executable, "-Sc", _METER, COMMAND, *map(str, words)])
    cpu, kilobytes = map(float, said.split())
    return time.perf_counter() - began, cpu, kilobytes / 1024


def size(folder: Path) -> None:
    def as_pose_files(slower: float) -> list[Path]:
        for k, take in enumerate(bundled_at_rate(slower)):
            write_poses(folder / f"take{k}.csv", take)
        return sorted(folder.glob("take*.csv"))

    for name, write in (("C3D", lambda k: bundled_as_c3d(folder, 0, k)), ("poses", as_pose_files)):
        small, large = (cost("learn", *write(k), "-o", folder / "skill.json") for k in (1.0, 10.0))
        wall, cpu, memory = np.divide(large, small)
        print("{:<6}five takes: {:.2f} s, {:.2f} s of CPU, {:.0f} MB".format(name, *small))
        print(f"      ten times the rows: time {wall:.1f}x, CPU {cpu:.1f}x, memory {memory:.1f}x")


def hour(folder: Path) -> None:
    """One take of an hour, in which the box goes up and is brought back over and over."""
    take = marker_points(bundled_at_rate()[0], np.random.default_rng(0))
    short = write_c3d(folder / "short.c3d", np.vstack([take, take[::-1]] * 5)).read_bytes()
    # Frames that pass 65,535 are counted from the file's length, so more can be appended.
    start, length = 512 * (int.from_bytes(short[16:18], "little") - 1), 2 * len(take) * 12 * 16
    with (folder / "hour.c3d").open("wb") as stream:
        stream.write(short[:start])
        stream.writelines([short[start : start + length]] * round(3600 * RATE / (2 * len(take))))
    figures = cost("learn", folder / "hour.c3d", "-o", folder / "skill.json")
    print("an hour of C3D: {:.0f} s, {:.0f} s of CPU, {:.0f} MB".format(*figures))


if __name__ == "__main__":
    logging.disable()  # the same assumptions, for each seed
    parts = {part.__name__: part for part in (fidelity, size, hour)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fidelity", "size"], help=", ".join(parts))
    for chosen in parser.parse_args().parts:
        with TemporaryDirectory() as scratch:
            parts[chosen](Path(scratch))
