"""The whole way from files to demonstrations, or to one pose file, with a note of each step."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.io.text import FilePath
from shelftwin.core.poses import PoseTrajectory
from shelftwin.gmm.pauses import without_pauses
from shelftwin.gmm.phases import find_phases
from shelftwin.recordings import cleaning, registration, segmentation
from shelftwin.recordings.cleaning import Log
from shelftwin.recordings.detect import read_recording, read_takes, refuse_idle_options
from shelftwin.recordings.options import Cutting, ReadOptions
from shelftwin.recordings.recording import Recording
from shelftwin.recordings.registration import Placement, stand_up
from shelftwin.recordings.rigid_fit import MarkerFit
from shelftwin.recordings.selection import choose_box

WIDEST_MOVE = 5.0  # m, assumed: a wider one tells of a wrong unit


@dataclass(frozen=True, eq=False)
class Demonstration:
    """One move in the cell's frame; `odd` if it disagrees with the others."""

    name: str
    track: PoseTrajectory
    odd: bool = False


Say = Callable[[str], None]


def demonstrations(
    files: FilePath | Iterable[FilePath], options: ReadOptions, say: Say
) -> list[Demonstration]:
    """The clean moves in some recordings. `say` is given a line for each thing done or assumed."""
    names, tracks, first_fit, in_lab_frame, ups, idle = [], [], None, False, [], []
    paths = _paths(files)
    for name, recording in _takes(paths, options):
        log, fit = _open_box(recording, options, first_fit)
        moves = _moves(log, options)
        ups.append(_up(recording, moves, options.placement, log))
        axes_known = options.choice.x_axis is not None
        tracks += [stand_up(move, ups[-1], box_axes_known=axes_known) for move in moves]
        names += [name + f" ({k + 1})" * (len(moves) > 1) for k in range(len(moves))]
        first_fit = first_fit or fit
        in_lab_frame |= recording.in_lab_frame or fit is not None
        idle.append(_idle(recording, options, fit))
        _report(name, recording, log, say)
    refuse_idle_options(paths[0], idle)
    odd = segmentation.odd_ones([without_pauses(track)[0] for track in tracks])
    fate = "left it out" if options.cutting.drop_odd else "--drop-odd leaves it out"
    for index, miss in odd.items():
        say(f"warning: {names[index]} disagrees with the others by {1000 * miss:.0f} mm; {fate}")
    kept = [k for k in range(len(tracks)) if not (options.cutting.drop_odd and k in odd)]
    placed = _place([tracks[k] for k in kept], ups[0], options, in_lab_frame, say)
    if abs(registration.yaw_of_pull_out(placed) or 0.0) > np.pi / 3:
        say("the box is not pulled out along -x; to use this in a scene, register it with --start")
    return [Demonstration(names[k], track, k in odd) for k, track in zip(kept, placed, strict=True)]


def poses(path: FilePath, options: ReadOptions, say: Say) -> PoseTrajectory:
    """A recording's box from time zero, with nothing trimmed, in the file's axes unless told."""
    recording = read_recording(path, options.conventions)
    log, fit = _open_box(recording, options, None)
    refuse_idle_options(path, [_idle(recording, options, fit)])
    track = _between(cleaning.sound_rows(log), options.cutting, log)
    track = cleaning.with_blanks_filled(track, options.cutting.max_gap, log)
    track = PoseTrajectory(track.time - track.time[0], track.position, track.quat_wxyz)
    placement, up = options.placement, options.placement.up or "z"
    if placement.start or placement.toward_shelf:
        up = _up(recording, [track], placement, log)
    elif recording.up not in (None, "z") and not placement.up:
        log.notes.append(f"kept the file's axes, with {recording.up} up; --up turns them to z up")
    _report(str(path), recording, log, say)
    track = stand_up(track, up, box_axes_known=options.choice.x_axis is not None)
    return _place([track], up, options, False, say)[0]


def _paths(files: FilePath | Iterable[FilePath]) -> list[FilePath]:
    """The files, with patterns expanded, as Windows's shell and Python leave that to us."""
    paths: list[FilePath] = []
    for file in [files] if isinstance(files, str | os.PathLike) else files:
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"a recording is named by its path, not a {type(file).__name__}")
        found = [] if os.path.lexists(file) else sorted(glob.glob(os.fspath(file)))  # noqa: PTH207
        paths += found or [file]
    if not paths:
        raise InputError("there is nothing to learn from; give at least one recording")
    return paths


def _takes(paths: list[FilePath], options: ReadOptions) -> Iterator[tuple[str, Recording]]:
    for path in paths:
        takes = read_takes(path, options.conventions)
        for number, recording in enumerate(takes, 1):
            yield f"{path}" + f", take {number}" * (len(takes) > 1), recording


def _open_box(
    recording: Recording, options: ReadOptions, like: MarkerFit | None
) -> tuple[Log, MarkerFit | None]:
    body, fit = choose_box(recording, options.choice, like)
    log = Log(recording.path, body, [*recording.notes, *(fit.notes() if fit else ())])
    between = options.cutting.between
    if between and (rows := cleaning.stretch_between(body, between)):
        log.body, log.is_cut = body.part(rows), True
        kept = f"rows {rows.start + 1:,} to {rows.stop:,}"
        log.notes.append(f"assumed --between means {kept}, since the clock steps back elsewhere")
    if fit is None and "w" in recording.units.get("rotation", "").split(" ")[0]:
        log.count(cleaning.sign_flips(log.body), "mended", "quaternion sign flip")
    return log, fit


def _idle(recording: Recording, options: ReadOptions, fit: MarkerFit | None) -> dict[str, str]:
    """The options that were given but had no say in this box's poses, and why not."""
    of_bodies = [name for name in ("rotation", "angle_unit") if getattr(options.conventions, name)]
    return recording.idle | dict.fromkeys(of_bodies if fit else (), "the box is fitted to markers")


def _between(track: PoseTrajectory, cutting: Cutting, log: Log) -> PoseTrajectory:
    if cutting.between is None or log.is_cut:
        return track
    rows = (cutting.between[0] <= track.time) & (track.time <= cutting.between[1])
    if rows.sum() < 2:
        seen = f"from {track.time[0]:.2f} to {track.time[-1]:.2f} s"
        raise InputError.at(log.path, f"--between holds no poses; the box is seen {seen}")
    return cleaning.part(track, rows)


def _moves(log: Log, options: ReadOptions) -> list[PoseTrajectory]:
    """The take's demonstrations. Only these need be whole: the box may be lost between them."""
    cutting = options.cutting
    take = cleaning.without_spikes(_between(cleaning.sound_rows(log), cutting, log), log)
    width = np.ptp(np.percentile(take.position, [1, 99], axis=0), axis=0).max()
    if width > WIDEST_MOVE and not options.conventions.length_unit:
        problem = f"the box moves by {width:.3g} m; give --length-unit, even if it is m"
        raise InputError.at(log.path, problem)
    pieces = [take] if cutting.whole else segmentation.repetitions(take)
    if pieces[0] is not take:
        log.count(len(pieces), "found", "move", " and left out the way back; --whole keeps it")
    moves = []
    for piece in pieces:
        try:
            begins, ends = find_phases(piece)
        except InputError as error:
            raise InputError.at(log.path, str(error)) from None
        if cutting.between is None:
            _refuse_lost_end(piece, begins, ends, cutting, log)
        move = segmentation.trimmed(piece, begins, ends)
        cleaning.refuse_breaks(move, cutting.max_gap, log)
        moves.append(cleaning.with_gaps_filled(move, log))
        idle = piece.duration - move.duration
        steady, pauses = without_pauses(moves[-1])
        log.count(len(pauses), "left out", "pause", f" in mid-move, {sum(pauses):.1f} s in all")
        begins, ends = find_phases(steady) if pauses else (begins, ends)
        phases = np.diff([move.time[0], begins, ends, steady.time[-1]])
        log.notes.append(
            "grasp {:.2f} s, transport {:.2f} s, release {:.2f} s".format(*phases)
            + f", from {move.time[0]:.2f} s" * (len(pieces) > 1)
            + f"; trimmed {idle:.1f} s of idle time" * (idle > 0)
        )
    return moves


def _refuse_lost_end(
    piece: PoseTrajectory, begins: float, ends: float, cutting: Cutting, log: Log
) -> None:
    """Raise if the file runs on while the box, hidden in mid-move, is never found again."""
    seen = log.body.time[log.body.seen] - log.body.time.min()
    longest = cleaning.longest_gap(piece, cutting.max_gap)
    for moving, edge, hidden in (
        (begins, seen.min(), seen.min()),
        (ends, seen.max(), np.ptp(log.body.time) - seen.max()),
    ):
        if hidden > longest and abs(moving - edge) < 1e-9:
            problem = f"the box is lost for {hidden:.2f} s at an end of the file, while it moves"
            raise log.error(f"{problem}; record it again, or give --between", edge)


def _up(recording: Recording, moves: list[PoseTrajectory], placement: Placement, log: Log) -> str:
    """The up axis: the user's; else the format's, or the one that the moves show, if they agree."""
    if placement.up is not None:
        return placement.up
    up, shown = recording.up, {axis for move in moves if (axis := registration.lifted_along(move))}
    if up is None and shown in ({"y"}, {"z"}):
        (up,) = shown
        log.notes.append(f"assumed {up} is up, since the box is lifted along it; see --up")
        return up
    if up is None:
        flags = " or ".join(f"--up={axis}" for axis in sorted(shown - {"y", "z"}))
        problem = "it does not say which axis points up, and the move leaves that in doubt"
        raise recording.error(f"{problem}; give {flags or '--up z or --up y'}")
    usual = f"this {recording.format} should have {up} up"
    for other in sorted(shown - {up}):
        flag = f"--up{'=' if other[0] == '-' else ' '}{other}"
        raise recording.error(
            f"{usual}, but the box is lifted along {other}; give {flag} or --up {up}"
        )
    if any(registration.sinks_along(move, up) for move in moves):
        problem = f"{usual}, but then the box leaves both its places downward"
        raise recording.error(f"{problem}; give --up with the axis that points up")
    if recording.format != "pose file":
        verb = "took" if shown else "assumed"
        log.notes.append(f"{verb} {up} as up, going by the file's format; see --up")
    return up


def _place(
    tracks: list[PoseTrajectory], up: str, options: ReadOptions, in_lab_frame: bool, say: Say
) -> list[PoseTrajectory]:
    """Only a lab's frame is turned unasked: a robot's or a pose file's is somebody's cell."""
    aim = in_lab_frame or options.placement.start is not None
    square = aim and options.choice.x_axis is None
    tracks, notes = registration.register(tracks, up, options.placement, square=square, aim=aim)
    if square and options.placement.start is None:
        notes.append("assumed the box starts square to the shelf; see --start")
    for note in notes:
        say(note)
    return tracks


def _report(name: str, recording: Recording, log: Log, say: Say) -> None:
    rows = f"{len(log.body.time):,} rows over {np.ptp(log.body.time):.2f} s"
    say(f"{name}: {recording.format}, {rows} ({recording.units_in_words})")
    for note in log.notes:
        say(f"  {note}")
