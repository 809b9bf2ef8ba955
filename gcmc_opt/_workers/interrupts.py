"""Holding back Ctrl-C during a step that must not be cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred() -> Iterator[None]:
    """If Ctrl-C comes during the block, run its handler only when the block has ended."""
    handler = signal.getsignal(signal.SIGINT)
    # Python runs handlers in the main thread alone, so no other can be interrupted.
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    came: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: came.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if came:
            handler(*came[0])
