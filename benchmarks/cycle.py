"""Time our work in one two-arm cycle: decode both replies, control, log, and encode both commands.

    python -m benchmarks.cycle

The replies are those of a whole task in the twin, encoded beforehand. No socket is used. The
baseline is protobuf alone, parsing and serializing the same messages without reading a field.
"""

from __future__ import annotations

import gc
import tempfile
from pathlib import Path
from time import perf_counter_ns

import numpy as np

from shelftwin.controllers.backend import Reading
from shelftwin.core.poses import Array
from shelftwin.gmm.skill import Skill
from shelftwin.hardware.kortex import frames, schema, units
from shelftwin.hardware.kortex.cyclic import CYCLE, CyclicCodec, Drive
from shelftwin.hardware.kortex.schema import Call
from shelftwin.hardware.realtime import log
from shelftwin.hardware.rehearsal import gen3_twin
from shelftwin.twin.execution.control import controller_for
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.state import STATE
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.planning.planner import plan_in_scene
from shelftwin.twin.scene.cell import Scene


def replies(trace: Trace) -> list[list[bytes]]:
    """Each row of `trace` as the two datagrams that the arms would send."""
    assert trace.torque is not None
    rows = (trace.extras["motor_position"], trace.extras["motor_velocity"], trace.torque)
    position, velocity, torque = map(STATE.joints, rows)
    columns = {
        "position": units.angles_to_wire(position),
        "velocity": units.speeds_to_wire(velocity),
        "torque": units.flip_sensed(torque),
        "current_motor": units.currents_from_torques(torque),
    }

    def datagram(arm: list[list[float]]) -> bytes:
        joints = [dict(zip(columns, joint, strict=True)) for joint in arm]
        payload = schema.Feedback(frame_id=1, actuators=joints).SerializeToString()
        return frames.encode(frames.Frame(frames.RESPONSE, Call.REFRESH, 1, 1, payload))

    return [[datagram(arm) for arm in row] for row in np.stack([*columns.values()], -1).tolist()]


def our_cycles(plan: Plan, drive: Drive, datagrams: list[list[bytes]], folder: Path) -> Array:
    """Milliseconds for each cycle."""
    controller, reading = controller_for(plan, drive.value), Reading()
    controller.warm_up()
    cycle = CyclicCodec(drive, plan.motion.joints[0])
    log.create(folder / "log.npy", len(datagrams))
    writer, times = log.Writer(folder / "log.npy"), []
    for count, pair in enumerate(datagrams):
        began = perf_counter_ns()
        for side, datagram in enumerate(pair):
            cycle.take(side, frames.decode(datagram).payload)
        cycle.convert()
        reading.time, reading.position = count * CYCLE, cycle.position
        reading.velocity, reading.torque = cycle.velocity, cycle.sensed
        torque = controller.step(reading)
        for command in cycle.commands(torque):
            frames.encode(frames.Frame(frames.REQUEST, Call.REFRESH, count & 0xFFFF, 1, command))
        joints = (cycle.position, cycle.velocity, torque, cycle.sensed)
        writer.add(reading.time, 0.0, *joints, [0, 0], controller.progress, controller.holding)
        times.append(perf_counter_ns() - began)
    return np.array(times) / 1e6


def bare_cycles(datagrams: list[list[bytes]]) -> Array:
    joint = {"command_id": 1, "flags": 1, "position": 1.0, "torque_joint": 1.0}
    command, times = schema.Command(frame_id=1, actuators=[joint] * 7), []
    for pair in datagrams:
        began = perf_counter_ns()
        for datagram in pair:
            schema.Feedback.FromString(schema.Frame.FromString(datagram).payload)
            schema.Frame(payload=command.SerializeToString()).SerializeToString()
        times.append(perf_counter_ns() - began)
    return np.array(times) / 1e6


def main() -> None:
    scene = Scene()
    plan = plan_in_scene(Skill.bundled(), scene, scene.place(1, 0.1), scene.place(3, -0.1, 20))
    gc.disable()  # as in the loop's process
    rows = {}
    for drive in Drive:
        datagrams = replies(execute(plan, gen3_twin(scene, drive=drive.value)).trace)
        with tempfile.TemporaryDirectory() as folder:
            rows[f"{drive.value} drive"] = our_cycles(plan, drive, datagrams, Path(folder))
    rows["protobuf alone"] = bare = bare_cycles(datagrams)
    print(f"{len(datagrams)} cycles each   median ms   99.9th percentile ms   × protobuf alone")
    for name, times in rows.items():
        median, tail = np.percentile(times, [50, 99.9])
        print(f"{name:<18}{median:>10.3f}{tail:>23.3f}{median / np.median(bare):>19.1f}")


if __name__ == "__main__":
    main()
