"""What the sense of touch knows of a plan and remembers of a run, and how it words a failure."""

from __future__ import annotations

import math

import numpy as np

from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.felt import Felt, GripRule
from shelftwin.controllers.fields import Fields
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.trajectory import JointTrajectory

# The stages of a move, in order, and then the two that follow an unforeseen contact.
BEGIN, TARE, REACH, TOUCH, SQUEEZE, WEIGH, CARRY, LOWER, RELEASE, LEAVE, BACK_OFF, HALT = range(12)
# Why it ends. These follow the safety layer's codes.
DONE, BRAKED, BIASED, MISSING, WIDE, HEAVY, LIGHT, CONTACT, SLIP, HIGH, NO_BOARD = range(20, 31)

LANDING_HEIGHT = 0.02  # m from the goal, within which the board may be met

_HELD = "The arms backed off, and still hold the box"
_REASONS = {
    BIASED: "the torque sensor of {arm} joint {joint} is implausible: at rest it reads "
    "{value:.1f} N·m more than the arm's weight explains. Either the arm touches or holds "
    "something, or the sensor is dead or needs zeroing, with the arm upright in the candle pose",
    MISSING: "the box is missing: the handles closed {value_mm:.0f} mm past where its sides "
    "should be, and did not both touch it",
    WIDE: "what the handles touched is {value_mm:.0f} mm wider than the box, so it was left there",
    HEAVY: "the box is too heavy: it weighs over the {value:.1f} kg that this grip can carry, so "
    "it was set back and let go",
    LIGHT: "the box is too slippery, or much lighter than the scene says: the handles lifted only "
    "{value:.2f} kg, so it was set back and let go",
    CONTACT: "an unforeseen contact was felt, as from an obstacle that the scene lacks. {after}",
    SLIP: "the box slipped, or came to rest on something: {value:.0f} N of its weight left the "
    "handles. {after}",
    HIGH: "an unforeseen contact was felt under the box, over {value_mm:.0f} mm above its goal. "
    "{after}",
    NO_BOARD: "no board took the box's weight, down to {value_mm:.0f} mm below its goal. The arms "
    "still hold the box",
}
# What is said ahead of a stop that cuts the answer to one of these short.
BEFORE = {
    MISSING: "with the box missing, ",
    HEAVY: "with a box that is too heavy, ",
    SLIP: "after the box slipped, ",
    CONTACT: "after an unforeseen contact, ",
    HIGH: "after an unforeseen contact, ",
}


class Touch(Fields):
    # The plan's times at which each part begins; infinite for a part that it lacks.
    approach_at = grasp_at = lift_at = landing_at = lower_at = open_at = away_at = end_at = 0.0
    planned_mass = planned_squeeze = friction = span = widest = width = contact_force = 0.0
    centre = np.zeros(3)  # the box's, from midway between the handles, in the left one's axes
    goal = np.zeros(3)  # midway between the handles, where the carry ends
    per_kg = allowance = least = most = heaviest = most_at_heaviest = 0.0  # a `GripRule`

    stage = in_stage = steady = 0.0  # and the seconds in it, and for which its sign has lasted
    turned_for = 0.0  # s for which a moment has been felt that nothing explains
    direction = 1.0  # −1 while a box is put back
    carrying = 1.0  # 0 once the board has the weight again
    holding = resumed = tries = 0.0
    mass = mean_mass = squeeze_n = late_squeeze = gap = lifted = height = travelled = 0.0
    moment = np.zeros(3)  # of the box's weight, in the left handle's axes
    cause = cause_time = value = arm = joint = 0.0
    # What has been felt, in SI units.
    weighed = felt_squeeze = felt_width = offset = yaw = depth = board = math.nan


def new_touch(
    motion: JointTrajectory, grasp: Grasp, rule: GripRule, mass: float, **figures: float
) -> np.recarray:
    """Before the first cycle of `motion`, which was planned for a box of `mass`."""
    time, box = motion.time, motion.box

    def first(rows: np.ndarray) -> float:
        return float(time[rows.argmax()]) if rows.any() else math.inf

    carried = (motion.phase == "transport") & (motion.load > 0)
    last = len(time) - 1 - carried[::-1].argmax()
    far = np.linalg.norm(box.position - box.position[last], axis=1) > LANDING_HEIGHT
    lifts, lowers = first(carried), time[last] if carried.any() else math.inf
    return Touch.new(
        1,
        approach_at=first(motion.phase == "approach"),
        grasp_at=first(motion.phase == "grasp") if carried.any() else math.inf,
        lift_at=lifts,
        landing_at=time[far & carried].max(initial=lifts),
        lower_at=lowers,
        open_at=min(first((time > lowers) & (motion.squeeze <= 0)), time[-1]),
        away_at=first((time > lowers) & (motion.phase == "transit")),
        end_at=time[-1],
        planned_mass=mass,
        planned_squeeze=motion.squeeze.max(),
        widest=motion.standoff[time <= lifts, 1].max(),
        span=np.linalg.norm(grasp.positions[0] - grasp.positions[1]),
        goal=box.position[last] + box.rotation[last].apply(grasp.positions.mean(axis=0)),
        centre=grasp.centre,
        **rule._asdict(),
        **{"mass": mass} | figures,
    )


def felt_of(touch: Touch, earlier: Felt | None) -> Felt | None:
    """What this run has felt, over what an `earlier` part of the same move did."""
    figures = {
        "mass_kg": touch.weighed,
        "squeeze_n": touch.felt_squeeze,
        "width_mm": 1000 * touch.felt_width,
        "offset_mm": 1000 * touch.offset,
        "yaw_deg": math.degrees(touch.yaw),
        "depth_mm": 1000 * touch.depth,
        "board_mm": 1000 * touch.board,
    }
    known = {name: float(value) for name, value in figures.items() if math.isfinite(value)}
    return Felt(**(earlier or Felt()).summary() | known) if known else earlier


def describe(touch: Touch) -> str:
    """Why the move was given up, in words."""
    return _REASONS[int(touch.cause)].format(
        arm=ARM_NAMES[int(touch.arm)],
        joint=int(touch.joint) + 1,
        value=touch.value,
        value_mm=1000 * touch.value,
        after=_HELD if touch.holding else "The arms backed off",
    )
