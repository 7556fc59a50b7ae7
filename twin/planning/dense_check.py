"""Checking the whole swept motion, between the optimizer's stations too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from shelftwin.core.poses import Array
from shelftwin.gmm.curve import Curve
from shelftwin.twin.planning.constraints import Review
from shelftwin.twin.planning.ik import reach
from shelftwin.twin.planning.waypoints import Course

STEP = 0.004  # m: no part moves further from one checked pose to the next
GIRTH = 0.06  # m from a link's axis to its surface, at most
PARTS = (-1, 0, 1)  # the marks at which approach, transport and retreat begin


def swept(review: Review, curve: Curve) -> Review:
    """The review of the same motion at poses no more than `STEP` apart."""
    course, stance = review.course, review.stance
    shifts = np.linalg.norm(np.diff(stance.origins, axis=0), axis=-1)
    turns = np.linalg.norm(np.diff(stance.axes, axis=0), axis=(-2, -1)) / np.sqrt(2)
    levers = np.array([*[GIRTH] * 7, np.linalg.norm(course.scene.box.size) / 2])
    pieces = np.ceil((shifts + levers * turns).max(axis=(1, 2)) / STEP).clip(2, 50)
    count = np.append(0.0, np.cumsum(pieces))
    marks = np.interp(np.arange(count[-1] + 1), count, course.marks)
    return resampled(review, curve, marks)


def resampled(review: Review, curve: Curve, marks: Array) -> Review:
    """The review of the same motion at other marks."""
    course, joints = between_stations(review, curve, marks)
    return Review(review.clearance, course, reach(course, joints))


def between_stations(review: Review, curve: Curve, marks: Array) -> tuple[Course, Array]:
    """The course at other marks, and the joints there on a spline through their stations."""
    joints = np.empty((len(marks), 2, 7))
    for part in PARTS:
        rows = (marks >= part) & (marks <= part + 1)
        joints[rows] = spline(review.course.marks, review.stance.joints, part)(marks[rows] - part)
    return replace(review.course, marks=marks, x=curve.at(marks.clip(0.0, 1.0))), joints


def spline(marks: Array, values: Array, part: int) -> CubicSpline:
    """The values over one part of a course, by its own progress from 0 to 1."""
    rows = (marks >= part) & (marks <= part + 1)
    return CubicSpline(marks[rows] - part, values[rows])
