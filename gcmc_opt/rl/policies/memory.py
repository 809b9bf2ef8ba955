"""What the policies with a state of their own have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.networks import Network


class PolicyWithMemory(Policy):
    """Its `state` is zero at the start of an episode, and each call moves it on."""

    state: Array

    def reset(self) -> None:
        """Start an episode, with the state at zero."""
        self.state = np.zeros_like(self.state)

    def __call__(self, observation: Any, action_masks: Any = None) -> Any:
        """The action for one observation. The state then moves on by a step."""
        action, self.state = self._decide(observation, self.state, action_masks)
        return action

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """The action as Stable-Baselines3 asks for it. The policy's own state plays no part.

        Args:
            observation: One observation, or a vector environment's batch of n.
            state: What the last call returned, or None at the start.
            episode_start: Which of the n environments start again from a state of zero.
            deterministic: Ignored, since the policy always is.
            action_masks: The actions that are allowed, with a row for each observation.

        Returns:
            The action, with a first axis of length n for a batch, and the next state: a tuple
            of one array, with a row for each observation.
        """
        batch = self._unbatch(observation)
        items = [observation] if batch is None else batch
        states = _rows("state", state, len(items), len(self.state))
        states[_rows("episode_start", episode_start, len(items), 1)[:, 0] != 0] = 0
        masks = self._mask_rows(action_masks, len(items))
        decided = [self._decide(*each) for each in zip(items, states, masks, strict=True)]
        actions = [action for action, _ in decided]
        action = np.asarray(actions[0] if batch is None else actions, self.action_space.dtype)
        return action, (np.reshape([later for _, later in decided], states.shape),)

    def _decide(self, observation: Any, state: Array, mask: Any) -> tuple[Any, Array]:
        """The action and the next state."""
        network = self._network()
        network.state = state
        return self._act(network, observation, mask), network.state

    @abstractmethod
    def _network(self) -> Network: ...


def _rows(name: str, value: Any, n: int, width: int) -> Array:
    """Zeros for None."""
    if value is None:
        return np.zeros((n, width))
    numbers = checks.floats(name, value)
    if numbers.size != n * width or not np.isfinite(numbers).all():
        amount = "one finite number" if width == 1 else f"{width} finite numbers"
        raise ValueError(
            f"{name} must hold {amount} for each of the {n} observations, got {value!r}"
        )
    return numbers.reshape(n, width)
