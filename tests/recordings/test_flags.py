"""Each flag against each format: it changes the poses as it says, or it is an error."""

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.gmm import bundled
from shelftwin.recordings.conventions import Conventions
from shelftwin.recordings.detect import read_recording
from shelftwin.recordings.learn import learn
from tests.recordings import exports as ex
from tests.recordings.exports import POSITION, ROTATION, TIME, WXYZ, XYZW, convert, grid
from tests.recordings.test_bags import write_bag

STAMPED, QUATERNION, ANGLES = {"time_unit"}, {"wxyz"}, {"YXZ", "angle_unit"}
TABLE = STAMPED | {"columns"}
RPY = "t,x,y,z,roll_deg,pitch_deg,yaw_deg\n" + grid(TIME, POSITION, ROTATION.as_euler("xyz", True))
# The content, the flags that it needs, and those besides --length-unit and --rate that it takes.
FORMATS = {
    "motive": (ex.motive(), {}, STAMPED | QUATERNION),
    "motive-euler": (ex.motive(rotation="XYZ"), {}, STAMPED | ANGLES),
    "motive-markers": (ex.motive(), {"markers": "Marker*"}, STAMPED),
    "vicon-markers": (ex.vicon_markers(), {}, set()),
    "vicon-quaternion": (ex.vicon_body("Objects", "Box:Box", XYZW, ""), {}, QUATERNION),
    "vicon-helical": (ex.vicon_body("Objects", "B", ROTATION.as_rotvec(True), "deg"), {}, ANGLES),
    "qualisys-3d": (ex.qualisys("3D", clock=True, titles=True), {}, set()),
    "qualisys-6d": (ex.qualisys("6D", clock=False, titles=False), {"body": "Big box"}, set()),
    "trc": (ex.trc(), {}, STAMPED),
    "c3d": (ex.c3d(), {}, set()),
    "tum": (ex.tum(), {}, TABLE | QUATERNION),
    "bare-tum": (ex.tum().split("qw\n")[1], {}, TABLE | QUATERNION),
    "table": ("time,x,y,z,qx,qy,qz,qw\n" + grid(TIME, POSITION, XYZW), {}, TABLE | QUATERNION),
    "roll-pitch-yaw": (RPY, {}, STAMPED | ANGLES),
    "rostopic": (ex.rostopic(), {}, STAMPED | QUATERNION),
    "nested": (ex.nested_csv(), {}, STAMPED | QUATERNION),
    "tf": (ex.rostopic_tf(), {"body": "box"}, STAMPED | QUATERNION | {"frame"}),
    "nested-tf": (ex.nested_tf(), {"body": "box"}, STAMPED | QUATERNION | {"frame"}),
    "bag": (None, {"body": "/mocap/box"}, STAMPED | QUATERNION | {"frame"}),
    "matrix-rows": (grid(TIME, ex.matrices().reshape(-1, 16)), {}, STAMPED),
    "npy": (
        ex.array_file(np.column_stack([TIME, POSITION, XYZW])),
        {"rotation": "xyzw"},
        TABLE | QUATERNION,
    ),
    "npz": (ex.array_file(t=TIME, poses=ex.matrices()), {}, STAMPED),
}
FLAGS = {
    "length_unit": {"length_unit": "in"},
    "rate": {"rate": 2 * ex.RATE},
    "time_unit": {"time_unit": "us"},
    "angle_unit": {"angle_unit": "rad"},
    "wxyz": {"rotation": "wxyz"},
    "YXZ": {"rotation": "YXZ"},
    "columns": {"columns": "t,y,x,z,qx,qy,qz,qw"},
    "frame": {"frame": "cart"},
    "take": {"take": 2},
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_flag_takes_effect_or_is_an_error(saved, tmp_path, name):
    content, needed, taken = FORMATS[name]
    path = saved(content) if content else write_bag(tmp_path / "take", "mcap")
    plain = convert(path, **needed)
    for flag, option in FLAGS.items():
        option = {"frame": "camera"} if (name, flag) == ("bag", "frame") else option
        if flag not in {"length_unit", "rate", *taken}:
            with pytest.raises(InputError, match=f"--{next(iter(option)).replace('_', '-')}"):
                convert(path, **needed | option)
            continue
        track = convert(path, **needed | option)
        turn = (track.rotation * plain.rotation.inv()).magnitude().max()
        changed = {
            "time": not np.allclose(track.time, plain.time, atol=1e-5),
            "position": not np.allclose(track.position, plain.position),
            "rotation": turn > 0.01,
        }
        expected = {"rate": "time", "time_unit": "time"}.get(flag, "position")
        assert changed["rotation" if flag in QUATERNION | ANGLES else expected], flag
        if flag == "rate":
            np.testing.assert_allclose(track.time, TIME / 2, atol=1e-9)
        if flag == "wxyz" and "tf" not in name:
            assert abs(track.quat_wxyz[0] @ XYZW[0]) == pytest.approx(1)


def test_the_summary_gives_the_order_that_the_file_holds(saved):
    def said(text, **given):
        return read_recording(saved(text), Conventions(**given)).units["rotation"]

    assert [said(ex.tum()), said(ex.motive()), said(ex.rostopic_tf())] == ["xyzw"] * 3
    assert [said(ex.pose_file()), said(ex.euroc())] == ["wxyz"] * 2
    assert said(ex.tum(), rotation="wxyz") == "wxyz (given; the file says xyzw)"


def test_a_rate_stands_in_for_a_clock_that_is_broken(saved):
    path = saved("t,x,y,z,qw,qx,qy,qz\n" + grid(TIME // 0.2, POSITION, WXYZ))
    ex.assert_same(convert(path, rate=ex.RATE), ex.BODY)
    with pytest.raises(InputError, match="--time-unit would do nothing"):
        convert(path, rate=ex.RATE, time_unit="ms")


def test_a_flag_need_only_apply_to_one_of_several_files(saved):
    rows = np.loadtxt(bundled.FILES[0], delimiter=",", skiprows=1)
    markers = saved(ex.c3d(points=1000 * (rows[::2, None, 1:4] + ex.SHAPE)))
    assert len(learn([markers, bundled.FILES[0]], rotation="wxyz").demonstrations) == 2
    with pytest.raises(InputError, match="--rotation would do nothing"):
        learn(markers, rotation="wxyz")
