import numpy as np
import pytest

from shelftwin.core.errors import InputError
from tests.recordings import exports as ex
from tests.recordings.exports import (
    BODY,
    FROM_MARKERS,
    POSITION,
    ROTATION,
    TIME,
    WXYZ,
    XYZW,
    array_file,
    assert_same,
    convert,
    grid,
    matrices,
)

MM, MS = 1000 * POSITION, 1000 * TIME
RPY, ROTVEC = ROTATION.as_euler("xyz"), ROTATION.as_rotvec()
BY_ROWS, BY_COLUMNS = matrices().reshape(-1, 16), matrices().mT.reshape(-1, 16)
ROTATION_ENTRIES, THREES = [0, 1, 2, 4, 5, 6, 8, 9, 10], np.arange(16) % 4 < 3
EMPTY = np.nan * TIME
SELF_EVIDENT = {
    "time,px,py,pz,qx,qy,qz,qw": (TIME, POSITION, XYZW),
    "Time (ms),X (mm),Y (mm),Z (mm),QW,QX,QY,QZ": (MS, MM, WXYZ),
    "t_us,x_cm,y_cm,z_cm,quat_x,quat_y,quat_z,quat_w": (1e6 * TIME, 100 * POSITION, XYZW),
    "timestamp,posX,posY,posZ,rotX,rotY,rotZ,rotW": (1.7e12 + MS, POSITION, XYZW),
    "t,x,y,z,roll_deg,pitch_deg,yaw_deg": (TIME, POSITION, np.degrees(RPY)),
    "t,x,y,z,Yaw [rad],Pitch [rad],Roll [rad]": (TIME, POSITION, RPY[:, ::-1]),
    "t,x,y,z,roll,pitch,yaw": (TIME, POSITION, np.degrees(RPY)),
    "t,x,y,z,Roll (°),Pitch (°),Yaw (°),vx,vy,vz": (TIME, POSITION, np.degrees(RPY), MM),
    "t,x,y,z,rx,ry,rz": (TIME, POSITION, ROTVEC),
    "t,x,y,z,rot_vec_x_deg,rot_vec_y_deg,rot_vec_z_deg": (TIME, POSITION, np.degrees(ROTVEC)),
    "t,x,y,z,qx,qy,qz,qw,wx,wy,wz,roll,pitch,yaw": (TIME, POSITION, XYZW, MM, 0 * RPY),
    "frame,time,Tx,Ty,Tz,Q0,Qx,Qy,Qz": (ex.FRAMES, TIME, POSITION, WXYZ),
    "t,x_pos,y_pos,z_pos,w_quat,x_quat,y_quat,z_quat": (TIME, POSITION, WXYZ),
    "time,x,y,z,q_x,q_y,q_z,q_w,force_x,force_y,force_z": (TIME, POSITION, XYZW, MM),
    "__time,/box/header/stamp,/box/pose/position/x,/box/pose/position/y,/box/pose/position/z,"
    "/box/pose/orientation/x,/box/pose/orientation/y,/box/pose/orientation/z,"
    "/box/pose/orientation/w": (TIME**2, TIME, POSITION, XYZW),
    "stamp.sec,stamp.nanosec,x,y,z,qx,qy,qz,qw": (
        (MS + 800) // 1000,
        (MS + 800) % 1000 * 1e6,
        POSITION,
        XYZW,
    ),
    "t,x,y,z,r11,r12,r13,r21,r22,r23,r31,r32,r33": (TIME, POSITION, BY_ROWS[:, ROTATION_ENTRIES]),
    "t,r11,r12,r13,tx,r21,r22,r23,ty,r31,r32,r33,tz": (TIME, BY_ROWS[:, :12]),
    "time," + ",".join(f"T_{i}{j}" for i in "0123" for j in "0123"): (TIME, BY_ROWS),
    "time," + ",".join(f"M{i}{j}" for i in "1234" for j in "1234"): (TIME, BY_COLUMNS),
    "time," + ",".join(f"m{i}{j}" for j in "0123" for i in "012"): (TIME, BY_COLUMNS[:, THREES]),
    "q1,time," + ",".join(f"O_T_EE[{k}]" for k in range(16)): (TIME**2, TIME, BY_COLUMNS),
    "time,pos (x),pos (y),pos (z),rot (x),rot (y),rot (z),rot (w)": (TIME, POSITION, XYZW),
    ",position,,,orientation,,,\ntime,x,y,z,x,y,z,w": (TIME, POSITION, XYZW),
    "time,position,x,y,z,orientation,x.1,y.1,z.1,w": (TIME, EMPTY, POSITION, EMPTY, XYZW),
    "t,x,y,z,qw,qx,qy,qz\nms,mm,mm,mm,-,-,-,-": (MS, MM, WXYZ),
    "# t [ms] x [mm] y [mm] z [mm] qx qy qz qw": (MS, MM, XYZW),
}
UNCLEAR = {
    "t,x,y,z,qw,qx,qy,qz": ((TIME, MM, WXYZ), {"length_unit": "mm"}),
    "time,x,y,z,qw,qx,qy,qz": ((MS, POSITION, WXYZ), {"time_unit": "ms"}),
    "t,x,y,z,qx,qy,qz,qw": ((MS, POSITION, XYZW), {"time_unit": "ms"}),
    "time,px,py,pz,qw,qx,qy,qz": ((TIME, 100 * POSITION, WXYZ), {"length_unit": "cm"}),
    "t,x,y,z,q1,q2,q3,q4": ((TIME, POSITION, XYZW), {"rotation": "xyzw"}),
    "t,x,y,z,quat[0],quat[1],quat[2],quat[3]": ((TIME, POSITION, WXYZ), {"rotation": "wxyz"}),
    "t,x,y,z,roll,pitch,yaw": ((TIME, POSITION, RPY), {"angle_unit": "rad"}),
    "t,x,y,z,rx,ry,rz": ((TIME, POSITION, ROTATION.as_euler("XYZ", True)), {"rotation": "XYZ"}),
    "t,x,y,z,euler_z_rad,euler_y_rad,euler_x_rad": (
        (TIME, POSITION, ROTATION.as_euler("ZYX")),
        {"rotation": "ZYX"},
    ),
    "frame,x,y,z,qw,qx,qy,qz": ((ex.FRAMES, POSITION, WXYZ), {"rate": ex.RATE}),
    "": ((TIME, POSITION, XYZW), {"columns": "t,x,y,z,qx,qy,qz,qw"}),
}


@pytest.mark.parametrize("header", SELF_EVIDENT)
def test_a_header_that_says_enough_needs_no_flag(saved, header):
    assert_same(convert(saved(f"{header}\n{grid(*SELF_EVIDENT[header])}")), BODY)


@pytest.mark.parametrize("header", UNCLEAR)
def test_what_a_table_does_not_say_is_asked_for(saved, header):
    columns, options = UNCLEAR[header]
    path = saved(f"{header}\n{grid(*columns)}")
    with pytest.raises(InputError, match=rf"line \d.*--{next(iter(options)).replace('_', '-')}"):
        convert(path)
    assert_same(convert(path, **options), BODY)


def test_each_assumption_is_said(saved):
    notes = []
    convert(saved("time,x,y,z,rx,ry,rz\n" + grid(TIME, POSITION, ROTVEC)), notes)
    for flag in ("--time-unit", "--length-unit", "--angle-unit", "--rotation"):
        assert any(flag in note for note in notes), flag


@pytest.mark.parametrize(
    "text",
    [
        ex.pose_file(),
        ex.tum(),
        ex.tum().split("qw\n")[1],
        ex.euroc(),
        ex.rostopic(),
        ex.rostopic(stamps=0 * TIME, logged=1e9 * TIME),
        ex.nested_csv(),
        ex.nested_csv(odometry=True),
        ex.nested_csv(odometry=True).replace(",", ";").replace("; ", ", "),
        ex.nested_csv(stamps=0 * TIME),
        grid(TIME, BY_ROWS[:, :12]),
        grid(ex.FRAMES, TIME, BY_ROWS),
        grid(BY_ROWS[:, :12], TIME),
        grid(TIME, BY_COLUMNS, sep=" "),
        "".join(
            f"{t}\n{grid(matrix, sep=' ')}" for t, matrix in zip(TIME, matrices(), strict=True)
        ),
    ],
    ids=range(15),
)
def test_the_common_robotics_tables_need_no_flag(saved, text):
    assert_same(convert(saved(text)), BODY)


@pytest.mark.parametrize(
    "text",
    [
        grid(BY_ROWS[:, :12], sep=" "),
        grid(BY_ROWS),
        grid(ex.FRAMES, BY_ROWS, sep="\t"),
        grid(matrices().reshape(-1, 4), sep=" "),
        grid(matrices()[:, :3].reshape(-1, 4)),
        "".join(f"{k} {k} {k + 1}\n{grid(matrix, sep=' ')}" for k, matrix in enumerate(matrices())),
        grid(matrices().mT.reshape(-1, 4)),
        "\n".join(map(str, matrices())),
    ],
    ids=["kitti", "4x4", "numbered", "stacked", "stacked-3x4", "redwood", "transposed", "printed"],
)
def test_matrices_with_no_time_need_only_a_rate(saved, text):
    assert_same(convert(saved(text), rate=ex.RATE), BODY)
    with pytest.raises(InputError, match="--rate"):
        convert(saved(text))


def test_a_lost_matrix_keeps_its_place_in_time(saved):
    stack = matrices()
    stack[[0, 4]] = -np.inf  # as ScanNet writes it
    text = "".join(" ".join(map(str, row)) + "\n" for row in stack.reshape(-1, 4))
    np.testing.assert_allclose(convert(saved(text), rate=ex.RATE).position, POSITION[1:], atol=1e-4)


def test_the_numbers_that_pandas_gives_to_columns_are_no_pose(saved):
    path = saved("0,1,2,3,4,5,6,7\n" + grid(TIME, POSITION, XYZW))
    assert_same(convert(path, rotation="xyzw"), BODY)


def test_a_line_missing_from_stacked_matrices_is_named(saved):
    text = grid(np.delete(matrices().reshape(-1, 4), 9, axis=0))
    with pytest.raises(InputError, match="line 9: no rigid transform"):
        convert(saved(text), rate=ex.RATE)


@pytest.mark.parametrize("sep", [",", " "])
@pytest.mark.parametrize("remark", ["", "# "])
def test_a_header_of_unknown_names_is_neither_missed_nor_taken_for_tums(saved, sep, remark):
    header = remark + sep.join(["clock", "xp", "yp", "zp", "wo", "xo", "yo", "zo"])
    path = saved(f"{header}\n{grid(TIME, POSITION, WXYZ, sep=sep)}")
    with pytest.raises(InputError, match=r"line 1: .*not known: .*clock, xp, yp.*--columns"):
        convert(path)
    assert_same(convert(path, columns="t,x,y,z,qw,qx,qy,qz"), BODY)


@pytest.mark.parametrize("text", [ex.rostopic_tf(), ex.nested_tf()], ids=["echo", "nested"])
def test_tf_as_csv_is_followed_up_to_its_root_or_to_the_frame_asked_for(saved, text):
    path = saved(text)
    assert_same(convert(path, body="box"), BODY)
    np.testing.assert_allclose(
        convert(path, frame="cart", body="box").position, POSITION - [1, 0, 0]
    )


def test_dates_are_a_clock(saved):
    rows = zip(TIME, grid(POSITION, WXYZ).splitlines(), strict=True)
    text = "".join(f"2025-03-04T10:11:{20 + t:06.3f}Z,{row}\n" for t, row in rows)
    assert_same(convert(saved(f"timestamp,x,y,z,qw,qx,qy,qz\n{text}")), BODY)


def test_bodies_side_by_side_or_taking_turns_are_told_apart(saved):
    parts = ["x", "y", "z", "qw", "qx", "qy", "qz"]
    wide = ",".join(f"{name}_{part}" for name in ("hand", "box") for part in parts)
    wide = f"t,{wide}\n{grid(TIME, -POSITION, WXYZ, POSITION, WXYZ)}"
    rows = zip(*(grid(TIME, p, WXYZ).splitlines() for p in (-POSITION, POSITION)), strict=True)
    long = f"t,{','.join(parts)},body\n" + "".join(f"{a},hand\n{b},box\n" for a, b in rows)
    for text in (wide, long):
        with pytest.raises(InputError, match="'hand', 'box'"):
            convert(saved(text))
        assert_same(convert(saved(text), body="box"), BODY)
    with pytest.raises(InputError, match="several bodies"):
        convert(saved(long.replace(",body", ",who")))


def test_a_column_of_remarks_does_not_make_bodies(saved):
    header, *rows = ex.pose_file().splitlines()
    remarked = [f"{row},{'lift' * (k == 9)}" for k, row in enumerate(rows)]
    assert_same(convert(saved("\n".join(["Trajectories", f"{header},marker", *remarked]))), BODY)


@pytest.mark.parametrize(
    "name",
    [
        "M{k}_{x}",
        "crate{k} ({x})",
        "crate{k}[{X}] (mm)",
        "m {k} ({x}, mm)",
        "{X}{k}",
        "{x} (box{k})",
        "BOX{K}{X}",
        "crate{k} ({x} [mm])",
        "crate{k} ({x}-axis)",
        "crate{k} [{x}/mm]",
    ],
)
def test_a_table_of_markers_is_fitted_however_they_are_named(saved, name):
    names = [name.format(k=k, K="ABCD"[k], x=x, X=x.upper()) for k in range(4) for x in "xyz"]
    path = saved(f"t;{';'.join(names)}\n{grid(TIME, ex.FLAT_MM, sep=';')}")
    assert_same(convert(path, length_unit=None if "mm" in name else "mm"), FROM_MARKERS)


def test_a_letter_in_a_markers_name_does_not_drop_it(saved):
    names = [f"{name}_{x}" for name in ("R.top", "L.top", "V.side", "back_r") for x in "xyz"]
    path = saved(f"t,{','.join(names)}\n{grid(TIME, ex.FLAT_MM)}")
    assert_same(convert(path, length_unit="mm"), FROM_MARKERS)


def test_columns_that_are_not_taken_for_a_marker_are_named(saved):
    names = ",".join(f"{name}_{x}" for name in ("top", "left", "back", "acc") for x in "xyz")
    convert(saved(f"t,{names}\n{grid(TIME, ex.FLAT_MM / 1000)}"), notes := [])
    assert any("no marker: acc_x, acc_y, acc_z" in note for note in notes)


def test_markers_may_be_named_in_a_row_above_their_axes(saved):
    header = f",top,,,left,,,right,,,back,,\ntime{',X,Y,Z' * 4}\ns{',mm' * 12}\n"
    assert_same(convert(saved(header + grid(TIME, ex.FLAT_MM))), FROM_MARKERS)


def test_a_table_with_no_rotation_says_so(saved):
    with pytest.raises(InputError, match=r"line 1: .*no rotation"):
        convert(saved("t,x,y,z\n" + grid(TIME, POSITION)))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (array_file(np.column_stack([TIME, POSITION, XYZW])), {"rotation": "xyzw"}),
        (array_file(np.column_stack([TIME, POSITION, ROTVEC])), {"rotation": "rotvec"}),
        (array_file(np.hstack([POSITION, WXYZ])), {"rotation": "wxyz", "rate": ex.RATE}),
        (array_file(matrices()), {"rate": ex.RATE}),
        (array_file(matrices().mT), {"rate": ex.RATE}),
        (array_file(np.moveaxis(matrices(), 0, -1)), {"rate": ex.RATE}),
        (array_file(BY_ROWS[:, :12]), {"rate": ex.RATE}),
        (array_file(np.column_stack([TIME, BY_ROWS])), {}),
        (array_file(np.column_stack([TIME, POSITION, XYZW]).T), {"rotation": "xyzw"}),
        (array_file(t=TIME, pos=POSITION, R=ROTATION.as_matrix()), {}),
        (array_file(times=TIME, poses=matrices()), {}),
        (array_file(t=TIME, position=POSITION, quat_xyzw=XYZW, seed=np.array(3)), {}),
        (array_file(t=TIME, positions=POSITION, quaternions=WXYZ), {"rotation": "wxyz"}),
        (array_file(time_ms=MS, pos_mm=MM, rotvec=ROTVEC), {}),
        (
            array_file(
                np.rec.fromarrays([TIME, *POSITION.T, *WXYZ.T], names="t,x,y,z,qw,qx,qy,qz")
            ),
            {},
        ),
    ],
    ids=range(15),
)
def test_arrays_are_read_and_ask_for_what_they_do_not_name(saved, content, options):
    assert_same(convert(saved(content), **options), BODY)
    for flag in options:
        with pytest.raises(InputError, match=f"--{flag}"):
            convert(saved(content), **{**options, flag: None})


ROWS = np.hstack([POSITION, WXYZ])
TAKES = np.stack([ROWS + shift * np.eye(7)[0] for shift in (-1, 0, 1)])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *((array_file(TAKES.transpose(axes)), {}) for axes in ((0, 2, 1), (1, 2, 0), (2, 1, 0))),
        (array_file(np.dstack([TAKES, TAKES[..., :2]])), {"columns": "x,y,z,qw,qx,qy,qz,a,b"}),
        (array_file(lift1=TAKES[0, :20], lift2=ROWS), {}),
        (
            array_file(
                **{f"demo{k}_pos": take[:, :3] for k, take in enumerate(TAKES)},
                **{f"demo{k}_quat": take[:, 3:] for k, take in enumerate(TAKES)},
            ),
            {},
        ),
    ],
    ids=range(6),
)
def test_takes_are_found_along_any_axis_and_under_any_numbered_names(saved, content, options):
    assert_same(convert(saved(content), rate=ex.RATE, rotation="wxyz", take=2, **options), BODY)


def test_poses_of_another_length_are_not_dropped_in_silence(saved):
    convert(saved(array_file(ann=ROWS, bob=ROWS[:9])), notes := [], rate=1, rotation="wxyz")
    assert any("left out bob" in note for note in notes)


def test_an_array_of_markers_is_fitted(saved):
    assert_same(
        convert(saved(array_file(ex.POINTS[:, [0, 1, 2, 3, 0, 1, 2, 3]])), rate=ex.RATE),
        FROM_MARKERS,
    )


def test_an_array_of_objects_is_never_unpickled(saved):
    with pytest.raises(InputError, match="Python objects"):
        convert(saved(array_file(np.array([{}, {}], dtype=object))))
