"""Any PyTorch module as a policy."""

import copy
import os
from collections.abc import Callable
from typing import Self

import numpy as np
from gymnasium.spaces import Box, Space

from gcmc_opt._support import archive
from gcmc_opt._support.checks import Array
from gcmc_opt._support.extras import require
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import files as policy_files
from gcmc_opt.rl.policies.base import Policy, spaces_from_tree

require("torch", "torch")

import torch  # noqa: E402
from torch import Tensor, nn  # noqa: E402

from gcmc_opt.integrations._torch_deployed import Deployed  # noqa: E402

__all__ = ["TorchPolicy"]

_UNIFORM_LAYERS = nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d


class TorchPolicy(Policy):
    """A policy whose network is a PyTorch module, and whose `params` are the module's, flattened.

    ```python
    network = nn.Sequential(nn.Linear(4, 16), nn.ReLU(), nn.Linear(16, 2))
    policy = TorchPolicy(network, env.observation_space, env.action_space)
    ```

    The module gets a batch of one normalised observation: of shape (1, *shape) for a Box, and
    flat, (1, n), for any other space. Its outputs are read as those of `LinearPolicy`.

    `params` follows the order of `module.parameters()`, and leaves out those that require no
    gradient. It is a copy, in the module's precision: assign to it to change the module.

    Args:
        module: Its output must depend on its input alone. It is copied, and left as it is.
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary space.
        normalize: Whether an evaluator keeps observation statistics for it. They would undo a
            module that was trained on raw observations. So by default they are kept only for one
            whose weights are still as PyTorch has initialised them.

    Attributes:
        module: The policy's own copy, on the CPU and in evaluation mode. It takes normalised
            observations; `to_module()` gives one that takes raw ones.
    """

    def __init__(
        self,
        module: nn.Module,
        observation_space: Space,
        action_space: Space,
        *,
        normalize: bool | None = None,
    ) -> None:
        if not isinstance(module, nn.Module):
            raise TypeError(f"module must be a torch.nn.Module, got {module!r}")
        super().__init__(observation_space, action_space, bool(normalize))
        self.module = copy.deepcopy(module).cpu().eval()
        searched = self._searched()
        if not searched or not all(tensor.is_floating_point() for tensor in searched.values()):
            raise ValueError("module must have real parameters with requires_grad=True to search")
        shaped = isinstance(observation_space, Box) and observation_space.shape
        self._batch_shape = (1, *(shaped or (self._inputs,)))
        self._try_module()
        if normalize is None:
            self.normalize = _is_new(self.module)

    @classmethod
    def load(cls, path: PathLike, module: nn.Module) -> Self:
        """Restore what `save` wrote. The file holds numbers only, so the code comes from `module`.

        Args:
            path: The policy file.
            module: A module that is built like the saved one, with any weights.

        Raises:
            ValueError: The file is cut, damaged, foreign, too new or for another module.
        """
        tree = policy_files.read(path)
        if tree.get("type") != "torch":
            raise ValueError(f"{os.fspath(path)} holds no PyTorch module: use gcmc_opt.load_policy")
        with archive.damaged(path):
            spaces, saved = spaces_from_tree(tree), dict(tree["layout"])
        policy = cls(module, *spaces)
        if (layout := policy._layout()) != saved or list(layout) != list(saved):
            unlike = [name for name in saved | layout if saved.get(name) != layout.get(name)]
            raise ValueError(
                f"{os.fspath(path)} was saved from another module: "
                + (
                    f"its {unlike[0]!r} is {saved.get(unlike[0], 'absent')}, but this module's is "
                    f"{layout.get(unlike[0], 'absent')}"
                    if unlike
                    else "its parameters are in another order"
                )
            )
        with archive.damaged(path), torch.no_grad():
            for name, tensor in policy._fixed().items():
                tensor.copy_(torch.from_numpy(tree["fixed"][name].reshape(tensor.shape)))
            policy._restore(tree)
        return policy

    def to_module(self) -> nn.Module:
        """The whole policy as a module of its own, to deploy or to export with PyTorch's tools.

        It maps a batch of raw observations, shaped as for `module`, to a batch of actions. Its
        second argument is an optional batch of action masks, each a flat row of booleans.
        """
        dtype = next(iter(self._searched().values())).dtype
        module, shape = copy.deepcopy(self.module), self._batch_shape[1:]
        return Deployed(module, dtype, shape, self.statistics, self.action_space).eval()

    def _searched(self) -> dict[str, Tensor]:
        return {name: p for name, p in self.module.named_parameters() if p.requires_grad}

    def _fixed(self) -> dict[str, Tensor]:
        frozen = {name: p for name, p in self.module.named_parameters() if not p.requires_grad}
        return {**frozen, **dict(self.module.named_buffers())}

    def _layout(self) -> dict[str, str]:
        return {
            name: f"{role}, of shape {tuple(tensor.shape)}"
            for role, tensors in (("searched", self._searched()), ("fixed", self._fixed()))
            for name, tensor in tensors.items()
        }

    def _get_params(self) -> Array:
        return np.concatenate([_array(tensor).ravel() for tensor in self._searched().values()])

    def _set_params(self, params: Array) -> None:
        tensors = self._searched().values()
        parts = torch.from_numpy(params).split([tensor.numel() for tensor in tensors])
        with torch.no_grad():
            for tensor, part in zip(tensors, parts, strict=True):
                largest = torch.finfo(tensor.dtype).max  # an infinite weight could not be loaded
                tensor.copy_(part.clamp(-largest, largest).view(tensor.shape))

    def _network(self) -> Callable[[Array], Array]:
        module, shape = self.module, self._batch_shape
        dtype = next(iter(self._searched().values())).dtype

        def forward(inputs: Array) -> Array:
            with torch.no_grad():
                outputs = module(torch.tensor(inputs.reshape(shape), dtype=dtype))
            if not isinstance(outputs, Tensor):
                raise TypeError(f"it returns a {type(outputs).__name__}, not one tensor")
            return _array(outputs.double()).ravel()

        return forward

    def _network_tree(self) -> Tree:
        fixed = {name: _array(tensor).copy() for name, tensor in self._fixed().items()}
        return {"type": "torch", "layout": self._layout(), "fixed": fixed}

    def _try_module(self) -> None:
        """Fail here, and not in a worker. This also gives lazy layers their weights."""
        try:
            outputs = self._network()(np.zeros(self._inputs)).size
        except (RuntimeError, TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"module must map a batch of shape {self._batch_shape} to {self._outputs} outputs: "
                f"{error}"
            ) from error
        if outputs != self._outputs:
            raise ValueError(
                f"module gives {outputs} outputs, but the action space {self.action_space} needs "
                f"{self._outputs}"
            )


def _is_new(module: nn.Module) -> bool:
    """Whether `module` shows no sign of training.

    PyTorch draws the weights of a linear or convolutional layer within ±1 / √inputs. Training soon
    pushes some beyond that, and weights that were set by hand have zeros among them. Other
    parameters have no known start, so a module with no such layer is new only if they are all zero.
    """
    layers = [part for part in module.modules() if isinstance(part, _UNIFORM_LAYERS)]
    if not layers:
        return not any(tensor.any() for tensor in module.parameters())
    for weights in (_array(layer.weight) for layer in layers):
        is_beyond = np.abs(weights).max() > 1.01 / np.sqrt(weights[0].size)  # 1% for bfloat16
        if is_beyond or (weights.any() and np.mean(weights == 0) > 0.1):
            return False
    return True


def _array(tensor: Tensor) -> np.ndarray:
    """NumPy has no bfloat16, and float64 holds every floating type exactly."""
    return (tensor.double() if tensor.is_floating_point() else tensor).detach().numpy()
