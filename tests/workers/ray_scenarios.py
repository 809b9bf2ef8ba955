"""The checks that need a running Ray. test_ray_pool.py runs them in isolation."""

import importlib
import os
import signal
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import ray
from gymnasium.vector import SyncVectorEnv
from ray.cluster_utils import Cluster

from benchmarks import isolation
from gcmc_opt import GCMC
from gcmc_opt._workers import WorkerError, open_pool
from gcmc_opt._workers.ray_session import session
from gcmc_opt._workers.scheduler import log
from tests.rl import toys


def caller():
    return lambda shared, task: task(shared)


def one_machine(folder):
    wrong_addresses_fail_at_once()
    signal.signal(signal.SIGTERM, handler := lambda *_: None)
    with open_pool(caller, 2, backend="ray") as pool:
        assert signal.getsignal(signal.SIGTERM) is handler
        a_batch_is_stored_once(pool)
        errors_keep_their_traceback(pool)
        a_stream_outlives_a_death(pool, folder)
        assert pool.map([lambda _: importlib.import_module("numba").get_num_threads()]) == [1]
        a_death_in_a_bundle_is_traced_to_its_task(pool)
        with pytest.raises(ValueError, match="already connected"):
            open_pool(caller, 1, backend="ray", address="127.0.0.1:1")
        stays = ExitStack()
        stays.enter_context(session(None, 2))  # as a second pool does
    with stays, open_pool(caller, 1, backend="ray", timeout=10) as pool:
        flag = folder / "hung"
        [pid] = pool.map([lambda _: toys.hang() if toys.first_time(flag) else os.getpid()])
    assert not ray.is_initialized()
    toys.wait_for(lambda: not toys.alive(pid))


def wrong_addresses_fail_at_once():
    with socket.socket() as deaf, pytest.raises(ConnectionError, match="no Ray cluster answers"):
        deaf.bind(("127.0.0.1", 0))
        open_pool(caller, 1, backend="ray", address=f"127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(ValueError, match="HOST:PORT"):
        open_pool(caller, 1, backend="ray", address="127.0.0.1")


def a_batch_is_stored_once(pool):
    big = np.arange(10**5)
    with mock.patch.object(ray, "put", wraps=ray.put) as put:
        for shift in (0, 5):
            tasks = [lambda shared, i=i: shared[i] for i in range(20)]
            assert pool.map(tasks, big + shift) == list(range(shift, 20 + shift))
    assert put.call_count == 2


def a_death_in_a_bundle_is_traced_to_its_task(pool):
    tasks = [lambda _, i=i: toys.die() if i == 1 else i for i in range(12)]
    pool._task_seconds = 0.001  # whatever the load on this machine
    with (
        mock.patch.object(log, "warning") as warning,
        pytest.raises(WorkerError, match=r"task 1 failed 3 times.* was lost"),
    ):
        pool.map(tasks)
    assert warning.call_args_list[0].args[1] == "task 0 and 2 more"


def a_stream_outlives_a_death(pool, folder):
    def task(shared, i):
        return toys.die() if i == 3 and toys.first_time(folder / "streamed") else shared + i

    tasks = ((i, lambda shared, i=i: task(shared, i)) for i in range(9))
    with mock.patch.object(ray, "put", wraps=ray.put) as put:
        results = sorted(pool.stream(lambda: next(tasks, None), 10))
    assert results == [(i, 10 + i) for i in range(9)]
    assert put.call_count == 1


def errors_keep_their_traceback(pool):
    def faulty_simulator(_):
        raise KeyError("wheel")

    with pytest.raises(KeyError, match="wheel") as caught:
        pool.map([faulty_simulator])
    assert "in faulty_simulator" in str(caught.value.__cause__)


def two_nodes(folder):
    cluster = Cluster(initialize_head=True, head_node_args={"include_dashboard": False})
    doomed = cluster.add_node()
    doomed_id, stuck, tally = doomed.node_id, folder / "stuck", folder / "episodes"

    def mishap(*_):
        with tally.open("a") as file:
            file.write(".")
        if ray.get_runtime_context().get_node_id() == doomed_id:
            stuck.touch()
            time.sleep(3600)
        toys.wait_for(stuck.exists)  # so that the other node cannot finish alone

    def kill():
        toys.wait_for(stuck.exists)
        cluster.remove_node(doomed, allow_graceful=False)

    toys.helper(kill)
    on_ray = {"backend": "ray", "address": cluster.address}
    assert toys.history(lambda: toys.Drift(mishap), **on_ray) == toys.history(workers=1)
    assert len(tally.read_text()) == 3 * 5 * 2 + 1  # only the running episode was played twice

    with mock.patch.dict(os.environ, RAY_ADDRESS=cluster.address), session(None, 1):
        assert ray.get_runtime_context().gcs_address == cluster.address

    # The program's own connection is used, and left open.
    ray.init(cluster.address)
    spread, alone = (GCMC(np.ones(4), 0.5, seed=0) for _ in range(2))
    spread.optimize(lambda x: x @ x, iterations=5, backend="ray")
    alone.optimize(lambda x: x @ x, iterations=5)
    assert spread.mean.tolist() == alone.mean.tolist()
    spread.max_evaluations = 71
    spread.optimize(lambda x: x @ x, workers=2, backend="ray", asynchronous=True)
    assert spread.result.evaluations == 71
    assert spread.result.fbest < 1e-2 * alone.result.fbest
    assert ray.is_initialized()

    def fickle(x):
        if toys.first_time(folder / "died"):
            toys.die()
        if toys.first_time(folder / "hung"):
            toys.hang()
        return 1 / 0 if toys.first_time(folder / "raised") else x @ x

    with tempfile.TemporaryDirectory() as scratch, pytest.warns(RuntimeWarning) as said:
        folder, opt = Path(scratch), GCMC([1, 1], 1, seed=0, max_evaluations=12)
        opt.optimize(fickle, workers=2, backend="ray", timeout=5, catch=ZeroDivisionError)
    assert opt.result.evaluations == 12
    for cause in ("time limit", "ZeroDivisionError"):
        assert any(cause in str(each.message) for each in said)

    batched = toys.history(lambda: SyncVectorEnv([toys.Drift] * 4), workers=2, backend="ray")
    assert batched == toys.history(workers=1)


if __name__ == "__main__":
    isolation.require()
    with tempfile.TemporaryDirectory() as scratch:
        globals()[sys.argv[1]](Path(scratch))
    print(sys.argv[1], "passed", flush=True)
    os._exit(0)  # the namespace ends what is left, sooner than Ray would
