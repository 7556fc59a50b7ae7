"""From the files that a tracker wrote to a skill."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from shelftwin.core.io.text import FilePath
from shelftwin.gmm.learn import COMPONENTS, fit_skill
from shelftwin.gmm.skill import Skill
from shelftwin.recordings.options import ReadOptions
from shelftwin.recordings.pipeline import Demonstration, demonstrations

_NAMED = 10  # recordings in a skill's description
_logger = logging.getLogger("shelftwin")


def learn(
    files: FilePath | Iterable[FilePath],
    *,
    components: int | Literal["auto"] = COMPONENTS,
    **options: Any,
) -> Skill:
    """Learn a skill from one recording or many, in any format that `shelftwin inspect` reads.

    `options` are the flags of `shelftwin learn`, such as `body="box"`, `up="y"` or
    `start=scene.place(1)`. The "shelftwin" logger is told what was done, at level INFO, and what
    was assumed or looks wrong, at WARNING.
    """
    warned: set[str] = set()

    def log(line: str) -> None:
        is_news = line.lstrip().startswith(("assumed", "warning")) and line not in warned
        warned.add(line)
        _logger.log(logging.WARNING if is_news else logging.INFO, "%s", line.strip())

    return skill_of(demonstrations(files, ReadOptions.of(**options), log), components)


def skill_of(shown: Sequence[Demonstration], components: int | Literal["auto"]) -> Skill:
    names = [Path(demonstration.name).name for demonstration in shown]
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    tracks = [demonstration.track for demonstration in shown]
    return fit_skill(tracks, components, f"learned from {', '.join(names[:_NAMED])}{more}")
