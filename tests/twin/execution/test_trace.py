import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.twin.execution.trace import Trace

GOOD = {
    "time": np.arange(3) / 1000,
    "qpos": np.ones((3, 21)),
    "qvel": np.zeros((3, 20)),
    "ctrl": np.full((3, 14), 2.0),
}


def test_a_trace_comes_back_with_its_extras(tmp_path):
    Trace(**GOOD, extras={"mode": np.array("torque")}).save(tmp_path / "trace.npz", goal=[1, 2])
    trace = Trace.load(tmp_path / "trace.npz")
    assert (trace.ctrl == 2).all() and trace.torque is None
    assert {name: array.tolist() for name, array in trace.extras.items()} == {
        "mode": "torque",
        "goal": [1, 2],
    }


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (GOOD | {"format": 2}, "format 2.*upgrade"),
        ({"time": GOOD["time"]}, "no 'qpos'"),
        (GOOD | {"qvel": np.zeros((2, 20))}, r"qvel must be numbers of shape \(3, 20\)"),
        (GOOD | {"time": np.array(["a", "b", "c"])}, "time must be numbers"),
        (GOOD | {"code": np.array([{}], dtype=object)}, "not a trace"),
    ],
)
def test_other_arrays_are_refused(tmp_path, arrays, words):
    np.savez(tmp_path / "trace.npz", **arrays)
    with pytest.raises(InputError, match=f"trace.npz: .*{words}"):
        Trace.load(tmp_path / "trace.npz")


def test_a_missing_empty_or_cut_file_is_refused(tmp_path):
    path = tmp_path / "trace.npz"
    with pytest.raises(InputError, match="cannot be read"):
        Trace.load(path)
    Trace(**GOOD).save(path)
    for content in (path.read_bytes()[:500], b"", b"t,x,y\n"):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a trace"):
            Trace.load(path)
