"""The life of a local worker process."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from gcmc_opt._workers import keeper
from gcmc_opt._workers.protocol import Server


def serve(pipe: Connection, lifeline: Connection, parent: int, start_method: str | None) -> None:
    """Answer the parent's messages until it says "close" or is gone."""
    _leave_interrupts_to_parent()
    if sys.platform == "linux":
        keeper.fork_worker(pipe, lifeline, parent)
    else:
        threading.Thread(target=_watch, args=(lifeline, parent), daemon=True).start()
    # A simulator may start processes too, and in the way that it would in the parent.
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method(start_method, force=True)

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


def _watch(lifeline: Connection, parent: int) -> None:
    """Where there is no keeper, end the worker and its process group once the parent is gone."""
    if os.name != "posix":
        wait([lifeline])  # nothing is ever written to it, so it stirs only when it is closed
        os._exit(1)
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)
