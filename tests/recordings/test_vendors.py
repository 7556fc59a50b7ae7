import json

import ezc3d
import numpy as np
import pytest

from shelftwin.cli import main
from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose
from shelftwin.recordings.detect import read_recording
from tests.recordings import exports as ex
from tests.recordings.exports import BODY, FROM_MARKERS, assert_same, convert


def test_every_real_export_converts_to_its_published_poses(shared, tmp_path):
    folder, output = shared / "recordings" / "formats", tmp_path / "poses.csv"
    cases = json.loads((folder / "expected.json").read_text())
    assert len(cases) >= 10
    for case in cases:
        assert main(["convert", str(folder / case["file"]), *case["args"], "-o", str(output)]) == 0
        track, rows = read_poses(output), np.array(case["poses"])
        assert track.duration == pytest.approx(rows[-1, 0], abs=1e-4), case["file"]
        for k, row in enumerate(rows):
            distance, angle = track.at(rows[:, 0]).pose(k).error_to(Pose(row[1:4], row[4:]))
            assert distance < 1e-4 and np.degrees(angle) < 0.02, case["file"]


def test_every_awkward_case_converts_to_its_answer_or_names_its_cause(shared, tmp_path, capsys):
    folder, output = shared / "recordings" / "cases", tmp_path / "poses.csv"
    causes = {
        "screen_minus_z.c3d": "give --up",
        "stacked_takes.npy": "3 takes of 12 poses; pick one with --take",
        "unknown_names.csv": "line 1: these column names are not known: clock, xp, yp",
    }
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        status = main(["convert", str(folder / name), *case["args"], "-o", str(output)])
        if name in causes:
            assert status == 2 and causes[name] in capsys.readouterr().err
            continue
        track = read_poses(output)
        assert (status, len(track)) == (0, case["rows"]), name
        assert track.duration == pytest.approx(case["duration"], abs=1e-5), name
        for row, pose in ((0, case["first"]), (-1, case["last"])):
            assert max(track.pose(row).error_to(Pose(pose[:3], pose[3:]))) < 1e-4, name


@pytest.mark.parametrize("version", ["1.23", "1.25"])
@pytest.mark.parametrize("rotation", ["Quaternion", "XYZ", "ZXY", "YZX"])
def test_motive_gives_its_body_in_each_version_and_rotation_type(saved, version, rotation):
    assert_same(convert(saved(ex.motive(version, rotation))), BODY)


def test_motive_markers_are_those_measured_and_not_those_solved(saved):
    assert_same(convert(saved(ex.motive()), markers="Marker*"), FROM_MARKERS)


def test_with_several_bodies_the_error_lists_them(saved):
    path = saved(ex.motive(names=("Box", "Box lid")))
    with pytest.raises(InputError, match="--body with one of 'Box', 'Box lid'"):
        convert(path)
    with pytest.raises(InputError, match=r"nothing in it is called 'crate'.*'Box lid'"):
        convert(path, body="crate")
    assert_same(convert(path, body="box"), BODY)


@pytest.mark.parametrize(
    ("title", "name", "turn", "unit"),
    [
        ("Objects", "Global Angle Box:Box", ex.ROTATION.as_rotvec(), "rad"),
        ("Objects", "Global Angle (Quaternion) Box:Box", ex.XYZW, ""),
        ("Objects", "Global Angle (Euler XYZ) Box:Box", ex.ROTATION.as_euler("XYZ"), "rad"),
        ("Segments", "Box:Root", ex.ROTATION.as_rotvec(degrees=True), "deg"),
    ],
)
def test_vicon_gives_its_rigid_body(saved, title, name, turn, unit):
    assert_same(convert(saved(ex.vicon_body(title, name, turn, unit)), body="Box"), BODY)


def test_vicon_angles_that_are_not_named_are_said_to_be_helical_and_can_be_overruled(saved):
    notes = []
    path = saved(ex.vicon_body("Objects", "Box:Box", ex.ROTATION.as_euler("XYZ"), "rad"))
    convert(path, notes)
    assert any("helical" in note and "--rotation XYZ" in note for note in notes)
    assert_same(convert(path, rotation="XYZ"), BODY)


def test_vicon_markers_are_found_among_other_sections(saved):
    forces = ex.vicon_section("Devices", ["Plate"], "Fx,Fy,Fz", "N,N,N", ex.POSITION)
    empty = "Segments\n100\n\nFrame,Sub Frame\n\n"
    assert_same(convert(saved(forces * 4 + empty + ex.vicon_markers() + forces)), FROM_MARKERS)


@pytest.mark.parametrize("titles", [False, True])
@pytest.mark.parametrize("clock", [False, True])
def test_qualisys_is_read_with_or_without_its_optional_rows_and_columns(saved, clock, titles):
    text = ex.qualisys("6D", clock=clock, titles=titles)
    assert_same(convert(saved(text), body="Big box"), BODY)
    for typed in (False, True):
        text = ex.qualisys("3D", clock=clock, titles=titles, typed=typed)
        assert_same(convert(saved(text), body="Box"), FROM_MARKERS)


def test_qualisys_zeros_are_a_gap_and_an_external_trigger_uses_the_time_column(saved):
    matrices = ex.ROTATION.as_matrix().swapaxes(1, 2).reshape(-1, 9)
    matrices[10:12] = 0
    text = ex.qualisys("6D", clock=True, titles=True, matrices=matrices)
    path = saved(text.replace(f"FREQUENCY\t{ex.RATE}", "FREQUENCY\tEXT"))
    assert np.flatnonzero(~read_recording(path).bodies["Big box"].seen).tolist() == [10, 11]
    assert_same(convert(path, body="Big box"), BODY, metres=1e-4)


@pytest.mark.parametrize("gap", ["\t\t\t", "\t"])
def test_trc_markers_are_read_however_their_names_are_spaced(saved, gap):
    assert_same(convert(saved(ex.trc(gap))), FROM_MARKERS)


@pytest.mark.parametrize("scale", [-1.0, 0.05])
@pytest.mark.parametrize("processor", ["intel", "dec", "mips"])
def test_c3d_is_read_from_each_processor_as_floats_or_integers(saved, processor, scale):
    points = 1000 * ex.POINTS
    points[5:9, 1] = np.nan
    markers = read_recording(saved(ex.c3d(processor, scale, points))).markers
    np.testing.assert_allclose(markers.points, points / 1000, atol=3e-5)
    np.testing.assert_allclose(markers.time, ex.TIME)


def test_c3d_agrees_with_ezc3d_on_a_real_file(shared):
    path = shared / "recordings" / "formats" / "markers.c3d"
    ours, theirs = read_recording(path).markers, ezc3d.c3d(str(path))
    assert list(ours.names) == theirs["parameters"]["POINT"]["LABELS"]["value"]
    np.testing.assert_array_equal(ours.points, theirs["data"]["points"][:3].T)


def test_c3d_is_read_past_frame_65535(saved):
    points = np.tile(1000 * ex.POINTS, (2300, 1, 1))
    assert len(read_recording(saved(ex.c3d(points=points))).markers.time) == 69_000


def test_c3d_says_which_points_are_not_markers_and_nothing_of_gravity(saved):
    recording = read_recording(saved(ex.c3d(extra={"Y_SCREEN": ["+Y"], "ANGLES": ["Box:M2"]})))
    assert (recording.up, recording.markers.names) == (None, ("Box:M1", "Box:M3", "Box:M4"))


@pytest.mark.parametrize("block", [3, 11, 35, 255])
def test_c3d_parameters_may_begin_in_any_block(saved, block):
    assert_same(convert(saved(ex.c3d(block=block))), FROM_MARKERS)


def test_c3d_with_no_unit_asks_for_one(saved):
    path = saved(ex.c3d(extra={"UNITS": [""]}))
    with pytest.raises(InputError, match="--length-unit"):
        convert(path)
    assert_same(convert(path, length_unit="mm"), FROM_MARKERS)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\t", ",").replace(",", ";").replace(".", ","),
        lambda text: "Lifting study\n\n" + text.replace("\n", "\r"),
    ],
    ids=["utf-16", "windows", "decimal-comma", "titled"],
)
def test_a_vendors_table_survives_a_spreadsheet(saved, resave):
    assert_same(convert(saved(resave(ex.motive()))), BODY)
    for text in (ex.vicon_markers(), ex.trc(), ex.qualisys("3D", clock=True, titles=True)):
        assert_same(convert(saved(resave(text))), FROM_MARKERS)
