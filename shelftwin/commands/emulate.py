"""Serve two emulated Gen3 arms on loopback, for `run --backend kortex` or any Kortex client."""

from __future__ import annotations

import argparse
import os
import signal
from contextlib import suppress
from functools import partial

from shelftwin.commands import common, kortex
from shelftwin.core.errors import InputError

_FACTORY_PASSWORD = "admin"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scene(parser)
    common.add_seed(parser)
    parser.add_argument(
        "--start", metavar="PLACE", help=f"where the box is: {common.PLACE_HELP} (default: 1,0)"
    )
    parser.add_argument("--no-box", action="store_true", help="leave the box out of the cell")
    parser.add_argument(
        "--random-joints",
        action="store_true",
        help="draw the joints' flex, friction and delay from a Gen3's whole ranges, by --seed",
    )
    parser.add_argument(
        "--joints",
        metavar="DEGREES",
        help="where the arms stand: 7 angles for both, or 14, left first (default: drawn back)",
    )
    parser.add_argument(
        "--lockstep", action="store_true", help="step once for each cycle, not by the clock"
    )
    where = parser.add_argument_group(
        "addresses", "The user is admin. The password is SHELFTWIN_PASSWORD, or else admin."
    )
    where.add_argument("--left", default="127.0.0.1", metavar="HOST", help="(default: %(default)s)")
    where.add_argument(
        "--right", default="127.0.0.2", metavar="HOST", help="(default: %(default)s)"
    )
    kortex.add_ports(where, least=0)

    trouble = parser.add_argument_group("trouble")
    number = partial(trouble.add_argument, type=float, default=0.0)
    number("--delay-ms", metavar="MS", help="added to each cyclic round trip")
    number("--loss", metavar="SHARE", help="of the datagrams, each way: 0.01 is 1%%")
    number("--torque-noise", metavar="NM", help="more noise on each torque reading")
    trouble.add_argument(
        "--torque-offset",
        metavar="NM",
        help="what the torque sensors read too high: 7 values for both arms, or 14",
    )
    trouble.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND,SECONDS[,SIDE[,JOINT]]",
        help="strikes so long after torque control begins: joint, emergency, power, dead, stuck, "
        "silence, truncated, garbage, nan, hangup, push or slip; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    import numpy as np

    from shelftwin.evaluation.tasks import parse_place
    from shelftwin.hardware.emulator.faults import Fault, FaultInjection
    from shelftwin.hardware.emulator.server import Emulator
    from shelftwin.hardware.kortex.client import PASSWORD_VARIABLE
    from shelftwin.twin.model.joints import Gen3Joints
    from shelftwin.twin.model.model_error import ModelError

    scene = common.scene(args)
    if args.torque_offset is not None:
        offsets = _for_each_joint("--torque-offset", args.torque_offset)
        scene = replace(scene, arms=replace(scene.arms, torque_offset=offsets))
    faults = tuple(map(Fault.parse, args.fault))
    ports = {
        name: port for name in ("tcp_port", "udp_port") if (port := vars(args)[name]) is not None
    }
    emulator = Emulator(
        scene,
        None if args.start is None else parse_place(args.start, scene),
        password=os.environ.get(PASSWORD_VARIABLE, _FACTORY_PASSWORD),
        joints=None
        if args.joints is None
        else np.radians(_for_each_joint("--joints", args.joints)),
        lockstep=args.lockstep,
        trouble=FaultInjection(
            args.delay_ms / 1000, args.loss, args.torque_noise, faults, args.seed
        ),
        world=ModelError(
            joints=Gen3Joints.draw(args.seed) if args.random_joints else None,
            missing_box=args.no_box,
            seed=args.seed,
        ),
        hosts=(args.left, args.right),
        urgent=not args.lockstep,
        record=False,
        note=_say,
        **ports,
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: emulator.stop())
    _say(
        f"Ready: two emulated arms, left at {args.left} and right at {args.right}, on TCP "
        f"{emulator.tcp_port} and UDP {emulator.udp_port}, in "
        f"{'lock-step' if args.lockstep else 'real time'}. Ctrl-C ends this."
    )
    emulator.serve()
    return 0


def _say(line: str) -> None:
    with suppress(OSError):  # the arms go on if nobody reads any more
        print(line, flush=True)


def _for_each_joint(flag: str, text: str) -> tuple[tuple[float, ...], ...]:
    with suppress(ValueError):
        values = tuple(map(float, text.split(",")))
        if len(values) in (7, 14):
            return values[:7], values[-7:]
    raise InputError(f"{flag} takes 7 or 14 numbers with commas between them, not {text!r}")
