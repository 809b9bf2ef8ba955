"""What the rewards of the first generations say of a task: which aids suit it.

The constants were tuned on the Minitaur and on MuJoCo's tasks; docs/aids.md has the reasons.
"""

from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array

SHORTEST_HORIZON = 150  # at 100 the Minitaur learns to dive forward
PAID_SHARE = 0.1  # of the steps must earn something, or the reward is sparse or all costs
LOOKS = 3  # generations that are asked for that: the first may only thrash about
LUMP = 20  # a reward is a lump if it is this many times what a well-paid step earns
WELL_PAID = 0.99  # the quantile of the rewards' sizes that counts as such
LATE_RATIO = 4  # candidates may differ this much more in a late step than in an early one
AT_REST = 0.4  # a candidate that keeps less of its opening pace has come to rest
EVEN_PAY = 0.1  # the first rewards of an episode differ by less than this share of their median
HEADROOM = 1.1  # some step must earn this many times that, or standing is the whole task


class Diagnosis(NamedTuple):
    """What one generation of whole episodes shows.

    Attributes:
        looks: How many more generations may be asked; 0 once the matter is settled.
        shortens: Whether the start of an episode predicts the rest, so that it may be cut short.
        standing: The survival bonus to subtract from each step; 0 for none.
    """

    looks: int = 0
    shortens: bool = False
    standing: float = 0.0


def diagnose(rewards: list[Array], limit: int, looks: int) -> Diagnosis:
    """Judge each episode's `rewards`, under the time limit `limit` and with `looks` tries left."""
    standing = _pay_for_standing(rewards)
    if standing and np.median([len(episode) for episode in rewards]) < limit:
        # Episodes end by themselves here. A horizon would save little and reward a last dive.
        return Diagnosis(standing=standing if _has_headroom(rewards, standing) else 0.0)
    # Only at the first look: later, candidates that no longer thrash about come to rest anyway.
    if has_lumps(rewards) or (looks == LOOKS and _come_to_rest(rewards)):
        return Diagnosis()
    early = np.concatenate([episode[:SHORTEST_HORIZON] for episode in rewards])
    if np.mean(early > 0) < PAID_SHARE:
        return Diagnosis(looks=looks - 1)
    return Diagnosis(shortens=_start_predicts_rest(rewards))


def _pay_for_standing(rewards: list[Array]) -> float:
    """The survival bonus: what all candidates earn in the first step, if that is nearly equal."""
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


def has_lumps(rewards: list[Array]) -> bool:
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


def _start_predicts_rest(rewards: list[Array]) -> bool:
    """Whether candidates differ early in an episode, and not much more later on."""
    early = [episode[:SHORTEST_HORIZON].mean() for episode in rewards]
    late = [r[SHORTEST_HORIZON:].mean() for r in rewards if len(r) > SHORTEST_HORIZON]
    if np.std(early) <= 1e-9 * np.abs(early).max():
        return False
    return len(late) < 2 or bool(np.std(late) <= LATE_RATIO * np.std(early))
