"""A second look at a task's rewards, which needs whole episodes of only a few candidates."""

import numpy as np

from gcmc_opt.rl.aids import rewards
from gcmc_opt.rl.aids.base import Generation, Play
from gcmc_opt.rl.aids.horizon import horizon_after
from gcmc_opt.rl.play.episodes import Episode

PILOTS = 5  # fewer would save more steps, and misjudge more tasks


def play_behind_pilots(generation: Generation, play: Play, looks: int) -> None:
    """Play a few candidates ahead. If they speak for a horizon, the whole generation gets it."""
    rows, repeats = generation.played_rows, generation.repeats
    ahead = play(rows[:PILOTS], None, repeats)
    limit, horizon = ahead[0].limit, horizon_after(generation.experience)
    earned = [episode.rewards for episode in ahead if episode.rewards is not None]
    if horizon < limit and len(earned) == len(ahead):
        diagnosis = rewards.diagnose(earned, limit, looks)
        if diagnosis.shortens:
            generation.diagnosis, generation.horizon = diagnosis, horizon
            ahead = [_cut(episode, horizon) for episode in ahead]
    generation.episodes = ahead + play(rows[PILOTS:], generation.horizon, repeats)


def _cut(episode: Episode, horizon: int) -> Episode:
    assert episode.rewards is not None
    earned = episode.rewards[:horizon]
    return episode._replace(total=float(np.sum(earned)), length=len(earned), rewards=earned)
