"""The flags that name two real arms, and the flow of every command that moves them."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from shelftwin.commands import common
from shelftwin.core.errors import InputError

if TYPE_CHECKING:
    from shelftwin.hardware.robot import Deployment, Kortex
    from shelftwin.twin.execution.trial import Trial
    from shelftwin.twin.planning.plan import Plan
    from shelftwin.twin.scene.cell import Scene

_SETTINGS = ("username", "tcp_port", "udp_port", "drive", "pace", "exercise")


def add_ports(group: argparse._ActionsContainer, least: int = 1) -> None:
    port = common.whole_number(least, 65535)
    group.add_argument("--tcp-port", type=port, metavar="N", help="on both arms (default: 10000)")
    group.add_argument("--udp-port", type=port, metavar="N", help="on both arms (default: 10001)")


def add_addresses(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group(
        "real arms", "The password is read from SHELFTWIN_PASSWORD, or asked for."
    )
    group.add_argument("--left", metavar="HOST", help="the left arm's address; there is no default")
    group.add_argument("--right", metavar="HOST", help="the right arm's")
    group.add_argument("--username", metavar="NAME", help="(default: admin)")
    add_ports(group)
    group.add_argument(
        "--patience-ms",
        type=common.whole_number(12, 10_000),
        metavar="MS",
        help="the silence that stops both arms (default: 36); raise it only for an emulator on a "
        "busy computer",
    )
    return group


def add_motion(parser: argparse._ActionsContainer, pace: bool = True) -> None:
    parser.add_argument(
        "--drive",
        choices=("torque", "current"),
        help="send torques (the default), or currents with friction compensation",
    )
    if pace:
        parser.add_argument(
            "--pace",
            type=float,
            metavar="SHARE",
            help="run at this share of the plan's speed (default: 0.5; 1 is full speed)",
        )
    parser.add_argument("--yes", action="store_true", help="move without asking")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_motion(group := add_addresses(parser))
    group.add_argument(
        "--exercise",
        action="store_true",
        help="first swing every joint by up to 14° each way, so that `calibrate` can fit them all",
    )
    group.add_argument("--dry-run", action="store_true", help="do all but move")


def check_unused(args: argparse.Namespace) -> None:
    """A user who names real arms must not be shown a simulation's success."""
    for name in ("left", "right", *_SETTINGS, "patience_ms", "dry_run"):
        if name != "drive" and getattr(args, name) is not None and getattr(args, name) is not False:
            raise InputError(f"--{name.replace('_', '-')} is for real arms; add --backend kortex")


def robot(args: argparse.Namespace, scene: Scene) -> Kortex:
    if args.left is None or args.right is None:
        raise InputError("name both arms with --left HOST and --right HOST; there is no default")
    from shelftwin.hardware.realtime.backend import Timing
    from shelftwin.hardware.robot import Kortex

    given = {name: value for name in _SETTINGS if (value := getattr(args, name, None)) is not None}
    if args.patience_ms is not None:
        given["timing"] = Timing.patient(args.patience_ms / 1000)
    return Kortex(scene, args.left, args.right, **given)


@contextmanager
def executor(args: argparse.Namespace, scene: Scene) -> Iterator[Executor]:
    """Log in, and yield what runs one plan with its log in a folder."""
    with robot(args, scene) as arms:
        yield Executor(args, arms)


class Executor:
    """Runs plans on `arms`. A dry run only rehearses, and an arranging job asks only once."""

    def __init__(self, args: argparse.Namespace, arms: Kortex) -> None:
        self._args, self._arms, self._confirmed = args, arms, False
        self.joints = arms.joints

    def __call__(self, plan: Plan, folder: Path) -> Trial:
        args, arms = self._args, self._arms
        deployment = arms.prepare(plan, undo_crash=not args.dry_run)
        assert deployment.rehearsal is not None
        announce(deployment, _summary(arms, deployment.rehearsal, deployment.plan))
        if args.dry_run:
            print("Dry run: nothing moved.")
            return deployment.rehearsal
        if not self._confirmed:
            confirm(args)
        self._confirmed = bool(getattr(args, "arrange", None))
        trial = move(arms, deployment, folder)
        for how in dict.fromkeys(trial.evidence.values()):
            outcomes = [name for name, known in trial.evidence.items() if known == how]
            print(f"  {how:<10} {', '.join(outcomes).replace('_', ' ')}")
        return trial


def write_scene(args: argparse.Namespace, scene: Scene) -> str:
    """Write the scene of --scene to --output, with the arms of `scene`. Returns what to say."""
    from shelftwin.hardware.scene_file import write_arms

    aside = write_arms(scene.arms, args.scene, args.output)
    kept = f" The file that was there is {aside}." if aside else ""
    return f"Wrote {args.output}; pass it as --scene from now on.{kept}"


def announce(deployment: Deployment, lines: list[tuple[str, str]]) -> None:
    """Say what is about to happen, with the survey's warnings."""
    lines = lines + [("warning", warning) for warning in deployment.survey.at_level("warning")]
    print("Both arms are ready.", *(f"  {k:<10} {text}" for k, text in lines), sep="\n", flush=True)


def move(arms: Kortex, deployment: Deployment, folder: Path) -> Trial:
    """Carry out what has been confirmed, behind a progress bar."""
    from tqdm import tqdm

    from shelftwin.evaluation.jobs.runner import watched
    from shelftwin.twin.execution.execute import judge_record

    layout = "moving {bar} {n:.1f} of {total:.1f} s (Ctrl-C stops both arms)"
    total = deployment.plan.motion.box.duration
    with tqdm(total=total, bar_format=layout, disable=not watched(), leave=False) as bar:
        record = arms.carry_out(
            deployment, folder, lambda done: bar.update(min(done, total) - bar.n)
        )
    return judge_record(record)


def _summary(arms: Kortex, rehearsal: Trial, plan: Plan) -> list[tuple[str, str]]:
    import numpy as np

    motion, rehearsed = plan.motion, rehearsal.metrics
    transit = motion.time[np.argmax(motion.phase != "transit")]
    turn = np.degrees(np.ptp(motion.joints[motion.time <= transit], axis=0).max())
    start, goal = (", ".join(f"{x:z.3f}" for x in end.position) for end in (plan.start, plan.goal))
    return [
        ("box", f"{plan.scene.box.mass:g} kg, from ({start}) to ({goal}) m"),
        ("transit", f"{transit:.1f} s to the approach; a joint turns by up to {turn:.0f}°"),
        (
            "motion",
            f"{motion.box.duration:.1f} s in all, at {arms.pace:.0%} of the plan's speed, by "
            f"{arms.drive.value}; squeeze {motion.squeeze.max():.0f} N",
        ),
        (
            "rehearsal",
            f"success, {rehearsed['position_error_mm']:.1f} mm from the goal; up to "
            f"{rehearsed['peak_speed_share']:.0%} of a joint's speed and "
            f"{rehearsed['peak_torque_share']:.0%} of its torque",
        ),
    ]


def confirm(args: argparse.Namespace) -> None:
    """Ask, unless --yes was given. Raises `Refusal` for any answer but yes."""
    from shelftwin.twin.planning.plan import Refusal

    if args.yes:
        return
    try:
        answer = input("Is the cell clear, and the emergency stop in your hand? Move [y/N] ")
    except EOFError:
        print()
        raise Refusal("nobody confirmed the move; answer the question, or pass --yes") from None
    if answer.strip().lower() not in ("y", "yes"):
        raise Refusal("the move was not confirmed")
