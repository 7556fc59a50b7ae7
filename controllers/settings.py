"""The controller's gains and the safety layer's limits: a scene's [controller] and [safety]."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import ClassVar

from shelftwin.core.ranges import Range


def _within(default: float, low: float, high: float) -> float:
    return field(default=default, metadata={"range": Range(low, high)})


def _check_ranges(section: str, settings: Gains | Limits) -> None:
    for key in fields(settings):
        number = key.metadata["range"].number(f"{section}.{key.name}", getattr(settings, key.name))
        object.__setattr__(settings, key.name, number)


@dataclass(frozen=True, init=False)
class Gains:
    """The virtual spring on each handle, and the one that holds each elbow.

    The defaults come from `controllers.stability`.

    Attributes:
        stiffness: N/m.
        damping: N·s/m.
        rotational_stiffness: N·m/rad.
        rotational_damping: N·m·s/rad.
        posture_stiffness: N·m/rad, on the motion that leaves the handle where it is.
        posture_damping: N·m·s/rad.
    """

    ALIASES: ClassVar = {f"turn_{gain}": f"rotational_{gain}" for gain in ("stiffness", "damping")}

    stiffness: float = _within(2000.0, 10, 20_000)
    damping: float = _within(40.0, 0, 1000)
    rotational_stiffness: float = _within(60.0, 1, 1000)
    rotational_damping: float = _within(3.0, 0, 50)
    posture_stiffness: float = _within(60.0, 0, 1000)
    posture_damping: float = _within(6.0, 0, 50)

    def __init__(self, *gains: float, **named: float) -> None:
        names = [key.name for key in fields(self)]
        given = dict(zip(names[: len(gains)], gains, strict=True)) | named
        # An alias wins, since `dataclasses.replace` passes it beside the field's old value.
        for name in sorted(given, key=self.ALIASES.__contains__):
            if name not in (*names, *self.ALIASES):
                raise TypeError(f"Gains has no {name!r}; it has {', '.join(names)}")
            object.__setattr__(self, self.ALIASES.get(name, name), given[name])
        _check_ranges("controller", self)

    turn_stiffness = property(lambda self: self.rotational_stiffness)
    turn_damping = property(lambda self: self.rotational_damping)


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
        contact_force: N. They back off when they feel this much that the plan does not explain.
    """

    torque_share: float = _within(1.0, 0.05, 1)
    torque_rate: float = _within(1000.0, 1, 100_000)
    overload_time: float = _within(0.25, 0, 60)
    speed_share: float = _within(1.0, 0.01, 1)
    range_margin_deg: float = _within(0.5, 0, 30)
    tracking_error: float = _within(0.03, 0.001, 2)
    tracking_error_deg: float = _within(10.0, 0.1, 180)
    contact_force: float = _within(8.0, 1, 1000)

    def __post_init__(self) -> None:
        _check_ranges("safety", self)
