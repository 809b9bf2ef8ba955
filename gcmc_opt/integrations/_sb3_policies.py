"""ARS's networks for the spaces that they lack, and under action masks."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSLinearPolicy, ARSPolicy

from gcmc_opt.rl.policies import actions, masking


class ChoicePolicy(ARSPolicy):
    """Reads its outputs as `LinearPolicy` does: for the spaces that ARS's own misread."""

    def __init__(
        self, observation_space: spaces.Space, action_space: spaces.Space, **options: Any
    ) -> None:
        reader = actions.action_reader(action_space)
        super().__init__(observation_space, spaces.Discrete(reader.outputs), **options)
        self.action_space, self._reader = action_space, reader
        self._with_bias = options.get("with_bias", True)

    def extract_features(self, obs: Any, features_extractor: Any) -> torch.Tensor:
        if np.any(start := getattr(self.observation_space, "start", 0)):
            obs = obs - torch.as_tensor(start, device=obs.device)
        return super().extract_features(obs, features_extractor)

    def forward(self, obs: Any) -> torch.Tensor:
        return torch.as_tensor(self._reader.read_many(_outputs(self, obs)), device=obs.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"with_bias": self._with_bias}


def build(
    kind: type, observations: spaces.Space, action_space: spaces.Space, version: int, **options: Any
) -> Any:
    """A policy of the class `kind`, or one like it where ARS's own does not suit the spaces.

    `version` is that of the model's format, since a stored model keeps its actions.
    """
    counts_from_zero = isinstance(action_space, spaces.Discrete) and not action_space.start
    suits = isinstance(action_space, spaces.Box) or counts_from_zero
    if suits and version == 1:
        return kind(observations, action_space, **options)
    if kind is ARSLinearPolicy:
        # Without a bias, the choice at an observation of zero could never change.
        kind, options = ARSPolicy, {"net_arch": [], "with_bias": True} | options
    return (ChoicePolicy if kind is ARSPolicy else kind)(observations, action_space, **options)


def version_needed(
    kind: type, observations: spaces.Space, action_space: spaces.Space, **options: Any
) -> int:
    """2 for the spaces that ARS's networks misread, and that format 1 still left to them."""
    reader = actions.action_reader(action_space)
    is_misread = bool(np.any(getattr(observations, "start", 0)))
    if isinstance(reader, actions.BoxAction):
        is_squashed = options.get("squash_output", kind is ARSPolicy)
        is_misread = is_misread or reader.whole or (bool(reader.centre.any()) and not is_squashed)
    return 2 if is_misread and kind in (ARSPolicy, ARSLinearPolicy) else 1


def masked_actions(policy: ARSPolicy, observations: Any, masks: Any) -> np.ndarray:
    """The best actions that `masks` allow, for a batch of observations as a tensor."""
    reader = actions.action_reader(policy.action_space)
    return reader.read_many(masking.applied(_outputs(policy, observations), masks, reader))


def _outputs(policy: ARSPolicy, observations: Any) -> np.ndarray:
    outputs = policy.action_net(policy.extract_features(observations, policy.features_extractor))
    return np.asarray(outputs.detach().cpu().numpy(), float)
