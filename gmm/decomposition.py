"""Splitting a skill's path into travel and shape, so that only the travel follows the task.

Each component's centre is split into x_g = x_start + s_g (x_goal − x_start) + o_g. The share s_g
of the travel rises from 0 to 1, and the offset o_g is the shape: lift, pull-out and tilt.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from shelftwin.core.poses import Array, Pose, PoseTrajectory
from shelftwin.core.profiles import minimum_jerk
from shelftwin.gmm.coordinates import end_coordinates, to_coordinates, to_poses
from shelftwin.gmm.curve import Curve, SpeedProfile, distance_along
from shelftwin.gmm.phases import name_phases
from shelftwin.gmm.reparameterize import reproduce
from shelftwin.gmm.skill import RATE, Skill

COMPONENTS = 24  # of the refined mixture
SAMPLES = 401  # of the learned regression, over the transport
LEAST_PULL_OUT = 0.03  # m, assumed: a smaller sideways excursion is a wobble
LEAST_TRAVEL, LEAST_TURN = 0.02, 0.15  # m and rad, assumed: less than this is not meant


class Style(NamedTuple):
    """How much of each part of the shape to use. The defaults keep all of it as shown.

    Attributes:
        pull_out, lift, tilt: Factors on the level, vertical and turning parts of the shape.
        follow: How far the shape turns from each end's way in to the box's yaw there, 0 to 1.
        square: How much of its yaw the box gives up while it is pulled out, 0 to 1.
        insertion: What `pull_out` becomes on the way to the goal.
    """

    pull_out: float = 1.0
    lift: float = 1.0
    tilt: float = 1.0
    follow: float = 1.0
    square: float = 0.0
    insertion: float = 1.0


AS_SHOWN = Style()


class Ends(NamedTuple):
    """A task. The box goes in along the headings `ways` (2,), and is yawed by `skews` from them."""

    start: Pose
    goal: Pose
    ways: Array
    skews: Array

    @classmethod
    def facing(cls, start: Pose, goal: Pose) -> Ends:
        """Where nothing else is known, the way in at each end is the box's own x."""
        return cls(start, goal, np.unwrap([heading(start), heading(goal)]), np.zeros(2))


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A skill's transport, ready to be reparameterized.

    Attributes:
        shown: The transport between the demonstrations' own `start` and `goal`.
        travel: (G, 6) s_g, for the position three times and then for the turn.
        out: (G,) How far out of the shelf each component is, 0 to 1.
    """

    shown: Curve
    profile: SpeedProfile
    start: Pose
    goal: Pose
    travel: Array
    out: Array

    def centres(self, ends: Ends, styles: Array) -> Array:
        """(S, G, 6) The components' centres for a task, in each of the `styles` (S, 6)."""
        pull_out, lift, tilt, follow, square, insertion = styles.T[..., None]
        level = pull_out + self.travel[:, 0] * (insertion - pull_out)
        way, skew = (self._between(*angles)[:, 5] for angles in (ends.ways, ends.skews))
        sizes = np.stack(np.broadcast_arrays(level, level, lift, tilt, tilt, tilt), axis=-1)
        centres = _yawed(self._offsets * sizes, way + follow * skew)
        centres[..., 5] -= square * self.out * skew
        return centres + self._between(*self._coordinates(ends))

    def reparameterize(self, ends: Ends, style: Style = AS_SHOWN) -> Curve:
        """The mixture moved to a task; its regression begins and ends exactly there."""
        curve = replace(self.shown, origin=ends.start.rotation)
        centres = self.centres(ends, np.array([style]))[0]
        return curve.moved(curve.pinned(centres, self._coordinates(ends)))

    def profile_for(self, curve: Curve) -> SpeedProfile:
        """The demonstrated speed profile. A shorter path is quicker, at the same acceleration."""
        bent, shown = (distance_along(c.at(self.profile.progress))[-1] for c in (curve, self.shown))
        share = min(1.0, np.sqrt(bent / shown))
        return replace(self.profile, duration=share * self.profile.duration)

    @cached_property
    def _offsets(self) -> Array:
        """(G, 6) o_g, as if the demonstrations' way in were the world's x."""
        offsets = self.shown.centres - self._between(*self.shown.at([0.0, 1.0]))
        return _yawed(offsets, -self._between(*Ends.facing(self.start, self.goal).ways)[:, 5])

    def _coordinates(self, ends: Ends) -> Array:
        return end_coordinates(ends.start, ends.goal, self.shown.at(1.0)[0, 3:])

    def _between(self, first: Array | float, last: Array | float) -> Array:
        """(G, 6) Each component's share of the way from `first` to `last`."""
        return first + self.travel * np.subtract(last, first)


@lru_cache(maxsize=8)
def decompose(skill: Skill) -> Decomposition:
    """Refine the skill's mixture over its transport, and find the travel in it."""
    begins, ends = skill.phase_ends[:2]
    share = np.linspace(0.0, 1.0, SAMPLES)
    time = begins + share * (ends - begins)
    x = to_coordinates(reproduce(skill, skill.start, skill.goal).at(time), skill.start.rotation)
    # What little the box stirs during grasp and release is spread over the transport.
    first, last = end_coordinates(skill.start, skill.goal, x[-1, 3:]) - x[[0, -1]]
    x = x + first + np.outer(minimum_jerk(share), last - first)

    travel, out = _find_travel(x[:, :3])
    profile = SpeedProfile.of([distance_along(x), travel], ends - begins)
    mixture = skill.mixture
    weights = mixture.weights(np.interp(np.linspace(0, 1, COMPONENTS), profile.progress, time))
    scatter = np.einsum("ng,g,gij->nij", weights, mixture.time_variances, mixture.schur)
    shown = Curve.through(profile.progress, x, skill.start.rotation, scatter)
    turning = _share(np.diff(x[:, 3:], axis=0) @ x[-1, 3:], LEAST_TURN, out)
    shares = shown.fit(profile.progress, np.column_stack([*[travel] * 3, *[turning] * 3, out]))
    return Decomposition(shown, profile, skill.start, skill.goal, shares[:, :6], shares[:, 6])


def free_path(skill: Skill, start: Pose, goal: Pose) -> PoseTrajectory:
    """The path of `gmm-scene` where there is no scene to keep clear of."""
    decomposition = decompose(skill)
    curve = decomposition.reparameterize(Ends.facing(start, goal))
    profile = decomposition.profile_for(curve)
    grasp, _, release = np.diff([0.0, *skill.phase_ends])
    total = grasp + profile.duration + release
    time = np.linspace(0.0, total, int(np.ceil(total * RATE)) + 1)
    x = curve.at(profile.at(np.clip((time - grasp) / profile.duration, 0.0, 1.0)))
    phase = name_phases(time, grasp, grasp + profile.duration)
    return PoseTrajectory.of(time, *to_poses(x, curve.origin), phase)


def heading(pose: Pose, since: Pose | None = None) -> float:
    """How far `pose` is turned about the vertical, in rad, from `since` or from the world."""
    turn = pose.rotation if since is None else pose.rotation * since.rotation.inv()
    axes = turn.as_matrix()
    along, across = axes[0, 0] + axes[1, 1], axes[1, 0] - axes[0, 1]
    # Upside down, a turn has no part about the vertical that can be told from the rest.
    return float(np.arctan2(across, along)) if np.hypot(along, across) > 0.1 else 0.0


def _find_travel(position: Array) -> tuple[Array, Array]:
    """At each row of a path (N, 3): the share of the travel done, and how far out the box is.

    Travel is motion toward the goal, across the direction of the pull-out. A rise or fall counts
    only while the box is out of the shelf: inside, it is the lift.
    """
    net = position[-1] - position[0]
    level = position[:, :2] - position[0, :2]
    along = np.clip(level @ net[:2] / max(net[:2] @ net[:2], 1e-12), 0.0, 1.0)
    aside = level - np.outer(along, net[:2])
    depth = np.linalg.norm(aside, axis=1)
    steps = np.diff(position, axis=0)
    if depth.max() < LEAST_PULL_OUT:
        out = np.sin(np.linspace(0.0, np.pi, len(position))) ** 2
    else:
        direction = np.append(aside[depth.argmax()] / depth.max(), 0.0)
        out = minimum_jerk(np.maximum(aside @ direction[:2], 0.0) / depth.max())
        net -= (net @ direction) * direction
        steps[:, 2] *= np.minimum(1.0, 2 * out[1:]) ** 2
    return _share(steps @ net, LEAST_TRAVEL, out**16), out


def _share(gains: Array, least: float, fallback: Array) -> Array:
    """(N,) The rising share of a move that is done, from each step's dot product with the whole.

    A move smaller than `least` shows no timing of its own, and goes by `fallback` (N,).
    """
    gains = np.maximum(gains, 0.0) + least**2 * fallback[1:] / fallback[1:].sum()
    done = np.append(0.0, np.cumsum(gaussian_filter1d(gains, 0.01 * len(gains))))
    return done / done[-1]


def _yawed(offsets: Array, angles: Array) -> Array:
    """Offsets (..., 6), each turned about the vertical by its angle."""
    cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None]
    x, y = offsets[..., 0::3], offsets[..., 1::3]
    turned = offsets.copy()
    turned[..., 0::3], turned[..., 1::3] = cos * x - sin * y, sin * x + cos * y
    return turned
