"""Where the box and the two handles are, at waypoints from the approach to the retreat.

The path parameter s runs from −1 to 0 in the approach, to 1 in the transport, to 2 in the retreat.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from shelftwin.controllers.grasp import Grasp
from shelftwin.core.poses import Array, Pose
from shelftwin.gmm.coordinates import IN_METRES
from shelftwin.twin.scene.cell import Scene

Indices = NDArray[np.intp]

SEGMENTS = (-1, 0, 1)  # the values of s at which approach, transport and retreat begin
APPROACH = np.array([-1.0, -0.87, -0.7, -0.45, -0.2])
_CROSSES = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


@dataclass(frozen=True, eq=False)
class PreGrasp:
    """How the arms come to the box, or leave it, at one end of a task. Lengths are in metres."""

    back: float = 0.0  # how far the handles are drawn back, once they are clear of the box
    gap: float = 0.0  # and how far from its sides
    room: float = np.inf  # the clearance that the arms can keep here, if less than the margin
    joints: Array | None = None  # (2, 7) a posture that is known to work


@dataclass(frozen=True, eq=False)
class WaypointPath:
    """N waypoints.

    Attributes:
        s: (N,) Rising.
        x: (N, 6) The box's coordinates, with rotations counted from `origin` (3, 3).
        pregrasps: At the start and at the goal.
    """

    scene: Scene
    grasp: Grasp
    origin: Array
    s: Array
    x: Array
    pregrasps: tuple[PreGrasp, PreGrasp] = (PreGrasp(), PreGrasp())

    @cached_property
    def rotations(self) -> Array:
        """(N, 3, 3) The box's axes."""
        return so3_exp(self.x[:, 3:]) @ self.origin

    @cached_property
    def standoff(self) -> Array:
        """(N, 2) back and gap. The handles come alongside the box first, and then close."""
        away = np.abs(self.s - np.clip(self.s, 0.0, 1.0))
        shares = np.column_stack([away**3, 1 - (1 - away) ** 3])
        withdrawn = np.array([(pregrasp.back, pregrasp.gap) for pregrasp in self.pregrasps])
        return shares * withdrawn[(self.s > 0).astype(int)]

    @cached_property
    def handles(self) -> tuple[Array, Array]:
        """The centres (N, 2, 3) and the axes (N, 2, 3, 3) of the left and the right plate."""
        return self.grasp.handle_poses(self.x[:, :3], self.rotations, self.standoff)

    @cached_property
    def from_ends(self) -> Array:
        """(N, 2) How far the box is from its first and from its last pose, in metres."""
        return np.linalg.norm((self.x[:, None] - self.x[[0, -1]]) * IN_METRES, axis=2)

    def point_jacobian(self, waypoints: Indices, points: Array) -> Array:
        """(K, 6, 6) The twist of world `points` (K, 3) on the box, for each of its coordinates."""
        twists = self.spatial_jacobians[waypoints]
        twists[:, :3] -= skew(points) @ twists[:, 3:]
        return twists

    @cached_property
    def spatial_jacobians(self) -> Array:
        """(N, 6, 6) The box's twist about the world's origin, for each of its coordinates."""
        omega, twists = so3_left_jacobian(self.x[:, 3:]), np.zeros((len(self.x), 6, 6))
        twists[:, :3, :3], twists[:, 3:, 3:] = np.eye(3), omega
        twists[:, :3, 3:] = skew(self.x[:, :3]) @ omega
        return twists


def path_parameters(count: int) -> Array:
    """About `count` values of s over the transport, closer where the box lifts off and lands."""
    even = np.linspace(0.0, 1.0, count)
    near = even[1] * np.array([0.2, 0.55])
    return np.concatenate([APPROACH, np.sort([*even, *near, *(1 - near)]), 1 - APPROACH[::-1]])


def segment_rows(s: Array, segment: int) -> slice:
    """The rows of rising `s` that lie in one of the `SEGMENTS`, with both of its ends."""
    return slice(np.searchsorted(s, segment), np.searchsorted(s, segment + 1, side="right"))


@lru_cache(maxsize=64)
def matrix_of(pose: Pose) -> Array:
    """(3, 3) A pose's axes; scipy takes longer over them than a collision check does."""
    return np.asarray(pose.rotation.as_matrix())


def so3_exp(rotvecs: Array) -> Array:
    """(K, 3, 3) The rotations of `rotvecs` (K, 3), by Rodrigues' formula."""
    hat, angle = skew(rotvecs), np.linalg.norm(rotvecs, axis=1).clip(1e-9)[:, None, None]
    return (
        np.eye(3) + np.sin(angle) / angle * hat + 2 * (np.sin(angle / 2) / angle) ** 2 * hat @ hat
    )


def so3_left_jacobian(rotvecs: Array) -> Array:
    """(K, 3, 3) Angular velocity for each rate of `rotvecs` (K, 3). Solà et al. (2018), eq. 145."""
    hat, angle = skew(rotvecs), np.linalg.norm(rotvecs, axis=1).clip(1e-4)[:, None, None]
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) + first * hat + second * hat @ hat


def skew(vectors: Array) -> Array:
    """(K, 3, 3) The matrices of the cross product with `vectors` (K, 3)."""
    return (vectors @ _CROSSES).reshape(-1, 3, 3)
