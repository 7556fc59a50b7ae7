"""Put back the box that a stop left between the handles, or take it on to its goal."""

from __future__ import annotations

import argparse

from shelftwin.commands import common, kortex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The scene, the path and the drive are those of the stopped run, on this computer."
    )
    parser.add_argument(
        "--finish", action="store_true", help="go on to the goal, in place of back to the start"
    )
    parser.add_argument("--scene", help=argparse.SUPPRESS)  # so that a run's flags can be reused
    common.add_output(parser, "shelftwin-recover")
    kortex.add_motion(kortex.add_addresses(parser), pace=False)


def run(args: argparse.Namespace) -> int:
    from shelftwin.hardware.kortex.cyclic import Drive
    from shelftwin.twin.planning.plan import Refusal
    from shelftwin.twin.scene.cell import Scene

    with kortex.robot(args, Scene()) as arms:
        try:
            deployment = arms.prepare_recovery(args.finish)
            assert deployment.resumes is not None
            arms.drive = Drive(args.drive or deployment.resumes.move.drive)
            plan, grip = deployment.plan, deployment.survey.grip
            place = plan.scene.place_text(plan.goal)
            carries = plan.motion.load.any()
            box = f"held with {grip.squeeze:.0f} N" if grip else "not held"
            box += f"; it ends at {place}" if carries else "; the handles only draw back"
            motion = f"{plan.motion.box.duration:.1f} s, along the path of the stopped move"
            kortex.announce(deployment, [("box", box), ("motion", motion)])
            kortex.confirm(args)
            trial = kortex.move(arms, deployment, args.output)
        except Refusal as refusal:
            print(f"Refused: {refusal}.")
            return 1
    trial.save(args.output)
    done = f"The box is at {place}, and let go." if carries else "The handles are drawn back."
    print(f"Failed: {trial.reason}." if trial.reason else done)
    return 1 if trial.reason else 0
