"""Training aids: shorter episodes, no pay for standing, and a first step size.

They follow from the rewards that the candidates earn, and stay off where those do not suit them.
Constants without a source were tuned on the Minitaur and on MuJoCo's tasks; docs/aids.md has the
reasons and the measurements.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.play.single_loop import Episode
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import MLPPolicy

# The horizon, after Salimans et al. (2017), who cap the length of episodes.
SHORTEST_HORIZON = 150  # at 100 the Minitaur learns to dive forward
HORIZON_GROWTH = 0.7  # times the root of the steps so far
PAID_SHARE = 0.1  # of the steps must earn something, or the reward is sparse or all costs
LOOKS = 3  # generations that are asked for that: the first may only thrash about
LUMP = 20  # a reward is a lump if it is this many times what a well-paid step earns
WELL_PAID = 0.99  # the quantile of the rewards' sizes that counts as such
LATE_RATIO = 4  # candidates may differ this much more in a late step than in an early one
AT_REST = 0.4  # a candidate that keeps less of its opening pace has come to rest

# Pay for standing, which Mania et al. (2018) subtract by hand for each task.
EVEN_PAY = 0.1  # the first rewards of an episode differ by less than this share of their median
HEADROOM = 1.1  # some step must earn this many times that, or standing is the whole task
TRUE_SHARE = 0.02  # of the true return stays, to rank those that earn nothing beyond standing
OUTGROWN = 1.5  # times what standing could earn: from there on the true return is safe

# The first step size.
LARGEST_STEP = 0.2
BENDING = 100.0  # over its parameters, for an MLP: with small weights tanh is nearly linear
STEEP_STEP = 48.0  # over the square of the inputs
SMALLEST_SPREAD = 0.1  # of an output, which is the step times the root of the inputs
FINE_TUNING = 0.5  # a trained policy has more to lose


def first_step_size(policy: Policy, trained: bool = False) -> float:
    """σ0 for `policy`. Each input adds to the noise on an action, so more of them need less."""
    inputs = policy.statistics.mean.size
    step = max(STEEP_STEP / inputs**2, SMALLEST_SPREAD / math.sqrt(inputs))
    bends = isinstance(policy, MLPPolicy)
    largest = max(LARGEST_STEP, BENDING / policy.params.size * bends)
    step = policy.step_for(min(step, largest)) * (FINE_TUNING if trained else 1)
    return float(f"{step:.2g}")


@dataclass(frozen=True)
class Aids:
    """What the aids have learnt of the task. Each generation gives a new one.

    Attributes:
        experience: The environment steps behind the policy.
        looks: How many more generations of whole episodes may decide on the aids.
        shortens: Whether the start of an episode speaks for the rest of it.
        standing: What a step earns for merely going on; 0 if nothing is subtracted.
    """

    experience: int = 0
    looks: int = LOOKS
    shortens: bool = False
    standing: float = 0.0

    @property
    def horizon(self) -> int | None:
        """Where the next generation's episodes end; None for whole ones."""
        if not self.shortens:
            return None
        return max(SHORTEST_HORIZON, int(HORIZON_GROWTH * math.sqrt(self.experience)))

    def after(self, episodes: Sequence[Episode]) -> Self:
        """The aids once a generation's `episodes` have been seen."""
        aids = replace(self, experience=self.experience + sum(e.length for e in episodes))
        rewards = [e.rewards for e in episodes if e.rewards is not None]
        if not rewards:
            return aids
        limit = episodes[0].limit
        if self.looks:
            aids = aids._judging(rewards, limit)
        elif aids.shortens and _has_lumps(rewards):
            aids = replace(aids, shortens=False)
        if np.median([r.sum() for r in rewards]) > OUTGROWN * aids.standing * limit:
            aids = replace(aids, standing=0.0)
        return aids

    def _judging(self, rewards: list[Array], limit: int) -> Self:
        standing = _pay_for_standing(rewards)
        if standing and np.median([len(episode) for episode in rewards]) < limit:
            # Episodes end by themselves here. A horizon would save little and reward a last dive.
            return replace(self, looks=0, standing=standing * _has_headroom(rewards, standing))
        # Only at the first look: later, candidates that no longer thrash about come to rest anyway.
        if _has_lumps(rewards) or (self.looks == LOOKS and _come_to_rest(rewards)):
            return replace(self, looks=0)
        early = np.concatenate([episode[:SHORTEST_HORIZON] for episode in rewards])
        if np.mean(early > 0) < PAID_SHARE:
            return replace(self, looks=self.looks - 1)
        return replace(self, looks=0, shortens=_start_speaks_for_rest(rewards))

    def values(self, episodes: Sequence[Episode], horizon: int | None) -> Array:
        """What the optimizer is told of each episode, played up to `horizon`."""
        totals = np.array([episode.total + _outlook(episode, horizon) for episode in episodes])
        if not self.standing:
            return totals
        # Never below zero, so that ending an episode early never pays.
        beyond = np.maximum(totals - self.standing * np.array([e.length for e in episodes]), 0)
        return beyond + TRUE_SHARE * totals

    def to_tree(self) -> Tree:
        return asdict(self)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        experience, looks = (checks.count(name, tree[name], 0) for name in ("experience", "looks"))
        return cls(experience, looks, bool(tree["shortens"]), float(tree["standing"]))


def _outlook(episode: Episode, horizon: int | None) -> float:
    """What an episode that was cut short would earn in as long again, at the pace that it had.

    Without it, a leap that ends on the robot's back would count as much as a gait.
    """
    if episode.rewards is None or episode.length != horizon or episode.length >= episode.limit:
        return 0.0
    pace = episode.rewards[episode.length // 2 :].mean()
    return float(pace) * min(episode.length, episode.limit - episode.length)


def _pay_for_standing(rewards: list[Array]) -> float:
    """Before anything has moved, all candidates earn nearly the same: that is the pay."""
    first = np.array([episode[0] for episode in rewards])
    middle = float(np.median(first))
    return middle if np.median(np.abs(first - middle)) < EVEN_PAY * middle else 0.0


def _has_headroom(rewards: list[Array], standing: float) -> bool:
    """Whether at some step a candidate earns more than standing does, and than the others do.

    The second tells a gain from noise, which candidates with one seed have in common.
    """
    table = np.full((len(rewards), max(map(len, rewards))), np.nan)
    for row, episode in zip(table, rewards, strict=True):
        row[: len(episode)] = episode
    best, usual = np.nanmax(table, axis=0), np.nanmedian(table, axis=0)
    return bool((best - np.maximum(usual, standing) > (HEADROOM - 1) * standing).any())


def _has_lumps(rewards: list[Array]) -> bool:
    """Whether single steps, such as a goal or a crash, weigh as much as many ordinary ones."""
    sizes = np.abs(np.concatenate(rewards))
    largest = max(np.abs(episode).max() for episode in rewards)
    # Each episode may end in one, so that many are set aside.
    ordinary = np.sort(sizes)[: max(1, len(sizes) - len(rewards))]
    return bool(largest > LUMP * np.quantile(ordinary, WELL_PAID))


def _come_to_rest(rewards: list[Array]) -> bool:
    """Whether most candidates gain or lose at the start, and then get no further.

    A horizon would teach that first stroke, which is a local optimum that leads nowhere.
    """
    resting = sum(
        abs(r[SHORTEST_HORIZON:].mean()) < AT_REST * abs(r[: SHORTEST_HORIZON // 2].mean())
        for r in rewards
        if len(r) > SHORTEST_HORIZON
    )
    return bool(resting > len(rewards) / 2)


def _start_speaks_for_rest(rewards: list[Array]) -> bool:
    """Whether candidates differ early in an episode, and not much more later on."""
    early = [episode[:SHORTEST_HORIZON].mean() for episode in rewards]
    late = [r[SHORTEST_HORIZON:].mean() for r in rewards if len(r) > SHORTEST_HORIZON]
    if np.std(early) <= 1e-9 * np.abs(early).max():
        return False
    return len(late) < 2 or bool(np.std(late) <= LATE_RATIO * np.std(early))
