"""One synthetic motion, written as each tracker's specification says that it would write it."""

import io
import struct

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import PoseTrajectory
from shelftwin.recordings.options import ReadOptions
from shelftwin.recordings.pipeline import poses

RATE = 50
TIME = np.arange(30) / RATE
POSITION = np.column_stack([0.7 - 0.3 * TIME, 0.2 * TIME**2 - 0.1, 0.18 + 0.4 * TIME])
# Turns about all three axes, large enough that no wrong order or transpose comes near them.
ROTATION = Rotation.from_rotvec(np.outer(TIME, [0.9, -0.6, 1.3]) + np.array([0.3, 0.5, -0.4]))
XYZW = ROTATION.as_quat()
WXYZ = XYZW[:, [3, 0, 1, 2]]
SHAPE = np.array([[6, 10, 6], [-6, 8, 6], [5, -10, 2], [-5, -8, -14]]) / 100  # centred
POINTS = POSITION[:, None] + SHAPE @ ROTATION.as_matrix().swapaxes(1, 2)
FLAT_MM = 1000 * POINTS.reshape(len(TIME), -1)
FRAMES = np.arange(len(TIME)) + 1
BODY = PoseTrajectory.of(TIME, POSITION, ROTATION)
FROM_MARKERS = PoseTrajectory.of(TIME, POSITION, ROTATION * ROTATION[0].inv())


def convert(path, notes=None, **options):
    return poses(path, ReadOptions.of(**options), ([] if notes is None else notes).append)


def assert_same(track, expected, metres=1e-5, radians=1e-4):
    np.testing.assert_allclose(track.time, expected.time, atol=1e-5)
    np.testing.assert_allclose(track.position, expected.position, atol=metres)
    assert (track.rotation * expected.rotation.inv()).magnitude().max() < radians


def grid(*columns, sep=","):
    """Lines of numbers, with an empty cell for NaN."""
    cell = lambda x: "" if np.isnan(x) else f"{x:.0f}" if x % 1 == 0 else f"{x:.8f}"  # noqa: E731
    return "".join(sep.join(map(cell, row)) + "\n" for row in np.column_stack(columns))


def motive(version="1.25", rotation="Quaternion", names=("Box",)):
    turn = XYZW
    if rotation != "Quaternion":
        turn = ROTATION.as_euler(rotation, degrees=True)[:, [rotation.index(a) for a in "XYZ"]]
    columns, values = [], []
    for k, name in enumerate(names):
        columns += [("Rigid Body", name, "Rotation", axis) for axis in "XYZW"[: turn.shape[1]]]
        columns += [("Rigid Body", name, "Position", axis) for axis in "XYZ"]
        columns += [("Rigid Body", name, "Mean Marker Error", "")]
        values += [turn, 1000 * POSITION + 500 * k, 0 * TIME + 0.2]
    for kind, points in (("Rigid Body Marker", FLAT_MM + 7), ("Marker", FLAT_MM)):
        columns += [(kind, f"Box:Marker{k}", "Position", axis) for k in "1234" for axis in "XYZ"]
        values.append(points)
    kinds, names, quantities, axes = (",".join(row) for row in zip(*columns, strict=True))
    ids = ",".join(f'"{len(name)}:A7"' for _, name, _, _ in columns)
    parent = f",Parent{',' * len(columns)}\n" if version >= "1.25" else ""
    return (
        f"Format Version,{version},Take Name,Lift,Take Notes,left, then right,"
        f"Export Frame Rate,{RATE}.000000,Total Exported Frames,{len(TIME)},"
        f"Rotation Type,{rotation},Length Units,Millimeters,Coordinate Space,Global\n\n"
        f",Type,{kinds}\n,Name,{names}\n,ID,{ids}\n{parent},,{quantities}\n"
        f"Frame,Time (Seconds),{axes}\n{grid(FRAMES + 99, TIME + 2, *values)}"
    )


def vicon_section(title, names, components, units, values):
    gap = "," * len(components.split(","))
    return (
        f"{title}\n{RATE}\n,,{''.join(name + gap for name in names)}\n"
        f"Frame,Sub Frame{f',{components}' * len(names)}\n,{f',{units}' * len(names)}\n"
        f"{grid(FRAMES + 200, 0 * FRAMES, values)}\n"
    )


def vicon_markers():
    return vicon_section(
        "Trajectories", [f"Box:M{k}" for k in "1234"], "X,Y,Z", "mm,mm,mm", FLAT_MM
    )


def vicon_body(title, name, turn, unit):
    components = ",".join(["RX", "RY", "RZ", "RW"][: turn.shape[1]]) + ",TX,TY,TZ"
    units = f"{unit}," * turn.shape[1] + "mm,mm,mm"
    return vicon_section(title, [name], components, units, np.hstack([turn, 1000 * POSITION]))


def qualisys(kind, *, clock, titles, typed=False, matrices=None):
    lead = [FRAMES + 10, np.round(TIME + 0.2, 5)] * clock
    if kind == "6D":
        by_columns = ROTATION.as_matrix().swapaxes(1, 2).reshape(-1, 9)
        body = [0 * POSITION + 9, 0 * TIME + 0.4, by_columns if matrices is None else matrices]
        rows = grid(*lead, POSITION, *body, np.nan * TIME, 1000 * POSITION, *body, sep="\t")
        parts = "X\tY\tZ\tRoll\tPitch\tYaw\tResidual\t" + "".join(f"Rot[{k}]\t" for k in range(9))
        names, columns = "BODY_NAMES\tLid\tBig box", f"Lid {parts}\tBig box {parts}"
    else:
        cells = [POINTS[:, k] * 1000 for k in range(4)]
        cells = [part for cell in cells for part in (cell, *[0 * TIME + 7777] * typed)]
        rows = grid(*lead, *cells, sep="\t").replace("\t7777", "\tMeasured")
        names = "MARKER_NAMES\tBox - 1\tBox - 2\tBox - 3\tBox - 4\nTRAJECTORY_TYPES" + "\tMixed" * 4
        parts = ["X", "Y", "Z", *["Type"] * typed]
        columns = "\t".join(f"Box - {k} {part}" for k in "1234" for part in parts)
    return (
        f"FILE_VERSION\t2.0.0\nNO_OF_FRAMES\t{len(TIME)}\nNO_OF_CAMERAS\t8\nFREQUENCY\t{RATE}\n"
        f"DESCRIPTION\t--\nTIME_STAMP\t2025-03-04, 10:11:12.345\t812.5\nDATA_INCLUDED\t{kind}\n"
        f"EVENT\tgrasp\t12\t0.22\n{names}\n"
        + ("Frame\tTime\t" * clock + columns + "\n") * titles
        + rows
    )


def trc(gap="\t\t\t"):
    axes = "\t".join(f"{axis}{k}" for k in "1234" for axis in "XYZ")
    return (
        "PathFileType\t4\t(X/Y/Z)\tmy take.trc\n"
        f"DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n{RATE}\t{RATE}\t{len(TIME)}\t4\tcm\n"
        f"Frame#\tTime\t{gap.join('ABCD')}\n\t\t{axes}\n\n"
        + grid(FRAMES, TIME, FLAT_MM / 10, sep="\t")
    )


def tum():
    return "# a take\n# timestamp tx ty tz qx qy qz qw\n" + grid(
        TIME + 1.3e9, POSITION, XYZW, sep=" "
    )


def euroc():
    names = [f"p_RS_R_{axis} [m]" for axis in "xyz"] + [f"q_RS_{axis} []" for axis in "wxyz"]
    names += [f"b_w_RS_S_{axis} [rad s^-1]" for axis in "xyz"]
    return f"#timestamp [ns],{','.join(names)}\n" + grid(
        1.4e18 + 1e9 * TIME, POSITION, WXYZ, POSITION
    )


def rostopic(stamps=1e9 * (TIME + 40), logged=1e9 * (TIME**2 + 41)):
    fields = ["header.seq", "header.stamp", "header.frame_id"]
    fields += [f"pose.pose.position.{axis}" for axis in "xyz"]
    fields += [f"pose.pose.orientation.{axis}" for axis in "xyzw"]
    fields += [f"twist.twist.{kind}.{axis}" for kind in ("linear", "angular") for axis in "xyz"]
    rows = grid(
        logged.round(), FRAMES, stamps.round(), 0 * TIME - 7, POSITION, XYZW, POSITION, POSITION
    )
    return f"%time,field.{',field.'.join(fields)}\n" + rows.replace(",-7,", ",odom,")


def rostopic_tf():
    """The box on a cart that stands 1 m along x; only some messages repeat the cart."""
    fields = ["header.seq", "header.stamp", "header.frame_id", "child_frame_id"]
    fields += [f"transform.translation.{axis}" for axis in "xyz"]
    fields += [f"transform.rotation.{axis}" for axis in "xyzw"]
    lines = ["%time," + ",".join(f"field.transforms0.{field}" for field in fields)]
    for k, pose in enumerate(grid(POSITION - [1, 0, 0], XYZW).splitlines()):
        stamp = 10**9 + k * 10**9 // RATE
        cart = f",0,{stamp},world,cart,1,0,0,0,0,0,1" * (k % 4 == 1)
        lines.append(f"{stamp + 999},0,{stamp},/cart,/box,{pose}{cart}")
    return "\n".join(lines) + "\n"


def nested_csv(odometry=False, stamps=TIME + 1.7e9):
    """As the bag2csv scripts write a topic: a cell for each line of the printed message."""
    names = "rosbagTimestamp,header,seq,stamp,secs,nsecs,frame_id,"
    names += "child_frame_id,pose," * odometry + "pose,position,x,y,z,orientation,x,y,z,w"
    names += ",covariance,twist,twist,linear,x,y,z,angular,x,y,z,covariance" * odometry
    zeros = '"[' + ", ".join(36 * ["0.0"]) + ']"'
    lines = [names]
    for k, (at, turn) in enumerate(zip(grid(POSITION).split(), grid(XYZW).split(), strict=True)):
        seconds, nanoseconds = divmod(round(stamps[k] * 1000) * 10**6, 10**9)
        logged = round(1e9 * (5 + TIME[k] ** (1 + stamps.any())))
        line = f"{logged},,{k},,{seconds},{nanoseconds},'',{'base,,' * odometry},,{at},,{turn}"
        lines.append(line + f",{zeros},,,,1,2,3,,4,5,6,{zeros}" * odometry)
    return "\n".join(lines) + "\n"


def nested_tf():
    """The same for /tf: the box on a cart. The "-" above each transform has no cell below it."""
    one = "-,header,seq,stamp,secs,nsecs,frame_id,child_frame_id,transform,"
    lines = [f"rosbagTimestamp,transforms,{one}translation,x,y,z,rotation,x,y,z,w"]
    poses = zip(grid(POSITION - [1, 0, 0]).split(), grid(XYZW).split(), strict=True)
    for k, (at, turn) in enumerate(poses):
        head = f",,0,,7,{k * 10**9 // RATE}"
        cart = f"{head},world,cart,,,1,0,0,,0,0,0,1" * (k % 4 == 1)
        lines.append(f'{k * k},{head},"""cart""","""box""",,,{at},,{turn}{cart}')
    return "\n".join(lines) + "\n"


def matrices():
    array = np.tile(np.eye(4), (len(TIME), 1, 1))
    array[:, :3, :3], array[:, :3, 3] = ROTATION.as_matrix(), POSITION
    return array


def array_file(array=None, **named):
    stream = io.BytesIO()
    np.save(stream, array) if array is not None else np.savez(stream, **named)
    return stream.getvalue()


def pose_file():
    return "t,x,y,z,qw,qx,qy,qz\n" + grid(TIME, POSITION, WXYZ)


def c3d(processor="intel", scale=-1.0, points=1000 * POINTS, extra=(), block=2):
    """A file with two analog samples after each frame. `extra` holds more of POINT's texts."""
    order = ">" if processor == "mips" else "<"

    def floats(values):
        raw = (np.ravel(values) * (4 if processor == "dec" else 1)).astype(f"{order}f4")
        return (raw.view("<u2").reshape(-1, 2)[:, ::-1] if processor == "dec" else raw).tobytes()

    def record(group, name, body):
        step = struct.pack(f"{order}h", len(body) + 3)
        return struct.pack("bb", len(name), group) + name.encode() + step + body + b"\0"

    count, used = points.shape[:2]
    texts = {"LABELS": [f"Box:M{k + 1}" for k in range(used)], "UNITS": ["mm"], **dict(extra)}
    chain = record(-1, "POINT", b"")
    chain += record(1, "FRAMES", struct.pack(f"{order}bbH", 2, 0, min(count, 65535)))
    for name, values in texts.items():
        padded = "".join(value.ljust(8) for value in values).encode()
        chain += record(1, name, struct.pack("bbbb", -1, 2, 8, len(values)) + padded)
    header = bytes([block, 0x50]) + struct.pack(f"{order}5H", used, 2, 1, min(count, 65535), 10)
    header += floats(scale) + struct.pack(f"{order}2H", block + 1, 1) + floats(RATE)
    hidden = np.isnan(points[..., :1])
    values = np.dstack([np.where(hidden, 12.0, points) / abs(scale), np.where(hidden, -1, 1)])
    frames = np.column_stack([values.reshape(count, -1), np.full((count, 2), 5.0)])
    data = floats(frames) if scale < 0 else frames.round().astype(f"{order}i2").tobytes()
    kind = {"intel": 84, "dec": 85, "mips": 86}[processor]
    header = header.ljust(512 * (block - 1), b"\0")
    return header + (bytes([1, 0x50, 1, kind]) + chain).ljust(512, b"\0") + data
