"""Strike a run with each fault, in real time, and see how the emulated arms end up.

    python -m benchmarks.stops [FAULT...] [--phases approach transport] [--drive current]

The time is emulated, from the strike until both arms are in position mode, with each base serving
its calls one by one. It includes the time in which a fault shows, and any braking or backing off.
The fault "frozen" stops the whole emulator, and gives the wall time until the alarm.
"""

from __future__ import annotations

import argparse
import io
import itertools
import multiprocessing
import signal
import tempfile
import threading
import time
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.emulated import arm_collisions, arms_of, emulator_for
from shelftwin.controllers.arm.gen3 import ARM_NAMES
from shelftwin.controllers.trajectory import ARM_PHASES
from shelftwin.gmm.skill import Skill
from shelftwin.hardware.emulator.faults import FAULTS, Fault, FaultInjection
from shelftwin.hardware.realtime import log, watchdog
from shelftwin.hardware.realtime.backend import Timing
from shelftwin.hardware.realtime.job import LoopJob
from shelftwin.hardware.rehearsal import rehearse
from shelftwin.twin.execution.trial import Trial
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
KINDS = (*(kind for kind in FAULTS if kind != "power"), "exception", *SIGNALS, "frozen")
_ENTRY = 0.15  # s from the first joint's change of mode to the last one's
_LONGEST = 120.0  # s of wall time for one run


@dataclass(frozen=True)
class Ending:
    """How a run ended. `delay` (s) is None if the arms were not stopped."""

    reason: str
    delay: float | None
    collisions: list[tuple[str, str]]
    box_fell: float  # m, from the strike until all was at rest
    rows_logged: int

    def __str__(self) -> str:
        took = "no stop " if self.delay is None else f"{1000 * self.delay:5.0f} ms"
        harm = [f"the box sank {1000 * self.box_fell:.0f} mm"] * bool(self.box_fell > 0.005)
        return "  ".join([took, *harm, *map(" on ".join, self.collisions), self.reason[:90]])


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
    drive: str = "torque",
) -> Ending:
    """Run `plan` with a fault in `phase`; in lock-step if `timing` is given."""
    when = moment(plan, phase)
    emulator = emulator_for(
        plan,
        joints=plan.motion.joints[0],
        lockstep=timing is not None,
        trouble=FaultInjection(faults=(Fault(kind, when, side),) if kind in FAULTS else ()),
    )
    arms = arms_of(emulator, plan.scene, timing=timing or Timing(), drive=drive)
    ours, theirs = multiprocessing.Pipe()
    supervisor = multiprocessing.get_context("fork").Process(
        target=_supervise,
        args=(arms.job(plan, folder), when if kind == "exception" else None, theirs),
    )
    supervisor.start()
    theirs.close()
    cell, struck = emulator.cell, dict[str, float]()
    cell.at(when, lambda: struck.update(z=cell.twin.box_pose().position[2]))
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
        reason = (folder / "stop.txt").read_text(encoding="utf-8").strip()
    if cell.began is None or cell.held_since is None or not struck:
        raise RuntimeError(f"the run ended too soon, or the arms do not hold position: {reason}")
    return Ending(
        reason,
        cell.held_since - cell.began - when if reason else None,
        arm_collisions(emulator),
        struck["z"] - cell.twin.box_pose().position[2],
        int(np.isfinite(np.load(folder / "log.npy")["time"]).sum()),
    )


def freeze(plan: Plan, phase: str, folder: Path, timing: Timing, thaw: bool) -> tuple[float, str]:
    """Freeze the emulator. Returns the wall time until the alarm, and all that was said since.

    With `thaw`, the emulator goes on once the alarm has rung.
    """
    times, thawed = dict[str, float](), threading.Event()

    class Terminal(io.StringIO):
        def write(self, text: str) -> int:
            if not times:
                return len(text)
            times.setdefault("alarm", time.monotonic())
            if thaw:
                thawed.set()
            return super().write(text)

    def stall() -> None:
        times["frozen"] = time.monotonic()
        thawed.wait(_LONGEST)

    emulator = emulator_for(plan, lockstep=not timing.period, joints=plan.motion.joints[0])
    emulator.cell.at(moment(plan, phase), stall)
    with emulator, redirect_stderr(Terminal()) as terminal:
        job = arms_of(emulator, plan.scene, timing=timing).job(plan, folder)
        watchdog.supervise(job, lambda seconds: None)
        thawed.set()
    return times["alarm"] - times["frozen"], terminal.getvalue()


def moment(plan: Plan, phase: str, share: float = 0.4) -> float:
    """The emulator's time at about that `share` of `phase`. The plan's clock waits now and then."""
    trial = rehearsed(plan)
    planned = np.quantile(plan.motion.time[plan.motion.phase == phase], share)
    return _ENTRY + float(trial.trace.time[np.argmax(trial.progress >= planned)])


@cache
def rehearsed(plan: Plan) -> Trial:
    return rehearse(plan, "torque", 0.0)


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
    parser.add_argument("--phases", nargs="+", choices=ARM_PHASES, default=ARM_PHASES)
    parser.add_argument("--drive", default="torque")
    args, plan = parser.parse_args(), short_plan()
    for kind, (k, phase) in itertools.product(args.kinds, enumerate(args.phases)):
        with tempfile.TemporaryDirectory() as folder:
            if kind == "frozen":
                seconds, _ = freeze(plan, phase, Path(folder), Timing(), thaw=True)
                said = f"{1000 * seconds:5.0f} ms to the alarm"
            else:
                side = ARM_NAMES[k % 2]
                said = str(strike(plan, kind, phase, Path(folder), side, drive=args.drive))
        print(f"{kind:<18}{phase:<10}{said}", flush=True)


if __name__ == "__main__":
    main()
