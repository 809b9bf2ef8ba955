"""An optimizer as text without pickle, for hosts that store JSON."""

import base64
import io
import json
from typing import Any

import numpy as np
from numpy.lib import format as npy

from gcmc_opt._support import archive, trees
from gcmc_opt.core import serialization
from gcmc_opt.core.runnable import Runnable


def dumps(optimizer: Runnable, **notes: Any) -> str:
    """`optimizer` and some plain values beside it. Equal states give equal text."""
    arrays: dict[str, np.ndarray] = {}
    tree = trees.encode({"optimizer": serialization.to_tree(optimizer), "notes": notes}, arrays)
    packed = {}
    for name, array in arrays.items():
        npy.write_array(file := io.BytesIO(), array, allow_pickle=False)
        packed[name] = base64.b64encode(file.getvalue()).decode()
    return json.dumps({"tree": tree, "arrays": packed}, separators=(",", ":"))


def loads(text: str, owner: str) -> tuple[Any, dict[str, Any]]:
    """The optimizer and the notes that `dumps` was given. Errors blame `owner`."""
    with archive.damaged(owner):
        stored = json.loads(text)
        arrays = {
            name: npy.read_array(io.BytesIO(base64.b64decode(packed)), allow_pickle=False)
            for name, packed in stored["arrays"].items()
        }
        tree = trees.decode(stored["tree"], arrays)
        return serialization.from_tree(tree["optimizer"]), tree["notes"]
