import pytest

from benchmarks.emulated import emulator_for
from benchmarks.stops import short_plan


@pytest.fixture(scope="session")
def plan():
    """A short move with every phase, which begins near its approach."""
    return short_plan()


@pytest.fixture(autouse=True, scope="session")
def own_state(tmp_path_factory):
    """Notes of stopped moves stay out of the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def quick_doctor_and_a_password(monkeypatch):
    monkeypatch.setenv("SHELFTWIN_PASSWORD", "secret")
    monkeypatch.setattr("shelftwin.commands.doctor._CYCLES", 50)


@pytest.fixture(autouse=True)
def terminal(monkeypatch, tmp_path_factory):
    """Stands in for the terminal, so that no alarm rings at whoever runs the tests."""
    path = tmp_path_factory.mktemp("terminal") / "tty"
    monkeypatch.setattr("shelftwin.hardware.realtime.alarm._TERMINAL", path)
    return path


@pytest.fixture
def emulator(plan):
    with emulator_for(plan, joints=plan.motion.joints[0]) as emulator:
        yield emulator
