"""What the two arms are asked to do, row by row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, PoseTrajectory, frozen_array

ARM_PHASES = ("transit", "approach", "grasp", "transport", "release", "retreat")


@dataclass(frozen=True, eq=False)
class JointTrajectory:
    """N rows, evenly spaced in time from 0 and smooth enough to differentiate twice.

    Attributes:
        box: The box's target pose and each row's phase, one of `ARM_PHASES`.
        standoff: (N, 2) m. How far the handles are drawn back along the box's depth axis, and
            the gap between each handle and the box's side. Both are zero while it is held.
        squeeze: (N,) N. The force with which each handle presses on the box.
        load: (N,) The share of the box's weight that the arms carry, 0 to 1.
        joints: (N, 2, 7) rad, left arm first. Angles that put the handles on their targets; they
            also fix the elbows. In phase "transit" they alone say where the handles go.
    """

    box: PoseTrajectory
    standoff: Array
    squeeze: Array
    load: Array
    joints: Array

    def __post_init__(self) -> None:
        count = len(self.box)
        shapes = {"standoff": (2,), "squeeze": (), "load": (), "joints": (2, 7)}
        for name, shape in shapes.items():
            object.__setattr__(self, name, frozen_array(name, getattr(self, name), (count, *shape)))
        if self.box.phase is None or not np.isin(self.box.phase, ARM_PHASES).all():
            raise InputError(
                f"every row of a motion needs one of the phases {', '.join(ARM_PHASES)}"
            )

    @property
    def time(self) -> Array:
        return self.box.time

    @property
    def phase(self) -> NDArray[np.str_]:
        assert self.box.phase is not None
        return self.box.phase
