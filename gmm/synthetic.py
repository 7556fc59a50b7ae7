"""Synthetic demonstrations: a box carried between two shelf places, as a person might.

A person's reach is close to a sum of overlapping minimum-jerk strokes. Five make up this move:
lift, pull out, travel, insert and lower. Every figure here is assumed, not measured.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk

DURATIONS = np.array([1.0, 5.0, 1.0])  # s, published: grasp, transport, release
# When each stroke begins and ends, in shares of the transport.
STROKES = np.array([[0.0, 0.2], [0.08, 0.42], [0.34, 0.68], [0.6, 0.92], [0.8, 1.0]])
UP, OUT = np.array([0.0, 0.0, 1.0]), np.array([-1.0, 0.0, 0.0])
# Standard deviations, in m and rad, of where the box is put and of how it sways in the air.
PLACEMENT = np.array([0.002, 0.003, 0.0, 0.0, 0.0, np.radians(0.7)])
SWAY = np.array([0.002, 0.004, 0.0015, *np.radians([0.5, 0.7, 0.9])])
TURN_NOISE = 5.0  # rad of the tracker's noise for each metre of it


def demonstrations(
    start: Pose,
    goal: Pose,
    *,
    count: int = 5,
    seed: int = 0,
    lift: float = 0.03,
    pull_out: float = 0.20,
    rate: float = 100.0,
    variation: float = 1.0,
    noise: float = 0.0001,
) -> list[PoseTrajectory]:
    """Synthetic takes of one move, in any direction, on a shelf that opens toward −x.

    Args:
        lift: How far the box is raised off each board, in m.
        pull_out: How far it is drawn out before it travels, in m.
        rate: Poses a second.
        variation: A factor on how much the takes differ in place, path and timing.
        noise: The standard deviation of the tracker's positions, in m.
    """
    takes = []
    for sequence in np.random.SeedSequence(seed).spawn(count):
        person, tracker = (np.random.default_rng(child) for child in sequence.spawn(2))
        take = _take(start, goal, lift, pull_out, rate, variation, person)
        jitter = noise * tracker.standard_normal((len(take), 6))
        rotation = Rotation.from_rotvec(TURN_NOISE * jitter[:, 3:]) * take.rotation
        takes.append(PoseTrajectory.of(take.time, take.position + jitter[:, :3], rotation))
    return takes


def _take(
    start: Pose,
    goal: Pose,
    lift: float,
    pull_out: float,
    rate: float,
    variation: float,
    rng: np.random.Generator,
) -> PoseTrajectory:
    def vary(deviation: ArrayLike) -> Array:
        draws = rng.standard_normal(np.shape(deviation)).clip(-2, 2)
        return variation * np.asarray(deviation) * draws

    grasp, transport, release = DURATIONS * np.exp(vary([0.12, 0.06, 0.12]))
    time = np.arange(round((grasp + transport + release) * rate) + 1) / rate
    share = ((time - grasp) / transport)[:, None]
    begins, ends = (STROKES + vary(0.008 * (STROKES % 1 > 0))).T
    strokes = minimum_jerk((share - begins) / (ends - begins))
    raised, pulled, travelled, inserted, lowered = strokes.T
    start, goal = (_shifted(pose, vary(PLACEMENT)) for pose in (start, goal))
    lift, pull_out = np.array([lift, pull_out]) * np.exp(vary([0.08, 0.02]))
    waves = np.sin(np.pi * share * [1, 2, 3]) @ vary(np.outer([1.0, 0.7, 0.4], SWAY))
    sway = (pulled - inserted)[:, None] * waves
    position = (
        start.position
        + np.outer(travelled, goal.position - start.position)
        + np.outer(raised - lowered, lift * UP)
        + np.outer(pulled - inserted, pull_out * OUT)
    )
    turn = np.outer(travelled, (goal.rotation * start.rotation.inv()).as_rotvec())
    rotation = Rotation.from_rotvec(turn + sway[:, 3:]) * start.rotation
    return PoseTrajectory.of(time, position + sway[:, :3], rotation)


def _shifted(pose: Pose, by: Array) -> Pose:
    return Pose.of(pose.position + by[:3], Rotation.from_rotvec(by[3:]) * pose.rotation)
