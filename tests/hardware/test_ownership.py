"""One run at a time, and each arm on its own side."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import pytest

from benchmarks.emulated import arms_of, emulator_for
from shelftwin.cli import main
from shelftwin.core.errors import InputError
from shelftwin.hardware import pairing
from shelftwin.hardware.free_motion import standing_at
from shelftwin.hardware.kortex.ownership import Taken
from shelftwin.hardware.kortex.schema import ControlMode
from shelftwin.twin.planning.plan import Refusal
from shelftwin.twin.scene.cell import Scene
from tests.hardware.lab import addresses, backend_for, run

pytestmark = pytest.mark.xdist_group("hardware-ownership")


@contextmanager
def driven_from_elsewhere(emulator, plan, folder):
    """Both arms in torque mode under a run that, like one on another computer, has no lock here."""
    done = threading.Event()

    def drive():
        while not done.wait(0.005):
            backend.write(job.controller.hold(backend.read()))

    with backend_for(emulator, plan, folder) as (job, backend), ThreadPoolExecutor(1) as thread:
        backend.claim()
        backend.enter()
        driving = thread.submit(drive)
        try:
            yield
        finally:
            done.set()
        driving.result()


def in_torque_mode(emulator):
    return (emulator.cell.joints.mode == ControlMode.TORQUE).all()


@pytest.mark.usefixtures("one_rehearsal")
def test_arms_that_another_computer_drives_are_refused_and_left_alone(
    plan, emulator, tmp_path, capsys
):
    arms = arms_of(emulator, plan.scene)
    prepared_earlier = arms.prepare(plan)
    with driven_from_elsewhere(emulator, plan, tmp_path):
        status, trial = run(emulator, tmp_path / "second", "--yes")
        assert (status, trial["status"]) == (1, "refused")
        assert "another run drives it" in trial["reason"]
        with pytest.raises(Refusal, match="another run drives it"):
            arms.carry_out(prepared_earlier, tmp_path / "third")
        assert main(["doctor", *addresses(emulator), "--recover"]) == 1
        assert "Ready" not in capsys.readouterr().out
        assert in_torque_mode(emulator)


@pytest.mark.usefixtures("one_rehearsal")
def test_a_crashed_run_is_undone_but_only_after_the_yes(plan, emulator, tmp_path, monkeypatch):
    with driven_from_elsewhere(emulator, plan, tmp_path):
        pass
    arms = arms_of(emulator, plan.scene)
    with pytest.raises(Refusal, match="one crashed"):
        arms.prepare(plan, undo_crash=False)
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    assert "not confirmed" in run(emulator, tmp_path / "no", "--pace", "1")[1]["reason"]
    assert in_torque_mode(emulator)
    record = arms.run(standing_at(plan.scene, plan.motion.joints[0], plan.start))
    assert (record.stop, in_torque_mode(emulator)) == (None, False)
    assert "one crashed" in record.details["hardware"]["warnings"][0]


def test_a_run_on_this_computer_keeps_the_arms_even_between_its_moves(plan, emulator):
    with arms_of(emulator, plan.scene) as first:
        first.recover()
        with pytest.raises(Refusal, match="another run on this computer has the left arm"):
            arms_of(emulator, plan.scene).prepare(plan)
    assert arms_of(emulator, plan.scene).recover() == []


def test_of_two_runs_that_begin_at_once_no_more_than_one_gets_the_arms(plan, emulator, tmp_path):
    together = threading.Barrier(2)

    def claim(name):
        with backend_for(emulator, plan, tmp_path / name) as (_, backend):
            together.wait()
            backend.claim()

    with ThreadPoolExecutor(2) as threads:
        errors = [each.exception() for each in [threads.submit(claim, name) for name in "ab"]]
    assert {type(error) for error in errors} - {type(None)} == {Taken}


def test_swapped_addresses_are_refused_before_anything_moves(emulator, tmp_path):
    status, trial = run(emulator, tmp_path, "--yes", swapped=True)
    assert (status, emulator.cell.began) == (1, None)
    assert "is the right arm; swap the two addresses" in trial["reason"]


@pytest.fixture
def unpaired(plan):
    with emulator_for(plan) as emulator:
        emulator.cell.bases[0].serial, emulator.cell.bases[1].serial = "WO-1", "WO-2"
        yield emulator


@pytest.mark.parametrize("swapped", [False, True])
def test_a_push_ties_the_serial_numbers_to_the_sides_whatever_the_addresses(
    unpaired, tmp_path, monkeypatch, capsys, swapped
):
    wrist = unpaired.cell.twin.data.body("left/spherical_wrist_2_link")
    pause = pairing.time.sleep
    monkeypatch.setattr(pairing, "_POLL", 0.00123)

    def push_once_it_waits(seconds):
        if seconds == pairing._POLL:
            wrist.xfrc_applied[1] = 15.0
        pause(seconds)

    monkeypatch.setattr("time.sleep", push_once_it_waits)
    assert main(["pair", *addresses(unpaired, swapped), "-o", str(tmp_path / "cell.toml")]) == 0
    assert Scene.load(tmp_path / "cell.toml").arms.serials == ("WO-1", "WO-2")
    assert ("were swapped" in capsys.readouterr().out) == swapped
    assert unpaired.cell.began is None


@pytest.mark.parametrize(
    ("serials", "said"),
    [((), "shelftwin pair"), (("WO-2", "WO-1"), "swap"), (("WO-1", "WO-3"), "was replaced")],
)
def test_real_arms_run_only_on_the_sides_that_the_scene_has_them(plan, unpaired, serials, said):
    scene = replace(plan.scene, arms=replace(plan.scene.arms, serials=serials))
    with pytest.raises(Refusal, match=said):
        arms_of(unpaired, scene).run(replace(plan, scene=scene))


def test_pairing_by_a_label_needs_one_of_the_two_serial_numbers_and_no_push_is_no_answer(unpaired):
    arms = arms_of(unpaired, Scene())
    assert arms.pair("WO-2") == ("WO-2", "WO-1")
    with pytest.raises(InputError, match="neither arm is 'WO-9'"):
        arms.pair("WO-9")
    with pytest.raises(Refusal, match="neither arm felt a push"):
        arms.pair(seconds=0.1)
