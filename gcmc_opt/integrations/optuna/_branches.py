"""The branches of a define-by-run objective, as far as its finished trials show them.

A parameter that only some trials have lies in the branches of a choice if the choice's value tells
which. Few trials may fit the wrong choice, but the search soon makes a trial that shows the error.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

MOST_VALUES = 16  # of an integer that may have branches, such as a number of layers


class Node(NamedTuple):
    """A parameter, and the parameters that come with each of its values in Optuna's inner form."""

    name: str
    distribution: BaseDistribution
    branches: dict[int, list["Node"]]


def values(distribution: BaseDistribution) -> range:
    """In Optuna's inner form; none if the parameter cannot have branches."""
    if isinstance(distribution, CategoricalDistribution):
        return range(len(distribution.choices))
    if isinstance(distribution, IntDistribution):
        every = range(distribution.low, distribution.high + 1, distribution.step)
        if not every[MOST_VALUES:] and max(-every.start, every.stop) < 2**31:
            return every
    return range(0)


def every_node(nodes: Sequence[Node]) -> Iterator[Node]:
    for node in nodes:
        yield node
        for branch in node.branches.values():
            yield from every_node(branch)


def grow(
    common: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial], taken: set[str]
) -> list[Node]:
    """The parameters that the trials have in `common`, with the branches that explain their others.

    Args:
        taken: Names that have their place elsewhere.
    """
    nodes = {name: Node(name, d, {}) for name, d in common.items() if not d.single()}
    taken = taken | common.keys()
    others = {name for trial in trials for name in trial.params} - taken
    asked = list(_witnesses(trials)[-1].params) if others else []
    # Most often a branch comes right after its choice, and that is a category.
    choices = [nodes[name] for name in asked[::-1] if name in nodes]
    choices.sort(key=lambda node: not isinstance(node.distribution, CategoricalDistribution))
    for choice in choices:
        if others - taken and values(choice.distribution):
            choice.branches.update(_branches(choice, trials, taken))
            taken = taken | {node.name for node in every_node([choice])}
    return list(nodes.values())


def _branches(
    choice: Node, trials: Sequence[FrozenTrial], taken: set[str]
) -> dict[int, list[Node]]:
    groups, later = defaultdict(list), set()
    for trial in trials:
        if trial.distributions.get(choice.name) == choice.distribution:
            value = int(choice.distribution.to_internal_repr(trial.params[choice.name]))
            groups[value].append(trial)
            names = list(trial.params)
            later.update(names[names.index(choice.name) + 1 :])
    earlier = {name for trial in trials for name in trial.params} - later
    taken, branches, used = taken | earlier, {}, {}
    for value in sorted(filter(values(choice.distribution).__contains__, groups)):
        first, *rest = witnesses = _witnesses(groups[value])
        common = {
            name: d
            for name, d in sorted(first.distributions.items())
            if name not in taken and all(trial.distributions.get(name) == d for trial in rest)
        }
        branches[value] = grow(common, groups[value], taken)
        found = (item for trial in witnesses for item in trial.distributions.items())
        used[value] = {name for name, d in found if name not in taken and not d.single()}
    # A name stays only if every branch accounts for it. Those within a dropped one go with it.
    dropped: set[str] = set()
    while True:
        placed = {value: {node.name for node in every_node(branches[value])} for value in branches}
        if not (more := set().union(*(used[v] - placed[v] for v in branches)) - dropped):
            return {value: nodes for value, nodes in branches.items() if nodes}
        dropped |= more
        branches = {value: _without(nodes, dropped) for value, nodes in branches.items()}


def _witnesses(trials: Sequence[FrozenTrial]) -> Sequence[FrozenTrial]:
    """The complete trials. Others may have ended before a parameter, so they only stand in."""
    return [trial for trial in trials if trial.state == TrialState.COMPLETE] or trials


def _without(nodes: list[Node], names: set[str]) -> list[Node]:
    def pruned(node: Node) -> Node:
        branches = ((value, _without(branch, names)) for value, branch in node.branches.items())
        return node._replace(branches={value: branch for value, branch in branches if branch})

    return [pruned(node) for node in nodes if node.name not in names]
