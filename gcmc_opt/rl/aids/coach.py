"""A generation under the aids: what is played, what the optimizer is told, and which aids stay."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.aids import audit as audits
from gcmc_opt.rl.aids.audit import Audit
from gcmc_opt.rl.aids.rewards import LARGEST_STEP, Aids, first_step_size
from gcmc_opt.rl.aids.steadying import Steadying
from gcmc_opt.rl.play.single_loop import Episode
from gcmc_opt.rl.policies.base import Policy

HORIZON, STANDING = "short episodes", "no pay for standing"
PENALTY, FLOOR = "a penalty on large weights", "a floor under the spread"
NAMES = HORIZON, STANDING, PENALTY, FLOOR

Play = Callable[[Array, int | None], list[Episode]]


@dataclass(frozen=True, eq=False)
class Coach:
    """Each generation gives a new one, so one that is cut short changes nothing.

    Attributes:
        dropped: The aids that an audit has found to mislead.
        verdict: Why the last of them went, in words.
        limit: The time limit, as the last generation showed it.
    """

    aids: Aids
    steadying: Steadying = field(default_factory=Steadying)
    audit: Audit = field(default_factory=Audit)
    dropped: tuple[str, ...] = ()
    verdict: str = ""
    limit: float = np.inf

    @property
    def on(self) -> tuple[str, ...]:
        aids, steadying = self.aids, self.steadying
        shortens = aids.horizon is not None and aids.horizon < self.limit
        settings = shortens, aids.standing, steadying.reach < np.inf, steadying.floor
        return tuple(compress(NAMES, settings))

    def why_off(self, name: str) -> str:
        if name in self.dropped:
            return self.verdict
        if name == STANDING:
            return f"turned off {STANDING}: the policy now earns more than standing could"
        if self.aids.shortens:
            return f"turned off {name}: they have grown to their full length"
        return f"turned off {name}: single steps earn or cost too much to be left out"

    def generation(
        self, rows: Array, policy: Policy, play: Play, scores_trail: bool
    ) -> tuple[Self, Array, list[Episode], int | None]:
        """The next coach, the rows' values, and the episodes and horizon that those are of."""
        inputs, horizon, n = policy.statistics.mean.size, self.aids.horizon, len(rows)
        step = min(first_step_size(policy), LARGEST_STEP)
        steadying = self.steadying.begun(rows, inputs, step, policy.normalize)
        played = play(spread := steadying.spread(rows), horizon)
        returns, limit = by_candidate([episode.total for episode in played], n), played[0].limit
        aids, steadying = self.aids.after(played), steadying.after(returns)
        stand_in = by_candidate(aids.values(played, horizon), n)
        values = steadying.penalised(rows, stand_in)
        good = stand_in[np.isfinite(stand_in)]
        level = good.mean() / min(limit, 2 * (horizon or limit)) if good.size else np.nan
        audit = self.audit.after(float(level))
        coach = replace(self, aids=aids, steadying=steadying, audit=audit, limit=limit)

        cut = horizon is not None and horizon < limit
        effects = cut, aids.standing, values is not stand_in, spread is not rows
        shaping = tuple(compress(NAMES, effects))
        if not (self.audit.due and shaping and np.ptp(rows, axis=0).any()):
            return coach, values, played, horizon
        whole = play(rows, None) if cut or spread is not rows else played
        returns = by_candidate([episode.total for episode in whole], n)
        if (agreement := audits.agreement(values, returns)) < audits.LEAST_AGREEMENT:
            cause = f"the true returns rank the candidates otherwise (correlation {agreement:.2f})"
        elif scores_trail:
            cause = "the latest policies score below an earlier one"
        else:
            return coach, values, played, horizon
        return coach._without(shaping, cause), returns, whole, None

    def _without(self, names: tuple[str, ...], cause: str) -> Self:
        aids, steadying = self.aids, self.steadying
        if HORIZON in names or STANDING in names:  # a run never has both
            aids = replace(aids, shortens=False, standing=0.0)
        steadying = replace(
            steadying,
            reach=np.inf if PENALTY in names else steadying.reach,
            floor=0.0 if FLOOR in names else steadying.floor,
            record=-np.inf,
            waited=None,
        )
        verdict = f"turned off {' and '.join(names)}: progress had stopped, and {cause}"
        return type(self)(aids, steadying, Audit(), self.dropped + names, verdict, self.limit)

    def to_tree(self) -> Tree:
        return {
            "aids": self.aids.to_tree(),
            "steadying": self.steadying.to_tree(),
            "audit": self.audit.to_tree(),
            "dropped": list(self.dropped),
        }

    @classmethod
    def from_tree(cls, tree: Tree, size: int) -> Self:
        """The second release had no audit, and its users may keep such a tree themselves."""
        return cls(
            Aids.from_tree(tree["aids"]),
            Steadying.from_tree(tree["steadying"], size),
            Audit.from_tree(tree["audit"]) if "audit" in tree else Audit(),
            tuple(map(str, tree.get("dropped", ()))),
        )


def by_candidate(numbers: ArrayLike, candidates: int) -> Array:
    """The mean over each candidate's episodes."""
    return np.asarray(np.reshape(numbers, (candidates, -1)).mean(axis=1))
