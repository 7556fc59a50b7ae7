"""The emulator, as seen by a client that shares no code with ours, not even protobuf."""

import math
import os
import re
import socket
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.hardware.emulator.faults import Fault, FaultInjection
from shelftwin.hardware.emulator.server import Emulator
from shelftwin.twin.scene.cell import Scene

MAGIC = bytes.fromhex("07784574526f4b07")
SESSION, BASE, CYCLIC, ACTUATOR, DEVICES = 1, 2, 3, 10, 23
POSITION, VELOCITY, TORQUE, CURRENT = 1, 2, 3, 4
SINGLE_LEVEL, LOW_LEVEL = 2, 3
IN_FAULT, READY = 4, 7
KT = np.array([11.0] * 4 + [7.6] * 3)


def varint(value):
    return bytes([value & 0x7F | 0x80]) + varint(value >> 7) if value > 0x7F else bytes([value])


def whole(number, value):
    return varint(number << 3) + varint(value)


def fixed(number, value, layout="<I"):
    return varint(number << 3 | 5) + struct.pack(layout, value)


def nested(number, data):
    return varint(number << 3 | 2) + varint(len(data)) + data


def fields(data):
    """Each field's values by its number: an integer for a varint, and else bytes."""
    found, stream = {}, iter(data)

    def next_varint():
        byte = next(stream)
        return byte & 0x7F | next_varint() << 7 if byte & 0x80 else byte

    while True:
        try:
            number, kind = divmod(next_varint(), 8)
        except StopIteration:
            return found
        size = 0 if kind == 0 else next_varint() if kind == 2 else 4
        value = next_varint() if kind == 0 else bytes(next(stream) for _ in range(size))
        found.setdefault(number, []).append(value)


def value(message, number, layout="<I"):
    return struct.unpack(layout, message.get(number, [bytes(4)])[0])[0]


class Rejected(Exception):
    pass


class Link:
    def __init__(self, address, kind):
        self.socket, self.tcp = socket.socket(socket.AF_INET, kind), kind == socket.SOCK_STREAM
        self.socket.settimeout(20)
        self.socket.connect(address)
        self.session = self.message = 0

    def call(self, service, function, payload=b"", device=0):
        self.message += 1
        words = [0x11 << 24 | device << 16, self.session << 16 | self.message]
        words += [1 << 28 | service << 16 | function, len(payload)]
        header = b"".join(fixed(k, word) for k, word in enumerate(words, start=1))
        frame = nested(1, header) + nested(2, payload)
        self.socket.send(MAGIC + struct.pack(">I", len(frame)) + frame if self.tcp else frame)
        data = self.socket.recv(65536)
        if self.tcp:
            assert data[:12] == MAGIC + struct.pack(">I", len(data) - 12)
        reply = fields(data[12:] if self.tcp else data)
        info, ids = (value(fields(reply[1][0]), k) for k in (1, 2))
        assert (info >> 24, ids & 0xFFFF) == (0x13, self.message)
        self.session = ids >> 16
        if info & 0xFFFF:
            raise Rejected(f"{info >> 12 & 0xF}/{info & 0xFFF}")
        return fields(reply.get(2, [b""])[0])

    def log_in(self, user=b"admin", password=b"secret", timeout=600_000):
        self.call(SESSION, 1, nested(1, user) + whole(2, timeout) + nested(3, password))
        return self


class Arm:
    def __init__(self, emulator, host):
        self.tcp = Link((host, emulator.tcp_port), socket.SOCK_STREAM).log_in()
        self.udp = Link((host, emulator.udp_port), socket.SOCK_DGRAM).log_in()
        self.frame = 65500  # so that it soon wraps
        self.look()

    def look(self):
        self.take(self.udp.call(CYCLIC, 3))

    def take(self, feedback):
        joints = [fields(joint) for joint in feedback[3]]
        self.position, self.velocity, self.torque, self.current = (
            np.array([value(joint, k, "<f") for joint in joints]) for k in (4, 5, 6, 7)
        )
        self.faults = [value(joint, 11) for joint in joints]
        self.base_faults = value(fields(feedback[2][0]), 31)

    def refresh(self, position=None, velocity=0.0, torque=0.0, current=0.0, flags=1, advance=1):
        position = self.position if position is None else position
        self.frame = (self.frame + advance) % 65536
        joints = [
            fixed(1, self.frame)
            + fixed(2, flags)
            + b"".join(fixed(k, x, "<f") for k, x in enumerate(joint, start=3))
            for joint in np.broadcast(position, velocity, torque, current)
        ]
        command = fixed(1, self.frame) + b"".join(nested(2, joint) for joint in joints)
        self.take(self.udp.call(CYCLIC, 1, command))

    def enter(self, mode, **seed):
        self.tcp.call(BASE, 152, whole(1, LOW_LEVEL))
        self.refresh(**seed)
        for device in range(1, 8):
            self.tcp.call(ACTUATOR, 7, whole(1, mode), device)

    def modes(self):
        joints = {self.tcp.call(ACTUATOR, 6, device=k)[1][0] for k in range(1, 8)}
        return self.tcp.call(BASE, 153)[1][0], *joints

    def state(self):
        return self.tcp.call(BASE, 175)[1][0]


@contextmanager
def serving(scene=None, **settings):
    settings = {"lockstep": True, "tcp_port": 0, "udp_port": 0} | settings
    with ExitStack() as stack:
        emulator = stack.enter_context(Emulator(scene or Scene(), password="secret", **settings))
        while not emulator.settled:
            time.sleep(0.005)
        arms = [Arm(emulator, host) for host in emulator.hosts]
        for arm in arms:
            stack.enter_context(arm.tcp.socket)
            stack.enter_context(arm.udp.socket)
        yield emulator, *arms


@pytest.fixture
def cell():
    with serving() as served:
        yield served


def turned(first, second):
    return (np.subtract(first, second) + 180) % 360 - 180


def test_an_arm_boots_ready_with_seven_actuators_and_angles_from_0_to_360(cell):
    _, arm, _ = cell
    devices = [fields(device) for device in arm.tcp.call(DEVICES, 1)[1]]
    assert sorted(d[2][0] for d in devices if d[1][0] in (3, 4)) == [1, 2, 3, 4, 5, 6, 7]
    assert arm.tcp.call(BASE, 171) == {1: [7]}
    assert (arm.state(), arm.modes()) == (READY, (SINGLE_LEVEL, POSITION))
    assert arm.position[[1, 3]] == pytest.approx([315, 125], abs=0.01)
    assert arm.torque[3] == pytest.approx(-arm.current[3] * KT[3], abs=4)  # the gear's friction
    assert arm.tcp.call(9, 8) == {1: [b"EMULATED-LEFT"]}


def test_bad_requests_get_kinovas_error_codes(cell):
    _, arm, _ = cell
    for code, request in [
        ("3/15", lambda: arm.tcp.log_in(password=b"wrong")),
        ("3/16", lambda: arm.tcp.log_in(user=b"root")),
        ("3/75", arm.refresh),
        ("3/75", lambda: arm.tcp.call(ACTUATOR, 7, whole(1, TORQUE), 1)),
        ("3/52", lambda: arm.tcp.call(ACTUATOR, 6, device=9)),
        ("3/3", lambda: arm.tcp.call(BASE, 152, whole(1, 77))),
        ("1/13", lambda: arm.tcp.call(BASE, 152, b"\xff")),
        ("1/4", lambda: arm.tcp.call(99, 1)),
        ("1/5", lambda: arm.tcp.call(BASE, 999)),
        ("1/4", lambda: arm.udp.call(BASE, 175)),
    ]:
        with pytest.raises(Rejected, match=f"^{code}$"):
            request()


def test_a_session_serves_one_channel_until_it_is_closed_or_falls_silent(cell):
    _, arm, other = cell
    arm.udp.session = arm.tcp.session
    other.tcp.call(SESSION, 2)
    other.udp.log_in(timeout=1)
    time.sleep(0.01)
    for link in (arm.udp, other.tcp, other.udp):
        with pytest.raises(Rejected, match="1/12"):
            link.call(SESSION, 3)


def test_garbage_does_not_stop_the_emulator(cell):
    _, arm, other = cell
    arm.udp.socket.send(b"\xff" * 40)
    arm.tcp.socket.send(b"\xff" * 40)
    assert arm.tcp.socket.recv(1) == b""
    arm.look()
    assert other.state() == READY


def test_lock_step_takes_one_step_a_cycle_with_one_arm_or_with_both_in_turn(cell):
    emulator, *arms = cell
    for cycling in (arms[:1], arms):
        began = emulator.cell.twin.time
        for _ in range(50):
            for arm in cycling:
                arm.look()
        time.sleep(0.02)
        assert emulator.cell.twin.time - began == pytest.approx(0.050)


def test_at_zero_torque_the_arm_falls_until_it_faults_and_then_holds(cell):
    _, arm, other = cell
    stood = arm.position
    arm.enter(TORQUE)
    with pytest.raises(Rejected, match="3/75"):
        for _ in range(1000):
            arm.refresh()
    arm.look()
    assert np.abs(turned(arm.position, stood)).max() > 5
    assert {1 << 0, 1 << 1} & set(arm.faults)  # following error or speed
    assert (arm.state(), arm.modes(), other.state()) == (IN_FAULT, (SINGLE_LEVEL, POSITION), READY)


@pytest.mark.parametrize("mode", [TORQUE, CURRENT])
def test_the_measured_effort_holds_the_arm_up(cell, mode):
    _, arm, _ = cell
    stood, seed = (
        arm.position,
        {"torque": -arm.torque} if mode == TORQUE else {"current": arm.current},
    )
    arm.enter(mode, **seed)
    for _ in range(200):
        arm.refresh(**seed)
    assert turned(arm.position, stood) == pytest.approx(0, abs=0.05)


def test_position_and_velocity_commands_move_a_joint_through_zero(cell):
    _, by_position, by_velocity = cell
    stood, wrist = by_position.position, np.eye(7)[6]
    by_position.enter(POSITION)
    by_velocity.enter(VELOCITY)
    for k in range(200):
        by_position.refresh((stood - 0.01 * k * wrist) % 360)
        by_velocity.refresh(velocity=-10 * wrist)
    assert by_position.position[6] == pytest.approx(358, abs=0.25)
    assert by_velocity.position[6] == pytest.approx(358, abs=0.25)


def test_silence_does_not_stop_an_arm_before_its_following_error():
    with serving(lockstep=False) as (_, arm, _):
        stood = arm.position
        arm.enter(TORQUE, torque=-arm.torque + 2 * np.eye(7)[0])
        while arm.state() != IN_FAULT:
            time.sleep(0.01)
        arm.look()
        assert arm.faults[0] == 1 << 0
        assert turned(arm.position, stood)[0] == pytest.approx(5, abs=1)


def test_an_emergency_stop_bars_low_level_servoing_until_it_is_cleared(cell):
    _, arm, _ = cell
    arm.tcp.call(BASE, 145)
    arm.look()
    assert arm.base_faults == 1 << 23
    with pytest.raises(Rejected, match="3/25"):
        arm.enter(POSITION)
    arm.tcp.call(BASE, 146)
    arm.enter(POSITION)
    assert arm.modes() == (LOW_LEVEL, POSITION)


def test_a_command_that_is_not_a_number_is_turned_down(cell):
    _, arm, _ = cell
    arm.enter(POSITION)
    with pytest.raises(Rejected, match="3/3"):
        arm.refresh(torque=math.nan)


def test_a_sensor_offset_shows_in_the_reading_and_not_in_the_current(cell):
    scene = replace(Scene(), arms=replace(Scene().arms, torque_offset=(0.5,) * 7))
    with serving(scene) as (_, arm, _):
        assert cell[1].torque - arm.torque == pytest.approx(0.5, abs=0.1)
        assert arm.current == pytest.approx(cell[1].current, abs=0.001)


def test_a_base_serves_its_calls_one_by_one_in_25_ms_each(cell):
    emulator, arm, _ = cell
    other = Link((emulator.hosts[0], emulator.tcp_port), socket.SOCK_STREAM).log_in()
    began = time.monotonic()
    with other.socket, ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda link: [link.call(BASE, 175) for _ in range(4)], (arm.tcp, other)))
    assert time.monotonic() - began >= 8 * 0.025


@pytest.mark.parametrize(
    ("flaw", "obeyed"),
    [({}, True), ({"flags": 0}, False), ({"advance": 0}, False), ({"advance": -1}, False)],
)
def test_the_joints_obey_only_a_command_with_the_servo_flag_and_a_new_id(cell, flaw, obeyed):
    _, arm, _ = cell
    stood = arm.position
    arm.enter(POSITION)
    for _ in range(100):
        arm.refresh(stood + np.eye(7)[5], **flaw)
    assert turned(arm.position, stood)[5] == pytest.approx(float(obeyed), abs=0.2)


def test_a_motor_gives_what_its_current_does_far_beyond_the_joints_rating(cell):
    emulator, arm, _ = cell
    arm.enter(CURRENT, current=arm.current)
    for _ in range(5):
        arm.refresh(current=[20, 0, 0, 0, 0, 0, 4])
    assert emulator.cell.joints.motor[0, [0, 6]] == pytest.approx([110, 4 * 7.6])


def test_after_the_emergency_stop_an_arm_sinks_until_its_faults_are_cleared(cell):
    _, arm, other = cell
    stood = arm.position
    arm.tcp.call(BASE, 145)
    for _ in range(600):
        arm.look()
    other.look()
    assert np.abs(turned(arm.position, stood)).max() > 2
    assert turned(other.position, stood) == pytest.approx(0, abs=0.05)
    arm.tcp.call(BASE, 146)
    for _ in range(300):
        arm.look()
    assert np.abs(arm.velocity).max() < 1


@pytest.mark.parametrize("delay", [0, 3])
def test_in_lock_step_a_delay_makes_feedback_older(delay):
    with serving(trouble=FaultInjection(delay=delay / 1000)) as (_, arm, _):
        seed, speeds = -arm.torque, []
        arm.enter(TORQUE, torque=seed)
        for _ in range(12):
            arm.refresh(torque=seed + 5 * np.eye(7)[6])
            speeds.append(arm.velocity[6])
        # A command lags by 2 ms. A reading is 2 ms old, or as old as a slower link makes it.
        assert np.argmax(np.array(speeds) > 0.7) == 2 + max(2, 1 + delay)


def test_in_real_time_a_delay_holds_the_reply_back():
    with serving(lockstep=False, trouble=FaultInjection(delay=0.03)) as (_, arm, _):
        began = time.monotonic()
        arm.look()
        assert time.monotonic() - began >= 0.03


def test_it_serves_on_loopback_only():
    with pytest.raises(InputError, match="loopback"):
        Emulator(Scene(), password="", hosts=("127.0.0.1", "127.0.0.1"), tcp_port=0, udp_port=0)
    with pytest.raises(InputError, match="loopback"):
        Emulator(Scene(), password="", hosts=("127.0.0.1", "arm"), tcp_port=0, udp_port=0)


def test_arms_may_not_start_inside_the_shelf():
    stretched = np.radians([0, 75, 0, 0, 0, 0, 0])
    with pytest.raises(InputError, match=r"would start with .* inside"):
        Emulator(Scene(), password="", joints=stretched, tcp_port=0, udp_port=0)


def test_a_port_in_use_is_a_clear_error(cell):
    with pytest.raises(InputError, match="stop the emulator that runs there"):
        Emulator(Scene(), password="", tcp_port=cell[0].tcp_port, udp_port=0)


@pytest.mark.parametrize(
    "text", ["joint", "fire,1", "joint,-1", "joint,nan", "joint,1,middle", "dead,1,left,8"]
)
def test_a_badly_written_fault_is_an_input_error(text):
    with pytest.raises(InputError):
        Fault.parse(text)


def test_the_command_serves_with_the_password_from_the_environment_until_sigterm():
    flags = ["--lockstep", "--tcp-port", "0", "--udp-port", "0", "--joints", "-10,-45,0,125,0,10,0"]
    command = [Path(sys.executable).with_name("shelftwin"), "emulate", *flags]
    environment = os.environ | {"SHELFTWIN_PASSWORD": "secret"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            ports = re.search(r"TCP (\d+) and UDP (\d+)", process.stdout.readline())
            arm = Arm(SimpleNamespace(tcp_port=int(ports[1]), udp_port=int(ports[2])), "127.0.0.2")
            with arm.tcp.socket, arm.udp.socket:
                assert arm.position[0] == pytest.approx(350, abs=0.01)
        finally:
            process.terminate()
        assert process.wait() == 0
