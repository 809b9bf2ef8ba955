"""Many Minitaurs as one vector environment."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gcmc_envs.robot import Build
from gcmc_envs.task import MinitaurEnv
from gcmc_envs.viewer import Viewer

if TYPE_CHECKING:
    from gcmc_envs.tuned.simulator import Robots


class MinitaurVectorEnv(VectorEnv[Any, Any, Any]):
    """Each robot has the episodes of `gcmc/Minitaur-v0`, to the last bit.

    Args:
        num_envs: How many robots.
        max_episode_steps: The time limit; None or -1 for none.
        autoreset_mode: Any of Gymnasium's. Where resets are disabled, a robot whose episode has
            ended stays as it is, earns nothing and costs no time.
        **options: Those of the single environment.
    """

    metadata = MinitaurEnv.metadata | {
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "same_episodes": True,
    }

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise ValueError(f"num_envs must be a whole number from 1 up, got {num_envs!r}")
        self._single = single = MinitaurEnv(**options)
        self.num_envs, self.render_mode = int(num_envs), single.render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = (
            single.observation_space,
            single.action_space,
        )
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self._limit = np.inf if max_episode_steps in (None, -1) else max_episode_steps
        self._rngs: list[Any] = [None] * self.num_envs
        self._time = 0
        self._deadlines = np.full(self.num_envs, np.inf)  # the times at which they are truncated
        self._ended = np.zeros(self.num_envs, bool)  # and await their reset at the next step
        self._robots: Robots | None = None
        self._viewer: Viewer | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Any = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Robot i has `seed + i`, or its entry of a list. `options["reset_mask"]` picks robots."""
        n = self.num_envs
        seeds: Any = range(seed, seed + n) if isinstance(seed, int | np.integer) else seed
        seeds = [None] * n if seeds is None else seeds
        if len(seeds) != n:
            raise ValueError(
                f"a list of seeds needs one for each of the {n} robots, got {len(seeds)}"
            )
        chosen = self._flags((options or {}).get("reset_mask", np.ones(n, bool)))
        if self._robots is None:
            from gcmc_envs.tuned.simulator import Robots  # Numba is slow to import

            self._robots, chosen = Robots(n), np.ones(n, bool)
            self._robots.weights[:] = self._single._weights
        for i in np.flatnonzero(chosen):
            if seeds[i] is not None or self._rngs[i] is None:
                self._rngs[i], _ = seeding.np_random(None if seeds[i] is None else int(seeds[i]))
        infos = self._stand(chosen, {})
        return self._robots.observations.copy(), infos

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Hold each robot's action, (num_envs, 8), for 10 ms."""
        robots = self._running()
        try:
            array = np.asarray(actions).astype(np.float64, "C", "same_kind")
        except (TypeError, ValueError) as error:
            raise ValueError(f"actions must be numbers, got {actions!r}") from error
        if array.shape != (self.num_envs, 8):
            raise ValueError(f"actions must have shape ({self.num_envs}, 8), got {array.shape}")
        if not robots.step(array):
            raise ValueError(f"actions must not hold NaN, got {array}")
        self._time += 1
        moved, (x, y, *_, rewards, fallen) = robots.moving.copy(), robots.table.T * robots.moving
        terminated, truncated = fallen.astype(bool), (self._deadlines <= self._time) & moved
        infos = {"x_position": x, "_x_position": moved, "y_position": y, "_y_position": moved}
        if np.count_nonzero(done := terminated | truncated) or np.count_nonzero(self._ended):
            infos = self._autoreset(done, infos)
        if self.render_mode == "human":
            self.render()
        return robots.observations.copy(), rewards, terminated, truncated, infos

    def retire(self, mask: Any) -> None:
        """Leave these robots as they are until they are reset, so that they cost no time."""
        self._running().moving &= (kept := ~self._flags(mask))
        self._ended &= kept

    def render(self) -> Any:
        """A frame for each robot in mode "rgb_array". The window of mode "human" has the first."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs make_vec(..., render_mode='rgb_array')")
            return None
        robots, window = self._running(), self.render_mode == "human"
        viewer = self._viewer = self._viewer or Viewer(window=window)
        frames = tuple(viewer.show(*robots.pose(i)) for i in range(1 if window else self.num_envs))
        return None if window else frames

    def close_extras(self, **kwargs: Any) -> None:
        if self._viewer:
            self._viewer.close()
        self._robots = self._viewer = None

    def _autoreset(self, done: np.ndarray, infos: dict[str, Any]) -> dict[str, Any]:
        robots = self._running()
        robots.moving &= ~done
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            infos, self._ended = self._stand(self._ended.copy(), infos), done
        elif self.autoreset_mode is AutoresetMode.SAME_STEP:
            for i in np.flatnonzero(done).tolist():
                last = {name: float(infos[name][i]) for name in ("x_position", "y_position")}
                final = {"final_obs": robots.observations[i].copy(), "final_info": last}
                infos = self._add_info(infos, final, i)
            for name in ("x_position", "y_position"):
                infos[name][done], infos[f"_{name}"][done] = 0, False
            infos = self._stand(done, infos)
        return infos

    def _stand(self, chosen: np.ndarray, infos: dict[str, Any]) -> dict[str, Any]:
        robots, builds = self._running(), np.zeros((len(Build._fields), self.num_envs))
        for i in np.flatnonzero(chosen).tolist():
            builds[:, i] = build = Build.draw(self._rngs[i]) if self._single._randomize else Build()
            robots.reset(i, build)
        # As in pybullet, the first step is measured from the origin, not from where the base is.
        robots.table[chosen], robots.moving[chosen], self._ended[chosen] = 0, True, False
        self._deadlines[chosen] = self._time + self._limit
        for name, values in zip(Build._fields, builds, strict=True) if chosen.any() else ():
            infos[name], infos[f"_{name}"] = values, chosen.copy()
        return infos

    def _flags(self, mask: Any) -> np.ndarray:
        flags = np.asarray(mask)
        if flags.shape != (self.num_envs,) or flags.dtype != bool:
            raise ValueError(
                f"a mask needs a bool for each of the {self.num_envs} robots, got {mask!r}"
            )
        return flags

    def _running(self) -> "Robots":
        if self._robots is None:
            raise gymnasium.error.ResetNeeded("call reset() before step() or render()")
        return self._robots
