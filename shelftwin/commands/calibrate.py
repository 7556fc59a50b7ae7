"""Fit the twin's joints, torque offsets, payloads and right base to runs on real arms."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common, kortex

if TYPE_CHECKING:
    from shelftwin.hardware.identification.base_pose import BaseFit
    from shelftwin.hardware.identification.calibration import Calibration, Parameter
    from shelftwin.hardware.identification.measurement import Residuals

_UNITS = {
    "friction": "N·m",
    "gear_friction": "N·m",
    "viscous_friction": "N·m·s/rad",
    "gear_stiffness": "N·m/rad",
    "armature": "kg·m²",
    "torque_offset": "N·m",
    "payload": "kg",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: shelftwin calibrate monday/1 monday/2 --check tuesday/1 -o cell.toml"
    parser.add_argument(
        "traces",
        nargs="+",
        type=Path,
        metavar="TRACE",
        help="a trace.npz from `run --backend kortex` or `touch`, or its folder",
    )
    common.add_scene(parser)
    parser.add_argument(
        "--check",
        action="append",
        default=[],
        type=Path,
        metavar="TRACE",
        help="also report the gap on this trace, which is not fitted to; may be repeated",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("calibrated.toml"),
        metavar="FILE",
        help="the scene file to write (default: calibrated.toml)",
    )


def run(args: argparse.Namespace) -> int:
    from shelftwin.hardware.identification.calibration import calibrate
    from shelftwin.hardware.identification.measurement import REPLAY, Measurement, residuals

    scene = common.scene(args)
    held_out = [Measurement.load(path, scene) for path in args.check]
    result = calibrate(args.traces, scene)
    written = kortex.write_scene(args, result.scene)

    for key, unit in _UNITS.items():
        print(f"{key} ({unit})\n{_table(result.estimates[key])}")
    unknown = {key for key, estimate in result.estimates.items() if not estimate.known.all()}
    advice = " Add a run with --exercise." if unknown - {"gear_stiffness"} else ""
    print(f"* Kept as it was: the traces do not fix it.{advice}")
    print(f"\n{_readings(result)}")
    if result.base:
        print(f"\n{_base(result.base)}")

    print(f"\nThe gap between the twin and the arms, before → after (drift is over {REPLAY} ms):")
    for path, gaps in zip(args.traces, result.gaps, strict=True):
        print(f"  {path} (fitted): {_gaps(*gaps)}")
    for path, other in zip(args.check, held_out, strict=True):
        print(
            f"  {path} (held out): {_gaps(residuals(other, scene), residuals(other, result.scene))}"
        )
    print(f"\n{written}")
    return 0


def _readings(result: Calibration) -> str:
    from shelftwin.twin.model.joints import COMMAND_LAGS, READING_AGES

    text = "The readings have a noise of {:.4f} rad/s and {:.3f} N·m.".format(*result.noise)
    if result.delay is None:
        return f"{text} The traces do not show the delay."
    text += f" A command acts {1000 * result.delay:.0f} ms after its reading."
    if result.delay > (most := max(READING_AGES) + max(COMMAND_LAGS)) + 1e-9:
        text += f"\nWarning: the gains are designed for {1000 * most:.0f} ms; use a faster link."
    return text


def _base(fit: BaseFit) -> str:
    import numpy as np

    touches = f"{fit.touches} touches ({fit.outliers} more set aside)"
    if fit.open:
        return (
            f"The right base is kept as it was: {touches} leave open {' and '.join(fit.open)}. "
            "Run `shelftwin touch` with a larger --count or from another posture, and give both."
        )
    shift = ", ".join(f"{mm:+z.1f}" for mm in 1000 * fit.shift)
    turn = ", ".join(f"{angle:+z.2f}" for angle in np.degrees(fit.turn))
    return (
        f"The right base is moved by ({shift}) mm and turned by ({turn})° about x, y and z,\n"
        f"  ±{1000 * fit.standard_error[0]:.1f} mm and ±{np.degrees(fit.standard_error[1]):.2f}°, "
        f"from {touches} that scatter by {1000 * fit.scatter:.2f} mm."
    )


def _table(estimate: Parameter) -> str:
    lines, decimals = [], 0 if estimate.value.max() >= 100 else 3
    for side, values, known in zip(
        ("left", "right"), estimate.value.reshape(2, -1), estimate.known.reshape(2, -1), strict=True
    ):
        marks = (" " if each else "*" for each in known)
        cells = (f"{v:z7.{decimals}f}{mark}" for v, mark in zip(values, marks, strict=True))
        lines.append(f"  {side:<6}{''.join(cells)}".rstrip())
    return "\n".join(lines)


def _gaps(before: Residuals, after: Residuals) -> str:
    return (
        f"motors {before.torque:.3f} → {after.torque:.3f} N·m, "
        f"sensors {before.sensor:.3f} → {after.sensor:.3f} N·m, "
        f"drift {1000 * before.drift:.2f} → {1000 * after.drift:.2f} mm"
    )
