import importlib
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from multiprocessing import connection
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from gcmc_opt._workers import WorkerError, local_pool, open_pool
from gcmc_opt._workers.scheduler import bundle_size
from tests.rl import toys
from tests.workers.callers import caller, pool_that_is

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="watches processes in /proc")

ENDLESS = ["sleep", "infinity"]


def pids(pool, folder):
    """Both workers' ids: each task waits until the other has begun."""

    def meet(_):
        (folder / str(os.getpid())).touch()
        toys.wait_for(lambda: len(list(folder.iterdir())) == 2)
        return os.getpid()

    folder.mkdir()
    return set(pool.map([meet, meet]))


def test_results_keep_their_order_and_see_this_call_s_shared_value(pool):
    for shared in (10, None, 20):
        tasks = [lambda shared, i=i: (shared, i) for i in range(7)]
        assert pool.map(tasks, shared) == [(shared, i) for i in range(7)]
    assert pool.map([]) == []


def test_large_messages_pass_both_ways(pool):
    big = np.arange(10**6)
    for result in pool.map([lambda shared: shared + big] * 3, big):
        np.testing.assert_array_equal(result, 2 * big)


@pytest.mark.parametrize(("history", "bundle"), [("fresh", 1), ("used", 3)])
def test_a_slow_task_holds_up_only_its_own_bundle(history, bundle, tmp_path):
    def slow(_):
        toys.wait_for(lambda: len(list(tmp_path.iterdir())) == 12 - bundle)
        return sorted(int(path.name) for path in tmp_path.iterdir())

    quick = [lambda _, i=i: (tmp_path / str(i)).touch() for i in range(1, 12)]
    with pool_that_is(history) as pool:
        assert pool.map([slow, *quick])[0] == list(range(bundle, 12))


def test_bundles_are_brief_and_leave_work_for_the_others():
    assert bundle_size(1000, 2, math.inf) == bundle_size(1000, 2, 0.06) == 1
    assert bundle_size(1000, 2, 0.004) == 12
    assert [bundle_size(waiting, 2, 0.0) for waiting in (1, 4, 5, 1000)] == [1, 1, 2, 250]


def test_workers_persist(pool, tmp_path):
    assert pids(pool, tmp_path / "a") == pids(pool, tmp_path / "b")


@pytest.mark.parametrize("workers", [1, 2])
def test_work_has_one_blas_thread(workers, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with open_pool(caller, workers) as pool:
        assert pool.map([lambda _: {lib["num_threads"] for lib in threadpool_info()}]) == [{1}]


def test_numba_has_one_thread_in_each_worker(pool):
    assert pool.map([lambda _: importlib.import_module("numba").get_num_threads()]) == [1]


def test_no_more_pipes_are_awaited_at_once_than_windows_allows(pool, tmp_path, monkeypatch):
    def limited(pipes, seconds, wait=connection.wait):
        assert len(pipes) == 1
        return wait(pipes, seconds)

    monkeypatch.setattr(local_pool, "_PIPES_AT_ONCE", 1)
    monkeypatch.setattr(connection, "wait", limited)
    assert len(pids(pool, tmp_path / "a")) == 2


def test_an_error_arrives_with_its_own_traceback_and_no_late_reply_follows(pool):
    def faulty_simulator(_):
        raise KeyError("wheel")

    with pytest.raises(KeyError, match="wheel") as caught:
        pool.map([faulty_simulator, lambda _: toys.hang()])
    assert "in faulty_simulator" in str(caught.value.__cause__)
    assert pool.map([lambda _: 1, lambda _: 2]) == [1, 2]


def test_an_error_that_cannot_travel_keeps_its_message(pool):
    def task(_):
        raise OSError("no licence", threading.Lock())

    with pytest.raises(RuntimeError, match=r"OSError.*no licence"):
        pool.map([task])


def test_work_that_cannot_travel_is_named(pool):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot send"):
        pool.map([lambda _: lock])


def test_workers_that_were_killed_while_idle_are_replaced(pool, tmp_path):
    before = pids(pool, tmp_path / "a")
    for pid in before:
        os.kill(pid, signal.SIGKILL)
    assert pids(pool, tmp_path / "b").isdisjoint(before)


def test_a_death_is_seen_though_a_fork_holds_the_pipe(pool, tmp_path):
    def task(_):
        if toys.first_time(tmp_path / "struck"):
            toys.hang() if os.fork() == 0 else toys.die()
        return "done"

    assert pool.map([task]) == ["done"]


def test_a_task_that_always_hangs_ends_in_an_error():
    with open_pool(caller, 1, timeout=0.2) as pool, pytest.raises(WorkerError) as caught:
        pool.map([lambda _: toys.hang()])
    assert "task 0 failed 3 times; the last worker passed the time limit of 0.2 s" in str(
        caught.value
    )


def test_a_worker_that_cannot_start_says_why():
    with pytest.raises(WorkerError, match=r"starting a worker failed 3 times.* code 7"):
        open_pool(lambda: os._exit(7), 1, timeout=3600)
    with pytest.raises(ZeroDivisionError):
        open_pool(lambda: 1 / 0, 2)


def test_closing_lets_the_work_close_and_ends_the_workers(tmp_path):
    class Work:
        def __call__(self, shared, task):
            return task(shared)

        def close(self):
            (tmp_path / f"closed-{os.getpid()}").touch()

    with open_pool(Work, 2) as pool:
        started = pids(pool, tmp_path / "a")
    assert {int(path.name[7:]) for path in tmp_path.glob("closed-*")} == started
    assert not any(map(toys.alive, started))
    with pytest.raises(ValueError, match="closed"):
        pool.map([1])


@pytest.fixture
def doomed(tmp_path):
    """A folder with a file named for each process that must end. A failed test leaves none."""
    yield tmp_path
    for path in tmp_path.iterdir():
        if toys.alive(path.name):
            os.kill(int(path.name), signal.SIGKILL)


def wait_until_ended(folder):
    toys.wait_for(lambda: not any(toys.alive(path.name) for path in folder.iterdir()))


APART = [{}, {"process_group": 0}, {"start_new_session": True}]


@pytest.mark.parametrize("apart", APART)
def test_the_child_and_the_orphan_of_a_task_that_is_given_up_end_with_it(apart, doomed):
    def work(_):
        script = f"{' '.join(ENDLESS)} & touch {doomed}/$!"
        subprocess.run(["sh", "-c", script], **apart)
        (doomed / str(subprocess.Popen(ENDLESS, **apart).pid)).touch()
        toys.hang()

    with open_pool(caller, 1, timeout=3600) as pool:
        launch = pool._wait

        def expire_once_started(workers, seconds):
            if len(list(doomed.iterdir())) == 2:
                workers[0].deadline = 0
            return launch(workers, 0.02)

        pool._wait, pool.forgiving = expire_once_started, True
        assert "time limit" in pool.map([work])[0].cause
        wait_until_ended(doomed)


def test_work_may_start_processes_of_its_own(pool):
    def work(_):
        queue = multiprocessing.Queue()
        child = multiprocessing.Process(target=lambda: queue.put(7))
        child.start()
        seven = queue.get()
        child.join()
        with multiprocessing.Pool(1) as inner:
            return seven, inner.map(abs, [-8]), multiprocessing.get_start_method()

    assert pool.map([work]) == [(7, [8], multiprocessing.get_all_start_methods()[0])]


def test_workers_keep_the_start_method_that_the_program_chose(monkeypatch):
    monkeypatch.setattr(local_pool, "_start_method", lambda: "spawn")
    with open_pool(caller, 1, timeout=3600) as pool:
        assert pool.map([lambda _: multiprocessing.get_start_method()]) == ["spawn"]


def test_the_signal_that_killed_a_worker_is_named():
    with open_pool(caller, 1, timeout=3600) as pool:
        pool.forgiving = True
        assert "SIGTERM" in pool.map([lambda _: signal.raise_signal(signal.SIGTERM)])[0].cause


@pytest.mark.parametrize("apart", APART[::2])
def test_the_child_of_a_crashed_worker_ends_with_it(apart, doomed):
    def work(shared, task):
        if not any(doomed.iterdir()):
            (doomed / str(subprocess.Popen(ENDLESS, **apart).pid)).touch()
            os.kill(os.getpid(), signal.SIGKILL)

    with open_pool(lambda: work, 2) as pool:
        pool.map([0])
        assert any(doomed.iterdir())
        wait_until_ended(doomed)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_no_worker_or_its_child_outlives_the_parent(number, doomed):
    program = f"""
import os, pathlib, signal, subprocess
from gcmc_opt._workers import open_pool
from tests.rl import toys
from tests.workers.callers import caller
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(shared, task):
    for pid in os.getpid(), subprocess.Popen({ENDLESS}, start_new_session=True).pid:
        pathlib.Path({str(doomed)!r}, str(pid)).touch()
    toys.hang()
try:
    open_pool(lambda: work, 2).map([0, 1])
except KeyboardInterrupt:
    pass
"""
    options = {"cwd": Path(__file__).parents[2], "start_new_session": True}
    parent = subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE, **options)
    try:
        toys.wait_for(lambda: len(list(doomed.iterdir())) == 4)
    finally:
        os.killpg(parent.pid, number)  # the whole group, as a terminal does
    wait_until_ended(doomed)
    assert b"Traceback" not in parent.communicate()[1]
