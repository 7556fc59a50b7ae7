"""Measure `hand-eye`: on the twin's pictures against the truth, and on a real arm's poses.

python -m benchmarks.hand_eye --runs 10 --seed 7
python -m benchmarks.hand_eye --real hand_eye_poses.zip   # robot_arm, of ETH's hand_eye_calibration
"""

from __future__ import annotations

import argparse
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import RigidTransform, Rotation, Slerp

from benchmarks.photographs import LENSES
from shelftwin.controllers.arm import gen3
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Array, Pose
from shelftwin.core.tags import Tag
from shelftwin.hardware.shots import tour
from shelftwin.perception.hand_eye import HandEye, Offset, solve_hand_eye
from shelftwin.perception.hand_eye_fit import transforms
from shelftwin.perception.pictures import write_picture
from shelftwin.perception.shots import hand_eye, write_shots
from shelftwin.twin.rendering.camera import CameraRenderer
from shelftwin.twin.rendering.mounting import compose, flange_pose
from shelftwin.twin.scene.cell import Box, Camera, Scene

_TAG = Tag(3, 0.08)
_NOISE = 3.0  # grey levels
_ASIDE = np.radians([90.0, -45, 0, 125, 0, 10, 0])  # the right arm, turned out of the picture


def in_twin(
    random: np.random.Generator, lens: Intrinsics, on_wrist: bool, count: int = 20
) -> tuple[HandEye, Pose]:
    """Calibrate from rendered shots of the left arm's `tour`; with the camera's true pose.

    The tag is on a box, which stands before the wrist camera or else rides on the flange.
    """
    scene = Scene(shelf=None, box=Box(tag=_TAG))
    arm = scene.arm_pair()[0]
    first = flange_pose(arm, gen3.HOME)
    jitter = Pose.of(random.uniform(-0.02, 0.02, 3), Rotation.from_rotvec(random.normal(0, 0.1, 3)))
    ahead, back = Rotation.from_euler("y", -90, True), Rotation.from_euler("y", 90, True)
    if on_wrist:
        truth = compose(Pose(np.array([0, 0.06, 0])), jitter)
        box = compose(truth, Pose.of([0, 0, random.uniform(0.45, 0.65)], ahead))
    else:
        box = Pose.of([0, 0, 0.2], back)
        facing = Pose.of([0, 0, random.uniform(0.7, 1.0)], Rotation.from_euler("x", 180, True))
        truth = compose(first, compose(facing, jitter))
    rpy_deg = truth.rotation.as_euler("xyz", degrees=True)
    camera = Camera(
        "eye", lens, tuple(truth.position), tuple(rpy_deg), "left" if on_wrist else None
    )
    flanges = {}
    with (
        TemporaryDirectory() as folder,
        CameraRenderer(replace(scene, cameras=(camera,))) as renderer,
    ):
        for number, angles in enumerate(tour(arm, gen3.HOME, box.position, count, random=random)):
            flanges[name := f"{number}.bmp"] = flange_pose(arm, angles)
            at = compose(first if on_wrist else flanges[name], box)
            picture = renderer.colour(np.concatenate([angles, _ASIDE, at.position, at.quat_wxyz]))
            noisy = picture + random.normal(0, _NOISE, (*picture.shape[:2], 1))
            write_picture(Path(folder, name), noisy.round().clip(0, 255).astype(np.uint8))
        write_shots(file := Path(folder, "shots.csv"), flanges)
        return hand_eye(file, lens, _TAG.size, on_wrist), truth


def real_pairs(archive: Path, count: int) -> tuple[list[Pose], list[Pose]]:
    """The hand's poses and the target's in the optical frame, evenly spread over the recording.

    The files hold t,x,y,z,qx,qy,qz,qw: the hand in the base, and the camera in the target. Their
    clocks differ, by the shift that best matches how far both turn in half a second.
    """
    with zipfile.ZipFile(archive) as files:
        hand, eye = (
            np.loadtxt(files.open(name), delimiter=",") for name in sorted(files.namelist())
        )
    times = np.linspace(hand[0, 0] + 2, hand[-1, 0] - 2, 500)

    def turns(rows: Array, times: Array) -> Array:
        return (_at(rows, times).inv() * _at(rows, times + 0.5)).rotation.magnitude()

    shift = minimize_scalar(
        lambda shift: np.abs(turns(hand, times + shift) - turns(eye, times)).sum(), bounds=(-1, 1)
    ).x
    rows = np.searchsorted(eye[:, 0], np.linspace(times[0], times[-1], count))
    return _poses(_at(hand, eye[rows, 0] + shift)), _poses(_at(eye, eye[rows, 0]).inv())


def unseen_miss(found: HandEye, flanges: Sequence[Pose], tags: Sequence[Pose]) -> Offset:
    """The r.m.s. miss of the target's pose, over wrist shots of which none is set aside."""
    seen = [compose(found.pose, Pose(found.scale * tag.position, tag.quat_wxyz)) for tag in tags]
    misses = [compose(*pair).error_to(found.tag) for pair in zip(flanges, seen, strict=True)]
    return Offset(*np.sqrt(np.mean(np.square(misses), axis=0)))


def _at(rows: Array, times: Array) -> RigidTransform:
    positions = np.column_stack([np.interp(times, rows[:, 0], rows[:, k]) for k in (1, 2, 3)])
    rotations = Slerp(rows[:, 0], Rotation.from_quat(rows[:, 4:]))(times)
    return RigidTransform.from_components(positions, rotations)


def _poses(many: RigidTransform) -> list[Pose]:
    return [Pose.of(*many[row].as_components()) for row in range(len(many))]


def _report_real(archive: Path) -> None:
    import cv2

    flanges, tags = real_pairs(archive, 100)
    found = solve_hand_eye(flanges[::2], tags[::2], on_wrist=True)
    print(f"used {found.used} of 50, to {found.error}; its own held-out residual {found.held_out}")
    print(
        f"on the 50 poses between: {unseen_miss(found, flanges[1::2], tags[1::2])}", found.warnings
    )
    hand, eye = (transforms(poses[::2]).as_matrix() for poses in (flanges, tags))
    parts = [list(each) for m in (hand, eye) for each in (m[:, :3, :3], m[:, :3, 3])]
    axes, position = cv2.calibrateHandEye(*parts, method=cv2.CALIB_HAND_EYE_PARK)  # type: ignore
    camera = RigidTransform.from_components(position.ravel(), Rotation.from_matrix(axes))
    targets = transforms(flanges[::2]) * camera * transforms(tags[::2])
    target = Pose.of(targets.translation.mean(axis=0), targets.rotation.mean())
    park = replace(found, pose=Pose.of(*camera.as_components()), tag=target, scale=1.0)
    print(f"OpenCV's method of Park, there: {unseen_miss(park, flanges[1::2], tags[1::2])}")
    print(f"the two answers differ by {Offset(*park.pose.error_to(found.pose))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--real", type=Path, metavar="ZIP")
    args = parser.parse_args()
    if args.real:
        return _report_real(args.real)
    random, lenses, misses = np.random.default_rng(args.seed), list(LENSES.items()), []
    for run in range(args.runs):
        (name, lens), on_wrist = lenses[run // 2 % len(lenses)], run % 2 == 1
        found, truth = in_twin(random, lens, on_wrist)
        misses.append(Offset(*found.pose.error_to(truth)))
        mounting = "wrist" if on_wrist else "fixed"
        print(f"{mounting}, {name}: {found.used} shots, off by {misses[-1]}; stated {found.error}")
    print(f"median {Offset(*np.median(misses, axis=0))}, worst {Offset(*np.max(misses, axis=0))}")
    return None


if __name__ == "__main__":
    main()
