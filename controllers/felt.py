"""What the arms felt of the box and the cell, and what they may make of the box's weight."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Felt:
    """What was not felt is None. Lengths include the errors of the two bases.

    Attributes:
        mass_kg: As weighed when it was lifted.
        squeeze_n: What each handle pressed with for that mass.
        width_mm: Between the two plates.
        offset_mm: How far to the left of its place the box stood, along the grasp axis.
        yaw_deg: How far it stood turned, before the plates squared it.
        depth_mm: How far beyond its expected centre its weight hung. Either the box stood that
            much deeper, or its contents lie off its centre.
        board_mm: How much higher than expected it came to rest, counted from where it was taken.
    """

    mass_kg: float | None = None
    squeeze_n: float | None = None
    width_mm: float | None = None
    offset_mm: float | None = None
    yaw_deg: float | None = None
    depth_mm: float | None = None
    board_mm: float | None = None

    def summary(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}


class GripRule(NamedTuple):
    """How the squeeze follows a mass other than the plan's.

    Attributes:
        per_kg, allowance, least: The squeeze that a mass asks for is per_kg · mass + allowance
            newtons, and no less than `least`.
        most: N that the cap and the joints allow, with the plan's mass.
        heaviest, most_at_heaviest: The most kg that can be carried, and the N allowed then.
    """

    per_kg: float
    allowance: float
    least: float
    most: float
    heaviest: float
    most_at_heaviest: float
