"""Playing many episodes at once on a vector environment, as `single_loop` would play each."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.play import global_generators, masks, vectors
from gcmc_opt.rl.play import infos as info_reading
from gcmc_opt.rl.play.episodes import (
    DEFAULT_MAX_STEPS,
    FLOATS,
    LARGEST_SQUARE,
    Episode,
    ObservationLog,
    Terms,
    fault,
)
from gcmc_opt.rl.play.single_loop import compiled_actions
from gcmc_opt.rl.policies import masking, spaces
from gcmc_opt.rl.policies.base import Policy

Decide = Callable[[np.ndarray, Array, Any], tuple[np.ndarray, bool]]
"""From flat observations, where to keep them, and masks, to actions and whether all were finite."""


class VectorPlay:
    """One episode for each row of parameters. Further environments idle.

    An environment with `retire(mask)` is told which of its episodes are of no more use.

    Args:
        declared: The time limit, if there is one.
        spend: Is told the steps before they are taken.
    """

    def __init__(
        self,
        envs: VectorEnv,
        policy: Policy,
        terms: Terms,
        rows: Array,
        declared: int | None,
        spend: Callable[[int], None] | None,
    ) -> None:
        self._envs, self._policy, self._terms, self._spend = envs, policy, terms, spend
        self._declared, self._limit = declared, declared or DEFAULT_MAX_STEPS
        n, size = envs.num_envs, terms.statistics.mean.size
        self._rows = rows[np.minimum(np.arange(n), len(rows) - 1)]
        self._live, self._playing = np.arange(n) < len(rows), len(rows)
        self._retire = getattr(envs, "retire", None)
        self._log = ObservationLog(size, n)
        self._rewards, self._length = np.empty((256, n)), 0
        self._episodes = [Episode(math.nan, 0)] * len(rows)
        self._masked = False

    def play(self, seed: Any) -> list[Episode]:
        envs, live, spend, log = self._envs, self._live, self._spend, self._log
        decide, source = self._decider(), masks.vector_source(envs)
        last = min(self._limit, self._terms.horizon or self._limit)
        plain = isinstance(envs.single_observation_space, Box) and log.block.shape[1:]
        restart, space = vectors.Restarter(envs), self._policy.observation_space
        global_generators.seed(int(np.ravel(seed)[0]))
        observations, infos = envs.reset(seed=seed)
        if self._retire:
            self._retire(~live)
        while self._playing:
            mask = source(observations, infos) if source else None
            if getattr(observations, "shape", None) != plain or observations.dtype not in FLOATS:
                observations = vectors.flattened(envs, observations, space).astype(float)
            self._masked = self._masked or mask is not None
            actions, finite = decide(observations, log.block[log.row], mask)
            if not finite:
                for i in np.flatnonzero(live & ~_is_finite(log.block[log.row])).tolist():
                    self._fail(i, log.block[log.row, i])
                if not self._playing:
                    break
            if spend:
                spend(self._playing)
            observations, rewards, terminated, truncated, infos = envs.step(actions)
            self._count(rewards)
            done = np.logical_or(terminated, truncated)
            over = live if self._length == last else done & live
            if np.count_nonzero(over):
                self._end(np.flatnonzero(over), done, observations, infos)
            if self._playing and not self._retire and np.count_nonzero(done):
                observations, infos = restart(done, observations, infos)
        return self._episodes

    def _count(self, rewards: Any) -> None:
        if self._length == len(self._rewards):
            self._rewards = np.concatenate([self._rewards, self._rewards])
        try:
            self._rewards[self._length] = rewards
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"a vector environment must give one reward for each environment, got {rewards!r}"
            ) from error
        self._length += 1
        self._log.advance(self._live)

    def _end(self, which: np.ndarray, done: Any, observations: Any, infos: Any) -> None:
        """Record the outcome of the episodes that have taken their last step."""
        length, limit, space = self._length, self._limit, self._policy.observation_space
        rewards = self._rewards[:length, which].T.copy()
        with np.errstate(all="ignore"):
            totals = np.cumsum(rewards, axis=1)[:, -1]  # from left to right, as a single one adds
        last, said = vectors.flattened(self._envs, observations, space)[which].astype(float), []
        for j, i in enumerate(which.tolist()):
            final, info = info_reading.last_of_one(infos, i, None)
            if final is not None:
                last[j] = spaces.flatten(space, final)
            said.append(info)
        sound = _is_finite(last) & np.isfinite(totals)
        for j, i in enumerate(which.tolist()):
            if not sound[j]:
                self._fail(i, last[j])
                continue
            self._episodes[i] = Episode(
                float(totals[j]),
                length,
                self._log.statistics(i),
                endless=length == limit and not (self._declared or done[i]),
                rewards=rewards[j] if self._terms.detailed else None,
                limit=limit,
                success=info_reading.success(said[j]),
                masked=self._masked,
                info=info_reading.copied(said[j]) if self._terms.infos else None,
                start=self._log.start(i),
            )
        self._stop(which)

    def _fail(self, i: Any, observation: Array) -> None:
        rewards = self._rewards[: self._length, i]
        with np.errstate(all="ignore"):  # a single episode would stop at its first bad reward
            steps = min(self._length, int(np.isfinite(np.cumsum(rewards)).sum()) + 1)
        self._episodes[i] = Episode(
            math.nan,
            steps,
            limit=self._limit,
            fault=fault(self._policy.observation_space, observation, rewards),
        )
        self._stop(i)

    def _stop(self, which: Any) -> None:
        self._live[which] = False
        self._playing = int(np.count_nonzero(self._live))
        if self._retire:
            self._retire(~self._live)

    def _decider(self) -> Decide:
        policy, statistics, live = self._policy, self._terms.statistics, self._live
        if box := compiled_actions(self._envs.metadata, policy):
            from gcmc_opt.rl.play import compiled

            layers = policy._affines(self._rows)
            return compiled.batch_decider(layers, statistics, box, live, LARGEST_SQUARE)
        network, normalize, reader = (
            policy._batch(self._rows),
            statistics.normalizer(),
            policy._reader,
        )
        outputs, kept = np.zeros((len(live), reader.outputs)), np.arange(len(live))

        def decide(observations: np.ndarray, flat: Array, mask: Any) -> tuple[np.ndarray, bool]:
            nonlocal outputs, kept
            flat[...] = observations
            if not (finite := bool(np.vdot(flat, flat) < LARGEST_SQUARE)):
                flat = np.where(_is_finite(flat)[:, None], flat, statistics.mean)
            if 4 * self._playing <= 3 * len(kept):  # the finished repeat their last outputs
                network.keep(still := np.flatnonzero(live[kept]))
                kept = kept[still]
            if len(kept) == len(live):
                outputs = network(normalize(flat))
            else:
                outputs[kept] = network(normalize(flat[kept]))
            allowed = outputs if mask is None else masking.applied(outputs, mask, reader, live)
            return reader.read_many(allowed), finite

        return decide


def _is_finite(rows: Array) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray((rows * rows).sum(axis=1) < LARGEST_SQUARE)
