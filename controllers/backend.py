"""The one boundary between the controller and a pair of arms, simulated or real."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from shelftwin.core.poses import Array


@dataclass(eq=False, slots=True)
class Reading:
    """What the arms sense. A backend may refill and return the same object every cycle.

    Attributes:
        time: Seconds since the motion began. It need not rise evenly.
        position: (2, 7) rad, left arm first, with Kinova's zeros and signs.
        velocity: (2, 7) rad/s.
        torque: (2, 7) N·m that the joints' sensors read. At rest it equals gravity's.
    """

    time: float = 0.0
    position: Array = field(default_factory=lambda: np.zeros((2, 7)))
    velocity: Array = field(default_factory=lambda: np.zeros((2, 7)))
    torque: Array = field(default_factory=lambda: np.zeros((2, 7)))


class Backend(Protocol):
    """Two arms in torque mode. One `read` and one `write` make a cycle of about 1 ms."""

    @property
    def drive(self) -> str:
        """What `write` sets: the joints' "torque", or for "current" the motors' own."""

    def read(self) -> Reading:
        """The newest reading. It raises `SafetyStop` if there is none that can be trusted."""

    def write(self, torque: Array) -> None:
        """Apply (2, 7) N·m, gravity included, until the next call. Copy the array to keep it."""
