import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt._support import stored
from gcmc_opt.rl.play.episodes import Episode
from gcmc_opt.training.running.scoring import Scoreboard, next_score
from tests.rl import toys


def contest(*players):
    """The board after each player in turn. A player gives its return in the n-th episode."""
    board, order, played = Scoreboard(), [], []

    def play(policy, seeds):
        order.extend(seed for seed in seeds if seed not in order)
        played.extend(seeds)
        player = players[int(policy.params[0])]
        return [Episode(float(player(order.index(seed))), 100) for seed in seeds]

    policy = toys.policy()
    for index in range(len(players)):
        policy.params = np.full(8, index)
        board = board.scored(policy, play, 0, 100_000)
    assert (board.steps, board.episodes) == (100 * len(played), len(played))
    return board


def test_one_lucky_episode_does_not_decide():
    board = contest(lambda n: 5, lambda n: 40 if n == 0 else 0)
    assert (board.best.params[0], board.best_return) == (0, 5)


def test_a_lucky_start_does_not_keep_out_a_better_policy():
    board = contest(lambda n: 9 if n < 2 else 0, *[lambda n: 5] * 4)
    assert board.best_return == 5


def test_a_poor_policy_costs_few_episodes():
    good, poor = (contest(lambda n: n, lambda n, gap=gap: n + gap) for gap in (1, -1))
    assert poor.episodes < good.episodes / 4
    assert (good.best.params[0], poor.best.params[0]) == (1, 0)


def test_a_policy_that_fails_comes_last():
    assert contest(lambda n: np.nan, lambda n: -9, lambda n: np.nan).best_return == -9


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8))
def test_where_seeds_only_shift_the_return_the_best_is_kept_and_stored(levels):
    board = contest(*[lambda n, level=level: level + 100 * (n % 3) for level in levels])
    assert levels[int(board.best.params[0])] == max(levels)
    again = stored.decode(stored.encode(board), Scoreboard, "board")
    np.testing.assert_equal([again.best.params, again.returns], [board.best.params, board.returns])


@given(st.integers(0, 10**12), st.floats(0, 1e7))
def test_scores_lie_ahead_and_never_far(steps, cost):
    assert steps < next_score(steps, cost) <= 2 * (steps + 1)


def test_scores_fall_on_round_budgets():
    marks = [0]
    while marks[-1] < 500_000:
        marks.append(next_score(marks[-1], 4000))
    assert {30_000, 100_000, 150_000, 300_000, 400_000, 500_000} <= set(marks)
