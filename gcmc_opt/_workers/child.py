"""The life of a local worker process."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from gcmc_opt._workers.protocol import Server


def serve(pipe: Connection, lifeline: Connection, parent: int) -> None:
    """Answer the parent's messages until it says "close" or is gone."""
    _leave_interrupts_to_parent()
    _die_with_parent(lifeline, parent)
    multiprocessing.current_process().daemon = False  # a simulator may start processes too

    server = Server()
    with suppress(EOFError, ConnectionError):
        method, *arguments = pipe.recv()
        while method != "close":
            pipe.send_bytes(getattr(server, method)(*arguments))
            method, *arguments = pipe.recv()
    server.close()


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        # A group of its own holds the worker and all that it starts, so they can end together.
        os.setpgid(0, 0)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it may still print to the terminal


def _die_with_parent(lifeline: Connection, parent: int) -> None:
    """Nothing is ever written to `lifeline`: it stirs only when the parent's end closes."""
    if sys.platform == "linux":
        import fcntl

        # The kernel does the killing, so it works even while C code holds the interpreter lock.
        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=_watch, args=(lifeline, parent), daemon=True).start()


def _watch(lifeline: Connection, parent: int) -> None:
    """For other systems, and for a parent whose forks keep the lifeline open."""
    if os.name != "posix":
        wait([lifeline])
        os._exit(1)
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)
