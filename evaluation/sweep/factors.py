"""The ways in which a real cell differs from its scene, as a sweep names, draws and probes them."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Scene

Interval = tuple[float, float]

SMALL_JOINT_SHARE = np.array([1, 1, 1, 1, 0.5, 0.5, 0.5])  # assumed: of a large joint's friction
VELOCITY_NOISE_PER_SECOND = 100.0  # assumed: speed is position's change over about 14 ms
INSIDE_BOX = 0.8  # of its half-size: the farthest that its centre of mass is put


@dataclass(frozen=True)
class Factor:
    """One kind of error.

    Attributes:
        extremes: The widest range that is drawn from or searched.
        default: The range drawn from unless the user gives another; None leaves the error out.
        signs: One for each number drawn. A search gives them all one size, with these signs.
    """

    name: str
    meaning: str
    unit: str
    extremes: Interval
    default: Interval | None = None
    signs: tuple[int, ...] = (1,)

    def nominal(self, scene: Scene) -> float:
        """The value at which there is no error."""
        return scene.box.friction if self.name == "friction" else 0.0

    def widest(self, scene: Scene) -> Interval:
        if self.name == "centre_of_mass":
            reach = min(self.extremes[1], 1000 * INSIDE_BOX * min(scene.box.size) / 2)
            return -reach, reach
        if self.name == "box_width":
            most = min(self.extremes[1], 1000 * (1 - INSIDE_BOX) * scene.box.size[1])
            return -most, most
        return self.extremes

    def show(self, value: float) -> str:
        sign = "+" if self.extremes[0] < 0 < value else ""
        gap = "" if self.unit in ("", "%", "°") else " "
        return f"{sign}{value:z.3g}{gap}{self.unit}"

    def show_range(self, span: Interval) -> str:
        low, high = span
        if low == high:
            return self.show(high)
        if low == -high:
            return self.show(high).replace("+", "±")
        return f"{self.show(low).removesuffix(self.unit).strip()} to {self.show(high)}"


_OPPOSED = (1, 1, 1, -1, -1, -1)  # the two bases' errors add up in the grip
_OPPOSED_LINKS = (1,) * 21 + (-1,) * 21
FACTORS = {
    factor.name: factor
    for factor in (
        Factor("mass", "box mass", "%", (-95, 500), (-30, 30)),
        Factor("friction", "box friction", "", (0.01, 2), (0.5, 1.0)),
        Factor(
            "centre_of_mass", "box centre of mass, each axis", "mm", (-100, 100), None, (1,) * 3
        ),
        Factor("box_x", "box misplaced along x", "mm", (-40, 40), (-5, 5)),
        Factor("box_y", "box misplaced along y", "mm", (-40, 40), (-5, 5)),
        Factor("box_yaw", "box turned", "°", (-20, 20), (-2, 2)),
        Factor("shelf_x", "furniture misplaced along x", "mm", (-100, 100)),
        Factor("shelf_z", "furniture height", "mm", (-40, 40), (-3, 3)),
        Factor("base", "arm base position, each axis", "mm", (-30, 30), None, _OPPOSED),
        Factor("base_yaw", "arm base heading", "°", (-5, 5), None, (1, -1)),
        Factor("joint_friction", "joint friction (wrist: half)", "N·m", (0, 8), (0, 1), (1,) * 14),
        Factor("noise", "joint sensor noise", "mrad", (0, 10)),
        Factor("delay", "delay from a reading to its torque", "ms", (0, 40), (2, 2)),
        Factor("box_width", "box width", "mm", (-40, 40)),
        Factor("base_tilt", "arm base tilt, each axis", "°", (-5, 5), None, (1, 1, -1, -1)),
        Factor("links", "each joint's place, each axis", "mm", (-10, 10), None, _OPPOSED_LINKS),
    )
}
DEFAULT_RANGES = {name: factor.default for name, factor in FACTORS.items() if factor.default}
STAND_INS = ("joint_friction", "delay")  # their defaults are for ideal joints, which have neither


def parse_range(setting: str, scene: Scene) -> tuple[str, Interval]:
    """The factor and its range in `NAME=LOW:HIGH`, `NAME=SIZE` (each way) or `NAME=off`."""
    name, _, text = setting.partition("=")
    factor = _factor(name.strip().replace("-", "_"))
    nominal = factor.nominal(scene)
    try:
        numbers = [float(part.strip().removesuffix(factor.unit)) for part in text.split(":")]
    except ValueError:
        numbers = [nominal, nominal] if text.strip() == "off" else []
    match numbers:
        case [low, high]:
            return factor.name, (low, high)
        case [size] if size >= 0 and factor.name != "friction":  # there it would read as the value
            return factor.name, (-size if factor.extremes[0] < 0 else 0.0, size)
    raise InputError(
        f"{setting!r} is no range; write it like friction=0.3:0.6, mass=30 or mass=off"
    )


def checked(ranges: Mapping[str, Interval], scene: Scene) -> dict[str, Interval]:
    """The ranges in the factors' order, less those that hold no error."""
    for name, (low, high) in ranges.items():
        factor = _factor(name)
        least, most = widest = factor.widest(scene)
        if not least <= low <= high <= most and not low == high == factor.nominal(scene):
            raise InputError(
                f"{name} cannot go from {low:g} to {high:g}; "
                f"give a rising range within {factor.show_range(widest)}"
            )
    return {
        name: (float(ranges[name][0]), float(ranges[name][1]))
        for name, factor in FACTORS.items()
        if name in ranges and set(ranges[name]) != {factor.nominal(scene)}
    }


def draw(ranges: Mapping[str, Interval], seed: int, trial: int) -> dict[str, Array]:
    """Uniform errors for one trial. A factor's draws do not depend on which others vary."""
    return {
        name: np.random.default_rng([seed, trial, *name.encode()]).uniform(
            *span, size=len(FACTORS[name].signs)
        )
        for name, span in ranges.items()
    }


def model_error(
    errors: Mapping[str, ArrayLike], seed: int = 0, joints: Gen3Joints | None = None
) -> ModelError:
    """The world that has `joints` and these errors, each in its factor's unit, and no others.

    A delay among the errors is the whole delay: it takes the place of the joints' own.
    """

    def numbers(name: str) -> Array:
        return np.broadcast_to(errors.get(name, 0.0), len(FACTORS[name].signs)).astype(float)

    def number(name: str) -> float:
        return float(numbers(name)[0])

    delay = round(number("delay")) / 1000
    if joints is not None and "delay" in errors:
        lag = min(joints.command_lag, delay)
        joints, delay = replace(joints, command_lag=lag, reading_age=delay - lag), 0.0
    left, right = numbers("base").reshape(2, 3) / 1000
    joint_friction = numbers("joint_friction").reshape(2, 7) * SMALL_JOINT_SHARE
    links = tuple(tuple(map(tuple, arm)) for arm in numbers("links").reshape(2, 7, 3) / 1000)
    return ModelError(
        mass_factor=1 + number("mass") / 100,
        centre_of_mass=tuple(numbers("centre_of_mass") / 1000),
        friction=number("friction") if "friction" in errors else None,
        box_offset=(number("box_x") / 1000, number("box_y") / 1000),
        box_yaw_deg=number("box_yaw"),
        shelf_offset=(number("shelf_x") / 1000, 0.0, number("shelf_z") / 1000),
        base_offset=(tuple(left), tuple(right)),
        base_yaw_deg=tuple(numbers("base_yaw")),
        joint_friction=tuple(map(tuple, joint_friction)),
        position_noise=number("noise") / 1000,
        velocity_noise=number("noise") / 1000 * VELOCITY_NOISE_PER_SECOND,
        delay=delay,
        seed=seed,
        joints=joints,
        width_offset=number("box_width") / 1000,
        base_tilt_deg=tuple(map(tuple, numbers("base_tilt").reshape(2, 2))),
        link_offset=links if "links" in errors else None,
    )


def _factor(name: str) -> Factor:
    if name not in FACTORS:
        nearest = difflib.get_close_matches(name, FACTORS, n=1)
        hint = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(FACTORS)}"
        raise InputError(f"there is no factor {name!r}; {hint}")
    return FACTORS[name]
