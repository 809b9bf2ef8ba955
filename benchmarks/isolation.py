"""Running Ray where it can reach nothing but this machine's loopback.

`python -m benchmarks.isolation ARGUMENTS` runs `python ARGUMENTS` in that way. Whatever the
program leaves running ends with it.
"""

import functools
import os
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
NO_NAMESPACE = "no network namespace that has only loopback can be made here"

_UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


@functools.cache
def launcher() -> list[str] | None:
    """The command that isolates a Python program, or None if this system has none."""
    if sys.platform == "linux":
        for extra in ([], ["--user", "--map-root-user"]):
            command = [*_UNSHARE, *extra, sys.executable, __file__, "--inside"]
            try:
                subprocess.run([*command, "-c", ""], check=True, capture_output=True)
            except (OSError, subprocess.CalledProcessError):
                continue
            return command
    return None


def run(*arguments: str, **options: Any) -> subprocess.CompletedProcess:
    """Run `python ARGUMENTS` in isolation, with the options of `subprocess.run`."""
    if (command := launcher()) is None:
        raise SystemExit(f"skipped: {NO_NAMESPACE}")
    return subprocess.run([*command, *arguments], **{"cwd": ROOT, **options})


def require() -> None:
    """Stop unless this process is isolated."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise SystemExit("run this through `python -m benchmarks.isolation`")


def _supervise(arguments: list[str]) -> int:
    import fcntl

    require()
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as home:
        # Without this file, Ray asks the clouds' metadata services where it runs, even with its
        # usage statistics off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not (name.startswith("RAY_") or name.lower().endswith("_proxy"))
        }
        own = {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "",  # a head node would still report that they are off
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # take 127.0.0.1, and seek no route
        }
        program = os.posix_spawn(sys.executable, [sys.executable, *arguments], inherited | own)
        while True:  # as the first process of the namespace, this one inherits all orphans
            ended, status = os.wait()
            if ended == program:
                return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        sys.exit(_supervise(sys.argv[2:]))
    sys.exit(run(*sys.argv[1:], cwd=None).returncode)
