"""What a sweep asks: how many trials, with which errors, on which joints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product

from shelftwin.core.errors import InputError
from shelftwin.evaluation.sweep.factors import DEFAULT_RANGES, FACTORS, STAND_INS, Interval
from shelftwin.twin.model.joints import DRIVES, RANGES, Gen3Joints, checked_drive
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.model.perturbed import true_joints
from shelftwin.twin.scene.cell import Scene

JOINTS = ("drawn", "scene")


@dataclass(frozen=True, eq=False)
class Study:
    """What a sweep asks. Its defaults are those of shelftwin 0.1.0, whose journals hold them.

    Attributes:
        trials: How many worlds are drawn. They take the tasks in turn.
        ranges: The range of each factor that varies, in the factor's unit.
        probes: On how many tasks each factor's limits are searched.
        searched: The factors whose limits are searched.
        tolerance_mm, tolerance_deg: How near the goal the box must end.
        joints: "drawn" from a real Gen3's ranges for each trial, or those of the "scene".
        drive: "torque" or "current". If None, drawn joints take each in turn.
    """

    trials: int = 500
    ranges: Mapping[str, Interval] = field(default_factory=lambda: dict(DEFAULT_RANGES))
    probes: int = 3
    searched: tuple[str, ...] = tuple(FACTORS)
    tolerance_mm: float = 10.0
    tolerance_deg: float = 3.0
    joints: str = "scene"
    drive: str | None = None

    def __post_init__(self) -> None:
        if self.trials < 1 or self.probes < 0:
            raise InputError("a sweep needs at least one trial, and no fewer than zero probes")
        if not (0 < self.tolerance_mm <= 1000 and 0 < self.tolerance_deg <= 180):
            raise InputError("the tolerance must be above zero, and at most 1000 mm and 180°")
        if self.joints not in JOINTS:
            raise InputError(f'a sweep\'s joints are "drawn" or "scene", not {self.joints!r}')
        if self.drive is not None:
            checked_drive(self.drive)

    def varying(self, named: Mapping[str, Interval], only: bool, scene: Scene) -> Study:
        """This study with the `named` ranges: alone, or on top of the defaults for its joints."""
        if only:
            return replace(self, ranges=dict(named), searched=tuple(named))
        ideal = self.joints_of(scene, 0) is None
        usual = {
            name: span for name, span in DEFAULT_RANGES.items() if ideal or name not in STAND_INS
        }
        return replace(self, ranges=usual | dict(named))

    def joints_of(self, scene: Scene, seed: int) -> Gen3Joints | None:
        """The joints of one trial; None if they are ideal."""
        drawn = Gen3Joints.draw(seed) if self.joints == "drawn" else None
        return true_joints(scene, ModelError(joints=drawn), self.drive)

    def shakiest_joints(self, scene: Scene) -> list[Gen3Joints | None]:
        """The joints on which a delay must do no harm: the lightest rotors that rub the least.

        There are some with the softest gears and some with the stiffest, in each drive.
        """
        if self.joints != "drawn":
            return [self.joints_of(scene, 0)]
        least = Gen3Joints(
            friction=RANGES["friction"][0],
            viscous_friction=RANGES["viscous_friction"][0],
            rotor=RANGES["rotor"][0],
        )
        corners = product(RANGES["stiffness"], [self.drive] if self.drive else DRIVES)
        return [replace(least, stiffness=stiffness, drive=drive) for stiffness, drive in corners]
