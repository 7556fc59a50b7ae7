"""Fitting the twin's arms to what real ones measured.

A joint's sensor sits between the gear and the link, which splits its equation in two:

    sensed = links(q, q', q'') + payload · lever(q, q', q'') + offset      while no box is held
    motor − (sensed − offset) = armature q'' + dry sign(q') + viscous q'   while the joint slides

Both are linear in what is sought, so least squares solves them with no simulation or first guess.
See `gear_stiffness` for the gears' flex, and `base_pose` for what a run of touches adds.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from shelftwin.controllers.arm import gen3
from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array, Pose
from shelftwin.hardware.identification.base_pose import BaseFit, fit_base
from shelftwin.hardware.identification.gear_stiffness import fit_stiffness
from shelftwin.hardware.identification.measurement import (
    FRICTION_SHARE,
    STRIDE,
    WINDOW,
    Mask,
    Measurement,
    Residuals,
    noise,
    residuals,
    smooth,
    throughout,
)
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.scene.cell import Scene

# A value is taken if its standard error is below a tenth of it, or below these (all assumed).
_CLOSE_ENOUGH = {"friction": 0.02, "torque_offset": 0.03, "payload": 0.01}
_LEAST_ARMATURE = 0.1  # of the data sheet's; the twin's step is too long for a lighter rotor
_LEAST_NOISE = 0.002  # N·m; no fit is trusted to be finer
_LEAST_ROWS = 12
_REWEIGHTINGS = 6


@dataclass(frozen=True, eq=False)
class Parameter:
    """One of the scene's `[arms]` keys. Where it is not `known`, `value` is the scene's own."""

    value: Array
    standard_error: Array
    known: Mask


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted `scene`, its `estimates` by key, and each trace's gap before and after.

    Attributes:
        base: The right base's fit, if a trace had touches. It is in `scene` unless it is open.
        delay: Seconds from a reading until its command acts: the longest that a trace shows.
        noise: The standard deviations of the speeds (rad/s) and of the torques (N·m).
    """

    scene: Scene
    estimates: dict[str, Parameter]
    gaps: tuple[tuple[Residuals, Residuals], ...]
    base: BaseFit | None
    delay: float | None
    noise: tuple[float, float]


def calibrate(
    traces: Iterable[Trace | str | os.PathLike[str]], scene: Scene | None = None
) -> Calibration:
    """Fit the joints, the torque offsets, the payloads and the right base to runs on real arms."""
    scene = scene or Scene()
    traces = [traces] if isinstance(traces, Trace | str | os.PathLike) else traces
    runs = [
        Measurement.of(each, scene) if isinstance(each, Trace) else Measurement.load(each, scene)
        for each in traces
    ]
    if not runs:
        raise InputError("calibration needs at least one trace")
    if len({run.drive for run in runs}) > 1:
        raise InputError(
            "some of these runs were driven by torque and some by current, and a real arm's "
            "friction differs between the two; calibrate with the drive that you will use"
        )
    estimates = _fit_links(runs, scene)
    estimates |= _fit_gears(runs, scene, estimates["torque_offset"].value)
    loaded = replace(scene.arms, payload=tuple(estimates["payload"].value))
    stiffness = fit_stiffness(runs, replace(scene, arms=loaded).arm_models())
    estimates["gear_stiffness"] = _estimate("gear_stiffness", stiffness, scene)
    values = {key: estimate.value.round(4) + 0.0 for key, estimate in estimates.items()}
    values["gear_stiffness"] = values["gear_stiffness"].round()
    base = _fit_base(runs, scene, estimates["torque_offset"].value)
    if base and not base.open:
        values["right"] = base.pose.position.round(5) + 0.0
        values["right_rpy_deg"] = _rpy_deg(base.pose).round(4) + 0.0
    try:
        fitted = replace(scene, arms=replace(scene.arms, **values))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"these traces fit no Gen3 in this scene: {error}") from None
    gaps = tuple((residuals(run, scene), residuals(run, fitted)) for run in runs)
    delay = max((run.delay for run in runs if run.delay is not None), default=None)
    noises = max(noise(run.velocity) for run in runs), max(noise(run.sensed) for run in runs)
    return Calibration(fitted, estimates, gaps, base, delay, noises)


def _fit_base(runs: Sequence[Measurement], scene: Scene, offsets: Array) -> BaseFit | None:
    if not (found := [run.touches for run in runs if run.touches is not None]):
        return None
    touches = np.concatenate(found)
    return fit_base(scene.arm_pair(), touches[:, 0], touches[:, 1] - offsets)


def _rpy_deg(pose: Pose) -> Array:
    with warnings.catch_warnings(action="ignore"):  # a base on a wall may be in gimbal lock
        return pose.rotation.as_euler("xyz", degrees=True)


def _fit_links(runs: Sequence[Measurement], scene: Scene) -> dict[str, Parameter]:
    """Each arm's offsets and payload."""
    bare, loaded = (
        replace(scene, arms=replace(scene.arms, payload=(mass, mass))).arm_models()
        for mass in (0.0, 1.0)
    )
    excess, lever = [], []
    for run in runs:
        links, free = run.link_torques(bare), throughout(run.free)
        excess.append(smooth(run.sensed - links)[free])
        lever.append(smooth(run.link_torques(loaded) - links)[free])
    excesses, levers = np.concatenate(excess), np.concatenate(lever)

    fits = np.empty((2, 2, 8))
    for side in range(2):
        design = np.column_stack([np.tile(np.eye(7), (len(levers), 1)), levers[:, side].ravel()])
        fits[:, side] = _solve(design, excesses[:, side].ravel(), np.array([*[-np.inf] * 7, 0.0]))
    return {
        "torque_offset": _estimate("torque_offset", fits[..., :7], scene),
        "payload": _estimate("payload", fits[..., 7], scene),
    }


def _fit_gears(runs: Sequence[Measurement], scene: Scene, offsets: Array) -> dict[str, Parameter]:
    """Each joint's friction and armature. A command meets only a share of the gear's friction."""
    taken = np.concatenate([smooth(run.motor(offsets) - run.sensed + offsets) for run in runs])
    direction = np.concatenate([run.direction() for run in runs])
    acceleration = np.concatenate([smooth(run.acceleration) for run in runs])
    velocity = np.concatenate([smooth(run.velocity) for run in runs])

    fits = np.empty((2, 2, 7, 3))
    for side, joint in np.ndindex(2, 7):
        rows = (direction[:, side, joint] != 0, side, joint)
        design = np.column_stack([direction[rows], acceleration[rows], velocity[rows]])
        least = np.array([0.0, _LEAST_ARMATURE * gen3.ARMATURE[joint], 0.0])
        fits[:, side, joint] = _solve(design, taken[rows], least)
    share = FRICTION_SHARE[runs[0].drive]
    return {
        "friction": _estimate("friction", fits[..., 0], scene),
        "armature": _estimate("armature", fits[..., 1], scene),
        "gear_friction": _estimate("gear_friction", fits[..., 0] / share, scene),
        "viscous_friction": _estimate("viscous_friction", fits[..., 2] / share, scene),
    }


def _solve(design: Array, target: Array, least: Array) -> tuple[Array, Array]:
    """The values, no less than `least`, and their standard errors; infinite if they are not fixed.

    Rows that fit badly count for less, since a knock or a lost datagram is in no equation.
    """
    count = design.shape[1]
    if len(target) < _LEAST_ROWS * count or np.linalg.matrix_rank(design) < count:
        return np.zeros(count), np.full(count, np.inf)
    weights = np.ones(len(target))
    for _ in range(_REWEIGHTINGS):
        weighted = design * weights[:, None]
        values = lsq_linear(weighted, target * weights, (least, np.inf), method="bvls").x
        misfit = np.abs(design @ values - target)
        scatter = max(1.4826 * float(np.median(misfit)), _LEAST_NOISE)
        weights = 1 / np.hypot(1, misfit / (2.385 * scatter))  # Cauchy's, with the usual constants
    overlap = WINDOW / STRIDE  # rows that share their cycles are not independent
    return values, scatter * np.sqrt(overlap * np.diag(np.linalg.inv(weighted.T @ weighted)))


def _estimate(key: str, fit: Array, scene: Scene) -> Parameter:
    value, error = fit
    known = error < np.maximum(0.1 * np.abs(value), _CLOSE_ENOUGH.get(key, 0.0))
    return Parameter(np.where(known, value, getattr(scene.arms, key)), error, known)
