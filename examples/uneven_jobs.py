"""Jobs that finish out of order, and some never: each value is told as it comes in."""

import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np

from gcmc_opt import GCMC

WORKERS = 8


def job(x: np.ndarray, seconds: float, crashes: bool) -> float:
    time.sleep(seconds)
    if crashes:
        raise OSError("the node went down")
    return float(np.arange(1, 7) @ (x - 1) ** 2)


opt = GCMC(np.zeros(6), 0.5, target=1e-8, seed=0)
rng, running = np.random.default_rng(0), {}
with ThreadPoolExecutor(WORKERS) as pool:
    while not opt.stop():
        for x in opt.ask(WORKERS - len(running)):
            running[pool.submit(job, x, 0.01 * rng.lognormal(), rng.random() < 0.05)] = x
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            x = running.pop(future)
            if future.exception() is None:  # a row that is lost need not be told
                opt.tell([x], [future.result()])

print(f"{opt.result.fbest:.1e} after {opt.result.evaluations} evaluations")
