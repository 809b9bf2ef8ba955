"""Writes what rliable answers on seeded tables of scores, for test_statistics.py.

rliable is no dependency. To record its answers again, in an environment of its own:

    pip install rliable "pandas<3"
    python tests/comparison/record_rliable.py
"""

import json
from importlib import metadata
from pathlib import Path

import numpy as np

ANSWERS = Path(__file__).with_name("rliable_answers.json")
LEVELS = [0.0, 0.25, 0.5, 0.75, 1.0]
# Tasks, our seeds and theirs. Intervals are recorded where there are many seeds.
SHAPES = [
    (1, 5, 5),
    (1, 7, 3),
    (2, 3, 3),
    (3, 5, 8),
    (4, 6, 6),
    (7, 10, 9),
    (1, 80, 80),
    (4, 60, 50),
]
MANY = 50


def tables(index):
    """Two tables, (tasks, seeds), with ties, two modes, and tasks that differ."""
    tasks, *seeds = SHAPES[index]
    rng = np.random.RandomState(index)  # its stream is frozen
    centres = rng.uniform(0.2, 0.6, (tasks, 1))
    return [
        np.round(
            centres + lead + rng.normal(0, 0.15, (tasks, n)) + 0.3 * (rng.rand(tasks, n) < 0.4), 2
        )
        for lead, n in zip((0.08, 0), seeds, strict=True)
    ]


def answers(index):
    from rliable import library, metrics

    ours, theirs = (table.T for table in tables(index))  # it has a row for each seed
    np.random.seed(0)  # noqa: NPY002  (it resamples with the global generator)
    shares, bands = library.create_performance_profile({"a": ours}, np.array(LEVELS), reps=2000)
    found = {
        "iqm": metrics.aggregate_iqm(ours),
        "chance": metrics.probability_of_improvement(ours, theirs),
        "profile": shares["a"],
    }
    if len(ours) >= MANY:
        found["profile_bands"] = bands["a"]
        for name, scores, metric, reps in [
            ("iqm_interval", ours, metrics.aggregate_iqm, 10_000),
            ("chance_interval", (ours, theirs), metrics.probability_of_improvement, 2000),
        ]:
            found[name] = library.get_interval_estimates({"a": scores}, metric, reps=reps)[1][
                "a"
            ].ravel()
    return {name: np.asarray(value).tolist() for name, value in found.items()}


if __name__ == "__main__":
    versions = {name: metadata.version(name) for name in ("rliable", "arch", "scipy", "numpy")}
    lines = ",\n".join(json.dumps(answers(index)) for index in range(len(SHAPES)))
    ANSWERS.write_text(f'{{"versions": {json.dumps(versions)}, "answers": [\n{lines}\n]}}\n')
