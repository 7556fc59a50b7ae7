"""Saved trials, replayed in a browser by viser and mjviser. Only this machine can connect."""

from __future__ import annotations

import html
import time
from collections.abc import Iterable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from shelftwin.core.errors import InputError, MissingExtra
from shelftwin.twin.model.compiled import part_name
from shelftwin.twin.model.geoms import LOOK_GROUP, SOLID_GROUP
from shelftwin.twin.rendering.renderer import spread_points
from shelftwin.twin.rendering.replay import Push, Replay, Verdict, find_trials
from shelftwin.twin.rendering.worker import GOAL_COLOUR, PATH_COLOUR

try:
    import mjviser
    import viser
except ImportError as error:
    raise MissingExtra.of("view", "the viewer") from error

HOST = "127.0.0.1"

_RATE = 30  # updates a second
_SPEEDS = {"0.1×": 0.1, "0.25×": 0.25, "1×": 1.0, "2×": 2.0}
_FORCE_COLOUR = (220, 30, 30)
_ARROW_SCALE = 0.006  # m for each newton
_ARROW_LENGTHS = (0.03, 0.4)  # m, the least and the most
_ARROW_SHAPE: dict[str, Any] = {"shaft_radius": 0.004, "head_radius": 0.011, "head_length": 0.025}
_GRID_COLOURS: dict[str, Any] = {"cell_color": (70, 76, 88), "section_color": (100, 108, 124)}
_STATUS_COLOURS = {"success": "#51cf66", "failure": "#ff6b6b"}
_BEHIND, _RIGHT, _ABOVE = 1.3, 1.7, 0.8  # m from the point looked at to the eye


class _LocalServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Refuse: viser would open a public tunnel for any page that connects and asks."""


class Viewer:
    """Serves the trial in `folder`, or all those of a run, at `url`.

    If `port` is taken, the next free one is used; 0 takes any.
    """

    _time: float
    _drawn: tuple[float, ...]

    def __init__(self, folder: Path, port: int = 8080) -> None:
        self._trials = find_trials(folder)
        self._name = next(iter(self._trials))
        replay = Replay(self._trials[self._name])  # a bad file is reported before serving
        with redirect_stdout(StringIO()):  # viser's banner
            self._server = _LocalServer(HOST, port, label="shelftwin", verbose=False)
        self.url = f"http://{HOST}:{self._server.get_port()}"
        self._add_controls()
        self._show(replay)
        self.update(0.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with redirect_stdout(StringIO()):
            self._server.stop()

    def serve(self) -> NoReturn:
        """Keep the page up to date, until interrupted."""
        before = time.monotonic()
        while True:
            time.sleep(1 / _RATE)
            now = time.monotonic()
            self.update(now - before)
            before = now

    def update(self, elapsed: float) -> None:
        """Act on the page's controls, `elapsed` seconds after the last call."""
        if self._choice.value != self._name:
            self._switch(self._choice.value)
        if self._playing.value and self._server.get_clients():
            later = self._time + elapsed * _SPEEDS[self._speed.value]
            self._time = later if later <= self._replay.duration else 0.0
            self._slider.value = round(self._time, 2)
        else:
            self._time = self._slider.value
        wanted = (self._time, self._with_path.value, self._with_forces.value, self._solids.value)
        if wanted != self._drawn:
            self._drawn = wanted
            self._draw()

    def _add_controls(self) -> None:
        gui: Any = self._server.gui  # mypy takes its handles' values for read-only
        gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)
        gui.main_panel.dock_right()
        self._choice = gui.add_dropdown("Trial", list(self._trials))
        self._verdict = gui.add_html("")
        self._slider = gui.add_slider("Time (s)", 0.0, 1.0, step=0.01, initial_value=0.0)
        self._playing = gui.add_checkbox("Play", False)
        self._speed = gui.add_dropdown("Speed", list(_SPEEDS), initial_value="1×")
        self._with_path = gui.add_checkbox("Path and goal", True)
        self._with_forces = gui.add_checkbox("Contact forces", True)
        self._solids = gui.add_checkbox("Collision shapes", False)
        self._readout, self._complaint = gui.add_html(""), gui.add_html("")

        @self._slider.on_update
        async def pause_when_dragged(event: viser.GuiEvent) -> None:
            if event.client is not None:
                self._playing.value = False

    def _switch(self, name: str) -> None:
        try:
            self._show(Replay(self._trials[name]))
            self._name, self._complaint.content = name, ""
        except InputError as error:
            self._choice.value, self._complaint.content = self._name, _lines([str(error)])

    def _show(self, replay: Replay) -> None:
        self._replay, self._time, self._drawn = replay, 0.0, ()
        self._slider.value, self._slider.max = 0.0, max(round(replay.duration, 2), 0.01)
        self._verdict.content = _verdict(replay.verdict)
        self._server.scene.reset()
        self._cell = _add_cell(self._server, replay)
        self._plan = _add_plan(self._server.scene, replay)
        self._names = _add_names(self._server.scene, replay)
        self._arrows = self._server.scene.add_arrows(
            "/forces", np.empty((0, 2, 3)), _FORCE_COLOUR, **_ARROW_SHAPE
        )
        _aim(self._server.initial_camera, replay)

    def _draw(self) -> None:
        replay, cell = self._replay, self._cell
        replay.seek(self._time)
        groups, solids = cell.geom_groups_visible, self._solids.value
        if groups[SOLID_GROUP] != solids:
            groups[SOLID_GROUP], groups[LOOK_GROUP] = solids, not solids
            cell.rebuild_visual_handles()
        pushes = replay.pushes() if self._with_forces.value else []
        self._plan.visible = self._with_path.value
        self._arrows.points = np.array([_arrow(push) for push in pushes]).reshape(-1, 2, 3)
        self._readout.content = _lines(
            [f"{push.by} on {push.on}: {np.linalg.norm(push.force):.1f} N" for push in pushes]
            if replay.simulated
            else ["Real arms sense no contact forces. The box's pose is inferred from the handles."]
        )
        for geom, label in self._names.items():
            label.position = replay.data.geom(geom).xpos
        cell.update_from_mjdata(replay.data)


def _add_cell(server: viser.ViserServer, replay: Replay) -> mjviser.ViserMujocoScene:
    cell, scene = mjviser.ViserMujocoScene(server, replay.model, num_envs=1), server.scene
    cell.camera_tracking_enabled = False
    scene.configure_environment_map(environment_intensity=0.3)
    # Shadows and an endless floor make the page crawl where there is no graphics card.
    scene.configure_default_lights(cast_shadow=False)
    for floor in ("floor", "floor.look"):
        scene.remove_by_name(f"/fixed_bodies/world/{floor}")
    scene.add_grid("/floor", 4.0, 4.0, cell_size=0.25, shadow_opacity=0.0, **_GRID_COLOURS)
    return cell


def _add_plan(scene: viser.SceneApi, replay: Replay) -> viser.FrameHandle:
    plan = scene.add_frame("/plan", show_axes=False)
    if replay.path is not None:
        points = spread_points(replay.path, 200)
        steps = np.stack([points[:-1], points[1:]], axis=1)
        scene.add_line_segments("/plan/path", steps, PATH_COLOUR, thickness=0.005)
    if (goal := replay.goal) is not None:
        size = 2 * replay.model.geom("box").size + 0.002  # so the box can stand inside
        ghost = scene.add_box("/plan/goal", GOAL_COLOUR, size, opacity=0.3)
        ghost.position, ghost.wxyz = goal.position, goal.quat_wxyz
    return plan


def _add_names(scene: viser.SceneApi, replay: Replay) -> dict[str, viser.LabelHandle]:
    """A label on each box, by its solid's name, if there are several."""
    names = {geom: part_name(geom) for geom in replay.boxes}
    if replay.verdict and replay.verdict.item:
        names["box"] = replay.verdict.item
    return {
        geom: scene.add_label(f"/names/{index}", name, anchor="center-center")
        for index, (geom, name) in enumerate(names.items())
        if len(names) > 1
    }


def _aim(camera: viser.InitialCameraConfig, replay: Replay) -> None:
    """Look at the space between the shoulders and the box."""
    replay.seek(0.0)
    shoulders = replay.trace.layout.joints(replay.data.xanchor.T)[..., 1]  # (3, 2)
    box = np.median(replay.trace.layout.box_position(replay.trace.qpos), axis=0)
    camera.look_at = 0.4 * shoulders.mean(axis=1) + 0.6 * box
    angle = np.arctan2(*(shoulders[1::-1, 1] - shoulders[1::-1, 0]))
    x, y = np.cos(angle), np.sin(angle)  # from the left arm to the right
    eye = (_RIGHT * x + _BEHIND * y, _RIGHT * y - _BEHIND * x, _ABOVE)
    camera.position, camera.fov = camera.look_at + np.array(eye), np.radians(40)


def _arrow(push: Push) -> list[Any]:
    """From outside to the point of contact, so that the part pushed does not hide it."""
    newtons = np.linalg.norm(push.force)
    length = np.clip(_ARROW_SCALE * newtons, *_ARROW_LENGTHS)
    return [push.point - push.force / newtons * length, push.point]


def _verdict(verdict: Verdict | None) -> str:
    if verdict is None:
        return _lines(["No verdict: there is no report.json for this trial."])
    style = f"font-weight: bold; color: {_STATUS_COLOURS.get(verdict.status, 'inherit')}"
    headline = ": ".join(filter(None, [verdict.item, verdict.status, verdict.reason]))
    return _lines([headline], style) + (_lines(verdict.notes) if verdict.notes else "")


def _lines(lines: Iterable[str], style: str = "") -> str:
    text = "<br>".join(map(html.escape, lines))
    return f'<div style="padding: 0.3em 0.9em 0.6em; font-size: 0.85em; {style}">{text}</div>'
