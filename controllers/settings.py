"""The controller's gains and the safety layer's limits: a scene's [controller] and [safety]."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from shelftwin.core.errors import InputError


def _within(default: float, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def _check_ranges(section: str, settings: Gains | Limits) -> None:
    for entry in fields(settings):
        value, (low, high) = getattr(settings, entry.name), entry.metadata["range"]
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not low <= value <= high
        ):
            raise InputError(
                f"{section}.{entry.name} must be a number from {low:g} to {high:g}, not {value!r}"
            )
        object.__setattr__(settings, entry.name, float(value))


@dataclass(frozen=True)
class Gains:
    """The virtual spring on each handle, and the one that holds each elbow. All tuned in the twin.

    Attributes:
        stiffness: N/m.
        damping: N·s/m.
        turn_stiffness: N·m/rad.
        turn_damping: N·m·s/rad.
        posture_stiffness: N·m/rad, on the motion that leaves the handle where it is.
        posture_damping: N·m·s/rad.
    """

    stiffness: float = _within(2000.0, 10, 20_000)
    damping: float = _within(160.0, 0, 1000)
    turn_stiffness: float = _within(60.0, 1, 1000)
    turn_damping: float = _within(7.0, 0, 50)
    posture_stiffness: float = _within(120.0, 0, 1000)
    posture_damping: float = _within(10.0, 0, 50)

    def __post_init__(self) -> None:
        _check_ranges("controller", self)


@dataclass(frozen=True)
class Limits:
    """Where the safety layer steps in. All assumed; the shares are of the Gen3's published limits.

    Attributes:
        torque_share: Commands are clipped to this share of each joint's torque limit.
        torque_rate: N·m/s. Commands change no faster.
        overload_time: Seconds for which a joint may be clipped before both arms stop.
        speed_share: Both arms stop when a joint passes this share of its speed limit.
        range_margin_deg: They stop when a joint comes this near the end of its range.
        tracking_error: m. They stop when a handle is this far from its target.
        tracking_error_deg: Or turned this far from it.
    """

    torque_share: float = _within(1.0, 0.05, 1)
    torque_rate: float = _within(1000.0, 1, 100_000)
    overload_time: float = _within(0.25, 0, 60)
    speed_share: float = _within(1.0, 0.01, 1)
    range_margin_deg: float = _within(0.5, 0, 30)
    tracking_error: float = _within(0.03, 0.001, 2)
    tracking_error_deg: float = _within(10.0, 0.1, 180)

    def __post_init__(self) -> None:
        _check_ranges("safety", self)
