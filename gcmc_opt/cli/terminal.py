"""What the commands share: declaring flags, printing, progress bars, errors."""

import contextlib
import ctypes
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import typer

LONGEST_ERROR = 1000  # characters; an error may quote its input

_results: list[TextIO] = []  # the true standard output, while other output is kept from it


def flag(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def path_flag(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False, parser=path)


def path_argument(help: str, metavar: str) -> Any:
    return typer.Argument(help=help, metavar=metavar, show_default=False, parser=path)


def argument(help: str, metavar: str) -> Any:
    return typer.Argument(help=help, metavar=metavar, show_default=False)


def say(*lines: object, error: bool = False) -> None:
    """Print each line as plain text, whatever the names in it hold."""
    from gcmc_opt.training.settings.text import printable

    stream = sys.stderr if error else _results[-1] if _results else sys.stdout
    for line in lines:
        text = printable(line).encode(stream.encoding or "utf-8", "backslashreplace")
        print(text.decode(stream.encoding or "utf-8"), file=stream, flush=True)


def command(*words: object) -> str:
    """A `gcmc` command that can be pasted into a shell."""
    return shlex.join(["gcmc", *(_as_word(w) if isinstance(w, Path) else str(w) for w in words)])


def _as_word(path: Path) -> str:
    """`path`, spelled so that it is taken neither for a flag nor for a home folder."""
    return f".{os.sep}{path}" if str(path).startswith(("-", "~")) else str(path)


def path(typed: str | Path) -> Path:
    """A typed path. A shell leaves `~` as it is after `=` and within quotes."""
    return typed if isinstance(typed, Path) else Path(os.path.expanduser(typed))


@contextlib.contextmanager
def others_to_stderr() -> Iterator[None]:
    """Keep the standard output for `say`. What environments print, from Python or C, goes aside."""
    with contextlib.ExitStack() as stack:
        results = sys.stdout
        results.flush()
        with contextlib.suppress(OSError):  # a process may have no such files
            saved = stack.enter_context(open(os.dup(1), "w", encoding=results.encoding))
            os.dup2(2, 1)
            stack.callback(os.dup2, saved.fileno(), 1)
            stack.callback(flush_all)
            if results is sys.__stdout__:
                results = saved
        _results.append(results)
        stack.callback(_results.pop)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


def flush_all() -> None:
    """Empty the buffers of the standard output: Python's, and the C library's."""
    with contextlib.suppress(OSError, AttributeError, ValueError):
        sys.stdout.flush()
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextlib.contextmanager
def one_line_errors() -> Iterator[None]:
    """End with a line and no traceback on the errors that bad input raises."""
    try:
        yield
    except (ValueError, TypeError, ImportError, MemoryError, OSError, OverflowError) as error:
        say(f"error: {describe(error)}", error=True)
        raise typer.Exit(2) from error


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    line = " ".join(str(error).splitlines()) or type(error).__name__
    return (
        line if len(line) <= LONGEST_ERROR else f"{line[: LONGEST_ERROR - 300]} ... {line[-300:]}"
    )


@contextlib.contextmanager
def progress_bar(total: float, done: float, quiet: bool) -> Iterator[Callable[[float, str], None]]:
    """Yields `show(done, status)`: a bar on a terminal, and a line every ten seconds in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console = Console(stderr=True)
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    bar = Progress(*columns, console=console)
    task = bar.add_task("starting", total=total, completed=int(done))
    begun, logged = time.monotonic(), -float("inf")

    def show(now_done: float, status: str) -> None:
        nonlocal logged
        now = time.monotonic()
        left = round((now - begun) * max(0, total - now_done) / max(now_done - done, 1))
        status += f", {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
        bar.update(task, completed=now_done, description=status)
        if not (quiet or console.is_terminal) and (now - logged >= 10 or now_done >= total):
            logged = now
            say(status, error=True)

    with bar if console.is_terminal and not quiet else contextlib.nullcontext():
        yield show
