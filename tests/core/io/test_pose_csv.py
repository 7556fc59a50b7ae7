import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import read_poses, write_poses
from shelftwin.core.poses import PoseTrajectory

TEXT = "t,x,y,z,qw,qx,qy,qz\n0,0.1,0.2,0.3,1,0,0,0\n0.5,0.4,0.5,0.6,0,0,0.6,0.8\n"


def test_a_long_path_comes_back_with_its_phases(tmp_path):
    rng, count = np.random.default_rng(0), 9000  # more than one block of rows
    phase = np.where(np.arange(count) < 100, "grasp", "transport")
    track = PoseTrajectory(
        np.arange(count) / 7, rng.random((count, 3)), rng.random((count, 4)), phase
    )
    write_poses(tmp_path / "path.csv", track)
    read = read_poses(tmp_path / "path.csv")
    for name in ("time", "position", "quat_wxyz"):
        np.testing.assert_allclose(getattr(read, name), getattr(track, name), atol=1e-9)
    assert read.phase.tolist() == phase.tolist()


def test_columns_are_found_by_name(tmp_path):
    lines = [";".join(["note", *line.split(",")[::-1]]) for line in TEXT.splitlines()]
    (tmp_path / "path.csv").write_text("\n".join(lines).replace(".", ","))
    track = read_poses(tmp_path / "path.csv")
    assert track.position[1].tolist() == [0.4, 0.5, 0.6]
    assert track.quat_wxyz[1] == pytest.approx([0, 0, 0.6, 0.8])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5,0.4", "0,0.4", "line 3: t is 0 after 0"),
        ("0.5,0.4", "#DIV/0!,0.4", "line 3: t is '#DIV/0!'"),
        ("0.4", "", "line 3: x has no value"),
        ("0.4", "inf", "line 3: x is 'inf'"),
        ("0.4", "0,4", "line 3: the row has 9 cells"),
        (",0.6,0.8\n", "", "line 3: the row stops after 6 cells"),
        ("0.6,0.8", "0,0", "line 3: .*has length 0"),
        (",qz", "", "line 1: no column is called qz"),
    ],
)
def test_a_fault_is_named_by_its_line(tmp_path, old, new, message):
    (tmp_path / "path.csv").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_poses(tmp_path / "path.csv")
