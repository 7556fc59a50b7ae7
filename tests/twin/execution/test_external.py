"""`execute` on a backend of a user's own."""

import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.second_model import SecondModel
from shelftwin.controllers.settings import Gains
from shelftwin.core.errors import InputError
from shelftwin.twin.execution.execute import execute
from shelftwin.twin.execution.simulation import Twin
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.planning.plan import Refusal
from tests.handmade import SCENE, sideways

PLAN = sideways(gap=0.03, back=0.11)
MID_CARRY = 4.5  # s


class Arms:
    """The least that a backend is, over the twin. From mid-carry on, `spoil` has each reading."""

    def __init__(self, spoil=None, at=PLAN.motion.joints[0], **errors):
        self.twin = Twin(SCENE, ModelError(**{"joints": Gen3Joints.draw(3)} | errors))
        self.twin.reset(at, PLAN.start, PLAN.goal)
        self.drive, self.spoil, self.written = self.twin.drive, spoil, []

    def read(self):
        true = self.twin.read()
        reading = SimpleNamespace(
            time=true.time - 1234.5,
            position=true.position.tolist(),
            velocity=true.velocity.astype(np.float32),
            torque=true.torque,
        )
        if self.spoil and self.twin.time > MID_CARRY:
            self.spoil(reading)
        return reading

    def write(self, torque):
        self.written.append(torque)
        self.twin.write(torque)

    def miss(self):
        return self.twin.box_pose().error_to(PLAN.goal)[0]


def test_read_write_and_drive_are_all_that_it_needs():
    trial = execute(PLAN, arms := Arms(box_shift=(0, 0.01), mass_factor=1.3))
    assert trial.reason == ""
    assert arms.miss() < 0.003
    assert trial.trace.box_pose(-1).error_to(arms.twin.box_pose())[0] < 0.003
    assert trial.trace.time[0] == 0
    assert (np.reshape(arms.written, (-1, 14)) == trial.trace.ctrl).all()
    assert "unknown" not in trial.evidence.values()


def test_arms_that_stand_elsewhere_are_led_in_whatever_turn_they_are_on():
    joints = PLAN.motion.joints[0] + np.array([2 * np.pi, -0.1, 0, 0.25, 0, -0.15, -2 * np.pi])
    trial = execute(PLAN, arms := Arms(at=joints))
    assert trial.reason == ""
    assert trial.plan.motion.phase[0] == "transit"
    assert arms.miss() < 0.003


@pytest.mark.parametrize("seed", [2, 5])
def test_the_same_gains_carry_the_box_on_a_model_that_is_built_otherwise(seed):
    arms = SecondModel(PLAN, ModelError.draw(SCENE, seed))
    assert execute(PLAN, arms).reason == ""
    assert arms.box_pose().error_to(PLAN.goal)[0] < 0.003


def test_a_rigid_simulator_with_no_friction_will_do_by_torque():
    assert execute(PLAN, arms := Arms(joints=None)).reason == ""
    assert arms.miss() < 0.003


@pytest.mark.parametrize(
    "errors",
    [
        {"box_shift": (0.02, 0)},
        {"box_shift": (-0.012, 0)},
        {"friction": 0.15},
        {"friction": 0.22},
        {"missing_box": True},
        {"mass_factor": 6},
    ],
    ids=str,
)
def test_a_box_that_is_not_in_place_is_no_success(errors):
    trial = execute(PLAN, arms := Arms(**errors))
    assert trial.status == "failure" or arms.miss() < 0.005
    assert arms.miss() > 0.005 or "friction" in errors


def broken(reading):
    raise OSError("cable")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda reading: setattr(reading, "torque", np.full((2, 7), np.nan)), "not a number"),
        (lambda reading: setattr(reading, "position", np.full((2, 7), np.inf)), "not a number"),
        (lambda reading: setattr(reading, "time", np.nan), "clock jumped by nan"),
        (lambda reading: setattr(reading, "time", reading.time + 1), "clock jumped by 1 s"),
        (lambda reading: setattr(reading, "time", 0 * reading.time - 2000), "clock jumped by -"),
        (lambda reading: setattr(reading, "time", MID_CARRY - 1234.5), "clock stood still"),
        (lambda reading: setattr(reading, "velocity", np.zeros(7)), "velocity has the shape (7,)"),
        (broken, "read() failed with OSError('cable')"),
    ],
)
def test_a_bad_reading_ends_the_move_on_a_torque_that_holds_the_box(spoil, words):
    class Holding(Arms):
        holds = 0

        def hold(self):
            self.holds += 1

    trial = execute(PLAN, arms := Holding(spoil))
    assert words in trial.reason
    assert arms.holds == 1
    assert trial.summary()["box_held"]
    for _ in range(300):
        arms.twin.write(arms.written[-1])
    assert arms.twin.forces[:2].min() > 12
    assert arms.twin.forces[2] == 0


def test_readings_that_freeze_while_the_clock_runs_stop_the_move():
    frozen = {}

    def freeze(reading):
        for name in ("position", "velocity", "torque"):
            setattr(reading, name, frozen.setdefault(name, np.array(getattr(reading, name))))

    trial = execute(PLAN, Arms(freeze))
    assert "is stuck" in trial.reason
    assert trial.record.stop.time < MID_CARRY + 0.2


def test_a_write_that_fails_is_a_failure_and_no_traceback():
    class Deaf(Arms):
        def write(self, torque):
            raise TimeoutError

    assert "write() failed with TimeoutError()" in execute(PLAN, Deaf()).reason


def test_ctrl_c_brakes_along_the_path_before_it_has_its_effect():
    pressed = []

    def press(_):
        if not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    before, arms = signal.signal(signal.SIGINT, signal.default_int_handler), Arms(press)
    try:
        with pytest.raises(KeyboardInterrupt):
            execute(PLAN, arms)
    finally:
        signal.signal(signal.SIGINT, before)
    assert arms.twin.time > MID_CARRY + 0.5
    assert np.abs(arms.twin.joints.velocity).max() < 0.02
    assert arms.twin.forces[:2].min() > 15


def test_nothing_is_written_with_gains_that_would_shake():
    scene, arms = replace(SCENE, controller=Gains(damping=160)), Arms()
    with pytest.raises(Refusal, match="set damping = 40"):
        execute(replace(PLAN, scene=scene), arms)
    assert not arms.written


def test_nothing_is_written_to_arms_whose_first_reading_is_bad():
    arms = Arms()
    arms.twin.read().position[0, 0] = np.nan
    assert "not a number" in execute(PLAN, arms).reason
    assert not arms.written


@pytest.mark.parametrize(
    ("backend", "words"),
    [
        (SimpleNamespace(read=None, write=None), "has no drive"),
        (SimpleNamespace(read=None, write=None, drive="position"), '"torque" or "current"'),
        (SimpleNamespace(read=lambda: (0, 1), write=None, drive="torque"), "must return an object"),
    ],
)
def test_what_is_no_backend_is_told_what_it_lacks(backend, words):
    with pytest.raises(InputError, match=words):
        execute(PLAN, backend)
