"""The notes under a comparison's table, from made-up results."""

import pytest

from gcmc_opt.comparison.notes import caveats
from gcmc_opt.comparison.plan import Entrant, Plan, Setup
from gcmc_opt.comparison.summary import summarise

SEEDS = 5


def notes(folder, centres, versions=lambda name, seed: {}):
    """Each optimizer scores within 1 of its centre."""
    entrants = dict.fromkeys(centres, Entrant("gcmc", {}, SEEDS, [0.1], [None], 0, 9))
    plan = Plan(folder, Setup("env", {}, "env", "linear", [], 9, 1), None, entrants)
    rest = {"steps_used": 9, "seconds": 1, "cpu_seconds": 1, "curve": {}}
    for name, centre in centres.items():
        for trial in plan.reported(name):
            score = centre + trial.seed / 2 - 1
            plan.record(trial, {"score": score, "versions": versions(name, trial.seed), **rest})
    return caveats(plan, summarise(plan))


@pytest.mark.parametrize(
    ("centres", "starts"),
    [
        ({"a": 0, "b": 5, "c": 10}, []),
        ({"a": 0, "b": 0.1, "c": 0.2}, ["All the intervals overlap"]),
        ({"a": 0, "b": 0.1, "c": 10}, ["Intervals overlap among b, a"]),
        ({"a": 0, "b": 2, "c": 4}, ["Intervals overlap among c, b, a"]),
        ({"a": 0, "b": 1, "c": 9, "d": 10}, ["Intervals overlap among d, c; and among b, a"]),
    ],
)
def test_overlaps_are_named_in_one_sentence(tmp_path, centres, starts):
    assert [note.partition(":")[0] for note in notes(tmp_path, centres)] == starts


def test_an_upgrade_within_a_row_is_named(tmp_path):
    def versions(name, seed):
        if name == "a":
            return {"numpy": "2", "gcmc-opt": "1" if seed < 3 else "2"}
        # A library that was only added, or that differs between rows, changes no row.
        return {"numpy": "3"} | ({"cma": "4"} if seed else {})

    assert notes(tmp_path, {"a": 0, "b": 5}, versions) == [
        "The runs of a mix versions of gcmc-opt."
    ]
