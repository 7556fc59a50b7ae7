import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError, MissingExtra
from tests.recordings.exports import BODY, POSITION, ROTATION, TIME, assert_same, convert

CAMERA = np.array([0.1, 0.2, 1.5]), Rotation.from_rotvec([2.0, 0.3, -0.2])


def write_bag(path, kind):
    """The box on two topics and, seen from a fixed camera, in TF. Logged late, among others."""
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
    tree = "geometry_msgs/TransformStamped[] transforms"
    store.register(get_types_from_msg(tree, "tf2_msgs/msg/TFMessage"))

    def new(name, *fields):
        return store.types[
            name.replace("/", "/msg/") if "/" in name else f"geometry_msgs/msg/{name}"
        ](*fields)

    def header(time, frame):
        stamp = new("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return new("std_msgs/Header", *[0] * (kind == "ros1"), stamp, frame)

    def edge(time, parent, child, position, rotation):
        move = new("Transform", new("Vector3", *position), new("Quaternion", *rotation.as_quat()))
        return new(
            "tf2_msgs/TFMessage", [new("TransformStamped", header(time, parent), child, move)]
        )

    messages = [("/tf_static", 1.0, edge(0, "world", "camera", *CAMERA))]
    unsound = new("Pose", new("Point", 0, 0, 0), new("Quaternion", 1, 1, 1, 1))
    messages.append(("/goal", 1.0, unsound))
    for time, position, rotation in zip(TIME + 1.7e9, POSITION, ROTATION, strict=True):
        pose = new("Pose", new("Point", *position), new("Quaternion", *rotation.as_quat()))
        seen = CAMERA[1].inv().apply(position - CAMERA[0]), CAMERA[1].inv() * rotation
        late = time + (time % 1) ** 2
        messages += [
            ("/mocap/box", late, new("PoseStamped", header(time, "world"), pose)),
            ("/bare", time, pose),
            ("/tf", late, edge(time, "camera", "tag", *seen)),
            ("/chat", late, new("std_msgs/String", "hello")),
        ]
    if kind == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        writer, serialize = (
            rosbag2.Writer(path, version=8, storage_plugin=plugin),
            store.serialize_cdr,
        )
    with writer:
        types = {topic: message.__msgtype__ for topic, _, message in messages}
        links = {
            topic: writer.add_connection(topic, types[topic], typestore=store) for topic in types
        }
        for topic, time, message in messages:
            writer.write(links[topic], round(time * 1e9), serialize(message, types[topic]))
    return path


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_poses_and_tf_come_out_of_each_kind_of_bag_by_their_stamps(tmp_path, kind):
    bag = write_bag(tmp_path / "take", kind)
    for body in ("/mocap/box", "bare", "tag"):
        assert_same(convert(bag, body=body), BODY)
    with pytest.raises(InputError, match="'/mocap/box', '/bare', 'tag'"):
        convert(bag)


def test_a_frame_applies_to_a_topic_too(tmp_path):
    track = convert(write_bag(tmp_path / "take", "mcap"), body="/mocap/box", frame="camera")
    np.testing.assert_allclose(track.position, CAMERA[1].inv().apply(POSITION - CAMERA[0]))


def test_a_humble_database_with_no_message_definitions_is_read_alone(tmp_path):
    (file,) = write_bag(tmp_path / "take", "sqlite3").glob("*.db3")
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "DELETE FROM message_definitions; UPDATE schema SET schema_version=3"
        )
    assert_same(convert(file, body="tag"), BODY)


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_that_is_cut_short_is_named(tmp_path, saved, kind):
    bag = write_bag(tmp_path / "take", kind)
    whole = (bag if bag.is_file() else next(bag.glob("take*"))).read_bytes()
    for length in (20, len(whole) // 2):
        with pytest.raises(InputError, match=r"take.dat: .*cut short or damaged"):
            convert(saved(whole[:length]))


def test_without_rosbags_the_error_names_the_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(MissingExtra, match=r"pip install .*\[ros\]"):
        convert(saved(b"#ROSBAG V2.0\n"))
