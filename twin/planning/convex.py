"""Signed distances between convex solids, compiled.

Apart, the distance is exact: Gilbert, Johnson and Keerthi, "A fast procedure for computing the
distance between complex objects in three-dimensional space" (1988). In overlap, the depth is the
least along the separating axes of two cuboids and a hull's own faces, which is never too small.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from shelftwin.core.jit import subroutine
from shelftwin.core.poses import Array
from shelftwin.core.so3 import Vector, add, cross, dot, scale, subtract

CUBOID, CYLINDER, HULL = 0, 1, 2
TOLERANCE = 1e-6  # m
_MOST_STEPS = 40
_FACING = 0.99  # the cosine from which a contact's normal counts as a face's

Triple = tuple[Vector, Vector, Vector]
Contact = tuple[float, Vector, Vector]  # distance, point, and the normal from first to second


class Convex(NamedTuple):
    """A core, grown by `radius`. A capsule is a cuboid with no width; a cylinder lies along z.

    `half` bounds the core along `axes`. A hull's vertices are the rows `span[0]:span[1]` of an
    array `hulls` (R, 3), and its faces' outward normals are the rows from there to `span[2]`.
    """

    centre: Vector
    axes: Triple
    half: Vector
    radius: float
    kind: int
    span: tuple[int, int, int]


@subroutine
def cuboid(centre: Vector, axes: Triple, half: Vector) -> Convex:
    return Convex(centre, axes, half, 0.0, CUBOID, (0, 0, 0))


@subroutine
def capsule(first: Vector, last: Vector, radius: float) -> Convex:
    line = subtract(last, first)
    length = max(norm(line), 1e-9)
    axis, centre = scale(line, 1 / length), add(first, scale(line, 0.5))
    return Convex(centre, (axis, axis, axis), (0.0, 0.0, length / 2), radius, CUBOID, (0, 0, 0))


@subroutine
def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@subroutine
def combine(axes: Triple, shares: Vector) -> Vector:
    """The vector with the coordinates `shares` along `axes`."""
    return add(add(scale(axes[0], shares[0]), scale(axes[1], shares[1])), scale(axes[2], shares[2]))


@subroutine
def extent(solid: Convex, spare: float) -> Vector:
    """Half the size of an axis-aligned bounding box, with `spare` metres all round."""
    (x, y, z), (a, b, c), grown = solid.axes, solid.half, solid.radius + spare
    return (
        grown + abs(x[0]) * a + abs(y[0]) * b + abs(z[0]) * c,
        grown + abs(x[1]) * a + abs(y[1]) * b + abs(z[1]) * c,
        grown + abs(x[2]) * a + abs(y[2]) * b + abs(z[2]) * c,
    )


@subroutine
def signed_distance(first: Convex, second: Convex, hulls: Array, limit: float) -> Contact:
    """How far two solids are apart, negative in overlap. Past `limit`, it is just infinite."""
    radii = first.radius + second.radius
    gap, point = _gjk(first, second, hulls, limit + radii)
    distance = norm(gap)
    if distance <= TOLERANCE:
        distance, point, normal = _penetration(first, second, hulls)
    elif distance - radii >= limit:
        return math.inf, point, point
    else:
        normal = scale(gap, -1 / distance)
    return distance - radii, add(point, scale(normal, first.radius)), normal


@subroutine
def face_contacts(first: Convex, second: Convex, normal: Vector, found: Array) -> int:
    """Where two cuboids meet face to face: fill `found` (8, 7) with contacts, and count them.

    One nearest point would jump from corner to corner as the faces tilt, and mislead an optimizer.
    """
    reference, incident, side = second, first, -1.0
    k, outward = _face_toward(second, scale(normal, -1.0))
    if -dot(outward, normal) < _FACING:
        reference, incident, side = first, second, 1.0
        k, outward = _face_toward(first, normal)
        if dot(outward, normal) < _FACING:
            return 0
    j, inward = _face_toward(incident, scale(outward, -1.0))
    middle = add(subtract(incident.centre, reference.centre), scale(inward, incident.half[j]))
    u = scale(incident.axes[(j + 1) % 3], incident.half[(j + 1) % 3])
    v = scale(incident.axes[(j + 2) % 3], incident.half[(j + 2) % 3])
    count = 0
    for _ in range(4):  # each edge of the incident face, clipped to the reference face
        corner, edge, begin, end = add(middle, add(u, v)), scale(u, -2.0), 0.0, 1.0
        u, v = v, scale(u, -1.0)
        for i in ((k + 1) % 3, (k + 2) % 3):
            at, rate = dot(corner, reference.axes[i]), dot(edge, reference.axes[i]) + 1e-12
            low, high = (-reference.half[i] - at) / rate, (reference.half[i] - at) / rate
            begin, end = max(begin, min(low, high)), min(end, max(low, high))
        for share in (begin, end):
            if begin < end and share < 1.0:
                point = add(corner, scale(edge, share))
                found[count, 0] = dot(point, outward) - reference.half[k]
                for i in range(3):
                    found[count, 1 + i] = reference.centre[i] + point[i]
                    found[count, 4 + i] = side * outward[i]
                count += 1
    return count


@subroutine
def _face_toward(solid: Convex, direction: Vector) -> tuple[int, Vector]:
    """The axis and the outward normal of the face that looks most nearly along `direction`."""
    best = 0
    for k in range(1, 3):
        if abs(dot(solid.axes[k], direction)) > abs(dot(solid.axes[best], direction)):
            best = k
    return best, scale(solid.axes[best], math.copysign(1.0, dot(solid.axes[best], direction)))


@subroutine
def _support(solid: Convex, direction: Vector, hulls: Array) -> Vector:
    """The point of the core that lies furthest along `direction`."""
    if solid.kind == HULL:
        best, furthest = solid.centre, -math.inf
        for i in range(solid.span[0], solid.span[1]):
            vertex = hulls[i, 0], hulls[i, 1], hulls[i, 2]
            if dot(vertex, direction) > furthest:
                best, furthest = vertex, dot(vertex, direction)
        return best
    axes, half = solid.axes, solid.half
    x, y, z = dot(axes[0], direction), dot(axes[1], direction), dot(axes[2], direction)
    if solid.kind == CYLINDER:
        factor = half[0] / max(math.sqrt(x * x + y * y), 1e-30)
        x, y = factor * x, factor * y
    else:
        x, y = math.copysign(half[0], x), math.copysign(half[1], y)
    return add(solid.centre, combine(axes, (x, y, math.copysign(half[2], z))))


@subroutine
def _clamped(solid: Convex, point: Vector) -> Vector:
    """The nearest point to `point` in the cuboid that bounds the core."""
    offset, nearest = subtract(point, solid.centre), solid.centre
    for k in range(3):
        along = min(max(dot(offset, solid.axes[k]), -solid.half[k]), solid.half[k])
        nearest = add(nearest, scale(solid.axes[k], along))
    return nearest


@subroutine
def _gjk(first: Convex, second: Convex, hulls: Array, limit: float) -> tuple[Vector, Vector]:
    """The shortest vector from the second core to the first, and the point where it ends.

    It stops early, with a longer vector, once the cores are proved more than `limit` apart.
    """
    gap = add(subtract(first.centre, _clamped(second, first.centre)), (0.0, 0.0, 1e-9))
    point, count = first.centre, 0
    simplex = sources = (gap, gap, gap)  # in the Minkowski difference, and on the first core
    for _ in range(_MOST_STEPS):
        source = _support(first, scale(gap, -1.0), hulls)
        vertex, length = subtract(source, _support(second, gap, hulls)), norm(gap)
        lower_bound = dot(gap, vertex) / length
        if lower_bound > limit:
            return vertex, source
        if count > 0 and length - lower_bound < TOLERANCE:
            break
        if count == 3 and lower_bound < 0 and _encloses_origin(vertex, simplex):
            return (0.0, 0.0, 0.0), source
        i, j, a, b = _nearest_face(vertex, simplex, count)
        simplex, sources = (vertex, simplex[i], simplex[j]), (source, sources[i], sources[j])
        gap, point = combine(simplex, (1 - a - b, a, b)), combine(sources, (1 - a - b, a, b))
        count = 1 + (a > 0) + (b > 0)
        if norm(gap) < TOLERANCE:
            break
    return gap, point


@subroutine
def _nearest_face(apex: Vector, others: Triple, count: int) -> tuple[int, int, float, float]:
    """Of the simplex's faces at `apex`, the nearest to the origin: two vertices and weights."""
    best, least = (0, 0, 0.0, 0.0), dot(apex, apex)
    for i in range(count):
        u = subtract(others[i], apex)
        uu, up = dot(u, u), -dot(u, apex)
        for j in range(i + 1):
            v = subtract(others[j], apex)
            a, b = min(up / uu, 1.0), 0.0
            if j < i:
                vv, uv, vp = dot(v, v), dot(u, v), -dot(v, apex)
                determinant = uu * vv - uv * uv
                a, b = (up * vv - vp * uv) / determinant, (vp * uu - up * uv) / determinant
            if a > 0 and b >= 0 and a + b <= 1:
                nearest = add(apex, add(scale(u, a), scale(v, b)))
                if dot(nearest, nearest) < least:
                    best, least = (i, j, a, b), dot(nearest, nearest)
    return best


@subroutine
def _encloses_origin(apex: Vector, others: Triple) -> bool:
    u, v, w = subtract(others[0], apex), subtract(others[1], apex), subtract(others[2], apex)
    volume = -dot(u, cross(v, w))
    a, b = dot(apex, cross(v, w)) / volume, dot(apex, cross(w, u)) / volume
    c = dot(apex, cross(u, v)) / volume
    inside = a >= 0 and b >= 0 and c >= 0 and a + b + c <= 1
    return inside and norm(add(apex, combine((u, v, w), (a, b, c)))) < TOLERANCE


@subroutine
def _penetration(first: Convex, second: Convex, hulls: Array) -> Contact:
    best, normal = -math.inf, (0.0, 0.0, 1.0)
    for k in range(15 + second.span[2] - second.span[1]):
        if k < 6:
            axis = second.axes[k] if k < 3 else first.axes[k - 3]
        elif k < 15:
            axis = cross(first.axes[k % 3], second.axes[k // 3 - 2])
        else:
            i = second.span[1] + k - 15
            axis = hulls[i, 0], hulls[i, 1], hulls[i, 2]
        if norm(axis) < 1e-6:
            continue
        for sign in (1.0, -1.0):
            unit = scale(axis, sign / norm(axis))
            near = _support(second, scale(unit, -1.0), hulls)
            separation = dot(unit, subtract(near, _support(first, unit, hulls)))
            if separation > best + TOLERANCE:
                best, normal = separation, unit
    return best, _clamped(first, _clamped(second, _support(first, normal, hulls))), normal
