"""Strike a run with each fault in each phase, and see how the emulated arms end up.

    python -m benchmarks.stops [FAULT...]

The time is emulated, from the strike until both arms are in position mode, with each base serving
its calls one by one. A push, a slipping box or a failed sensor shows only at a limit, so
those, and an exception, are timed from the stop that the loop reports, in lock-step. All others run
in real time, because a lock-step clock would stand still while a process is dead.
The fault "frozen" stops the whole emulator, and gives the wall time until the alarm.
"""

from __future__ import annotations

import argparse
import io
import multiprocessing
import signal
import tempfile
import threading
import time
from contextlib import redirect_stderr
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.emulated import arm_collisions, arms_of, emulator_for
from shelftwin.controllers.trajectory import ARM_PHASES
from shelftwin.gmm.skill import Skill
from shelftwin.hardware.emulator.faults import FAULTS, Fault, FaultInjection
from shelftwin.hardware.realtime import log, watchdog
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.realtime.job import LoopJob
from shelftwin.twin.planning.plan import Plan, PlanOptions
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.planning.transit import with_transit
from shelftwin.twin.scene.cell import Scene

SIGNALS = {
    "ctrl-c": ("supervisor", signal.SIGINT),
    "sigterm": ("supervisor", signal.SIGTERM),
    "supervisor-killed": ("supervisor", signal.SIGKILL),
    "loop-sigterm": ("loop", signal.SIGTERM),
    "loop-killed": ("loop", signal.SIGKILL),
    "loop-frozen": ("loop", signal.SIGSTOP),
}
KINDS = (*(kind for kind in FAULTS if kind != "power"), "exception", *SIGNALS)
_TIMED_BY_THE_LOOP = ("push", "slip", "dead", "stuck", "exception")
_ENTRY = 0.15  # s from the first joint's change of mode to the last one's
_LONGEST = 120.0  # s of wall time for one run


@dataclass(frozen=True)
class Ending:
    """How a run ended. `delay` (s) is None if the arms were not stopped."""

    reason: str
    delay: float | None
    wall_delay: float
    collisions: list[tuple[str, str]]
    box_fell: float  # m, from the strike until all was at rest
    rows_logged: int


def short_plan() -> Plan:
    """A move along one board, led in from near its approach: every phase, in a few seconds."""
    scene = Scene()
    start, goal = scene.place(2, 0.04), scene.place(2, -0.04)
    plan = plan_in_scene(Skill.bundled(), scene, start, goal, PlanOptions(speed=2.0))
    return with_transit(plan, plan.motion.joints[0] + np.radians([0, -5, 0, 5, 0, 0, 0]))


def strike(
    plan: Plan,
    kind: str,
    phase: str,
    folder: Path,
    side: str = "left",
    timing: Timing | None = None,
) -> Ending:
    """Run `plan` with a fault in the middle of `phase`; in lock-step if `timing` is given."""
    when = middle(plan, phase)
    changes: list[float] = []  # on the wall clock: each change of mode
    emulator = emulator_for(
        plan,
        note=lambda line: changes.append(time.monotonic()) if " arm: " in line else None,
        joints=plan.motion.joints[0],
        lockstep=timing is not None,
        trouble=FaultInjection(faults=(Fault(kind, when, side),) if kind in FAULTS else ()),
    )
    arms = arms_of(emulator, plan.scene, timing=timing or Timing())
    ours, theirs = multiprocessing.Pipe()
    supervisor = multiprocessing.get_context("fork").Process(
        target=_supervise,
        args=(arms.job(plan, folder), when if kind == "exception" else None, theirs),
    )
    supervisor.start()
    theirs.close()
    cell, struck = emulator.cell, dict[str, float]()
    cell.at(when, lambda: struck.update(wall=time.monotonic(), z=cell.twin.box_pose().position[2]))
    with emulator:
        watcher = psutil.Process(supervisor.pid)
        loop = _child_of(watcher)
        if kind in SIGNALS:
            whom, number = SIGNALS[kind]
            victim = loop if whom == "loop" else watcher
            cell.at(when, lambda: victim.send_signal(number))
        supervisor.join(_LONGEST)
        deadline = time.monotonic() + _LONGEST
        while (_alive(loop) or not emulator.settled) and time.monotonic() < deadline:
            time.sleep(0.02)

    try:
        stop = ours.recv().stop
        reason = stop.reason if stop else ""
    except EOFError:
        stop, reason = None, (folder / "stop.txt").read_text(encoding="utf-8").strip()
    if cell.began is None or cell.held_since is None or not struck:
        raise RuntimeError(f"the run ended too soon, or the arms do not hold position: {reason}")
    known = _ENTRY + stop.time if stop and kind in _TIMED_BY_THE_LOOP else when
    return Ending(
        reason,
        cell.held_since - cell.began - known if reason else None,
        changes[-1] - struck["wall"] if kind in SIGNALS else 0.0,
        arm_collisions(emulator),
        struck["z"] - cell.twin.box_pose().position[2],
        int(np.isfinite(np.load(folder / "log.npy")["time"]).sum()),
    )


def freeze(plan: Plan, folder: Path, timing: Timing, thaw: bool) -> tuple[float, str]:
    """Freeze the emulator mid-carry. Returns the wall time until the alarm, and all that was said.

    With `thaw`, the emulator goes on once the alarm has rung.
    """
    times, thawed = dict[str, float](), threading.Event()

    class Terminal(io.StringIO):
        def write(self, text: str) -> int:
            times.setdefault("alarm", time.monotonic())
            if thaw:
                thawed.set()
            return super().write(text)

    def stall() -> None:
        times["frozen"] = time.monotonic()
        thawed.wait(_LONGEST)

    emulator = emulator_for(plan, lockstep=not timing.period, joints=plan.motion.joints[0])
    emulator.cell.at(middle(plan, "transport"), stall)
    with emulator, redirect_stderr(Terminal()) as terminal:
        job = arms_of(emulator, plan.scene, timing=timing).job(plan, folder)
        watchdog.supervise(job, lambda seconds: None)
        thawed.set()
    return times["alarm"] - times["frozen"], terminal.getvalue()


def middle(plan: Plan, phase: str) -> float:
    """The emulator's time at about the middle of `phase`; the joints take a while to switch."""
    return _ENTRY + float(np.median(plan.motion.time[plan.motion.phase == phase]))


def _supervise(job: LoopJob, fail_at: float | None, result: Connection) -> None:
    """With `fail_at`, the log is too short, so the loop meets an error that it does not expect."""
    create = log.create
    rows = None if fail_at is None else round(1000 * (fail_at - _ENTRY))
    with mock.patch.object(log, "create", lambda path, needed: create(path, rows or needed)):
        result.send(watchdog.supervise(job, lambda seconds: None)[0])


def _child_of(process: psutil.Process) -> psutil.Process:
    while _alive(process):
        if children := process.children():
            return children[0]
        time.sleep(0.01)
    raise RuntimeError("the supervisor ended before it started the loop")


def _alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, metavar="FAULT", help=", ".join(KINDS))
    plan, endings = short_plan(), []
    print(f"{'ms to position mode':<20}{''.join(f'{phase:>11}' for phase in ARM_PHASES)}")
    for kind in parser.parse_args().kinds:
        timing = Timing.lockstep() if kind in _TIMED_BY_THE_LOOP else None
        row = []
        for k, phase in enumerate(ARM_PHASES):
            with tempfile.TemporaryDirectory() as folder:
                row.append(
                    strike(plan, kind, phase, Path(folder), ("left", "right")[k % 2], timing)
                )
        cells = ("no stop" if e.delay is None else f"{1000 * e.delay:.0f}" for e in row)
        print(f"{kind:<20}{''.join(f'{cell:>11}' for cell in cells)}", flush=True)
        for phase, ending in zip(ARM_PHASES, row, strict=True):
            if ending.collisions or ending.box_fell > 0.005:
                print(f"    {phase}: {ending}")
        endings += row
    wall = max(ending.wall_delay for ending in endings)
    print(f"the slowest stop by a signal took {1000 * wall:.0f} ms of wall time")
    delays = [ending.delay for ending in endings if ending.delay is not None]
    print(
        f"{len(delays)} stops in {len(endings)} runs, the slowest in {1000 * max(delays):.0f} ms; "
        f"{sum(bool(ending.collisions) for ending in endings)} with a collision of an arm; "
        f"the box fell in {sum(ending.box_fell > 0.005 for ending in endings)}"
    )


if __name__ == "__main__":
    main()
