"""The calls that change an arm's modes. A base serves them one by one, so its joints take turns."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing

from shelftwin.hardware.kortex import frames, schema
from shelftwin.hardware.kortex.client import ArmClient, Channel, Clients, Request, on_each
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.kortex.schema import ArmState, Call, ControlMode, ServoingMode

_RECOVERY_TIME = 10.0  # s

Switched = Callable[[ArmClient, int], object]  # is told of each joint that has changed its mode


def set_servoing(arm: ArmClient, mode: ServoingMode) -> None:
    arm.tcp.call(Call.SET_SERVOING_MODE, frames.number(mode))


def set_control(arm: ArmClient, mode: ControlMode, switched: Switched) -> None:
    """Put every joint in `mode`."""
    for joint, reply in enumerate(arm.tcp.replies(_control_modes(arm, mode))):
        arm.tcp.accepted(Call.SET_CONTROL_MODE, reply)
        switched(arm, joint)


def hold(
    arms: Clients,
    alarm: Callable[[str], object] = lambda doubt: None,
    switched: Switched = lambda arm, joint: None,
) -> list[str]:
    """Tell every joint to hold its position. Returns why an arm is not known to, for each such.

    After a first failure, `alarm` is told the cause, and only then is a new session tried.
    """

    def hold_one(arm: ArmClient) -> str | None:
        try:
            _leave(arm, switched)
            return None
        except ArmError as error:
            alarm(str(error))
        try:
            with closing(Channel(arm.login, "TCP")) as tcp:
                _leave(arm._replace(tcp=tcp), switched)
            return None
        except ArmError as error:
            return str(error)

    return [doubt for doubt in on_each(arms, hold_one) if doubt]


def holds_position(arm: ArmClient) -> bool:
    """Whether the arm says that its base is in charge and every joint is in position mode."""
    modes = {arm.tcp.ask(Call.GET_CONTROL_MODE, device=device).value for device in arm.devices}
    servoing = arm.tcp.ask(Call.GET_SERVOING_MODE).value
    return modes == {ControlMode.POSITION} and servoing == ServoingMode.SINGLE_LEVEL


def clear_faults(arms: Clients) -> list[str]:
    """Clear the faults, and undo what a crashed run left. Returns `hold`'s doubts."""

    def clear(arm: ArmClient) -> None:
        arm.tcp.call(Call.CLEAR_FAULTS)
        deadline = time.monotonic() + _RECOVERY_TIME
        while time.monotonic() < deadline:
            if arm.tcp.ask(Call.GET_ARM_STATE).value == ArmState.SERVOING_READY:
                return
            time.sleep(0.1)
            arm.udp.keep_alive()

    hold(arms)  # first: a joint that is left in torque mode would push again
    on_each(arms, clear)
    return hold(arms)


def _control_modes(arm: ArmClient, mode: ControlMode) -> list[Request]:
    return [Request(Call.SET_CONTROL_MODE, frames.number(mode), k) for k in arm.devices]


def _leave(arm: ArmClient, switched: Switched) -> None:
    """An arm in fault may turn the change down and hold all the same, so it is read back."""
    single_level = Request(Call.SET_SERVOING_MODE, frames.number(ServoingMode.SINGLE_LEVEL))
    requests = [*_control_modes(arm, ControlMode.POSITION), single_level]
    for joint, _ in enumerate(arm.tcp.replies(requests)):
        if joint < schema.JOINTS:
            switched(arm, joint)
    if not holds_position(arm):
        raise ArmError(f"{arm.login} has not returned to position mode")
