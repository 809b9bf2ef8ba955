"""Knowing a task by what it does: its spaces, its time limit, and a few short seeded episodes.

Differences below 0.01%, and those that grow out of rounding, are no change. Numbers that the
environment does not repeat from its seed are not compared, and the report then says so.
"""

import contextlib
import hashlib
import json
import random
import warnings
from collections.abc import Iterator

import gymnasium
import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.play import time_limit
from gcmc_opt.rl.play.vectors import trace
from gcmc_opt.rl.policies.space_trees import space_to_tree
from gcmc_opt.training.settings.tasks import Task, fresh_seeds

LENGTHS = (200, 50, 50)  # the most steps of each episode
CHANNELS = 8  # a longer observation is mixed down to this many numbers
TOLERANCE = 1e-4  # relative to the size of a number in its episode
PLAYS = 3  # what differs between so many is not repeatable, and is not compared later
RETRIES = 10  # a task that is random only now and then must agree in one of so many plays
RANDOM_EPISODES = 20
SHARED_STEPS = 20  # that show whether two environments disturb each other
_ENDED, _REWARD = 0, 1  # columns of an episode, which the observation follows


def observe(task: Task) -> Tree:
    """What `task` does, in a form for a JSON file. A number that is not repeatable is NaN."""
    with task.opened() as env:
        found = _declared(env) | {"threshold": env.spec and env.spec.reward_threshold}
    episodes, *others = (_play(task) for _ in range(PLAYS))
    loose = {
        column
        for other in others
        for ours, theirs in zip(episodes, other, strict=False)
        for column in range(ours.shape[1])
        if _parting(ours, theirs, [column], TOLERANCE / 10) is not None
    }
    for episode in episodes:
        episode[:, sorted(loose)] = np.nan
    return found | {"repeatable": not loose, "episodes": [] if _ENDED in loose else _text(episodes)}


def rounds_alike(task: Task, known: Tree) -> bool:
    """Whether `task` repeats the `known` episodes to the last digit that was kept."""
    return bool(_text(_play(task)) == known["episodes"])


def _text(episodes: list[Array]) -> list[list[str]]:
    return [[" ".join(f"{x:.8g}" for x in row) for row in episode] for episode in episodes]


def difference(task: Task, known: Tree) -> str | None:
    """How `task` differs from the one of which `known` was observed, or None if it does not."""
    with task.opened() as env:
        now = _declared(env)
    if now["time limit"] != known["time limit"]:
        return f"its time limit is {now['time limit']}, and was {known['time limit']}"
    for name in ("observation space", "action space"):
        if now[name] != known[name]:
            return f"it has another {name}"
    then = [np.array([row.split() for row in rows], dtype=float) for rows in known["episodes"]]
    found = None
    for _ in range(RETRIES if then else 0):
        if (found := _first_difference(then, _play(task))) is None:
            break
    return found


def share_world(first: Task, second: Task) -> bool:
    """Whether one of the two plays otherwise while the other is open in the same process."""

    def start(env: gymnasium.Env) -> bytes:
        steps = trace(env, 0, SHARED_STEPS)
        return b"".join(np.append(seen, reward).tobytes() for seen, _, reward, _ in steps)

    def alone(task: Task) -> bytes:
        with task.opened() as env:
            return start(env)

    is_disturbed = False
    # An error of the environment's own shows in the runs, where it is recorded with its traceback.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        starts = [alone(first), alone(second)]
        if starts == [alone(first), alone(second)]:  # or else a difference would say nothing
            with first.opened() as one, second.opened() as other:
                is_disturbed = [start(one), start(other)] != starts
    return is_disturbed


def random_rewards(task: Task, longest: int) -> list[list[float]]:
    """The rewards of episodes of random actions. `longest` stands in for a missing time limit."""
    episodes = []
    with task.opened() as env, warnings.catch_warnings(action="ignore"):
        for seed in fresh_seeds(0, RANDOM_EPISODES, stream=2**29):
            with _seeded_globals(seed):
                steps = trace(env, seed, time_limit(env) or longest)
                episodes.append([reward for _, _, reward, _ in steps])
    return episodes


def _declared(env: gymnasium.Env) -> Tree:
    spaces = {"observation space": env.observation_space, "action space": env.action_space}
    limit = time_limit(env)
    return {name: _digest(space) for name, space in spaces.items()} | {
        "time limit": limit and int(limit)
    }


def _digest(space: gymnasium.Space) -> str:
    def rounded(array: Array) -> str:
        return f"{np.shape(array)} {' '.join(f'{x:.5g}' for x in np.ravel(array).tolist())}"

    text = json.dumps(space_to_tree(space), default=rounded, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _play(task: Task) -> list[Array]:
    """The episodes of a new environment, each with a row for each step."""
    episodes = []
    # An error of the environment's own shows in the runs, where it is recorded with its traceback.
    with (
        contextlib.suppress(Exception),
        warnings.catch_warnings(action="ignore"),
        _seeded_globals(0),
        task.opened() as env,
    ):
        for seed, most in enumerate(LENGTHS):
            with _seeded_globals(seed):
                steps = trace(env, seed, min(most, time_limit(env) or most))
                rows = [[ended, reward, *_mixed(seen)] for seen, _, reward, ended in steps]
            episodes.append(np.nan_to_num(np.array(rows, dtype=float), posinf=0, neginf=0))
    return episodes


def _mixed(observation: Array) -> Array:
    if len(observation) <= CHANNELS:
        return observation
    places = np.arange(len(observation))
    weighted = np.nan_to_num(observation, posinf=0, neginf=0) * (2 + np.cos(places))
    return np.bincount(places % CHANNELS, weighted).astype(float)


@contextlib.contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Many environments draw from the global generators. These are left as they were found."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def _first_difference(then: list[Array], now: list[Array]) -> str | None:
    for old, new in zip(then, now, strict=False):
        columns = np.flatnonzero(~np.isnan(old[0])).tolist()
        if (found := _parting(old, new, columns, TOLERANCE)) is None:
            continue
        step, column = found
        if column == _ENDED:
            return f"under the same seed and actions, an episode ends otherwise at step {step + 1}"
        what = "it shows another observation"
        if column == _REWARD:
            what = f"it pays {new[step, column]:.6g} in place of {old[step, column]:.6g}"
        return f"under the same seed and actions, {what} at step {step + 1}"
    return None


def _parting(
    old: Array, new: Array, columns: list[int], tolerance: float
) -> tuple[int, int] | None:
    """The first step and column at which two episodes differ by more than rounding explains.

    Chaos lets a rounding error grow to any size, but only by degrees and not within a few steps.
    A change of the task shows as a jump, or early.
    """
    steps = min(len(old), len(new))
    old, new = np.nan_to_num(old[:steps]), new[:steps]
    sizes = np.maximum(np.abs(old), np.abs(new)).max(axis=0)
    # An observation that is nearly zero may be all rounding.
    sizes[2:] = np.maximum(sizes[2:], 1e-3 * sizes[2:].max(initial=0))
    errors, so_far = (np.abs(new - old) / (sizes + 1e-12))[:, columns], 0.0
    for step, row in enumerate(errors):
        allowed = tolerance + min(100 * so_far, 1e-6 * 3.0**step)
        if row.max() > allowed:
            return step, columns[int(row.argmax())]
        so_far = max(so_far, row.max())
        if so_far > 10 * tolerance:  # they have drifted apart, and the rest says nothing
            break
    return None
