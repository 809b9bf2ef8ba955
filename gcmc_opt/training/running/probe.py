"""Whether far larger steps are promising, found out without disturbing the search."""

import copy

import numpy as np

from gcmc_opt.rl.play.episodes import Episode
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.sampling import sample
from gcmc_opt.training.running.scoring import Play

# Tuned on Pendulum, a reaching task and a few of the small tasks.
PAIRS = 3  # of mirrored policies on each seed
FEWEST_SEEDS, MOST_SEEDS = 4, 6  # it goes on past the fewest only if some policy has won
LEAST_LEAD = 0.4  # of one of them over the best policy, as a share of their mean distance from it


def probe(
    best: Policy, sigma: float, play: Play, rng: np.random.Generator
) -> tuple[bool, list[Episode]]:
    """Play policies that are drawn about `best` with the step size `sigma` beside it.

    Returns:
        Whether one of them won clearly, or all were equal; and the episodes that were played.
    """
    policy, episodes, gaps = copy.deepcopy(best), list[Episode](), list[float]()
    for count, seed in enumerate(rng.integers(2**31, size=MOST_SEEDS).tolist(), 1):
        played = play(best, [seed])
        for step in sample(PAIRS, best.params.size, "orthogonal", "antithetic", rng):
            policy.params = best.params + sigma * step
            played = played + play(policy, [seed])
        episodes += played
        ours, *theirs = (episode.total for episode in played)
        theirs = [total for total in theirs if np.isfinite(total)]
        if theirs and not np.isfinite(ours):
            return True, episodes
        gaps += [total - ours for total in theirs]
        if count >= FEWEST_SEEDS:
            if max(gaps, default=-1) < 0:
                break
            if max(gaps) >= LEAST_LEAD * np.abs(gaps).mean():
                return True, episodes
    return False, episodes
