import contextlib
import errno
import os
import subprocess
import sys

import pytest

from gcmc_opt._support.files import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and links")


def write(path, contents):
    with atomic_write(path) as file:
        file.write(contents)


@pytest.fixture
def path(tmp_path):
    write(tmp_path / "kept", b"old")
    return tmp_path / "kept"


def python(program, path):
    prelude = "import os, sys; from gcmc_opt._support.files import atomic_write\n"
    return subprocess.run([sys.executable, "-c", prelude + program, path], capture_output=True)


def test_readers_see_the_old_contents_until_the_end(path):
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"


@posix
def test_a_kill_mid_write_keeps_the_file_and_the_next_write_tidies_up(path):
    program = "with atomic_write(sys.argv[1]) as f: f.write(bytes(10**5)); os.kill(os.getpid(), 9)"
    assert python(program, path).returncode == -9
    assert (path.read_bytes(), len(os.listdir(path.parent))) == (b"old", 2)
    write(path, b"new")
    assert os.listdir(path.parent) == ["kept"]


@posix
def test_a_write_that_the_system_refuses_keeps_the_file(path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    done = python(limit + "with atomic_write(sys.argv[1]) as f: f.write(bytes(10**5))", path)
    assert f"File too large: '{path}'" in done.stderr.decode()
    assert (path.read_bytes(), os.listdir(path.parent)) == (b"old", ["kept"])


def test_a_disk_that_turns_out_full_at_the_sync_keeps_the_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*kept"):
        write(path, b"new")
    assert (path.read_bytes(), os.listdir(path.parent)) == (b"old", ["kept"])


@posix
def test_links_modes_and_the_longest_names_survive(path):
    path.chmod(0o640)
    link = path.with_name("n" * 255)
    link.symlink_to(path)
    write(link, b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o640)


def test_errors_name_the_path_that_was_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.policy\.npz"):
        write(tmp_path / "absent" / "policy.npz", b"")
    with pytest.raises(OSError, match=tmp_path.name):
        write(tmp_path, b"")
    with pytest.raises(TypeError, match="path"):
        write(1, b"")


@pytest.mark.parametrize(("refusals", "kept"), [(2, b"new"), (9, b"old")])
def test_a_rename_that_windows_refuses_is_tried_again(tmp_path, monkeypatch, refusals, kept):
    path, replace, tries = tmp_path / "open elsewhere", os.replace, iter(range(9))
    path.write_bytes(b"old")

    def grudging(draft, target):
        if next(tries) < refusals:
            raise PermissionError(13, "Access is denied", str(draft))
        replace(draft, target)

    monkeypatch.setattr(os, "replace", grudging)
    monkeypatch.setattr("gcmc_opt._support.files._RETRY_SECONDS", (0, 0, 0))
    with contextlib.suppress(PermissionError), atomic_write(path) as file:
        file.write(b"new")
    assert [item.read_bytes() for item in tmp_path.iterdir()] == [kept]
