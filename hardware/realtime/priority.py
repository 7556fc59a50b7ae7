"""Running before every ordinary process, so that a busy computer does not make a cycle late."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

# All are below the kernel's own threads, which deliver our datagrams.
EMULATOR, LOOP, WATCHDOG = 30, 40, 45


@contextmanager
def real_time(priority: int | None) -> Iterator[bool]:
    """Give this thread `priority`, if any, and yield whether it has. Only Linux grants that.

    All such threads share the last core. A virtual machine's host may take a core away for a
    tenth of a second; they then stall together, and none takes another for dead.
    """
    granted = False
    with ExitStack() as undo:
        if priority is not None:
            with suppress(AttributeError, OSError):
                cores = os.sched_getaffinity(0)
                os.sched_setaffinity(0, {max(cores)})
                undo.callback(os.sched_setaffinity, 0, cores)
                before = os.sched_getscheduler(0), os.sched_getparam(0)
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
                undo.callback(os.sched_setscheduler, 0, *before)
                granted = True
        yield granted
