"""Topics as text, in the shapes that scripts, pandas and spreadsheets leave them in."""

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from tests.recordings import exports as ex
from tests.recordings.exports import BODY, FRAMES, POSITION, TIME, XYZW, assert_same, convert, grid

NONE, SECONDS, NANOSECONDS = np.nan * TIME, 0 * TIME + 1.7e9, (1e9 * TIME).round()
LOGGED, POSE = 1e9 * SECONDS + NANOSECONDS, (NONE, POSITION, NONE, XYZW)
HEAD = "rosbagTimestamp,header,seq,stamp,secs,nsecs,frame_id"
STAMP = (1e9 * (5 + TIME**2), NONE, FRAMES, NONE, SECONDS, NANOSECONDS, NONE)
NESTED = "position,x,y,z,orientation,x,y,z,w"
DOTTED = "position.x,position.y,position.z,orientation.x,orientation.y,orientation.z,orientation.w"
TABLES = {
    f"rosbagTimestamp,{NESTED}": (LOGGED, *POSE),
    "rosbagTimestamp,translation,x,y,z,rotation,x,y,z,w": (LOGGED, POSITION, XYZW),
    f"{HEAD},poses,-,{NESTED}": (*STAMP, NONE, *POSE),
    f",{HEAD},pose,position,x,y,z,orientation,x.1,y.1,z.1,w": (FRAMES, *STAMP, NONE, *POSE),
    "secs,nsecs,x,y,z,x,y,z,w,x,y,z": (SECONDS, NANOSECONDS, POSITION, XYZW, -POSITION),
    f"Time,header.stamp.secs,header.stamp.nsecs,{DOTTED}": (
        TIME,
        0 * TIME,
        0 * TIME,
        POSITION,
        XYZW,
    ),
}


def printed(seconds="secs", nanoseconds="nsecs"):
    """Each message of an odometry topic, as `rostopic echo` prints it."""

    def fields(values):
        return "".join(
            f"    {axis}: {value}\n" for axis, value in zip("xyzw", values, strict=False)
        )

    return [
        f"header: \n  stamp: \n    {seconds}: 1700000000\n    {nanoseconds}: {ns:9.0f}\n"
        f'  frame_id: "odom"\nchild_frame_id: "crate"\npose: \n  position: \n{fields(at)}'
        f"  orientation: \n{fields(turn)}twist: \n  linear: \n{fields(-at)}"
        for ns, at, turn in zip(NANOSECONDS, POSITION, XYZW, strict=True)
    ]


@pytest.mark.parametrize("header", TABLES)
def test_a_topic_as_csv_is_read_however_its_header_was_edited(saved, header):
    assert_same(convert(saved(f"{header}\n{grid(*TABLES[header])}")), BODY)


def test_a_frame_is_named_without_its_quotes(saved):
    text = ex.nested_csv(odometry=True).replace("base", '"""crate"""')
    assert_same(convert(saved(text), body="crate"), BODY)


def test_tf_may_follow_a_column_of_row_numbers(saved):
    text = "".join(f"{k or ''},{line}\n" for k, line in enumerate(ex.nested_tf().splitlines()))
    assert_same(convert(saved(text), body="box"), BODY)


def test_a_date_may_be_written_with_slashes(saved):
    rows = zip(TIME, grid(POSITION, XYZW).splitlines(), strict=True)
    text = "".join(f"2025/03/04/10:11:{20 + t:09.6f},{row}\n" for t, row in rows)
    assert_same(convert(saved(f"time,{DOTTED}\n{text}")), BODY)


@pytest.mark.parametrize(
    "text",
    [
        "---\n".join(printed()),
        "---\n".join(printed("sec", "nanosec")),
        "Time,transforms\n"
        + "".join(f'1.5,"[{m.replace(chr(34), 2 * chr(34))}]"\n' for m in printed()),
    ],
    ids=["ros1", "ros2", "bagpy"],
)
def test_printed_messages_are_read(saved, text):
    assert_same(convert(saved(text), body="crate"), BODY)


def test_a_printed_message_with_no_stamp_is_named(saved):
    with pytest.raises(InputError, match=r"line \d+: this pose has no sec"):
        convert(saved("---\n".join(printed("s", "ns"))))
