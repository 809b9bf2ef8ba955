"""Counting the episodes that end in a fall."""

from typing import Any

import gymnasium


class FallCounter(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Counts terminations, which are falls if the environment's `metadata` says so."""

    terminations = 0

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.terminations += bool(result[2])
        return result

    def share(self, episodes: int) -> dict[str, float]:
        """The entry `falls` of a score; none where a termination may be something else."""
        # Gymnasium's walking robots declare nothing, but are paid for staying healthy.
        walks = hasattr(self.unwrapped, "healthy_reward")
        can_fall = self.metadata.get("terminates_by_falling", walks)
        return {"falls": self.terminations / episodes} if can_fall else {}
