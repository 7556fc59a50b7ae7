"""Writes the files beside it. Run it with the Python of an installed shelftwin 0.1.0.

The jobs are run to their end, and then cut back to what a kill would have left.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

import shelftwin as st

HERE = Path(__file__).resolve().parent
ROWS = 40


def write_inputs():
    skill = st.Skill.bundled()
    time = np.linspace(0, skill.duration, 80)
    takes = tuple(take.at(time) for take in skill.demonstrations[:2])
    st.Skill(skill.mixture, takes, skill.phase_ends, "two synthetic takes").save("skill.json")
    post = st.Obstacle((0.05, 0.05, 0.1), (0.75, 0.5, 0.05))
    st.Scene(box=st.Box(mass=0.4), obstacles=(post,)).save("scene.toml")
    Path("tasks.csv").write_text(
        "id,start_level,start_y,start_yaw_deg,goal_level,goal_y,goal_yaw_deg\n"
        "up,1,0.0,0,2,0.1,15\nback,2,0.1,15,1,0.0,0\n"
    )


def keep_first_result(folder):
    """Keep a journal's first result, and of the large files only one plan."""
    journal = folder / ("journal-limits.jsonl" if folder.name == "limits" else "journal.jsonl")
    lines = journal.read_text().splitlines(keepends=True)[:2]
    journal.write_text("".join(lines))
    for path in folder.iterdir():
        if not path.name.startswith(("journal", ".shelftwin-files", "up.csv")):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def keep_trial(folder):
    """A finished run's report, and one trial with a few rows of its trace."""
    Path("trial").mkdir()
    shutil.copy(folder / "report.json", "trial")
    shutil.copy(folder / "up/scene.xml", "trial")
    arrays = dict(np.load(folder / "up/trace.npz"))
    for name, array in arrays.items():
        if name.startswith("path"):
            arrays[name] = array[:: len(array) // ROWS]
        elif array.ndim and len(array) > 1000:
            arrays[name] = array[3000 : 3000 + ROWS]
    np.savez_compressed("trial/trace.npz", **arrays)


if __name__ == "__main__":
    assert st.__version__ == "0.1.0"
    os.chdir(HERE)
    write_inputs()
    for name, command in tomllib.loads(Path("jobs.toml").read_text()).items():
        folder = Path("jobs", name)
        arguments = [*command.split(), "--jobs", "1", "-o", str(folder)]
        subprocess.run([sys.executable, "-m", "shelftwin", *arguments], check=False)
        if name == "run":
            keep_trial(folder)
        keep_first_result(folder)
