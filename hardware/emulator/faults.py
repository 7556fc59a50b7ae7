"""What can be made to go wrong with the emulated arms."""

from __future__ import annotations

import math
from dataclasses import dataclass

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.core.errors import InputError

FAULTS = {
    "joint": "a joint overheats, and the arm faults",
    "emergency": "the emergency stop cuts the motors' power, and the base reports that",
    "power": "it cuts the base's power too, so the arm also falls silent",
    "dead": "a joint's torque sensor reads 0 from then on",
    "stuck": "a joint's torque sensor keeps its last reading",
    "silence": "the arm's cyclic traffic is lost for 0.3 s",
    "truncated": "one cyclic reply is cut short",
    "garbage": "one cyclic reply is random bytes",
    "nan": "one cyclic reply holds an angle that is not a number",
    "hangup": "the arm closes its TCP connections",
    "push": "someone pushes the arm's wrist up and away from the shelf",
    "slip": "the box loses its friction",
}


@dataclass(frozen=True)
class Fault:
    """One of `FAULTS`, `after` emulated seconds from when a joint first leaves position mode.

    `side` is "left", "right" or "both", and `joint` counts from 1. A sensor that fails after 0 s
    has failed from the start.
    """

    kind: str
    after: float
    side: str = "left"
    joint: int = 4

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise InputError(f"there is no fault {self.kind!r}; choose from {', '.join(FAULTS)}")
        if self.side not in (*ARM_NAMES, "both"):
            raise InputError(f"a fault's side is left, right or both, not {self.side!r}")
        if self.joint not in range(1, 8):
            raise InputError(f"a fault's joint is one from 1 to 7, not {self.joint!r}")
        if not 0 <= self.after < math.inf:
            raise InputError(f"a fault's time must be 0 s or more, not {self.after}")

    @property
    def sides(self) -> list[int]:
        return [k for k, name in enumerate(ARM_NAMES) if self.side in (name, "both")]

    @classmethod
    def parse(cls, text: str) -> Fault:
        """Read `KIND,SECONDS[,SIDE[,JOINT]]`."""
        try:
            kind, seconds, *place = (part.strip() for part in text.split(",", 3))
            after, joint = float(seconds), int(place[1]) if place[1:] else cls.joint
        except ValueError:
            raise InputError(
                f"{text!r} is not a fault; write KIND,SECONDS[,SIDE[,JOINT]], such as "
                "joint,4.5,right"
            ) from None
        return cls(kind, after, place[0] if place else cls.side, joint)


@dataclass(frozen=True)
class FaultInjection:
    """None by default. Sensor offsets, friction and payloads come from the emulator's scene.

    Attributes:
        delay: Seconds added to each cyclic round trip.
        loss: The share of datagrams that is lost, in each direction.
        torque_noise: N·m. Noise on each torque reading besides a Gen3's own, as a deviation.
        faults: What strikes, and when.
        seed: Seeds the losses and the noise.
    """

    delay: float = 0.0
    loss: float = 0.0
    torque_noise: float = 0.0
    faults: tuple[Fault, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        for name, most, unit in (("delay", 1, " s"), ("loss", 1, ""), ("torque_noise", 10, " N·m")):
            if not 0 <= (value := getattr(self, name)) <= most:
                raise InputError(f"the {name} must be from 0 to {most}{unit}, not {value:g}{unit}")
