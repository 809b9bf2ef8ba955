"""Gymnasium's spaces as trees, so that a policy file can hold them without pickle."""

import numpy as np
from gymnasium import spaces

from gcmc_opt._support.trees import Tree


def space_to_tree(space: spaces.Space) -> Tree:
    match space:
        case spaces.Box():
            return {"type": "Box", "low": space.low, "high": space.high}
        case spaces.Discrete():
            return {"type": "Discrete", "n": np.asarray(space.n), "start": int(space.start)}
        case spaces.MultiDiscrete():
            return {"type": "MultiDiscrete", "n": space.nvec, "start": space.start}
        case spaces.MultiBinary():
            return {"type": "MultiBinary", "n": np.asarray(space.n).tolist()}
        case spaces.Text():
            lengths = [space.min_length, space.max_length]
            return {"type": "Text", "lengths": lengths, "characters": "".join(space.character_list)}
        case spaces.Dict():
            parts = [space_to_tree(part) for part in space.values()]
            return {"type": "Dict", "keys": list(space.keys()), "parts": parts}
        case spaces.Tuple() | spaces.OneOf():
            name = "Tuple" if isinstance(space, spaces.Tuple) else "OneOf"
            return {"type": name, "parts": [space_to_tree(part) for part in space.spaces]}
    raise ValueError(
        f"the space {space} is not supported, since a policy file cannot hold it: wrap the "
        "environment in gymnasium.wrappers.FlattenObservation"
    )


def space_from_tree(tree: Tree) -> spaces.Space:
    parts = [space_from_tree(part) for part in tree.get("parts", [])]
    match tree["type"]:
        case "Box":
            return spaces.Box(tree["low"], tree["high"], dtype=tree["low"].dtype)
        case "Discrete":
            n = tree["n"]
            # Gymnasium 1.1 knows int64 alone, and has no such argument.
            dtype = {} if n.dtype == np.int64 else {"dtype": n.dtype}
            return spaces.Discrete(int(n), start=tree["start"], **dtype)
        case "MultiDiscrete":
            return spaces.MultiDiscrete(tree["n"], dtype=tree["n"].dtype, start=tree["start"])
        case "MultiBinary":
            return spaces.MultiBinary(tree["n"])
        case "Text":
            shortest, longest = tree["lengths"]
            return spaces.Text(longest, min_length=shortest, charset=tree["characters"])
        case "Dict":
            # Pairs keep their order, which is that of the flat vector; a dict would be sorted.
            return spaces.Dict(list(zip(tree["keys"], parts, strict=True)))
        case "Tuple":
            return spaces.Tuple(parts)
        case "OneOf":
            return spaces.OneOf(parts)
    raise ValueError(f"unknown type of space {tree['type']!r}")
