"""What every policy has: spaces, observation statistics, a flat parameter vector and a file."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import files as policy_files
from gcmc_opt.rl.policies import layers, masking, networks, spaces
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.layers import Affine
from gcmc_opt.rl.policies.mirror import Mirror, Reflection, Ties
from gcmc_opt.rl.policies.space_trees import space_from_tree, space_to_tree
from gcmc_opt.rl.policies.statistics import Statistics

MAX_PARAMETERS = 100_000_000

_MISFITS = (TypeError, ValueError, LookupError)


class Policy(ABC):
    """A deterministic map from observations to actions, set by one vector of parameters.

    Attributes:
        observation_space: The space of its observations.
        action_space: The space of its actions.
        normalize: Whether an evaluator keeps statistics for it.
        masked: Whether it has been trained with action masks, and so needs them when it is used.
    """

    masked = False
    _mirror: Mirror | None = None
    _ties: Ties | None = None

    def __init__(self, observation_space: Space, action_space: Space, normalize: bool) -> None:
        self._inputs = spaces.observation_size(observation_space)
        self._reader = action_reader(action_space)
        self._outputs = self._reader.outputs
        space_to_tree(observation_space)  # refuse now what could not be saved after training
        self.observation_space = observation_space
        self.action_space = action_space
        self.normalize = bool(normalize)
        self.statistics = Statistics.empty(self._inputs)

    @property
    def statistics(self) -> Statistics:
        """The `count`, `mean` and `std` of the flattened observations so far.

        The network sees each coordinate in standard deviations from its mean, clipped to ±10. One
        that has never varied reads as zero.
        """
        statistics: Statistics = vars(self)["statistics"]
        return statistics

    @statistics.setter
    def statistics(self, statistics: Statistics) -> None:
        # Scaling the two sides differently would undo the ties between their weights.
        vars(self)["statistics"] = self._mirror.balanced(statistics) if self._mirror else statistics

    @property
    def mirror(self) -> dict[str, list[int]] | None:
        """The mirror that the policy was made with, if any."""
        return self._mirror.to_tree() if self._mirror else None

    @property
    def params(self) -> Array:
        """The weights and biases, shape (d,). Assigning copies the new values.

        With a mirror, each pair that it ties together counts once, and what it forces to zero
        is left out.
        """
        return self._get_params()

    @params.setter
    def params(self, values: ArrayLike) -> None:
        params, shape = checks.floats("params", values), self._get_params().shape
        if params.shape != shape:
            raise ValueError(f"params must have shape {shape}, got {params.shape}")
        if not np.isfinite(params).all():
            raise ValueError("params must be finite")
        self._set_params(params)

    @property
    def _is_built_in(self) -> bool:
        """A subclass from elsewhere may act otherwise than its batched form."""
        return type(self).__module__.startswith("gcmc_opt.rl.")

    def reset(self) -> None:  # noqa: B027
        """Start an episode. Only a policy with a memory has anything to do."""

    def __call__(self, observation: Any, action_masks: Any = None) -> Any:
        """The action for one observation, always inside the action space.

        A coordinate that is NaN or infinite is read as its mean. `action_masks` has a true or a
        false for each choice of a Discrete or MultiDiscrete space, and only a true one is taken.
        """
        return self._act(self._network(), observation, action_masks)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """The action as Stable-Baselines3 asks for it.

        Args:
            observation: One observation, or a vector environment's batch of n.
            state: Returned as it is, since the policy has no memory.
            episode_start: Ignored.
            deterministic: Ignored, since the policy always is.
            action_masks: The actions that are allowed, with a row for each observation. A row has
                a true or a false for each choice, and must allow something. A bit has the choices 0
                and 1. With only one entry for each bit, a boolean says whether it may be set, and a
                number is Gymnasium's 0, 1, or 2 for a free bit.

        Returns:
            The action, with a first axis of length n for a batch, and `state`.
        """
        batch = self._unbatch(observation)
        items = [observation] if batch is None else batch
        allowed = self._mask_rows(action_masks, len(items))
        actions = [self._call(*each) for each in zip(items, allowed, strict=True)]
        return np.asarray(actions[0] if batch is None else actions, self.action_space.dtype), state

    def save(self, path: PathLike) -> None:
        """Write the whole policy to exactly `path`, atomically and without pickle."""
        policy_files.write(path, self.to_tree())

    def check_spaces(self, observation_space: Space, action_space: Space) -> None:
        """Raise a ValueError unless these are the spaces that the policy was made for."""
        for name, ours, theirs in (
            ("observation", self.observation_space, observation_space),
            ("action", self.action_space, action_space),
        ):
            if ours != theirs:
                reshaped = isinstance(ours, Box) and theirs.shape not in (None, ours.shape)
                described = [
                    f"of shape {s.shape}" if reshaped else _brief(s) for s in (ours, theirs)
                ]
                raise ValueError(
                    f"the policy was made for the {name} space {described[0]}, but this "
                    f"environment's is {described[1]}: use the environment that it was made for"
                )

    def affine(self) -> Affine | None:
        """The network as one layer, if it is no more than that. Such a policy can run compiled."""
        return None

    def step_for(self, weight_step: float) -> float:
        """The step size in `params` to take where an input's weight bears one of `weight_step`."""
        return weight_step

    def _tie(self, declaration: Mapping[str, Any] | None) -> None:
        """Keep one of each pair of parameters that this mirror swaps; the other follows it."""
        if declaration is not None:
            self._mirror = Mirror.declared(declaration, self._inputs, self._reader)
            self._ties = Ties(self._reflection(self._mirror))
            self._set_params(self._get_params()[self._ties.free])

    def _whole(self, params: Array) -> Array:
        """All parameters of the network, from `params` or from rows of them."""
        return self._ties.whole(params) if self._ties else params

    def _reflection(self, mirror: Mirror) -> Reflection:
        """What turns all parameters into those of the policy's mirror image."""
        raise ValueError(f"{type(self).__name__} cannot have a mirror")

    def _act(self, network: Callable[[Array], Array], observation: Any, mask: Any) -> Any:
        flat = self._flatten(observation)
        if mask is None and self.masked:
            mask = self._observed_mask(observation)
        return self._actor(network)(np.where(np.isfinite(flat), flat, self.statistics.mean), mask)

    def _observed_mask(self, observation: Any) -> Any:
        """The mask within `observation`. As in training, one that does not fit is ignored."""
        if (mask := masking.in_observation(observation)) is None:
            return None
        try:
            return masking.allowed(mask, self._reader)
        except ValueError:
            return None

    def _call(self, observation: Any, mask: Any) -> Any:
        """A user's subclass may take no masks."""
        return self(observation) if mask is None else self(observation, mask)

    def _mask_rows(self, mask: Any, n: int) -> Sequence[Any]:
        return [None] * n if mask is None else [*masking.allowed(mask, self._reader, n)]

    def _batch(self, rows: Array) -> networks.Network:
        """The networks that have these rows as their parameters."""
        if affines := self._affines(rows):
            return networks.OneLayer(layers.stack(affines))
        twins = [copy.deepcopy(self) for _ in rows]
        for twin, row in zip(twins, rows, strict=True):
            twin._set_params(row.copy())
        return networks.Separate([twin._network() for twin in twins])

    def _affines(self, rows: Array) -> list[Affine]:
        """`affine()` for each row of parameters; empty if the policy has none."""
        if not self.affine():
            return []
        affines, twin = [], copy.deepcopy(self)
        for row in rows:
            twin._set_params(row)
            affines.append(twin.affine())
        return [layer for layer in affines if layer]

    def _unbatch(self, observation: Any) -> list[Any] | None:
        try:
            return spaces.unbatch(self.observation_space, observation)
        except _MISFITS as error:
            raise self._misfit(error) from error

    def _flatten(self, observation: Any) -> Array:
        """One observation as the vector that `_actor` takes."""
        try:
            flat = spaces.flatten(self.observation_space, observation)
            if flat.size != self._inputs:
                raise ValueError(f"it has {flat.size} numbers, not {self._inputs}")
        except _MISFITS as error:
            raise self._misfit(error) from error
        return flat

    def _misfit(self, error: Exception) -> ValueError:
        space = _brief(self.observation_space)
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        return ValueError(f"the observation does not fit the policy's space {space}: {cause}")

    def _actor(self, network: Callable[[Array], Array] | None = None) -> Callable[..., Any]:
        """From a flat, finite observation and a mask to its action, for one episode.

        The parts are closures, because on arrays this small each look-up and call counts.
        """
        normalize, reader, read = self.statistics.normalizer(), self._reader, self._reader.read
        forward = network or self._network()
        if isinstance(forward, networks.Network):
            forward = forward.__call__

        def act(flat: Array, mask: Any = None) -> Any:
            outputs = forward(normalize(flat))
            return read(outputs if mask is None else masking.applied(outputs, mask, reader))

        return act

    def to_tree(self) -> Tree:
        """The whole policy as plain values and arrays."""
        return {
            **self._network_tree(),
            "observation_space": space_to_tree(self.observation_space),
            "action_space": space_to_tree(self.action_space),
            "normalize": self.normalize,
            "statistics": self.statistics.to_tree(),
            "params": self._whole(self.params).copy(),
            **({"mirror": self.mirror} if self._mirror else {}),
            **({"masked": True} if self.masked else {}),
        }

    def __repr__(self) -> str:
        sizes = f"{self._inputs} inputs, {self._outputs} outputs, {self.params.size} parameters"
        return f"<{type(self).__name__}: {sizes}>"

    @classmethod
    def _untrained(cls, tree: Tree, observation_space: Space, action_space: Space) -> Self:
        """A new policy of the shape that `_network_tree` has described in `tree`."""
        raise NotImplementedError

    def _restore(self, tree: Tree) -> None:
        self.params = tree["params"]
        self._tie(tree.get("mirror"))
        self.statistics = Statistics.from_tree(tree["statistics"], self._inputs)
        self.normalize = bool(tree["normalize"])
        self.masked = bool(tree.get("masked"))

    @abstractmethod
    def _get_params(self) -> Array: ...

    @abstractmethod
    def _set_params(self, params: Array) -> None:
        """Take over `params`, which is checked and is nobody else's."""

    @abstractmethod
    def _network(self) -> Callable[[Array], Array]:
        """From a normalised observation, which it must not change, to the outputs of an episode."""

    @abstractmethod
    def _network_tree(self) -> Tree:
        """The policy's "type", and what else its network needs beside `params`."""


def check_size(size: int) -> None:
    """Refuse a policy of `size` parameters before anything is allocated for it."""
    if size > MAX_PARAMETERS:
        raise ValueError(
            f"this policy would have {size:,} parameters and need {8 * size / 2**30:,.1f} GiB "
            f"for each candidate; the limit is {MAX_PARAMETERS:,}"
        )


def check_stored_size(size: int, tree: Tree) -> None:
    """Refuse a stored policy whose layers need more parameters than it holds."""
    if size > tree["params"].size:
        raise ValueError(f"its layers need {size} parameters, but it holds {tree['params'].size}")


def spaces_from_tree(tree: Tree) -> tuple[Space, Space]:
    """The observation and action spaces of a stored policy."""
    try:
        observations = space_from_tree(tree["observation_space"])
        actions = space_from_tree(tree["action_space"])
    except AssertionError as error:  # how Gymnasium checks some arguments
        raise ValueError(f"a space is not valid: {error}") from error
    # A Discrete space states its size in one number, which must not decide what is allocated.
    Statistics.from_tree(tree["statistics"], spaces.observation_size(observations))
    return observations, actions


def _brief(space: Space) -> str:
    """A space on one short line. Boxes print their bounds in full."""
    text = " ".join(str(space).split())
    return text if len(text) <= 120 else f"{text[:70]} ... {text[-45:]}"
