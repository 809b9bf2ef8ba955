"""The kinds of policy that a file can hold, and reading one back."""

import os

from gcmc_opt._support import archive, checks
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import files
from gcmc_opt.rl.policies.base import Policy, spaces_from_tree
from gcmc_opt.rl.policies.feedforward import LinearPolicy, MLPPolicy
from gcmc_opt.rl.policies.oscillator import OscillatorPolicy
from gcmc_opt.rl.policies.recurrent import RecurrentPolicy
from gcmc_opt.rl.policies.steered import SteeredOscillatorPolicy

# By the "type" in their files.
TYPES: dict[str, type[Policy]] = {
    "linear": LinearPolicy,
    "mlp": MLPPolicy,
    "oscillator": OscillatorPolicy,
    "recurrent": RecurrentPolicy,
    "steered": SteeredOscillatorPolicy,
}


def load_policy(path: PathLike) -> Policy:
    """Restore what `policy.save(path)` wrote, with its spaces and observation statistics.

    Raises:
        ValueError: The file is cut, damaged, foreign or from a newer version.
    """
    tree = files.read(path)
    if tree.get("type") == "torch":
        raise ValueError(
            f"{os.fspath(path)} holds the weights of a PyTorch module but not its code: restore "
            "it with gcmc_opt.integrations.torch_policy.TorchPolicy.load(path, module)"
        )
    with archive.damaged(path):
        return policy_from_tree(tree)


def policy_from_tree(tree: Tree) -> Policy:
    """The inverse of `policy.to_tree()`."""
    kind = TYPES[checks.choice("policy type", tree["type"], TYPES)]
    policy = kind._untrained(tree, *spaces_from_tree(tree))
    policy._restore(tree)
    return policy
