"""Format versions: the one check for every kind of file, and the chain of migrations."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from gcmc_opt._support.trees import Tree

Migrations: TypeAlias = Mapping[int, Callable[[Tree], Tree]]
"""The entry for n turns a tree of version n into one of version n + 1."""


class FormatError(ValueError):
    """Something stored cannot be used. The message names it and the cause."""


def check(owner: object, found: object, newest: int) -> int:
    """The version `found` in `owner`, if this release reads it."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise FormatError(f"{owner} is damaged: it has no valid format version, but {found!r}")
    if found > newest:
        raise FormatError(
            f"{owner} was written by a newer gcmc-opt (format version {found}; this one reads up "
            f"to {newest}): upgrade gcmc-opt"
        )
    return found


def upgraded(
    owner: object, tree: Tree, found: object, newest: int, migrations: Migrations | None = None
) -> Tree:
    """`tree`, of the version `found`, as the `newest` version has it."""
    for version in range(check(owner, found, newest), newest):
        if migrations and version in migrations:  # a version that only adds things needs none
            tree = migrations[version](tree)
    return tree
