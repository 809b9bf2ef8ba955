"""Ctrl-C and SIGTERM as one exception, which can be held back while state is half changed."""

import contextlib
import signal
from collections.abc import Iterator
from types import FrameType


class _State:
    held = False
    waiting = False
    last: int = signal.SIGINT  # not kept in the exception, since Ray raises a new one in its place


def exit_code() -> int:
    """What a shell expects of a program that the last signal stopped."""
    return 128 + _State.last


@contextlib.contextmanager
def caught() -> Iterator[None]:
    """Raise `KeyboardInterrupt` on either signal. For the main thread."""
    _State.last = signal.SIGINT
    before = {number: signal.signal(number, _handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        _State.held, _State.waiting = False, False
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


def ignore() -> None:
    """Let no signal cut short the rest of `caught()`, since the program is ending anyway."""
    _State.held = True


def _handle(number: int, frame: FrameType | None) -> None:
    _State.waiting, _State.last = True, number
    _deliver()


def _deliver() -> None:
    if _State.waiting and not _State.held:
        _State.waiting = False
        raise KeyboardInterrupt
