"""Makes a seeded sample of the stored runs again, and says which no longer agree.

It fails if any differs. What it found goes to results/replayed.json, and no run is changed.
A run is chaotic in its last bits, so on a machine that rounds otherwise than the one on which
the runs last agreed, a difference proves nothing. It is then "undecided", and later replays on
that machine compare with its own first one: so replay once before you change the code.
"""

import argparse
import contextlib
import fnmatch
import json
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import loky
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report, store
from benchmarks.store import Store

RECORD = "replayed.json"
SAMPLE = 2
AGREES, DIFFERS, UNDECIDED = "agrees", "DIFFERS", "undecided"
AS_BEFORE = "as in this machine's first replay"


def stores() -> Iterator[tuple[str, Store]]:
    """Each store of runs, after the module and arguments that make it."""
    from benchmarks.control import (
        comparisons,
        harmless,
        memory_tasks,
        minitaur_bumps,
        minitaur_fidelity,
        minitaur_mirror,
        minitaur_steering,
        paper_walking,
        physics_gap,
        sb3_cartpole,
        self_tuning,
        training,
    )
    from benchmarks.fits import entrants, everyday
    from benchmarks.functions import conditions
    from benchmarks.objectives import studies as fronts
    from benchmarks.objectives.problems import kept_scales
    from benchmarks.sampling import binary_vae, paper_claims, vae
    from benchmarks.tuning import studies, workers
    from benchmarks.tuning.choices import study as choices

    for name, condition in conditions.BY_NAME.items():
        yield from ((f"benchmarks.functions {name}", kept) for kept in condition.kept())
    for name, study in studies.STUDIES.items():
        for solver in (studies.OURS, *study.peers):
            yield f"benchmarks.tuning {name}", studies.kept(name, solver)
    yield from ((everyday.__name__, everyday.kept(name)) for name in entrants.ENTRANTS)
    for entrant in choices.OURS | choices.PEERS:
        yield "benchmarks.tuning.choices", choices.kept(entrant)
    for name, peers in fronts.PEERS.items():
        for solver in (fronts.OURS, *peers):
            yield f"benchmarks.objectives --study {name}", fronts.kept(name, solver)
    yield "benchmarks.objectives", kept_scales()
    for name in training.STUDIES:
        yield f"{training.__name__} {name}", training.kept(name)
    yield from ((harmless.__name__, harmless.kept(aids)) for aids in (True, False))
    for name in comparisons.ALL:
        yield f"benchmarks.control.policy_search {name}", comparisons.kept(name)
    for module in (
        memory_tasks,
        minitaur_bumps,
        minitaur_fidelity,
        minitaur_mirror,
        minitaur_steering,
        paper_walking,
        physics_gap,
        sb3_cartpole,
        self_tuning,
        workers,
    ):
        yield module.__name__, module.kept()
    for module in (vae, binary_vae):
        yield module.__name__, module.STUDY.kept()
    yield f"{paper_claims.__name__} gradients", paper_claims.kept_errors()
    yield f"{paper_claims.__name__} regulator", paper_claims.REGULATOR.kept()


def sample(kept: Store, size: int) -> list[str]:
    """Keys drawn evenly from all the runs of a store, and the same ones each time."""
    keys = sorted(filter(kept.repeats, kept.results))
    rng = np.random.default_rng(zlib.crc32(kept.name.encode()))
    return [keys[i] for i in rng.permutation(len(keys))[:size]]


def replay(kept: Store, size: int, before: dict[str, Any]) -> dict[str, Any]:
    """The new record of a store, given its last one."""
    assert kept.make is not None
    keys, here = sample(kept, size), store.ORIGIN["arithmetic"]
    with threadpool_limits(1):
        now = json.dumps([kept.essence(kept.make(key)) for key in keys])
    then = json.dumps([kept.essence(kept.results[key]) for key in keys])
    home = {kept.origin(key).get("arithmetic") for key in keys} | {before.get("agreed_on")}
    record = {"keys": keys, "commit": store.ORIGIN["commit"], "agreed_on": before.get("agreed_on")}
    record["uncommitted"] = store.ORIGIN["uncommitted"]
    if now == then:
        return record | {"verdict": AGREES, "agreed_on": here}
    if here in home:
        return record | {"verdict": DIFFERS}
    digest = [here, zlib.crc32(then.encode()), zlib.crc32(now.encode())]
    if before.get("first", [])[:2] != digest[:2]:
        return record | {"verdict": UNDECIDED, "first": digest}
    verdict = AS_BEFORE if before["first"] == digest else DIFFERS
    return record | {"verdict": verdict, "first": before["first"]}


def _attempt(kept: Store, size: int, before: dict[str, Any]) -> dict[str, Any] | str:
    try:
        with contextlib.redirect_stdout(None):
            return replay(kept, size, before)
    except ImportError as error:
        return f"not replayed ({error})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("patterns", nargs="*", default=["*"], metavar="PATTERN", help="such as 'functions/* gcmc'")
    add("--sample", type=int, help=f"runs of each store; {SAMPLE} of functions, and else 1")
    add("--workers", type=int)
    add("--forget", action="store_true", help="drop the stores' runs, so that they are made again")
    arguments = parser.parse_args()
    chosen = {
        kept.name: (command, kept)
        for command, kept in stores()
        if any(fnmatch.fnmatch(kept.name, pattern) for pattern in arguments.patterns)
    }
    if not chosen or (arguments.forget and arguments.patterns == ["*"]):
        parser.error("name the stores with a pattern, such as 'functions/bbob gcmc'")
    if arguments.forget:
        for name, (command, kept) in chosen.items():
            kept.forget()
            print(f"{name}: python -m {command}")
        return
    path = report.RESULTS / RECORD
    records = json.loads(path.read_text(encoding="utf-8"))["stores"] if path.exists() else {}
    pool, differ = loky.get_reusable_executor(arguments.workers), 0
    jobs = {}
    for name, (_, kept) in chosen.items():
        size = arguments.sample or (SAMPLE if name.startswith("functions") else 1)
        if sample(kept, size):
            jobs[name] = pool.submit(_attempt, kept, size, records.get(name, {}))
    for name, job in jobs.items():
        if isinstance(found := job.result(), dict):
            records[name], found = found, found["verdict"]
        differ += found == DIFFERS
        print(
            f"{name}: {found}" + f"; python -m {chosen[name][0]}" * (found == DIFFERS), flush=True
        )
    records = {name: records[name] for name in records.keys() & {kept.name for _, kept in stores()}}
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(records[k])}" for k in sorted(records))
    head = f'"version": 1, "libraries": {json.dumps(store.ORIGIN["libraries"])}'
    path.write_text(f'{{{head}, "stores": {{\n{lines}\n}}}}\n', encoding="utf-8")
    sys.exit(f"{differ} of {len(jobs)} differ" if differ else 0)


if __name__ == "__main__":
    main()
