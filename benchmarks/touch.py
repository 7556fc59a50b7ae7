"""Misplace the right base by 20 mm and 2°, and see how near `touch` and `calibrate` come.

    python -m benchmarks.touch [--cells 2] [--scene FILE] [--no-sockets]

The joints are drawn from a Gen3's whole ranges, and every other cell is driven by current.
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.emulated import arms_of
from shelftwin.controllers import loop
from shelftwin.core.poses import Array, Pose
from shelftwin.hardware.emulator.server import Emulator
from shelftwin.hardware.identification.calibration import calibrate
from shelftwin.hardware.identification.touch_control import TouchGuard
from shelftwin.hardware.identification.touch_plan import TOUCHES, touch_plan
from shelftwin.hardware.kortex.cyclic import Drive
from shelftwin.hardware.realtime import log
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.realtime.job import Ended, LoopJob
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.record import Record
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.transit import home_joints
from shelftwin.twin.scene.cell import Scene

_Run = tuple[Record, Twin]


def misplaced(scene: Scene, seed: int) -> Scene:
    """`scene` with its right base 20 mm and 2° off, each in a random direction."""
    shift, turn = (v / np.linalg.norm(v) for v in np.random.default_rng(seed).normal(size=(2, 3)))
    base = scene.arms.bases[1]
    rotation = Rotation.from_rotvec(2.0 * turn, degrees=True) * base.rotation
    right, rpy_deg = base.position + 0.02 * shift, rotation.as_euler("xyz", degrees=True)
    return replace(scene, arms=replace(scene.arms, right=right, right_rpy_deg=rpy_deg))


def error(found: Pose, true: Pose) -> tuple[float, float]:
    """In mm and degrees."""
    distance, angle = found.error_to(true)
    return 1000 * distance, float(np.degrees(angle))


def over_sockets(scene: Scene, true: Scene, world: ModelError, drive: str, count: int) -> _Run:
    emulator = Emulator(
        true,
        password="secret",
        joints=home_joints(scene),
        world=world,
        lockstep=True,
        urgent=False,
        record=False,
        tcp_port=0,
        udp_port=0,
    )
    with emulator, tempfile.TemporaryDirectory() as folder:
        arms = arms_of(emulator, scene, drive=drive, folder=folder, timing=Timing.lockstep(1.0))
        return arms.touch(count).record, emulator.cell.twin


def in_twin(scene: Scene, true: Scene, world: ModelError, drive: str, count: int) -> _Run:
    twin, (plan, presses) = Twin(true, world), touch_plan(scene, home_joints(scene), count, 1.0)
    twin.reset(plan.motion.joints[0], true.place(1), record=False)
    controller = controller_for(plan, drive)

    def write(torque: Array) -> None:
        now = twin.read()
        joints = now.position, now.velocity, torque, now.torque
        writer.add(now.time, now.time, *joints, 0, controller.progress, False)
        twin.write(torque)

    with tempfile.TemporaryDirectory() as folder:
        job = LoopJob(plan, controller, (), Drive(drive), Timing(), Path(folder), presses)
        log.create(job.log, job.cycles)
        writer, backend = log.Writer(job.log), Mock(read=twin.read, write=write, drive=drive)
        stop = loop.drive(controller, TouchGuard(backend, controller, presses))
        return job.record(Ended(stop), {}), twin


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=2)
    parser.add_argument("--count", type=int, default=TOUCHES)
    parser.add_argument("--seed", type=int, default=1618)
    parser.add_argument("--scene", default="default")
    parser.add_argument("--no-sockets", action="store_true", help="drive the twin itself, faster")
    parser.add_argument("--links-mm", type=float, default=0.0, help="each joint's misplacement")
    args = parser.parse_args()
    scene, run = Scene.load(args.scene), in_twin if args.no_sockets else over_sockets
    for seed in range(args.seed, args.seed + args.cells):
        true, joints = misplaced(scene, seed), Gen3Joints.draw(seed)
        links = np.random.default_rng(seed).normal(0.0, args.links_mm / 1000, (2, 7, 3))
        world = ModelError(joints=joints, missing_box=True, link_offset=links.tolist())
        record, twin = run(scene, true, world, joints.drive, args.count)
        fit = calibrate([record.trace], scene).base
        assert fit is not None
        mm, degrees = error(fit.pose, true.arms.bases[1])
        contacts = [each for each in twin.contacts() if "box" not in each.parts]
        others = {c.parts for c in contacts if not all("handle" in part for part in c.parts)}
        print(
            f"{seed} by {joints.drive}: {mm:.2f} mm and {degrees:.3f}° off, said "
            f"±{1000 * fit.standard_error[0]:.2f} and ±{np.degrees(fit.standard_error[1]):.3f}; "
            f"{fit.touches} touches of up to {max(c.peak_force for c in contacts):.0f} N in "
            f"{record.trace.time[-1]:.0f} s scatter by {1000 * fit.scatter:.2f} mm",
            *(record.stop or "", *fit.open, *others),
            flush=True,
        )


if __name__ == "__main__":
    main()
