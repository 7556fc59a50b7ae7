"""A real Gen3's joints: gears that flex and rub, sensors with noise, and delay both ways.

Each is Spong's elastic joint (J. Dyn. Sys. Meas. Control 109, 1987). With θ the motor's angle, q
the link's, and τ = K (θ − q) the torque that the gear passes on and the sensor reads:

    B θ'' + friction(θ') + τ = motor torque
    M(q) q'' + c(q, q') + g(q) = τ + contact torques

In MuJoCo each rotor is a body of its own, and its gear a tendon with a spring. The rotors come
after the boxes, so `qpos` begins as it does with ideal joints.
"""

from __future__ import annotations

from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.arm import ArmPair
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.core.ranges import Range

# What a joint's command sets: the sensed torque, the motor's, or the motor's with no lag.
TORQUE, CURRENT, SERVO = range(3)
DRIVES = {"torque": TORQUE, "current": CURRENT}

# These figures are the plant's. The controller keeps its own, so that tuning it cannot move them.
FRICTION_LEFT = 0.2  # assumed: the share of all friction that the torque drive does not remove
STRIBECK_SPEED = 0.01  # rad/s, assumed: friction falls from its breakaway value over this speed
GEAR_DAMPING = 0.0002  # s, assumed: damping over stiffness, which is 1% of critical at 16 Hz
TIMESTEP = 0.001  # s

# A bare wrist link would ring faster than a step can follow. So the gear's output is given this
# inertia, times its stiffness: 0.002 kg·m² at 4000 N·m/rad. An implicit step would need none, but
# it would damp the slow modes too, which are those that shake a box loose.
_OUTPUT_INERTIA = TIMESTEP**2 / 2

_PER_JOINT = {
    "stiffness": Range(500, 50_000, "N·m/rad"),
    "friction": Range(0, 39, "N·m"),
    "viscous_friction": Range(0, 50, "N·m·s/rad"),
    "rotor": Range(0.001, 10, "kg·m²"),
    "torque_offset": Range(-39, 39, "N·m"),
}
_SHARED = {
    "reading_age": Range(0, 1, "s"),
    "command_lag": Range(0, 1, "s"),
    "velocity_noise": Range(0, 10, "rad/s"),
    "torque_noise": Range(0, 10, "N·m"),
}

# From the least to the most that a real arm is taken to have; docs/joints.md has the sources.
RANGES = {
    "stiffness": (gen3.GEAR_STIFFNESS, gen3.by_size(16_000, 7000)),
    "friction": (0.8 * gen3.GEAR_FRICTION, 1.3 * gen3.GEAR_FRICTION),
    "viscous_friction": (0.8 * gen3.VISCOUS_FRICTION, 1.3 * gen3.VISCOUS_FRICTION),
    "rotor": (gen3.by_size(0.3, 0.14), gen3.by_size(0.56, 0.22)),
    "torque_offset": (gen3.by_size(-0.3, -0.1), gen3.by_size(0.3, 0.1)),
}
READING_AGES, COMMAND_LAGS = (0.001, 0.002, 0.003), (0.001, 0.002)


@dataclass(frozen=True)
class Gen3Joints:
    """Fourteen joints, by default as published. The first five take 7 values, or 7 for each arm.

    Attributes:
        stiffness: N·m/rad of the gear.
        friction: N·m of dry friction in motion. To break away takes a third more, or 44% more in
            the wrist.
        viscous_friction: N·m·s/rad.
        rotor: kg·m². The motor's inertia, as its joint feels it.
        torque_offset: N·m that each sensor reads too high, besides the scene's offset. The
            torque drive gives as much too little.
        reading_age, command_lag: Seconds, rounded to whole steps of the physics.
        velocity_noise, torque_noise: The standard deviation of each reading, in rad/s and N·m.
        drive: "torque", which leaves a fifth of the friction, or "current", which leaves it all.
    """

    stiffness: ArrayLike = tuple(gen3.GEAR_STIFFNESS)
    friction: ArrayLike = tuple(gen3.GEAR_FRICTION)
    viscous_friction: ArrayLike = tuple(gen3.VISCOUS_FRICTION)
    rotor: ArrayLike = tuple(gen3.ARMATURE)
    torque_offset: ArrayLike = (0.0,) * 7
    reading_age: float = 0.002
    command_lag: float = 0.002
    velocity_noise: float = 0.002
    torque_noise: float = 0.02
    drive: str = "torque"

    def __post_init__(self) -> None:
        for name, allowed in (_PER_JOINT | _SHARED).items():
            check = allowed.per_joint if name in _PER_JOINT else allowed.number
            object.__setattr__(self, name, check(f"joints.{name}", getattr(self, name)))
        checked_drive(self.drive)
        least = 2 * TIMESTEP**2 * np.array(self.stiffness)
        least += TIMESTEP * np.array(self.viscous_friction)
        for side, joint in np.argwhere(np.array(self.rotor) < least):
            raise InputError(
                f"the rotor of {gen3.ARM_NAMES[side]} joint {joint + 1} is too light to simulate "
                f"behind so stiff a gear; give it {least[side, joint]:.2g} kg·m² or more"
            )

    @classmethod
    def of(cls, arms: ArmPair) -> Gen3Joints:
        """The joints with these arms' figures."""
        return cls(
            stiffness=[arm.gear_stiffness for arm in arms],
            friction=[arm.gear_friction for arm in arms],
            viscous_friction=[arm.viscous_friction for arm in arms],
            rotor=[arm.armature for arm in arms],
        )

    @classmethod
    def draw(cls, seed: int) -> Gen3Joints:
        """Each joint drawn evenly from the whole ranges. Odd seeds are driven by current."""
        random = np.random.default_rng([seed, *b"joints"])
        return cls(
            **{name: random.uniform(*span, (2, 7)) for name, span in RANGES.items()},  # type: ignore[arg-type]
            reading_age=random.choice(READING_AGES),
            command_lag=random.choice(COMMAND_LAGS),
            drive=tuple(DRIVES)[seed % 2],
        )


def checked_drive(drive: object) -> str:
    if not isinstance(drive, str) or drive not in DRIVES:
        raise InputError(f'the drive must be "torque" or "current", not {drive!r}')
    return drive


def add_rotors(root: Element, joints: Gen3Joints, dry_friction: Array) -> None:
    """Put a rotor and a gear between each motor and its link, in the MJCF of ideal joints.

    `dry_friction` (2, 7) is that in motion, in the drive that is used.
    """
    hinges = {hinge.get("name"): hinge for hinge in root.iter("joint")}
    (world,), (motors,) = root.findall("worldbody"), root.findall("actuator")
    gears = SubElement(root, "tendon")
    share = FRICTION_LEFT if joints.drive == "torque" else 1.0
    figures = (
        joints.stiffness,
        joints.rotor,
        dry_friction,
        share * np.array(joints.viscous_friction),
        [gen3.PEAK_TORQUE] * 2,
    )
    columns = np.reshape(np.array(figures), (-1, len(motors))).T.tolist()
    for motor, (stiffness, inertia, dry, viscous, peak) in zip(motors, columns, strict=True):
        link = motor.attrib["joint"]
        rotor = link.replace("joint", "motor")
        hinges[link].attrib.update(armature=str(_OUTPUT_INERTIA * stiffness), frictionloss="0")
        motor.attrib.update(joint=rotor, ctrlrange=f"{-peak} {peak}")

        body = SubElement(world, "body")  # it turns about z, so gravity does nothing to it
        SubElement(body, "inertial", pos="0 0 0", mass="1", diaginertia=f"{inertia} " * 3)
        hinge = SubElement(body, "joint", name=rotor, frictionloss=str(dry), damping=str(viscous))
        # As hard as MuJoCo allows: a rotor that can stick does so in one step, and stays.
        hinge.attrib.update(solreffriction=f"{2 * TIMESTEP} 1", solimpfriction="0.9999 0.9999 1")

        gear = SubElement(gears, "fixed", name=link.replace("joint", "gear"))
        gear.attrib.update(stiffness=str(stiffness), damping=str(GEAR_DAMPING * stiffness))
        SubElement(gear, "joint", joint=rotor, coef="1")
        SubElement(gear, "joint", joint=link, coef="-1")
    # Both halve a step's cost. A replay then agrees to the solver's tolerance, not bit for bit.
    for flag in root.findall("option/flag"):
        flag.attrib.update(warmstart="enable", eulerdamp="disable")
