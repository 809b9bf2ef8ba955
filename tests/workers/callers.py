from gcmc_opt._workers import open_pool


def caller():
    """The work of a pool whose tasks are functions of what is shared."""
    return lambda shared, task: task(shared)


def pool_that_is(history):
    """Two workers. A "used" pool has seen that tasks are quick; a "fresh" one has run none."""
    pool = open_pool(caller, 2)
    if history == "used":
        while not all(worker.idle for worker in pool._workers):
            pool.map([lambda _: None] * 20)
        pool._task_seconds = 0.001  # whatever the load on this machine
    return pool
