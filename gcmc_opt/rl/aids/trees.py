"""The aids' part of `PolicyEvaluator.to_tree()`.

Users keep that tree, so each field that a release has shown stays in its place. Everything else is
under "records", by the `record` name of its class.
"""

import copy
from typing import cast

from gcmc_opt._support import checks, stored
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.aids.aid_set import AIDS, AidSet
from gcmc_opt.rl.aids.audit import Audit

# From a place in the tree to a record and its field.
_PLACES = {
    ("aids", "experience"): ("AidSet", "experience"),
    ("aids", "looks"): ("AidSet", "looks"),
    ("aids", "shortens"): ("Horizon", "shortens"),
    ("aids", "standing"): ("SurvivalBonus", "bonus"),
    ("steadying", "start"): ("AidSet", "start"),
    ("steadying", "reach"): ("WeightPenalty", "reach"),
    ("steadying", "floor"): ("SpreadFloor", "floor"),
    ("steadying", "record"): ("HeldStatistics", "best"),
    ("steadying", "waited"): ("HeldStatistics", "waited"),
}
# How the entry "dropped" spells these aids, whatever their descriptions may become.
_SPELLINGS = {
    "Horizon": "short episodes",
    "SurvivalBonus": "no pay for standing",
    "WeightPenalty": "a penalty on large weights",
    "SpreadFloor": "a floor under the spread",
}
# The records of a tree that has none, less the fields above.
_RELEASED: Tree = {name: {} for name, _ in _PLACES.values()} | {
    "AidSet": {
        "limit": float("inf"),
        "has_pilots": False,
        "notes": [],
        "trend": stored.record("Trend", levels=[]),
    },
}


def to_tree(aids: AidSet) -> Tree:
    shared = stored.encode(aids)["state"]
    records = {"AidSet": shared} | {aid["class"]: aid["state"] for aid in shared.pop("members")}
    tree: Tree = {"aids": {}, "steadying": {}, "audit": shared.pop("audit")["state"]}
    for (part, key), (record, field) in _PLACES.items():
        tree[part][key] = records[record].pop(field)
    dropped = [_SPELLINGS.get(name, name) for name in shared.pop("dropped")]
    return tree | {"dropped": dropped, "records": records}


def from_tree(tree: Tree, size: int) -> AidSet:
    """The aids in a tree of any release, for a policy of `size` parameters."""
    records = copy.deepcopy(tree.get("records", _RELEASED))
    for (part, key), (record, field) in _PLACES.items():
        records[record][field] = stored.encode(tree[part][key])
    shared = records.pop("AidSet")
    known = [aid.record for aid in AIDS]
    for name in records:
        checks.choice("aid", name, known)
    shared["members"] = [stored.record(name, **records[name]) for name in known if name in records]
    # The second release had no audit.
    shared["audit"] = stored.record("Audit", **tree.get("audit", vars(Audit())))
    names = {spelling: name for name, spelling in _SPELLINGS.items()}
    shared["dropped"] = [names.get(name, name) for name in tree.get("dropped", ())]
    if shared["start"] is not None:
        shared["start"] = checks.floats("start", shared["start"]).reshape(size)
    for name in ("experience", "looks"):
        checks.count(name, shared[name], minimum=0)
    return cast(AidSet, stored.decode(stored.record("AidSet", **shared), AidSet, "aids"))
