"""The call for the emergency stop. It comes at the first doubt, and never waits for a retry."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from shelftwin.hardware.kortex.client import Clients

PRESS = "PRESS THE EMERGENCY STOP"
SILENCE = 0.3  # s. A base that serves both of a run's sessions is silent for a sixth of that
_TERMINAL = Path("/dev/tty")


class Alarm:
    """Writes to the standard error with a bell, and to the terminal if that is another file."""

    def __init__(self) -> None:
        self._ringing = self._rang = False

    def ring(self, cause: str | None) -> None:
        """Ring once for a doubt, however long it lasts. With no `cause`, the doubt is over."""
        if cause and not self._ringing:
            self._rang = True
            _say(f"\a\n{PRESS}: {cause}, and the last torque may still stand.")
        self._ringing = bool(cause)

    def conclude(self, doubts: Sequence[str]) -> None:
        """Say what came of the attempt to reach position mode, if the alarm rang."""
        if doubts:
            _say(f"\aPosition mode is NOT confirmed: {'; '.join(doubts)}. Cut the arms' power.")
        elif self._rang:
            _say("Position mode is confirmed on both arms.")


def silent(arms: Clients) -> str | None:
    """Which arms have been silent for too long, in words."""
    names = " and ".join(str(arm.login) for arm in arms if arm.silence() > SILENCE)
    return f"{names} fell silent" if names else None


def _say(line: str) -> None:
    with suppress(OSError, ValueError):  # a terminal that has closed must not keep us from the arms
        print(line, file=sys.stderr, flush=True)
    with suppress(OSError, ValueError):
        if not (sys.stderr and sys.stderr.isatty()):  # nobody watches a log file
            with _TERMINAL.open("w", encoding="utf-8") as terminal:
                print(line, file=terminal)
