"""On Linux, a small process above each worker ends everything that the worker has started.

A process group is not enough, since a simulator may start its own group or session. The keeper is
a subreaper: whatever the worker starts stays below it, even after the worker has crashed.
"""

import ctypes
import os
import signal
import threading
from collections import defaultdict
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36  # from <linux/prctl.h>
_GLANCE_SECONDS = 0.5


def fork_worker(pipe: Connection, lifeline: Connection, parent: int) -> None:
    """Fork. The call returns in the new process, the worker; this one becomes its keeper.

    Args:
        pipe: Carries the worker's messages.
        lifeline: Becomes readable when the parent has closed its end, or died.
        parent: The id of the pool's process.
    """
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, no exit status is kept
    if worker := os.fork():
        pipe.close()
        _keep(worker, lifeline, parent)
    prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def kill_descendants(root: int) -> None:
    """Kill every process below `root`, and any that they start meanwhile."""
    killed: set[int] = set()
    while found := _descendants(root) - killed:
        for pid in found:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)
        killed |= found


def _keep(worker: int, lifeline: Connection, parent: int) -> NoReturn:
    def watch() -> None:
        # A fork of the parent may hold the lifeline open after the parent has died.
        while not lifeline.poll(_GLANCE_SECONDS) and os.getppid() == parent:
            pass
        kill_descendants(os.getpid())

    threading.Thread(target=watch, daemon=True).start()
    pid, status = os.wait()
    while pid != worker:  # an orphan has ended
        pid, status = os.wait()
    with suppress(ChildProcessError):  # nothing is left, so /proc need not be read
        os.waitpid(-1, os.WNOHANG)
        kill_descendants(os.getpid())
    _end_like(os.waitstatus_to_exitcode(status))


def _end_like(exitcode: int) -> NoReturn:
    """End as the worker did, so that the pool can say how."""
    import resource

    if exitcode < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(OSError):  # SIGKILL has no handler
            signal.signal(-exitcode, signal.SIG_DFL)
        signal.raise_signal(-exitcode)
    os._exit(abs(exitcode))


def _descendants(root: int) -> set[int]:
    children = defaultdict(list)
    with suppress(OSError):
        for name in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError, IndexError):  # it has just ended
                parent = Path(f"/proc/{name}/stat").read_bytes().rpartition(b")")[2].split()[1]
                children[int(parent)].append(int(name))
    found, unvisited = set(), [root]
    while unvisited:
        below = children.pop(unvisited.pop(), [])
        found.update(below)
        unvisited += below
    return found
