import importlib
import sys

import numba
import numpy as np
import pytest

from shelftwin.core.jit import bind, kernel

CALLEE = """
from shelftwin.core.jit import kernel

@kernel
def inner(x):
    return x + {}
"""
CALLER = """
from shelftwin.core.jit import kernel
from scratch_callee import inner
from scratch_figures import FACTOR

@kernel
def outer(x):
    return FACTOR * inner(x)
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import the caller as a new process would, with the given callee and constant."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "scratch_caller.py").write_text(CALLER)

    def forget():
        for name in ("caller", "callee", "figures"):
            sys.modules.pop(f"scratch_{name}", None)

    def start(addend=1, factor=2):
        (tmp_path / "scratch_callee.py").write_text(CALLEE.format(addend))
        (tmp_path / "scratch_figures.py").write_text(f"FACTOR = {factor}")
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("scratch_caller").outer

    yield start
    forget()


def test_a_second_start_loads_the_machine_code(start):
    assert start()(10) == 22
    again = start()
    assert again(10) == 22
    assert sum(again.stats.cache_hits.values()) == 1


def test_a_change_in_a_callee_or_a_constant_in_another_file_is_seen(start):
    assert start()(10) == 22
    assert start(addend=5)(10) == 30
    assert start(addend=5, factor=3)(10) == 45


def test_code_imported_before_an_upgrade_is_not_cached_as_the_new_code(start, tmp_path):
    running = start()
    (tmp_path / "scratch_callee.py").write_text(CALLEE.format(5))
    assert running(10) == 22
    assert start(addend=5)(10) == 30


def test_a_damaged_cache_is_compiled_again_and_mended(start, tmp_path):
    start()(10)
    files = list((tmp_path / "__pycache__").rglob("*.nb?"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:20])
    assert start()(10) == 22
    again = start()
    assert (again(10), sum(again.stats.cache_hits.values())) == (22, 1)


def test_an_install_with_nowhere_to_write_still_runs(start, tmp_path, monkeypatch):
    # Files where folders should go stop even root.
    (tmp_path / "__pycache__").write_text("")
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    assert start()(10) == 22
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_bound_kernel_takes_arrays_of_any_stride():
    @kernel
    def second(offset, values):
        return offset + values[1]

    bound = bind(second, 100.0, then=(np.zeros(2),))
    assert bound(np.arange(9.0)[::4]) == 104
