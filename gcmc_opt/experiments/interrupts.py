"""Ctrl-C and SIGTERM as one exception, which can be held back while state is half changed."""

import contextlib
import signal
from collections.abc import Iterator
from types import FrameType


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_code = 128 + number


class _State:
    held = False
    waiting: int | None = None


@contextlib.contextmanager
def caught() -> Iterator[None]:
    """Raise `Interrupted` on either signal. For the main thread."""
    before = {number: signal.signal(number, _handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        _State.held, _State.waiting = False, None
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def held(hold: bool = True) -> Iterator[None]:
    """Keep a signal waiting until the block ends, or until a `held(False)` within it begins."""
    before, _State.held = _State.held, hold
    try:
        _deliver()
        yield
    finally:
        _State.held = before
    _deliver()


def _handle(number: int, frame: FrameType | None) -> None:
    _State.waiting = number
    _deliver()


def _deliver() -> None:
    if _State.waiting is not None and not _State.held:
        number, _State.waiting = _State.waiting, None
        raise Interrupted(number)
