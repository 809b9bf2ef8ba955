"""Trying a declared mirror against short episodes of its environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.play import single_loop
from gcmc_opt.rl.policies import masking, spaces
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.mirror import Mirror

# The trial: sequences of random outputs up to SIZE, each of which is held for a few steps.
SEQUENCES, STEPS, HELD, SIZE = 32, 16, 4, 0.5
# A gap counts if it is so many standard errors wide, and also so large beside the variance of what
# differs. Real robots are not quite symmetric, so it is not enough that a gap is certain.
PATH_ERRORS, PATH_GAP = 3.5, 0.3
MOMENT_ERRORS, MOMENT_GAP = 6.0, 0.35
MOST_NUMBERS = 200  # of a longer observation, only a sample is tried

Pair = tuple[Array, Array]  # an episode's features, and those of the mirrored one, mirrored back


def check_mirror(env: gymnasium.Env, mirror: Mapping[str, Any]) -> None:
    """Raise a ValueError if short episodes contradict `mirror`, a dict like `metadata["mirror"]`.

    Each seed is played twice, the second time with mirrored actions. A start may be lopsided, so
    the two need not be images of each other. But if each start is as likely as its image, they
    are so on average.
    """
    size, reader = spaces.observation_size(env.observation_space), action_reader(env.action_space)
    sides, rng = Mirror.declared(mirror, size, reader), np.random.default_rng(0)
    tried, pairs = np.sort(rng.permutation(size)[:MOST_NUMBERS]), list[Pair]()
    for sequence in range(SEQUENCES):
        outputs = rng.uniform(-SIZE, SIZE, (STEPS // HELD, reader.outputs)).repeat(HELD, axis=0)
        for seed in (2 * sequence, 2 * sequence + 1):
            seen, rewards = _play(env, seed, outputs)
            other, other_rewards = _play(env, seed, sides.actions(outputs))
            image = sides.observations(other)[:, tried]
            pairs.append((_features(seen[:, tried], rewards), _features(image, other_rewards)))
    names = [f"observation {i}" for i in tried]
    names += [*(f"the change in {name}" for name in names), "the reward"]
    suspects = [
        names[i] if not others else f"how {names[others[0]]} depends on {names[i]}"
        for i, *others in (dict.fromkeys(each) for each in _contradicted(pairs))
    ]
    if suspects:
        raise ValueError(
            "the mirror does not fit this environment: with mirrored actions, short episodes are "
            f"not mirrored, least of all in {', '.join(suspects[:3])}. If it is right, and only "
            "the starts or the goals favour one side, add 'trial': False to it"
        )


def _play(env: gymnasium.Env, seed: int, outputs: Array) -> tuple[Array, Array]:
    """The flat observations of an episode, from the first to the last, and its rewards."""
    reader, rows = action_reader(env.action_space), iter(outputs)
    seen, rewards = list[Array](), list[float]()

    def flat(observation: Any) -> Array:
        return np.array(spaces.flatten(env.observation_space, observation), float)

    def act(observation: Any, mask: Any) -> Any:
        if not seen:
            seen.append(flat(observation))
        return reader.read(
            next(rows) if mask is None else masking.applied(next(rows), mask, reader)
        )

    for observation, reward, _, _ in single_loop.steps(env, act, seed, len(outputs)):
        seen.append(flat(observation))
        rewards.append(reward)
    return np.array(seen), np.array(rewards)


def _features(seen: Array, rewards: Array) -> Array:
    """For each step: the observation, its change and the reward; 0 for what is not finite."""
    with np.errstate(all="ignore"):
        rows = np.column_stack([seen[:-1], np.diff(seen, axis=0), rewards])
    return np.where(np.abs(rows) < 1e100, rows, 0.0)


def _contradicted(pairs: list[Pair]) -> list[tuple[int, ...]]:
    """The features, and the products of two, that differ within the pairs; the worst first."""
    pairs = _standardised(pairs)

    # Two seeds share each sequence of actions. The product of their gaps estimates the square of
    # the mean gap, in which the seeds' own lopsidedness has cancelled.
    squared_gaps = []
    for one, other in zip(pairs[::2], pairs[1::2], strict=True):
        a, b, c, d = (episode[: min(map(len, (*one, *other)))] for episode in (*one, *other))
        squared_gaps.append(((a - b) * (c - d)).mean(axis=0))
    paths = _excess(np.array(squared_gaps), PATH_ERRORS, PATH_GAP)
    if (paths > 1).any():
        return [(i,) for i in np.argsort(-paths).tolist() if paths[i] > 1]

    # Where starts vary more than actions can move them, the features' products still tell.
    gaps = np.array([a.T @ a / len(a) - b.T @ b / len(b) for a, b in pairs])
    moments = np.triu(np.abs(_excess(gaps, MOMENT_ERRORS, MOMENT_GAP)))
    return sorted(map(tuple, np.argwhere(moments > 1).tolist()), key=lambda at: -moments[at])


def _standardised(pairs: list[Pair]) -> list[Pair]:
    """In standard deviations, and with each change less what the observation foretold of it.

    What is then left of a change is mostly the actions' doing, however weak they are.
    """
    rows = np.vstack([episode for pair in pairs for episode in pair])
    mean, n = rows.mean(axis=0), rows.shape[1] // 2
    std = np.maximum(rows.std(axis=0), 1e-6 * np.maximum(np.abs(mean), 1))  # above rounding
    rows, change = (rows - mean) / std, np.eye(2 * n + 1)
    change[:n, n:-1] = -np.linalg.lstsq(rows[:, :n], rows[:, n:-1], rcond=1e-3)[0]
    # A feature keeps at least a tenth of its variation as its unit, and a constant one all of it.
    change /= np.where(rows.std(axis=0) > 0.99, np.maximum((rows @ change).std(axis=0), 0.1), 1)
    return [((a - mean) / std @ change, (b - mean) / std @ change) for a, b in pairs]


def _excess(samples: Array, errors: float, least: float) -> Array:
    """The samples' mean, over the larger of `least` and so many standard errors."""
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return np.asarray(samples.mean(axis=0) / np.maximum(errors * error, least))
