"""ARS's networks for the action spaces that they lack."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSLinearPolicy, ARSPolicy

from gcmc_opt.rl.policies import actions


class ChoicePolicy(ARSPolicy):
    """Reads its outputs as `LinearPolicy` does: for several choices, bits, or a `start`."""

    def __init__(
        self, observation_space: spaces.Space, action_space: spaces.Space, **options: Any
    ) -> None:
        reader = actions.action_reader(action_space)
        super().__init__(observation_space, spaces.Discrete(reader.outputs), **options)
        self.action_space, self._reader = action_space, reader
        self._with_bias = options.get("with_bias", True)

    def forward(self, obs: Any) -> torch.Tensor:
        outputs = self.action_net(self.extract_features(obs, self.features_extractor))
        chosen = [self._reader.read(row) for row in outputs.detach().cpu().numpy()]
        return torch.as_tensor(np.array(chosen), device=outputs.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"with_bias": self._with_bias}


def build(
    kind: type, observations: spaces.Space, action_space: spaces.Space, **options: Any
) -> Any:
    """A policy of the class `kind`, or one like it where ARS's own cannot act in `action_space`."""
    counts_from_zero = isinstance(action_space, spaces.Discrete) and not action_space.start
    if isinstance(action_space, spaces.Box) or counts_from_zero:
        return kind(observations, action_space, **options)
    if kind is ARSLinearPolicy:
        # Without a bias, the choice at an observation of zero could never change.
        kind, options = ARSPolicy, {"net_arch": [], "with_bias": True} | options
    return (ChoicePolicy if kind is ARSPolicy else kind)(observations, action_space, **options)
