"""Which of a recording's bodies or markers are the box, and where its axes sit on them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
from scipy.spatial.transform import Rotation

from shelftwin.core.errors import InputError
from shelftwin.core.poses import Array
from shelftwin.recordings.recording import Body, Markers, Recording
from shelftwin.recordings.registration import direction
from shelftwin.recordings.rigid_fit import MOST_MARKERS, MarkerFit, fit_markers

_UNLABELLED = re.compile(r"\*\d+|(.*[:_ ])?unlabell?ed.*", re.I)
_LISTED = 30


@dataclass(frozen=True)
class Choice:
    """What the user says of the box in a recording.

    Attributes:
        body: A rigid body's name, a topic or a TF frame; or how the markers' names start.
        markers: The markers' names, in which * stands for anything.
        x_axis, y_axis: The box's depth and grasp axes. Each is "FROM,TO", two markers; or a
            direction in the body's own axes, such as "-z" or "1,0.5,0".
    """

    body: str | None = None
    markers: tuple[str, ...] = ()
    x_axis: str | None = None
    y_axis: str | None = None

    def __post_init__(self) -> None:
        if (self.x_axis is None) != (self.y_axis is None):
            raise InputError("give both --x-axis and --y-axis, or neither")
        if self.body is not None and self.markers:
            raise InputError("give --body or --markers, not both")


def choose_box(
    recording: Recording, choice: Choice, like: MarkerFit | None = None
) -> tuple[Body, MarkerFit | None]:
    """The box's motion, and the fit if markers gave it. `like` is the fit of an earlier take."""
    fit, body = None, None if choice.markers else _named_body(recording, choice.body)
    if body is None:
        fit = _fit(recording, choice)
        fit = fit.in_frame_of(like) if like else fit
        body = fit.body
    if choice.x_axis is None or choice.y_axis is None:
        return body, fit
    x, y = (_axis(recording, text, fit) for text in (choice.x_axis, choice.y_axis))
    if abs(x @ y) > 0.9:
        raise recording.error("--x-axis and --y-axis are nearly parallel; choose two that cross")
    axes = Rotation.align_vectors([x, y], np.eye(3)[:2], weights=[np.inf, 1])[0]
    return body.reframed(np.zeros(3), axes), fit


def marker_sets(names: Sequence[str]) -> dict[str, list[int]]:
    """Three or more markers whose names start alike, by that start: "box:top" or "Box 3"."""
    sets = defaultdict(list)
    for column, name in enumerate(names):
        if not _UNLABELLED.fullmatch(name):
            stem = name.split(":")[0] if ":" in name else re.sub(r"[ _.-]*\d+$|_.*", "", name)
            sets[stem].append(column)
    return {stem: columns for stem, columns in sets.items() if stem and len(columns) >= 3}


def _named_body(recording: Recording, name: str | None) -> Body | None:
    bodies = recording.bodies
    if name is None:
        if len(bodies) > 1:
            raise recording.error(f"it holds several bodies; {_choices(recording)}")
        return next(iter(bodies.values()), None)
    wanted = name.strip(" /").lower()
    found = [key for key in bodies if key == name]
    found = found or [
        key for key in bodies if wanted in (key.strip("/").lower(), *key.lower().split(":"))
    ]
    if len(found) > 1:
        raise recording.error(f"{name!r} fits several bodies; give --body one of {_listed(found)}")
    return bodies[found[0]] if found else None


def _fit(recording: Recording, choice: Choice) -> MarkerFit:
    markers = recording.markers
    if markers is None and choice.markers:
        raise recording.error(f"it holds no markers; {_choices(recording)}")
    columns = _chosen_markers(recording, markers.names, choice) if markers else []
    if markers is None or not columns:
        raise recording.error(f"nothing in it is called {choice.body!r}; {_choices(recording)}")
    unchosen = choice.body is None and not choice.markers
    several = recording.error(f"its markers are not all on one body; {_choices(recording)}")
    subjects = {markers.names[k].split(":")[0] for k in columns if ":" in markers.names[k]}
    if unchosen and (len(subjects) > 1 or len(columns) > MOST_MARKERS):
        raise several
    names = tuple(_distinct([markers.names[column] for column in columns]))
    points = markers.points if len(columns) == len(markers.names) else markers.points[:, columns]
    try:
        fit = fit_markers(Markers(names, markers.time, points, markers.lines))
    except InputError as error:
        raise recording.error(f"{error} ({_listed(names)})") from None
    loose = [name for name in fit.strays if np.isfinite(points[:, names.index(name)]).any()]
    if unchosen and len(loose) >= 3:
        raise several
    if len(loose) >= len(fit.shape):
        problem = f"{_listed(loose)} do not move with {_listed(list(fit.shape))}"
        raise recording.error(f"{problem}; give --markers with those on the box")
    return fit


def _chosen_markers(recording: Recording, names: Sequence[str], choice: Choice) -> list[int]:
    if choice.markers:
        return sorted({k for text in choice.markers for k in _matches(recording, names, text)})
    if choice.body is None:
        labelled = [k for k, name in enumerate(names) if not _UNLABELLED.fullmatch(name)]
        return labelled or list(range(len(names)))
    start, lowered = choice.body.lower(), [name.lower() for name in names]
    for starts in (
        [name.startswith(f"{start}:") for name in lowered],  # "box" is not "box2:top"
        [name.startswith(choice.body) for name in names],
        [name.startswith(start) or f":{start}" in name for name in lowered],
    ):
        if any(starts):
            return np.flatnonzero(starts).tolist()
    return []


def _matches(recording: Recording, names: Sequence[str], text: str) -> list[int]:
    """The markers that `text` names, with or without their subject."""
    pattern = text.strip().lower().replace("[", "[[]")
    found = [k for k, name in enumerate(names) if name == text.strip()] or [
        k
        for k, name in enumerate(names)
        if any(fnmatchcase(part, pattern) for part in (name.lower(), name.lower().split(":")[-1]))
    ]
    if not found:
        raise recording.error(f"no marker is called {text!r}; there are {_listed(names)}")
    return found


def _axis(recording: Recording, text: str, fit: MarkerFit | None) -> Array:
    """A unit vector in the body's own axes."""
    if text.count(",") != 1:
        return direction(text)
    if fit is None:
        raise recording.error(f"{text!r} names markers, so choose the box's with --markers")
    names, places = list(fit.shape), np.array(list(fit.shape.values()))
    tail, head = (places[_matches(recording, names, end)].mean(axis=0) for end in text.split(","))
    if (length := np.linalg.norm(head - tail)) < 0.005:
        raise recording.error(f"the markers {text!r} are at one place; name two that are apart")
    return (head - tail) / length


def _distinct(names: list[str]) -> list[str]:
    return [name + "'" * names[:k].count(name) for k, name in enumerate(names)]


def _choices(recording: Recording) -> str:
    markers = recording.markers.names if recording.markers else ()
    names = list(dict.fromkeys([*recording.bodies, *marker_sets(markers)]))
    ways = [f"--body with one of {_listed(names)}"] if names else []
    if markers and not recording.bodies:
        ways.append("--markers with three or more names, which `shelftwin inspect` lists")
    return f"give {'; or '.join(ways)}"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more
