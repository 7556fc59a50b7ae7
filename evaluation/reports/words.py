"""Places and figures as a user would say them."""

from __future__ import annotations

from shelftwin.core.poses import Pose
from shelftwin.evaluation.jobs.journal import Result
from shelftwin.twin.planning.plan import WARNING
from shelftwin.twin.scene.cell import Scene

_FELT = {
    "mass_kg": "mass {:.2f} kg",
    "width_mm": "width {:.1f} mm",
    "squeeze_n": "squeeze {:.0f} N",
    "offset_mm": "sideways {:+z.1f} mm",
    "depth_mm": "in depth {:+z.1f} mm",
    "yaw_deg": "turned {:+z.1f}°",
    "board_mm": "board {:+z.1f} mm",
}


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
    felt = trial.get("felt", {})
    return ", ".join(form.format(felt[key]) for key, form in _FELT.items() if key in felt)
