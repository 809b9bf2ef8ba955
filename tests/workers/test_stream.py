import itertools
import sys
import weakref

import pytest

from gcmc_opt._workers import WorkerError, open_pool
from tests.rl import toys
from tests.workers.callers import caller

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="kills processes by signal")


@pytest.fixture(params=["inline", "local"])
def any_pool(request, pool):
    return pool if request.param == "local" else open_pool(caller, 1)


def source(tasks):
    pairs = enumerate(tasks)
    return lambda: next(pairs, None)


def test_each_result_comes_once_with_its_key(any_pool):
    tasks = [lambda shared, i=i: shared + i for i in range(20)]
    assert sorted(any_pool.stream(source(tasks), 100)) == [(i, 100 + i) for i in range(20)]
    assert list(any_pool.stream(source([]))) == []


def test_a_result_is_handled_before_its_worker_gets_more(any_pool):
    out = set()
    tasks = source([lambda _: None] * 30)

    def next_task():
        assert len(out) < any_pool.size
        if found := tasks():
            out.add(found[0])
        return found

    for key, _ in any_pool.stream(next_task):
        out.remove(key)
    assert not out


def test_nothing_now_is_not_the_end(any_pool):
    ready, seen = [("chain", lambda _: 1)], []
    for _, value in any_pool.stream(lambda: ready.pop() if ready else None):
        seen.append(value)
        if value < 5:
            ready.append(("chain", lambda _, value=value: value + 1))
    assert seen == [1, 2, 3, 4, 5]


def test_a_slow_task_holds_up_no_result(pool, tmp_path):
    tasks = [lambda _: toys.wait_for((tmp_path / "go").exists), *[lambda _: None] * 5]
    order = []
    for key, _ in pool.stream(source(tasks)):
        order.append(key)
        if key == 5:
            (tmp_path / "go").touch()
    assert order == [1, 2, 3, 4, 5, 0]


def test_a_death_is_retried_and_then_named_by_its_key(pool, tmp_path):
    once = [lambda _: toys.die() if toys.first_time(tmp_path / "struck") else "done"]
    assert list(pool.stream(source(once))) == [(0, "done")]
    always = [("knee", lambda _: toys.die())]
    with pytest.raises(WorkerError, match="the knee failed 3 times"):
        list(pool.stream(lambda: always.pop() if always else None, label="the {}".format))


@pytest.mark.parametrize("faulty", [0, 1])
def test_results_that_have_arrived_come_before_an_error(pool, faulty):
    tasks = [lambda _: "paid for"]
    tasks.insert(faulty, lambda _: 1 / 0)
    pool.map([])
    while not all(worker.idle for worker in pool._workers):
        pool.map([lambda _: None] * 2)
    wait, seen = pool._wait, []

    def wait_for_both(workers, seconds):
        toys.wait_for(lambda: all(worker.pipe.poll() for worker in workers))
        return wait(workers, seconds)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(pool, "_wait", wait_for_both)
        for pair in pool.stream(source(tasks)):
            seen.append(pair)
    assert seen == [(1 - faulty, "paid for")]


@pytest.mark.parametrize("closed", [True, False])
def test_a_stream_that_is_left_early_leaves_no_late_reply(pool, closed):
    stream = pool.stream(source([lambda _: toys.hang(), lambda _: "quick"]))
    assert next(stream) == (1, "quick")
    if closed:
        stream.close()
    assert not closed or not any(worker.tasks for worker in pool._workers)
    assert pool.map([lambda _: 1, lambda _: 2]) == [1, 2]
    assert list(stream) == []


def test_finished_tasks_are_forgotten(any_pool):
    class Key:
        pass

    alive = weakref.WeakSet()

    def next_task():
        alive.add(key := Key())
        return key, lambda _: None

    for _ in itertools.islice(any_pool.stream(next_task), 200):
        assert len(alive) <= 2 * any_pool.size + 1
