"""A file of hand-eye shots: on each row a picture of one tag, and the flange's pose then."""

from __future__ import annotations

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from shelftwin.core.errors import InputError
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.io.atomic import write_text
from shelftwin.core.io.camera_info import read_camera_info
from shelftwin.core.io.text import FilePath, NamedRow, read_records
from shelftwin.core.poses import Pose
from shelftwin.core.ranges import COORDINATE
from shelftwin.core.tags import TAG_SIZE
from shelftwin.perception.detection import Detection, detect_tags, to_grey
from shelftwin.perception.hand_eye import HandEye, solve_hand_eye
from shelftwin.perception.hand_eye_fit import LEAST_SHOTS
from shelftwin.perception.pictures import Picture, check_resolution, read_picture
from shelftwin.perception.refinement import UnclearTag, refine
from shelftwin.perception.tag_pose import TagPose, fit_tag

COLUMNS = ("image", "x", "y", "z", "qw", "qx", "qy", "qz")


def hand_eye(
    shots: FilePath,
    intrinsics: Intrinsics | FilePath,
    tag_size: float,
    on_wrist: bool = False,
    tag_id: int | None = None,
) -> HandEye:
    """Find a camera from a file of shots, whose pictures are named relative to it.

    Args:
        tag_size: m, the black square's edge.
        on_wrist: The camera moves with the flange and the tag stands still, not the reverse.
        tag_id: The tag to use. By default the one that most of the pictures show.
    """
    tag_size = TAG_SIZE.number("the tag size", tag_size)
    lens = intrinsics if isinstance(intrinsics, Intrinsics) else read_camera_info(intrinsics)
    records = read_records(shots, COLUMNS)
    flanges = {f"line {row.row.line} ({row.text('image')})": _flange(row) for row in records}
    seen: dict[str, list[tuple[int, TagPose | str]]] = {}
    causes: dict[str, str] = {}
    for name, record in zip(flanges, records, strict=True):
        try:
            file = Path(shots).parent / record.text("image").replace("\\", "/")
            picture = read_picture(file, lens.size)
        except InputError as error:
            causes[name] = str(error)
            continue
        try:
            check_resolution(picture, lens)
        except InputError as error:
            raise record.error(str(error)) from error
        seen[name] = [(t.id, measure_tag(picture, t, lens, tag_size)) for t in detect_tags(picture)]
    try:
        fits = _choose(seen, causes, tag_id)
        found = solve_hand_eye(
            [flanges[name] for name in fits],
            [fit.pose for fit in fits.values()],
            on_wrist,
            names=list(fits),
            covariances=np.array([fit.covariance for fit in fits.values()]),
            tag_size=tag_size,
        )
    except InputError as error:
        raise InputError.at(shots, str(error)) from error
    causes |= found.set_aside
    return replace(found, set_aside={name: causes[name] for name in flanges if name in causes})


def write_shots(path: FilePath, flanges: Mapping[str, Pose]) -> None:
    """Write the file that `hand_eye` reads, from each picture's name and the flange's pose."""
    text = io.StringIO()
    rows = [[name, *pose.position, *pose.quat_wxyz] for name, pose in flanges.items()]
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *rows])
    write_text(path, text.getvalue())


def measure_tag(picture: Picture, tag: Detection, lens: Intrinsics, size: float) -> TagPose | str:
    """The tag's pose in the optical frame, or why it has none."""
    try:
        return fit_tag(refine(to_grey(picture), tag, lens), size)[0]
    except UnclearTag as cause:
        return f"tag {tag.id} {cause}"


def _flange(record: NamedRow) -> Pose:
    values = np.array([record.number(name) for name in COLUMNS[1:]])
    if np.abs(values[:3]).max() > COORDINATE.high:
        raise record.error(f"the flange is over {COORDINATE.high:g} m away; give x,y,z in metres")
    if abs((length := np.linalg.norm(values[3:])) - 1) > 0.02:
        raise record.error(f"qw,qx,qy,qz has the length {length:.3g}; give a unit quaternion")
    return Pose(values[:3], values[3:])


def _choose(
    seen: Mapping[str, Sequence[tuple[int, TagPose | str]]],
    causes: dict[str, str],
    tag_id: int | None,
) -> dict[str, TagPose]:
    """The chosen tag's pose in each shot that has one. The others are added to `causes`."""
    counts = Counter(number for tags in seen.values() for number in dict(tags))
    if tag_id is None and counts:
        common = sorted(key for key, count in counts.items() if count > 0.6 * max(counts.values()))
        if len(common) > 1:
            ids = ", ".join(map(str, common))
            raise InputError(f"the pictures show the tags {ids}; choose one with --tag-id")
        (tag_id,) = common
    fits = {}
    for name, tags in seen.items():
        match [fit for number, fit in tags if number == tag_id]:
            case [TagPose() as fit]:
                fits[name] = fit
            case [str() as cause]:
                causes[name] = cause
            case []:
                causes[name] = f"tag {tag_id} was not found" if tags else "no tag was found"
            case copies:
                causes[name] = f"it shows {len(copies)} tags with the same id, {tag_id}"
    if len(fits) < LEAST_SHOTS:
        examples = "".join(f"; {name}: {cause}" for name, cause in list(causes.items())[:3])
        raise InputError(
            f"{len(fits)} shots can be used, which is too few: take {LEAST_SHOTS} at least, and "
            f"better 20{examples}"
        )
    return fits
