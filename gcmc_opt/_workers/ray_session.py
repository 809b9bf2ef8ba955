"""This process's connection to Ray, which any number of pools share."""

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from gcmc_opt._support.extras import require

ray: Any = require("ray", "ray")

_ANSWER_SECONDS = 10.0

# One entry for each open pool: the address that the connection was made with. It stays empty
# while the connection is the program's own.
_holders: list[str | None] = []


@contextmanager
def session(address: str | None, cpus: int) -> Iterator[None]:
    """Be connected in this block. The last pool to leave closes what the first has opened.

    Args:
        address: The cluster to join. None takes the connection that this process has, or else
            joins the cluster that RAY_ADDRESS names, or else starts Ray on this machine.
        cpus: How many CPUs a Ray that is started here offers.
    """
    if not ray.is_initialized():
        _holders.clear()
        if address is None and os.environ.get("RAY_ADDRESS", "") not in ("", "local"):
            address = os.environ["RAY_ADDRESS"]
        _connect(address, cpus)
    else:
        _check_same_cluster(address)
        if not _holders:
            yield
            return
    _holders.append(address)
    try:
        yield
    finally:
        del _holders[-1:]
        if not _holders:
            ray.shutdown()


def _connect(address: str | None, cpus: int) -> None:
    options: dict[str, Any] = {"logging_level": logging.ERROR}
    if address is None:
        options |= {"num_cpus": cpus, "include_dashboard": False}
    elif address != "auto":
        _check_answers(address)
    with ExitStack() as stack:
        # Ray would turn SIGTERM into an exit, where a training run wants to save first.
        handler = signal.getsignal(signal.SIGTERM)
        if handler is not None and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, handler)
        ray.init(address or "local", **options)


def _endpoint(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(
        "address, or RAY_ADDRESS, must be 'auto' or HOST:PORT, as `ray start --head` prints it; "
        f"got {address!r}"
    )


def _check_answers(address: str) -> None:
    """Ray itself would try a wrong address for many minutes."""
    endpoint = _endpoint(address)
    try:
        socket.create_connection(endpoint, _ANSWER_SECONDS).close()
    except OSError as error:
        raise ConnectionError(
            f"no Ray cluster answers at {address} ({error}): start one with `ray start --head`, "
            "or give no address, in RAY_ADDRESS either, to run on this machine"
        ) from error


def _check_same_cluster(address: str | None) -> None:
    if address is None or address in ("auto", *_holders) or "://" in address:
        return
    current = ray.get_runtime_context().gcs_address
    # One host has many names, so the port has to decide.
    if _endpoint(address)[1] != _endpoint(current)[1]:
        raise ValueError(
            f"this process is already connected to the Ray at {current}, so it cannot join "
            f"{address}: leave the address out, or close that connection first"
        )
