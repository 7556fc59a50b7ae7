"""Misplace the right base by 20 mm and 2°, and see how near `touch` and `calibrate` come.

    python -m benchmarks.touch [--cells 4] [--count 20] [--scene FILE]

The joints are drawn from a Gen3's whole ranges, and every other cell is driven by current.
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.emulated import arm_collisions, arms_of
from shelftwin.core.poses import Pose
from shelftwin.hardware.emulator.server import Emulator
from shelftwin.hardware.free_motion import no_box
from shelftwin.hardware.identification.calibration import calibrate
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Scene


def misplaced(scene: Scene, seed: int) -> Scene:
    """`scene` with its right base 20 mm and 2° off, each in a random direction."""
    shift, turn = (v / np.linalg.norm(v) for v in np.random.default_rng(seed).normal(size=(2, 3)))
    base = scene.arms.bases[1]
    if base.position[2] < 0.02:  # it cannot sink into the floor
        shift[2] = abs(shift[2])
    rotation = Rotation.from_rotvec(2.0 * turn, degrees=True) * base.rotation
    right, rpy_deg = base.position + 0.02 * shift, rotation.as_euler("xyz", degrees=True)
    return replace(scene, arms=replace(scene.arms, right=right, right_rpy_deg=rpy_deg))


def error(found: Pose, true: Pose) -> tuple[float, float]:
    """In mm and degrees."""
    distance, angle = found.error_to(true)
    return 1000 * distance, float(np.degrees(angle))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=4)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1618)
    parser.add_argument("--scene")
    args = parser.parse_args()
    scene = Scene.load(args.scene) if args.scene else Scene()
    for seed in range(args.seed, args.seed + args.cells):
        true, joints = misplaced(scene, seed), Gen3Joints.draw(seed)
        how = {"lockstep": True, "urgent": False, "tcp_port": 0, "udp_port": 0}
        emulator = Emulator(
            true, no_box(scene), password="secret", world=ModelError(joints=joints), **how
        )
        with emulator, tempfile.TemporaryDirectory() as folder:
            trial = arms_of(emulator, scene, drive=joints.drive, folder=folder).touch(args.count)
        result = calibrate([trial.trace], scene)
        fit, (mm, degrees) = result.base, error(result.scene.arms.bases[1], true.arms.bases[1])
        assert fit is not None
        contacts = emulator.cell.twin.contacts()
        hardest = max((each.peak_force for each in contacts if "box" not in each.parts), default=0)
        others = {
            parts
            for parts in arm_collisions(emulator)
            if "handle" not in parts[0] or "handle" not in parts[1]
        }
        print(
            f"{seed} by {joints.drive}: {mm:.2f} mm and {degrees:.3f}° off, "
            f"from {fit.touches} touches of up to {hardest:.0f} N in {trial.trace.time[-1]:.0f} s",
            *(trial.reason, *fit.open, *others),
            flush=True,
        )


if __name__ == "__main__":
    main()
