"""Check two real arms without moving them: connection, sides, faults, timing, sensors, gains."""

from __future__ import annotations

import argparse

from shelftwin.commands import common, kortex

_CYCLES = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scene(parser)
    kortex.add_addresses(parser).add_argument(
        "--recover",
        action="store_true",
        help="first clear the arms' faults, and put them back in position mode after a crash",
    )


def run(args: argparse.Namespace) -> int:
    arms = kortex.robot(args, common.scene(args))
    from shelftwin.hardware.kortex.frames import ArmError
    from shelftwin.hardware.preflight import BOTH
    from shelftwin.twin.execution.control import check_gains
    from shelftwin.twin.planning.plan import Refusal

    try:
        for doubt in arms.recover() if args.recover else ():
            print(f"problem  {doubt}")
        survey = arms.survey(_CYCLES)
    except ArmError as error:
        print(f"problem  connection: {error}")
        return 1
    except Refusal as refusal:
        print(f"problem  {refusal}")
        return 1
    for side, host in (("left", args.left), ("right", args.right)):
        print(f"{side} arm ({host})")
        print(f"  {'ok':<8} {'connection':<15} logged in on TCP and UDP; 7 actuators")
        for finding in survey.findings:
            if finding.side == side:
                print(f"  {finding.level:<8} {finding.topic:<15} {finding.text}")
    for finding in survey.findings:
        if finding.side == BOTH:
            print(f"both arms\n  {finding.level:<8} {finding.topic:<15} {finding.text}")
    problems = len(survey.at_level("problem"))
    try:
        check_gains(arms.scene)
    except Refusal as refusal:
        print(f"scene\n  {'problem':<8} {'gains':<15} {refusal}")
        problems += 1
    offsets = [each.level for each in survey.findings if each.topic == "torque offsets"]
    if len(offsets) == 2 and set(offsets) != {"ok"}:
        print("\nAs measured in this posture, for the scene's [arms]:")
        print(f"torque_offset = {(survey.offsets.round(2) + 0.0).tolist()}")
    print(f"\nNot ready to run: {problems} to mend." if problems else "\nReady to run.")
    return 1 if problems else 0
