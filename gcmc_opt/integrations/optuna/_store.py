"""The search's state in a study's system attributes.

Optuna writes one attribute at a time and has no lock across processes. So there are two slots,
written in turn, and a reader takes the newest one that is whole: a kill or a second writer costs a
few turns at most. `gcmc:SLOT:PART` holds a part of the text: MySQL takes 64 KiB a value.
"""

import hashlib
from typing import NamedTuple

from optuna import Study

from gcmc_opt._support import versions

VERSION = 4
FIRST_WITH_TUNER = 3  # the first version whose state is a Tuner
OWNER = "the state of GCMCSampler in this study"
PART_LENGTH = 30_000  # escaping may double it


class Record(NamedTuple):
    serial: int  # how many records came before, in all searches
    text: str
    digest: str  # names it in the trials that follow from it
    version: int = VERSION


def read(study: Study) -> Record | None:
    """The newest whole record."""
    attributes = dict(study._storage.get_study_system_attrs(study._study_id))
    heads = [head for slot in (0, 1) if (head := attributes.get(_key(slot, 0)))]
    for head in heads:
        versions.check(OWNER, head["version"], VERSION)
    for head in sorted(heads, key=lambda head: -head["serial"]):
        rest = (attributes.get(_key(head["serial"], part), "") for part in range(1, head["parts"]))
        text = "".join([head["text"], *rest])
        if _digest(text) == head["digest"]:
            return Record(head["serial"], text, head["digest"], head["version"])
    return None


def write(study: Study, serial: int, text: str) -> Record:
    """Store `text`, in the slot that the record before it does not use."""
    record = Record(serial, text, _digest(text))
    parts = [text[start : start + PART_LENGTH] for start in range(0, len(text), PART_LENGTH)]
    head = {**record._asdict(), "text": parts[0], "parts": len(parts)}
    for number, part in reversed(list(enumerate([head, *parts[1:]]))):
        study._storage.set_study_system_attr(study._study_id, _key(serial, number), part)  # type: ignore[arg-type]
    return record


def _key(serial: int, part: int) -> str:
    return f"gcmc:{serial % 2}:{part}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
