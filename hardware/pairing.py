"""Which arm is the left one. An address can be mistyped or moved; a serial number cannot."""

from __future__ import annotations

import time

import numpy as np

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.hardware.kortex import schema
from shelftwin.hardware.kortex.client import Clients
from shelftwin.hardware.kortex.cyclic import joint_rows
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Scene

_PUSH = 2.0  # N·m, assumed: about 5 N at the wrist, and a hundred times a sensor's noise
_POLL = 0.02  # s
_PAIR = "run `shelftwin pair`"


def mismatch(scene: Scene, side: int, serial: str) -> str | None:
    """Why the arm with `serial` may not be driven as that side's. Emulated arms come paired."""
    for known in (scene.arms.serials, schema.EMULATED_SERIALS):
        if serial in known:
            swapped = f"{serial!r} is the {ARM_NAMES[1 - side]} arm; swap the two addresses"
            return None if serial == known[side] else swapped
    if scene.arms.serials:
        return (
            f"this is {serial!r}, and the scene's arms.serials has {scene.arms.serials[side]!r} "
            f"there; check the address, or {_PAIR} if the arm was replaced"
        )
    return f"the scene does not say on which side {serial!r} stands; {_PAIR} once"


def pair(arms: Clients, left_serial: str | None, seconds: float) -> tuple[str, str]:
    """See `Kortex.pair`."""
    first, second = (arm.serial() for arm in arms)
    if not first or not second or first == second:
        raise Refusal(
            f"the arms cannot be told apart by their serial numbers, {first} and {second}"
        )
    if left_serial not in (None, first, second):
        raise InputError(f"neither arm is {left_serial!r}; they are {first!r} and {second!r}")
    left = _pushed_arm(arms, seconds) if left_serial is None else int(left_serial == second)
    return (second, first) if left else (first, second)


def _pushed_arm(arms: Clients, seconds: float) -> int:
    """Wait for a hand to push on one arm, and return which. No mode changes, and nothing moves."""

    def torques() -> Array:
        for arm in arms:
            arm.keep_alive()
        return np.array([joint_rows(arm.feedback()) for arm in arms])[..., 2]

    at_rest, deadline = torques(), time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(_POLL)
        felt = np.abs(torques() - at_rest).max(axis=1)
        if felt.max() > _PUSH:
            if felt.min() > felt.max() / 4:
                raise Refusal("both arms felt that; part them, and push on the left one alone")
            return int(felt.argmax())
    raise Refusal(f"neither arm felt a push within {seconds:g} s; push harder, near the wrist")
