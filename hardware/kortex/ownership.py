"""One run at a time: a lock among this computer's processes, and a claim among all computers.

A base lets any session command it. But its feedback repeats the ids of the last command, whoever
sent that, so they show a live run, and serve as the shared word of Fischer's mutual exclusion
(Lamport, "A fast mutual exclusion algorithm", 1987): write your id, wait, and go on if it stands.
"""

from __future__ import annotations

import fcntl
import os
import socket
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from shelftwin.core.errors import InputError
from shelftwin.hardware.kortex import modes, schema
from shelftwin.hardware.kortex.client import ONE_ARM, ArmClient, Login
from shelftwin.hardware.kortex.frames import ArmError
from shelftwin.hardware.kortex.schema import ArmState, Call, ServoingMode
from shelftwin.twin.planning.plan import Refusal

DRIVEN = "another run drives it; let that end, or stop it where it was started"

_LONGEST_PAUSE = 1.0  # s between two commands of a live run; a sound one makes 0.1 at the most
_CLAIM_TIME = 0.05  # s; far longer than a rival takes from its look to its own claim
_POLL = 0.01  # s


class Taken(ArmError):
    """Another run has the arm."""


@contextmanager
def locked(logins: Sequence[Login]) -> Iterator[list[int]]:
    """Lock the arms against this computer's other runs, and yield the locks' file descriptors.

    The system lets go of them when the last process that has them ends, however it does.
    """
    with ExitStack() as opened:
        if len({key(login) for login in logins}) < len(logins):
            raise InputError(ONE_ARM)
        locks = []
        for login in logins:
            locks.append(lock := _open(Path(tempfile.gettempdir(), f"shelftwin-{key(login)}.lock")))
            opened.callback(os.close, lock)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Refusal(
                    f"another run on this computer has {login}; let it end, or stop it there"
                ) from None
        yield locks


def key(login: Login) -> str:
    """The arm's address as part of a file's name, whatever host name leads to it."""
    try:
        return f"{socket.gethostbyname(login.host)}-{login.tcp_port}"
    except (OSError, UnicodeError, TypeError):
        raise ArmError(f"cannot find {login}; check the address") from None


def is_driven(arm: ArmClient) -> bool:
    """Whether somebody is sending it cyclic commands. A crashed run sends none."""
    first = arm.feedback()
    if first.base.arm_state != ArmState.SERVOING_LOW_LEVEL:
        return False
    for _ in range(round(_LONGEST_PAUSE / _POLL)):
        time.sleep(_POLL)
        if _ids(arm.feedback()) != _ids(first):
            return True
    return False


def claim(arm: ArmClient, last_id: int, command: bytes) -> None:
    """Take an idle arm, whose feedback showed `last_id`, to the low level with a first `command`.

    Its joints stay in position mode. Raises `Taken` if another run claims it at the same moment.
    """

    def require(*ids: int) -> None:
        if arm.feedback().frame_id not in (0, last_id, *ids):  # a base may start again from 0
            raise Taken(f"another run has just taken {arm.login}")

    modes.set_servoing(arm, ServoingMode.LOW_LEVEL)
    require()
    arm.udp.call(Call.REFRESH, command)
    for _ in range(round(_CLAIM_TIME / _POLL)):
        time.sleep(_POLL)
        require(schema.Command.FromString(command).frame_id)


def _ids(feedback: Any) -> list[int]:
    return [feedback.frame_id, *(joint.command_id for joint in feedback.actuators)]


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW)  # Linux lets nobody create another's file
    except FileNotFoundError:
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_CREAT, 0o644)
