"""Ways to drive emulated arms: by the command line, and by the loop alone."""

import json
import socket
import time
from contextlib import contextmanager

from benchmarks.emulated import arms_of, emulator_for
from shelftwin.cli import main
from shelftwin.hardware.kortex import client
from shelftwin.hardware.realtime import log, loop
from shelftwin.hardware.realtime.backend import KortexBackend, Timing

TASK = ["--start", "2,0.04", "--goal", "2,-0.04", "--speed", "2"]


def addresses(emulator, swapped=False):
    left, right = emulator.hosts[::-1] if swapped else emulator.hosts
    ports = ["--tcp-port", str(emulator.tcp_port), "--udp-port", str(emulator.udp_port)]
    return ["--left", left, "--right", right, *ports, "--patience-ms", "5000"]


def run(emulator, folder, *flags, swapped=False):
    arms = ["--backend", "kortex", *addresses(emulator, swapped)]
    status = main(["run", *TASK, *arms, "-o", str(folder), *flags])
    return status, json.loads((folder / "report.json").read_text())["trials"][0]


def settle(emulator):
    while not emulator.settled:
        time.sleep(0.01)


class NobodyWatches(socket.socket):
    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)

    def attend(self, ready):
        pass


@contextmanager
def backend_for(emulator, plan, folder, wait=0.25, drive="torque"):
    """The loop without a process of its own, which would take longer to start than to run."""
    job = arms_of(emulator, plan.scene, drive=drive).job(plan, folder)
    job.controller.warm_up()
    log.create(job.log, 20_000)
    with client.connected(job.logins) as arms, NobodyWatches() as nobody:
        how = (job.drive, plan.motion.joints[0], Timing.lockstep(wait), log.Writer(job.log))
        yield job, KortexBackend(arms, job.controller, *how, nobody)


def run_here(plan, folder, trouble, wait=0.25, drive="torque", watch=None):
    """`watch` is shown the emulated cell after each step of the first second."""
    emulator = emulator_for(plan, joints=plan.motion.joints[0], trouble=trouble)
    for step in range(1000 if watch else 0):
        emulator.cell.at((step + 0.5) / 1000, lambda: watch(emulator.cell))
    with emulator, backend_for(emulator, plan, folder, wait, drive) as (job, backend):
        backend.claim()
        stop = loop.control(job, backend)
        assert backend.leave(lambda doubt: None) == []
        settle(emulator)
    return stop, emulator
