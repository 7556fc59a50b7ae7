"""Measure `locate` on synthetic photographs of an 80 mm tag, up to 1 m away, in 1280×720.

python -m benchmarks.locate --pictures 400 --seed 7
"""

from __future__ import annotations

import argparse
import math
import time
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import RigidTransform, Rotation

from benchmarks.photographs import LENSES, Exposure, Sticker, in_view, photograph
from shelftwin.core.intrinsics import Intrinsics
from shelftwin.core.poses import Pose
from shelftwin.core.tags import TAG_COUNT, Tag
from shelftwin.perception.locate import locate
from shelftwin.twin.scene.cell import Box, Camera, Scene

MOST_MISS = 0.005, math.radians(2.0)

# An optical frame that looks along x. So does a tag's, on the front of a box with no yaw.
_AHEAD = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


@dataclass(frozen=True)
class Case:
    """The scene's box at its true `pose`, before the scene's one camera."""

    scene: Scene
    pose: Pose

    @property
    def sticker(self) -> Sticker:
        box, (camera,) = self.scene.box, self.scene.cameras
        assert box.tag is not None
        front = self.pose.position + self.pose.rotation.apply([-box.size[0] / 2, 0, 0])
        tag = RigidTransform.from_components(front, self.pose.rotation * _AHEAD)
        facing = Rotation.from_euler("xyz", camera.rpy_deg, degrees=True)
        optical = RigidTransform.from_components(camera.position, facing)
        return Sticker(box.tag, optical.inv() * tag, (box.size[1], box.size[2]))

    def picture(self, exposure: Exposure, seed: int = 0) -> NDArray[np.uint8]:
        return photograph(self.scene.cameras[0].intrinsics, [self.sticker], exposure, seed)


def random_case(random: np.random.Generator, lens: Intrinsics, squarely: bool = False) -> Case:
    """A box anywhere on the shelf. `squarely` is within 2° of the view whose pose is ambiguous."""
    scene = Scene(box=Box(tag=Tag(int(random.integers(TAG_COUNT)), 0.08)))
    while True:
        y, yaw_deg, x = random.uniform([-0.3, -35, -0.02], [0.3, 35, 0.08])
        pose = scene.place(int(random.integers(1, 4)), y, yaw_deg, x)
        front = pose.position + pose.rotation.apply([-scene.box.size[0] / 2, 0, 0])
        aside = random.uniform(-1, 1, 2) * (2.0 if squarely else 35.0)
        sight = pose.rotation * Rotation.from_euler("yz", aside, degrees=True)
        position = front - sight.apply([1 - 0.6 * random.random() ** 2, 0, 0])
        off_axis = random.uniform(-1, 1, 3) * (18, 30, 10) * (not squarely or random.random() < 0.5)
        facing = sight * _AHEAD * Rotation.from_euler("xyz", off_axis, degrees=True)
        camera = Camera("front", lens, tuple(position), tuple(facing.as_euler("xyz", degrees=True)))
        case = Case(replace(scene, cameras=(camera,)), pose)
        if position[2] > 0 and in_view(lens, case.sticker):
            return case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    random, lenses = np.random.default_rng(args.seed), list(LENSES.items())
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in LENSES}
    doubts, seconds = Counter[str](), 0.0
    for number in range(args.pictures):
        name, lens = lenses[number % len(lenses)]
        case = random_case(random, lens, squarely=number % 3 == 0)
        picture = case.picture(exposure := Exposure.random(random), number)
        began = time.process_time()
        sighting = locate(picture, case.scene)
        seconds += time.process_time() - began
        if box := sighting.boxes.get("box"):
            rows[name].append((*box.pose.error_to(case.pose), box.error, box.yaw_error))
        else:
            doubts[name] += 1
            print(f"picture {number}, {name}, {exposure}: {sighting.doubts['box']}")
    print("lens: within 5 mm and 2°; median and worst miss; the share within the stated errors")
    for name, found in {**rows, "all": [row for each in rows.values() for row in each]}.items():
        misses, stated = np.hsplit(np.array(found), 2)
        count = args.pictures if name == "all" else len(found) + doubts[name]
        mm, degrees = 1000 * misses[:, 0], np.degrees(misses[:, 1])
        print(
            f"{name}: {(misses <= MOST_MISS).all(axis=1).sum()} of {count}; "
            f"{np.median(mm):.2f} and {mm.max():.2f} mm, "
            f"{np.median(degrees):.2f} and {degrees.max():.2f}°; "
            + " and ".join(f"{share:.0%}" for share in (misses <= stated).mean(axis=0))
        )
    print(f"{seconds / args.pictures:.2f} s of CPU a picture")


if __name__ == "__main__":
    main()
