"""Places and figures as a user would say them."""

from __future__ import annotations

from shelftwin.core.poses import Pose
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.twin.planning.plan import WARNING
from shelftwin.twin.scene.cell import Scene

_UNITS = {"kg": " kg", "mm": " mm", "deg": "°", "n": " N", "nm": " N·m", "s": " s"}


def place_in_words(scene: Scene, pose: Pose) -> str:
    """Such as "level 2, y 0.1 m, 30°"; or its position, if it is not upright on a surface."""
    surface, *numbers = scene.place_text(pose).split(",")
    if len(numbers) == 6:
        return "({:z.3f}, {:z.3f}, {:z.3f}) m".format(*pose.position)
    level = surface.removeprefix("board_")
    forms = zip(("y {} m", "{}°", "x {} m"), numbers, strict=False)
    parts = [form.format(number) for form, number in forms if number != "0" or form[0] == "y"]
    return ", ".join([f"level {level}" if level.isdecimal() else surface, *parts])


def title_of(trial: Result) -> str:
    """Its id; for a move of an arranging job, also its box."""
    if "item" not in trial:
        return str(trial["id"])
    return f"{trial['id']} {trial['item']}{' (parked)' if trial.get('parks') else ''}"


def warnings_of(trial: Result) -> list[str]:
    """The planner's, and those of real arms."""
    planned = (note.removeprefix(WARNING) for note in trial["notes"] if note.startswith(WARNING))
    return list(dict.fromkeys([*planned, *trial.get("warnings", ())]))


def notes_of(trial: Result) -> list[str]:
    """The notes that are no warnings."""
    return [note for note in trial["notes"] if not note.startswith(WARNING)]


def felt_in_words(trial: Result) -> str:
    """Such as "mass 1.02 kg, width 199.6 mm"; "" if nothing was felt."""
    said = []
    for key, value in trial.get("felt", {}).items():
        name, _, unit = key.rpartition("_")
        name, unit = (name, _UNITS[unit]) if unit in _UNITS else (key, "")
        numbers = value if isinstance(value, list) else [value]
        if all(isinstance(number, int | float) for number in numbers):
            digits = 2 if unit == " kg" else 1
            figures = " / ".join(f"{number:z.{digits}f}" for number in numbers)
            said.append(f"{name.replace('_', ' ')} {figures}{unit}")
    return ", ".join(said)
