"""What a score says of a robot beside its return: its falls, and how well it obeys commands."""

from typing import Any

import gymnasium
import numpy as np


class RobotScores(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Counts terminations, and follows the entries of `info` that `metadata["commanded"]` names."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self._terminations, self._commanded = 0, list(env.metadata.get("commanded", ()))
        self._command: Any = None
        self._stretches: list[list[Any]] = []  # the errors at each step, under one command each

    def reset(self, **arguments: Any) -> Any:
        result = self.env.reset(**arguments)
        self._command = None
        self._note_command(result[1])
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._terminations += bool(result[2])
        if self._command is not None:
            motion = [result[4][name] for name in self._commanded]
            self._stretches[-1].append(motion - self._command)
        self._note_command(result[4])
        return result

    def entries(self, episodes: int) -> dict[str, Any]:
        """A score's entries `falls` and `errors`, where they have a meaning.

        An error is that of the mean motion while a command holds, since a gait swings about it.
        """
        # Gymnasium's walking robots declare nothing, but are paid for staying healthy.
        walks = hasattr(self.unwrapped, "healthy_reward")
        found: dict[str, Any] = {}
        if self.metadata.get("terminates_by_falling", walks):
            found["falls"] = self._terminations / episodes
        if steps := sum(map(len, self._stretches)):
            total = np.sum([np.abs(np.sum(each, axis=0)) for each in self._stretches if each], 0)
            found["errors"] = dict(zip(self._commanded, (total / steps).tolist(), strict=True))
        return found

    def _note_command(self, info: Any) -> None:
        if self._commanded and not np.array_equal(info["command"], self._command):
            self._command = np.array(info["command"], float)
            self._stretches.append([])
