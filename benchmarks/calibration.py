"""Hide random parameters in the emulator, and see how well `calibrate` finds them.

    python -m benchmarks.calibration [--drive current] [--pace 1] [--no-exercise]

The joints are drawn from a Gen3's whole ranges. The gap is that of a run not fitted to.
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.emulated import deploy, emulator_for, random_plans
from shelftwin.controllers.arm import gen3
from shelftwin.hardware.identification.calibration import calibrate
from shelftwin.hardware.identification.measurement import Measurement, residuals
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.scene.cell import Scene

HIDDEN_KEYS = ("gear_friction", "viscous_friction", "armature", "torque_offset", "payload")


def hidden_scene(seed: int) -> Scene:
    """The default scene with other arms. No value is near zero, where 10% would mean little."""
    uniform, size = np.random.default_rng(seed).uniform, gen3.by_size(1.0, 0.5)
    joints = Gen3Joints.draw(seed)
    hidden = {
        "gear_stiffness": joints.stiffness,
        "gear_friction": joints.friction,
        "viscous_friction": joints.viscous_friction,
        "armature": joints.rotor,
        "torque_offset": uniform(0.2, 0.6, (2, 7)) * np.sign(uniform(-1, 1, (2, 7))) * size,
        "payload": uniform(0.08, 0.2, 2),
    }
    return replace(Scene(), arms=replace(Scene().arms, **hidden))  # type: ignore[arg-type]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fitted", type=int, default=1, help="how many runs to fit to")
    parser.add_argument("--exercise", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--pace", type=float, default=0.5)
    parser.add_argument("--seed", type=int, default=314)
    parser.add_argument("--drive", default="torque")
    args = parser.parse_args()
    scene, hidden = Scene(), hidden_scene(args.seed)
    settings = {"drive": args.drive, "pace": args.pace, "exercise": args.exercise}
    *fitted, held_out = trials = [
        deploy(plan, emulator_for(plan, hidden), **settings)
        for plan in random_plans(scene, args.fitted + 1, args.seed)
    ]
    print("runs:", ", ".join(trial.reason or trial.status for trial in trials))
    result = calibrate([trial.trace for trial in fitted], scene)
    for key in HIDDEN_KEYS:
        estimate = result.estimates[key]
        errors = np.abs(estimate.value / getattr(hidden.arms, key) - 1)
        print(
            f"{key:<17} {estimate.known.sum():2} of {errors.size:2} fixed; off by "
            f"{np.median(errors):.1%} at the median and {errors.max():.1%} at most"
        )
    run = Measurement.of(held_out.trace, scene)
    for name, twin in (("before", scene), ("after", result.scene), ("hidden", hidden)):
        motors, sensors, drift = residuals(run, twin)
        print(
            f"held-out gap, {name:<7} motors {motors:.3f} N·m, sensors {sensors:.3f} N·m, "
            f"drift {1000 * drift:.3f} mm"
        )


if __name__ == "__main__":
    main()
