import itertools
import signal
import sys
import weakref

import pytest

from gcmc_opt._workers import WorkerError, open_pool
from gcmc_opt._workers.local_pool import LocalWorker
from tests.rl import toys
from tests.workers.callers import caller, pool_that_is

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


@pytest.mark.parametrize("history", ["fresh", "used"])
def test_a_slow_task_holds_up_no_result(history, tmp_path):
    tasks = [lambda _: toys.wait_for((tmp_path / "go").exists), *[lambda _: None] * 11]
    order = []
    with pool_that_is(history) as pool:
        for key, _ in pool.stream(source(tasks)):
            order.append(key)
            if key == 11:
                (tmp_path / "go").touch()
    assert order == [*range(1, 12), 0]


def test_a_death_is_retried_and_then_named_by_its_key(pool, tmp_path):
    once = [lambda _: toys.die() if toys.first_time(tmp_path / "struck") else "done"]
    assert list(pool.stream(source(once))) == [(0, "done")]
    always = [("knee", lambda _: toys.die())]
    with pytest.raises(WorkerError, match="the knee failed 3 times"):
        list(pool.stream(lambda: always.pop() if always else None, label="the {}".format))


@pytest.fixture
def ready(pool):
    """The pool with both workers idle, whatever the tests before have done to them."""
    pool.map([])
    while not all(worker.idle for worker in pool._workers):
        pool.map([lambda _: None] * 2)
    return pool


@pytest.fixture
def together(ready, monkeypatch):
    """A pool that looks for replies only when all of them have come."""

    def wait_for_all(workers, seconds, wait=ready._wait):
        toys.wait_for(lambda: all(worker.pipe.poll() for worker in workers))
        return wait(workers, seconds)

    monkeypatch.setattr(ready, "_wait", wait_for_all)
    return ready


@pytest.fixture
def ctrl_c():
    """Presses Ctrl-C, even where the tests were started with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def seen_before(error, stream):
    seen = []
    with pytest.raises(error):
        for pair in stream:
            seen.append(pair)
    return seen


@pytest.mark.parametrize("faulty", [0, 1])
def test_results_that_have_arrived_come_before_an_error(together, faulty):
    tasks = [lambda _: "paid for"]
    tasks.insert(faulty, lambda _: 1 / 0)
    stream = together.stream(source(tasks))
    assert seen_before(ZeroDivisionError, stream) == [(1 - faulty, "paid for")]


@pytest.mark.parametrize("moment", ["waiting", "reading"])
def test_results_that_have_arrived_come_before_ctrl_c(together, moment, ctrl_c, monkeypatch):
    owner, name = (together, "_wait") if moment == "waiting" else (LocalWorker, "receive")
    step, presses = getattr(owner, name), [ctrl_c]

    def interrupted(*arguments):
        answer = step(*arguments)
        if presses:
            presses.pop()()
        return answer

    monkeypatch.setattr(owner, name, interrupted)
    stream = together.stream(source([lambda _: "paid for"] * 5))
    assert seen_before(KeyboardInterrupt, stream) == [(0, "paid for"), (1, "paid for")]


def test_closing_returns_the_results_that_were_read_but_not_yielded(together):
    stream = together.stream(source([lambda _: "paid for"] * 5))
    assert next(stream) == (0, "paid for")
    assert (stream.close(), stream.close()) == ([(1, "paid for")], [])


def test_closing_returns_a_result_that_came_while_the_caller_was_busy(ready, tmp_path):
    go = tmp_path / "go"
    stream = ready.stream(source([lambda _: toys.wait_for(go.exists), lambda _: "quick"]))
    assert next(stream) == (1, "quick")
    go.touch()
    toys.wait_for(lambda: any(worker.pipe.poll() for worker in ready._workers))
    assert stream.close() == [(0, True)]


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
