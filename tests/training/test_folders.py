import signal
import subprocess
import sys

# As on a network file system that has no locks.
HOLD = """
import errno, fcntl, os, signal, sys
from pathlib import Path

def flock(*arguments):
    raise OSError(errno.ENOSYS, "not implemented")

fcntl.flock = flock
from gcmc_opt._support.locks import locked

with locked(Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_without_system_locks_a_folder_is_held_and_a_kill_frees_it(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", HOLD, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        assert b"another process" in subprocess.run(command, input=b"", capture_output=True).stderr
        holder.send_signal(signal.SIGKILL)
    assert subprocess.run(command, input=b"", capture_output=True).stdout == b"held\n"
