"""What a column's name means: "pos_x [mm]", "field.pose.orientation.w", "BoxYawDeg"."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from shelftwin.recordings.conventions import unit_named

_KINDS = {
    "position": "p t pos position translation trans location loc",
    "quaternion": "q quat quaternion",
    "rotvec": "rv rotvec rotationvector axisangle angleaxis helical",
    "euler": "e euler eul angle angles theta rpy",
    "rotation": "r o rot rotation ori orient orientation",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split()}
_ROLL_PITCH_YAW = {"roll": "x", "pitch": "y", "yaw": "z"}
_TIME_WORDS = {"t", "ts", "time", "times", "timestamp", "timestamps", "stamp", "datetime"}
_FRAME_NAMES = {"frame", "frames", "frame number", "frame no", "frame index", "frame idx"}
_LABEL_NAMES = {"body", "name", "body name", "rigid body", "object", "marker", "child frame id"}
_TAKE_NAME = re.compile(
    r"(take|trial|demo|demonstration|episode|repetition)( (id|no|number|idx|index))?"
)
_ENTRY = re.compile(
    r"(.*?)(?:^|\s)(?:[rmth]|rot|rotation|mat|matrix|tf|transform|pose) ?([0-4]) ?([0-4])"
)
_DERIVED = {"v", "vel", "velocity", "twist", "angular", "linear", "acc", "accel", "acceleration"}
_DERIVED |= {"force", "torque", "wrench", "covariance", "cov", "std", "error", "err", "delta", "dt"}
_TELLING = {word for word in (*_KIND_OF, *_DERIVED, *_ROLL_PITCH_YAW) if len(word) > 1}
_WORD_BREAK = re.compile(r"(?<=[a-z\d])(?=[A-Z])|(?<=\d)(?=[xyz]$)|(?<=^[xyzXYZ])(?=\d+$)")
# In brackets, these are no unit: the axis of "crate1 (x)", and the marker of "x (crate1)".
_PART_OF_NAME = re.compile(r"q?[xyzw]|roll|pitch|yaw|[^\W\d][\w:]*\d", re.I)
_AXIS_IN_BRACKETS = re.compile(r"[\[(]((?:pos\w* )?[xyz](?:[ /]\[?[cm]?m\]?)?)[\])]", re.I)
_FUSED = re.compile(rf"({'|'.join(_KIND_OF)})([xyzw])")


class Meaning(NamedTuple):
    """One column: `kind` is a key of `_KINDS`, or one of those that `meaning_of` adds.

    `owner` is what is left of the name, such as the body's; `axis` is x, y, z or w, a digit where
    the name only counts, or a matrix's row and column.
    """

    kind: str
    owner: str = ""
    axis: str = ""
    unit: str | None = None


def meaning_of(name: str, *, of_marker: bool = False) -> Meaning:
    """In a marker's name a lone letter tells nothing: "R.Toe x" is no rotation."""
    words, unit = _words(name)
    keys = [word.lower() for word in words]
    if " ".join(keys) in _FRAME_NAMES:
        return Meaning("frame")
    if " ".join(keys) in _LABEL_NAMES:
        return Meaning("label")
    if _TAKE_NAME.fullmatch(" ".join(keys)):
        return Meaning("take")
    axes = [at for at, key in enumerate(keys) if key in ("x", "y", "z")]
    if of_marker and axes and len(keys) > 2 and not _TELLING.intersection(keys):
        owner = "_".join(word for at, word in enumerate(words) if at != axes[-1])
        return Meaning("point", owner, keys[axes[-1]], unit)
    if _DERIVED.intersection(keys):
        return Meaning("")
    for at in reversed(range(len(keys))):
        if keys[at] in _ROLL_PITCH_YAW:
            return Meaning("rpy", _owner(words, at), _ROLL_PITCH_YAW[keys[at]], unit)
        if fused := _FUSED.fullmatch(keys[at]):
            return Meaning(_kind([*keys, fused[1]]), _owner(words, at), fused[2], unit)
        if keys[at] in ("x", "y", "z", "w"):
            return Meaning(_kind(keys), _owner(words, at), keys[at], unit)
    if entry := _ENTRY.fullmatch(" ".join(keys)):
        owner = _owner(words[: len(entry[1].split())], -1)
        return Meaning("matrix", owner, entry[2] + entry[3], unit)
    counted = re.fullmatch(r"(.*?)([0-4])", "".join(keys[-2:]))
    if counted and counted[1] in _KIND_OF:
        return Meaning(_KIND_OF[counted[1]], _owner(words[:-1], len(words) - 2), counted[2], unit)
    if keys and (counted := re.fullmatch(r"(q|quat)([0-4])", keys[-1])):
        return Meaning("quaternion", _owner(words, len(words) - 1), counted[2], unit)
    if _TIME_WORDS.intersection(keys) or (not keys and unit in ("s", "ns")):
        return Meaning("time", " ".join(keys), "", unit)
    return Meaning("")


def _words(name: str) -> tuple[list[str], str | None]:
    """The name's words, and the unit that stands in brackets or as its last word."""
    name, unit = unicodedata.normalize("NFKC", name), None
    name = re.sub(r"(?i)\b([xyz])[ -]axis\b", r"\1", name)
    name = _AXIS_IN_BRACKETS.sub(r" \1 ", name)
    for bracket in re.finditer(r"[\[(]\s*([^\d\])][^\])]*)?[\])]", name):
        kept = []
        for note in re.split(r"\s*[,;]\s*", (bracket[1] or "").strip()):
            if _PART_OF_NAME.fullmatch(note):
                kept.append(note)
            elif note:
                unit = unit_named(note) or (note if "/" in note or note.isalpha() else None)
        name = name.replace(bracket[0], f" {' '.join(kept)} ")
    name = re.sub(
        r"(?i)rot(ation)?[ _.]?vec(tor)?|axis[ _.]?angle|angle[ _.]?axis", " rotvec ", name
    )
    words = re.findall(r"[^\W_]+|°", _WORD_BREAK.sub(" ", name.strip()))
    if words and (last := unit_named(words[-1])) and (len(words) > 1 or len(words[0]) > 2):
        return words[:-1], last
    return words, unit


def _kind(keys: list[str]) -> str:
    """The most telling of the words: "rotation_euler_x" holds Euler angles."""
    # A lone letter counts only at an end, since EuRoC's "p_RS_R_x" has an "R" that is a frame.
    ends = (0, len(keys) - 2, len(keys) - 1)
    telling = [key for at, key in enumerate(keys) if len(key) > 1 or at in ends]
    kinds = {_KIND_OF[key] for key in telling if key in _KIND_OF}
    if longer := {_KIND_OF[key] for key in telling if key in _KIND_OF and len(key) > 1}:
        kinds = longer
    return next((kind for kind in _KINDS if kind in kinds), "point")


def _owner(words: list[str], axis_at: int) -> str:
    kept = [word for at, word in enumerate(words) if at != axis_at]
    return "_".join(word for word in kept if word.lower() not in _KIND_OF)
