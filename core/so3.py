"""Three-vectors as tuples, which compiled code keeps in registers and never allocates."""

from __future__ import annotations

import math

from shelftwin.core.jit import kernel
from shelftwin.core.poses import Array

Vector = tuple[float, float, float]


@kernel
def row(matrix: Array, index: int) -> Vector:
    return matrix[index, 0], matrix[index, 1], matrix[index, 2]


@kernel
def column(matrix: Array, index: int) -> Vector:
    return matrix[0, index], matrix[1, index], matrix[2, index]


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def rotate(matrix: Array, a: Vector) -> Vector:
    """matrix @ a"""
    return dot(row(matrix, 0), a), dot(row(matrix, 1), a), dot(row(matrix, 2), a)


@kernel
def unrotate(matrix: Array, a: Vector) -> Vector:
    """matrix.T @ a"""
    return dot(column(matrix, 0), a), dot(column(matrix, 1), a), dot(column(matrix, 2), a)


@kernel
def rotation_error(target: Array, actual: Array) -> Vector:
    """The rotation vector, in world axes, that turns `actual` into `target`; right up to π."""
    x, y, z = (
        rotate(actual, row(target, 0)),
        rotate(actual, row(target, 1)),
        rotate(actual, row(target, 2)),
    )
    # x, y, z are the rows of target @ actual.T. Build its quaternion from the largest component.
    trace = x[0] + y[1] + z[2]
    if trace >= max(x[0], y[1], z[2]):
        w, axis = 1.0 + trace, (z[1] - y[2], x[2] - z[0], y[0] - x[1])
    elif x[0] >= max(y[1], z[2]):
        w, axis = z[1] - y[2], (1.0 + 2.0 * x[0] - trace, x[1] + y[0], x[2] + z[0])
    elif y[1] >= z[2]:
        w, axis = x[2] - z[0], (x[1] + y[0], 1.0 + 2.0 * y[1] - trace, y[2] + z[1])
    else:
        w, axis = y[0] - x[1], (x[2] + z[0], y[2] + z[1], 1.0 + 2.0 * z[2] - trace)
    length = math.sqrt(dot(axis, axis))
    if length < 1e-300:
        return 0.0, 0.0, 0.0
    return scale(axis, math.copysign(2.0 * math.atan2(length, abs(w)) / length, w))
