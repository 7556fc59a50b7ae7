import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.recordings import bundled_as_c3d, plan_gap
from shelftwin.core.errors import InputError
from shelftwin.core.io.pose_csv import read_poses
from shelftwin.core.poses import Pose, PoseTrajectory
from shelftwin.gmm import bundled, synthetic
from shelftwin.recordings.learn import learn
from shelftwin.recordings.options import ReadOptions
from shelftwin.recordings.pipeline import demonstrations
from tests.recordings import exports as ex
from tests.recordings.exports import assert_same, convert

START, GOAL = bundled.START, bundled.GOAL
TAKES = synthetic.demonstrations(START, GOAL, noise=0.0, seed=3)
(EXACT,) = synthetic.demonstrations(START, GOAL, count=1, noise=0.0, variation=0.0)
Y_UP = Rotation.from_euler("x", -90, degrees=True)


def rows_of(track):
    return np.column_stack([track.time, track.position, track.quat_wxyz])


def as_poses(rows):
    return "t,x,y,z,qw,qx,qy,qz\n" + ex.grid(rows)


def as_tracker(track, world=None, body=None):
    """A Vicon object, in a lab whose axes are turned by `world` and whose origin is elsewhere."""
    world, body = world or Rotation.identity(), body or Rotation.identity()
    position = 1000 * (world.apply(track.position.copy()) + np.array([2.0, -1.0, 0.5]))
    rows = ex.grid(
        np.arange(len(track)), 0 * track.time, (world * track.rotation * body).as_quat(), position
    )
    return f"Objects\n100\n,,Box:Box\nFrame,Sub Frame,RX,RY,RZ,RW,TX,TY,TZ\n,,,,,,mm,mm,mm\n{rows}"


def prepared(paths, **options):
    notes = []
    shown = demonstrations(paths, ReadOptions.of(**options), notes.append)
    return [demonstration.track for demonstration in shown], "\n".join(notes)


def test_clean_recordings_come_through_unchanged(shared):
    sets = sorted((shared / "recordings" / "demos").iterdir())
    for files in (bundled.FILES, *(sorted(folder.glob("*.csv")) for folder in sets)):
        tracks, notes = prepared(files)
        assert "warning" not in notes
        for track, file in zip(tracks, files, strict=True):
            assert_same(track, read_poses(file), metres=1e-9, radians=1e-9)


def test_short_gaps_are_filled_to_a_fraction_of_a_millimetre(saved):
    rows = rows_of(EXACT)
    rows[200:220, 1:] = np.nan  # a straight line would be 2 mm out
    (track,), notes = prepared(saved(as_poses(np.delete(rows, range(400, 405), axis=0))))
    assert_same(track, EXACT, metres=3e-4)
    assert "filled 2 gaps, of up to 210 ms" in notes


def test_a_long_gap_is_refused_unless_it_is_allowed_or_the_box_lies_still(saved):
    rows = rows_of(EXACT)
    rows[20:70, 1:] = np.nan
    assert prepared(saved(as_poses(rows)))[0][0].duration == pytest.approx(7.0)
    rows[300:350, 1:] = np.nan
    path = saved(as_poses(rows))
    with pytest.raises(InputError, match=r"line 301: .*lost for 0.51 s .*--max-gap 0.52"):
        prepared(path)
    assert prepared(path, max_gap=0.52)[0][0].duration == pytest.approx(7.0)


def test_a_box_that_is_lost_in_mid_move_for_good_is_refused(saved):
    rows = rows_of(EXACT)
    rows[350:, 1:] = np.nan
    with pytest.raises(InputError, match=r"lost for 3.51 s at an end"):
        prepared(saved(as_poses(rows)))


def test_convert_trims_nothing_and_invents_nothing_across_a_long_gap(saved):
    rows, notes = rows_of(EXACT), []
    rows[300:350, 1:] = rows[500:503, 1:] = np.nan
    track = convert(saved(as_poses(rows)), notes)
    assert_same(track, EXACT.at(np.delete(EXACT.time, range(300, 350))), metres=1e-4)
    assert any("1 long gap" in note for note in notes)


def test_repeated_stamps_late_rows_and_sign_flips_are_mended_and_said(saved):
    rows = rows_of(TAKES[0])
    rows[300:310, 4:] *= -1
    rows[[100, 101]] = rows[[101, 100]]
    (track,), notes = prepared(saved(as_poses(np.insert(rows, [50, 60], rows[[50, 60]], axis=0))))
    assert_same(track, TAKES[0])
    for words in ("dropped 2 repeated time stamps", "1 late row", "2 quaternion sign flips"):
        assert words in notes


@pytest.mark.parametrize("rate", [30, 100, 1000])
def test_spikes_in_position_and_in_attitude_are_removed(saved, rate):
    (take,) = synthetic.demonstrations(START, GOAL, count=1, rate=rate, noise=0.0002)
    rows, at = rows_of(take), (np.array([0.0, 0.5, 2.0, 3.5, 4.2]) * rate).astype(int)
    rows[at[:3], 1] += [0.3, 0.02, -0.05]
    rows[at[3] : at[3] + 2, 3] += 1.0
    rows[at[4], 4:] = [0.0, 1.0, 0.0, 0.0]
    (track,), notes = prepared(saved(as_poses(rows)))
    assert_same(track, take.at(take.time[1:]), metres=0.003, radians=0.02)
    assert "removed a spike" in notes


def test_a_spike_of_a_tenth_of_a_second_is_removed_and_the_rows_between_two_are_kept(saved):
    rows = rows_of(EXACT)
    rows[200:210, 2] += 0.1
    rows[[400, 415], 2] += 0.1
    (track,), notes = prepared(saved(as_poses(rows)))
    assert_same(track, EXACT, metres=1e-4)
    assert "spike in 12 rows" in notes


def test_a_pose_file_in_centimetres_asks_for_its_unit(saved):
    path = saved(as_poses(rows_of(EXACT) * [1, 100, 100, 100, 1, 1, 1, 1]))
    with pytest.raises(InputError, match="--length-unit"):
        prepared(path)
    assert_same(prepared(path, length_unit="cm")[0][0], EXACT)


def test_a_noisy_tracker_has_no_spikes(saved):
    (take,) = synthetic.demonstrations(START, GOAL, count=1, noise=0.002)
    assert "spike" not in prepared(saved(as_poses(rows_of(take))))[1]


def test_a_leap_that_stays_is_refused(saved):
    rows = rows_of(EXACT)
    rows[350:, 2] += 0.5
    with pytest.raises(InputError, match=r"line 352: the box leaps by 0.50 m"):
        prepared(saved(as_poses(rows)))


def test_idle_time_is_trimmed_to_a_second_on_each_side(saved):
    (track,), notes = prepared(saved(as_poses(rows_of(EXACT.at(np.arange(-2000, 3000) / 100)))))
    assert track.duration == pytest.approx(7.0, abs=0.4)
    assert "idle time" in notes


def joined(tracks):
    rows = np.vstack([rows_of(track) for track in tracks])
    rows[:, 0] = np.arange(len(rows)) / 100
    return rows


def backward(track, goal):
    end = track.pose(-1)
    return synthetic.demonstrations(end, goal, count=1, noise=0.0, variation=0.0)[0]


@pytest.mark.parametrize("way_back", ["carried", "cut", "lost"])
def test_one_long_take_is_split_into_its_repetitions(saved, way_back):
    parts = [TAKES[0]]
    for take in TAKES[1:3]:
        parts += [backward(parts[-1], take.pose(0)), take] if way_back != "cut" else [take]
    rows = joined(parts)
    if way_back == "lost":
        rows[len(TAKES[0]) + 200 : len(TAKES[0]) + 500, 1:] = np.nan
    tracks, notes = prepared(saved(as_poses(rows)))
    assert "found 3 moves" in notes
    for track, take in zip(tracks, TAKES[:3], strict=True):
        assert track.pose(0).error_to(take.pose(0))[0] < 0.001
        assert track.pose(-1).error_to(take.pose(-1))[0] < 0.001
        assert track.position[:, 0].min() == pytest.approx(take.position[:, 0].min())


def test_a_pause_in_the_air_or_a_move_back_to_the_start_is_one_demonstration(saved):
    (round_trip,) = synthetic.demonstrations(START, START, count=1, noise=0.0)
    paused = rows_of(EXACT)[np.r_[:350, [350] * 150, 350:701]]
    paused[:, 0] = np.arange(len(paused)) / 100
    for rows in (paused, rows_of(round_trip)):
        (track,), _ = prepared(saved(as_poses(rows)))
        assert len(track) == len(rows)


def test_whole_and_between_overrule_the_splitting(saved):
    path = saved(as_poses(joined([EXACT, backward(EXACT, START)])))
    assert prepared(path)[0][0].pose(-1).error_to(GOAL)[0] < 1e-3
    assert prepared(path, whole=True)[0][0].pose(-1).error_to(START)[0] < 1e-3
    assert prepared(path, between=(7, 15))[0][0].pose(0).error_to(GOAL)[0] < 1e-3


def test_a_demonstration_that_disagrees_is_flagged_and_can_be_left_out(saved, caplog):
    odd = synthetic.demonstrations(START, GOAL, count=1, pull_out=0.35)
    paths = [saved(as_poses(rows_of(take)), f"{k}.csv") for k, take in enumerate([*odd, *TAKES])]
    with caplog.at_level(logging.WARNING, "shelftwin"):
        assert len(learn(paths).demonstrations) == 6
    assert ["0.csv disagrees" in message for message in caplog.messages] == [True]
    assert len(learn(paths, drop_odd=True).demonstrations) == 5


@pytest.mark.parametrize("yaw_deg", [0, 37, 90, 200])
def test_naming_the_start_registers_a_take_from_any_lab(saved, yaw_deg):
    world, body = Rotation.from_euler("z", yaw_deg, degrees=True), Rotation.from_rotvec([1, 2, 0])
    (track,), _ = prepared(saved(as_tracker(EXACT, world, body)), start=START, goal=GOAL)
    assert_same(track, EXACT)


def test_a_pose_file_keeps_its_frame_and_is_told_if_it_faces_away(saved):
    rows = rows_of(EXACT) * [1, -1, -1, 1, 1, 1, 1, 1]
    (track,), notes = prepared(saved(as_poses(rows)))
    np.testing.assert_allclose(track.position, rows[:, 1:4], atol=1e-8)
    assert "register it with --start" in notes
    assert "--start" not in prepared(bundled.FILES)[1]


def test_a_move_along_the_shelf_is_aimed_by_its_two_places(saved):
    start = Pose.of([0.72, -0.2, 0.18], Rotation.from_euler("z", 0.4))
    goal = Pose(np.array([0.72, 0.2, 0.38]))
    (take,) = synthetic.demonstrations(start, goal, count=1, noise=0, variation=0, pull_out=0)
    path = saved(as_tracker(take, Rotation.from_euler("z", 2.0)))
    assert_same(prepared(path, start=start, goal=goal)[0][0], take)
    assert_same(prepared(path, start=start, toward_shelf=f"{np.cos(2)},{np.sin(2)},0")[0][0], take)


def test_a_goal_that_the_take_does_not_come_near_is_refused(saved):
    with pytest.raises(InputError, match=r"400 mm .* from --goal"):
        prepared(saved(as_tracker(EXACT)), start=GOAL, goal=START)


def test_a_lift_along_another_axis_than_the_files_up_asks_for_the_flag(saved):
    path = saved(as_tracker(EXACT, Y_UP))
    with pytest.raises(InputError, match="lifted along y; give --up y"):
        prepared(path)
    assert_same(prepared(path, up="y", start=START)[0][0], EXACT)


def test_a_slide_is_not_taken_for_a_lift(saved):
    (slide,) = synthetic.demonstrations(START, GOAL, count=1, lift=0.0)
    points = Rotation.from_euler("z", -90, degrees=True).apply(slide.position[::2].copy())
    with pytest.raises(InputError, match="does not say which axis points up"):
        prepared(saved(ex.c3d(points=1000 * (points[:, None] + ex.SHAPE))))


def test_convert_turns_the_axes_only_when_told(saved):
    position = convert(saved(ex.motive()), up="y").position
    np.testing.assert_allclose(position, ex.POSITION[:, [0, 2, 1]] * [1, -1, 1], atol=1e-8)


def test_noisy_y_up_markers_give_the_bundled_skills_plans_with_no_flag(tmp_path, caplog):
    bundled_as_c3d(tmp_path, seed=7)
    skill = learn(str(tmp_path / "take*.c3d"))
    assert sum("assumed y is up" in message for message in caplog.messages) == 1
    for method in ("gmm", "gmm-scene"):
        assert plan_gap(skill, bundled.learn_bundled(), method, tasks=5) < 0.002


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bodie": "box"}, "bodie is not an option"),
        ({"length_unit": "yard"}, "length unit is one of"),
        ({"rotation": "xyx"}, "a rotation is"),
        ({"up": "north"}, "no direction"),
        ({"rate": float("nan")}, "rate must be"),
        ({"centre": (0, 0, 60)}, "in metres"),
        ({"goal": GOAL}, "needs --start"),
        ({"start": "1,0"}, "scene.place"),
        ({"x_axis": "x"}, "both"),
        ({"between": (3, 1)}, "earlier first"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        learn(bundled.FILES, **options)


def as_markers(track, turn=None, **texts):
    position = (turn or Rotation.identity()).apply(track.position[::2].copy())
    return ex.c3d(points=1000 * (position[:, None] + ex.SHAPE), extra=texts)


@pytest.mark.parametrize("hint", ["-Z", "+Y", "+Z"])
def test_a_c3ds_hint_for_the_screen_never_decides_what_is_up(saved, hint):
    (track,), _ = prepared(saved(as_markers(EXACT, Y_SCREEN=[hint])))
    assert track.position[-1, 2] - track.position[0, 2] == pytest.approx(0.2, abs=1e-4)
    (slide,) = synthetic.demonstrations(START, GOAL, count=1, lift=0.003)
    with pytest.raises(InputError, match="give --up"):
        prepared(saved(as_markers(slide, Y_SCREEN=[hint])))


@pytest.mark.parametrize(
    ("axis", "degrees", "lift", "up"),
    [("x", 180, 0.025, "-z"), ("x", 90, 0.025, "-y"), ("y", 90, 0.025, "x"), ("y", -90, 0, "-x")],
)
def test_a_move_that_belies_the_formats_up_asks_for_the_flag(saved, axis, degrees, lift, up):
    (take,) = synthetic.demonstrations(START, GOAL, count=1, lift=lift, noise=0, variation=0)
    path = saved(as_tracker(take, Rotation.from_euler(axis, degrees, degrees=True)))
    with pytest.raises(InputError, match=f"give --up.{up}" if lift else "downward; give --up"):
        prepared(path)
    assert_same(prepared(path, up=up, start=START)[0][0], take)


@pytest.mark.parametrize("yaw_deg", [0, 30, -90, 150])
@pytest.mark.parametrize("header", ["qw,qx,qy,qz", "qx,qy,qz,qw"])
def test_quaternions_under_the_wrong_header_are_named_and_can_be_overruled(saved, header, yaw_deg):
    yaw = Rotation.from_euler("z", yaw_deg, degrees=True)
    true = PoseTrajectory.of(EXACT.time, EXACT.position, yaw * EXACT.rotation)
    order, words = ("xyzw", "scalar-last") if header[1] == "w" else ("wxyz", "scalar-first")
    quats = true.quat_wxyz[:, ["wxyz".index(axis) for axis in order]]
    path = saved(f"t,x,y,z,{header}\n" + ex.grid(true.time, true.position, quats))
    assert re.search(f"warning: .*{words}.*--rotation {order}", prepared(path)[1])
    (track,), notes = prepared(path, rotation=order)
    assert_same(track, true)
    assert "warning" not in notes and f"rotation: {order} (given; the file says" in notes


@pytest.mark.parametrize("junk", ["before", "after", "in the idle time", "far off"])
def test_between_cuts_off_a_part_in_which_the_clock_steps_back(saved, junk):
    rows, between = rows_of(EXACT), (0, 7)
    if junk == "before":
        rows = np.vstack([rows[300:400] - 3 * np.eye(8)[0], rows])
    elif junk == "after":
        rows = np.vstack([rows, rows[100:300]])
    elif junk == "far off":
        rows = np.vstack([rows + 1.7e9 * np.eye(8)[0], rows[:5]])
    else:
        rows, between = np.vstack([rows[:50], rows[20:]]), (0.6, 7)
    path = saved(as_poses(rows))
    with pytest.raises(InputError, match=r"--between|limit is a day"):
        convert(path)
    kept = EXACT.at(EXACT.time[round(100 * between[0]) :])
    assert_same(convert(path, between=between), replace(kept, time=kept.time - between[0]))
    assert prepared(path, between=between)[0][0].pose(-1).error_to(GOAL)[0] < 1e-6


def test_between_picks_either_of_two_takes_and_refuses_a_step_back_in_mid_move(saved):
    path = saved(as_poses(np.vstack([rows_of(EXACT), rows_of(EXACT) * [1, 1, 1, 2, 1, 1, 1, 1]])))
    heights = [convert(path, between=times).position[0, 2] for times in ((0, 7), (7.01, 15))]
    assert heights == pytest.approx([0.18, 0.36])
    with pytest.raises(InputError, match="line 402: time steps back"):
        convert(saved(as_poses(rows_of(EXACT)[np.r_[:400, 300:701]])), between=(0, 7))


def stacks():
    """Three takes in one file, in each way that people store them."""
    takes = [rows_of(take)[:600] for take in TAKES[:3]]
    stack, ragged = np.array(takes), [take[: 600 - 5 * k] for k, take in enumerate(takes)]
    padded = [np.pad(t, [(0, 600 - len(t)), (0, 0)], constant_values=np.nan) for t in ragged]
    transforms = np.tile(np.eye(4), (3, 600, 1, 1))
    transforms[..., :3, 3] = stack[..., 1:4]
    table = np.vstack([np.column_stack([take, [k] * 600]) for k, take in enumerate(takes)])
    quaternions = {"rotation": "wxyz"}
    return [
        (ex.array_file(stack), quaternions),
        (ex.array_file(stack[..., 1:]), quaternions | {"rate": 100}),
        (ex.array_file(stack.mT), quaternions),
        (ex.array_file(np.array(padded)), quaternions),
        (ex.array_file(transforms), {"rate": 100}),
        (ex.array_file(stack[:, :, None, 1:4] + ex.SHAPE), {"rate": 100}),
        (ex.array_file(t=stack[0, :, 0], pos=stack[..., 1:4], quat_wxyz=stack[..., 4:]), {}),
        (ex.array_file(**{f"demo_{k}": take for k, take in enumerate(ragged)}), quaternions),
        ("t,x,y,z,qw,qx,qy,qz,trial\n" + ex.grid(table), {}),
    ]


@pytest.mark.parametrize(("content", "options"), stacks(), ids=range(9))
def test_a_file_of_several_takes_is_learned_whole_or_converted_take_by_take(
    saved, content, options
):
    path = saved(content)
    tracks, _ = prepared(path, **options)
    for track, take in zip(tracks, TAKES[:3], strict=True):
        np.testing.assert_allclose(track.position[:550], take.position[:550], atol=1e-6)
    with pytest.raises(InputError, match=r"3 takes of .*600 poses; pick one with --take 1 to 3"):
        convert(path, **options)
    np.testing.assert_allclose(convert(path, take=2, **options).position, tracks[1].position)


@pytest.mark.parametrize("at", [1.7, 2.5, 3.5, 5.3])
def test_a_long_pause_in_one_of_several_repetitions_is_not_taken_for_an_end(saved, at):
    rows = np.sort([*range(701), *[round(100 * at)] * 300])
    paused = PoseTrajectory(np.arange(len(rows)), EXACT.position[rows], EXACT.quat_wxyz[rows])
    back = backward(EXACT, START)
    tracks, notes = prepared(saved(as_poses(joined([paused, back, paused, back, paused]))))
    assert notes.count("left out 1 pause") == len(tracks) == 3
    for track in tracks:
        assert max(track.pose(0).error_to(START)[0], track.pose(-1).error_to(GOAL)[0]) < 0.001
