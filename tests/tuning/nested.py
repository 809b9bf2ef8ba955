"""Spaces with branches as plain data, which the tests can list and walk without the Tuner.

An entry is a pair for a range of whole numbers, a list for a choice, or a dict of branches.
"""

import itertools
import math

from hypothesis import strategies as st

from gcmc_opt import Choice, Integer, Real

leaves = st.sampled_from([(0, 1), (2, 4), (3, 3), ["p", "q"], ["only"], [None, "q"]])


@st.composite
def spaces(draw, depth=3, prefix="x", least=1):
    """Sibling branches draw from the same names, with the same ranges or with others."""
    space = {}
    for name in (f"{prefix}{i}" for i in range(draw(st.integers(least, 2)))):
        if depth and draw(st.integers(0, 2)):
            values = "abc"[: draw(st.sampled_from([2, 3, 1]))]
            space[name] = {value: draw(spaces(depth - 1, name, least=0)) for value in values}
        else:
            space[name] = draw(leaves)
    return space


def parameters(space, kind=Integer):
    def parameter(entry):
        if isinstance(entry, dict):
            return Choice({value: parameters(branch, kind) for value, branch in entry.items()})
        return kind(*entry) if isinstance(entry, tuple) else Choice(entry)

    return {name: parameter(entry) for name, entry in space.items()}


def size(space):
    def options(entry):
        if isinstance(entry, dict):
            return sum(map(size, entry.values()))
        return entry[1] - entry[0] + 1 if isinstance(entry, tuple) else len(entry)

    return math.prod(map(options, space.values()))


def every_point(space):
    def options(name, entry):
        if isinstance(entry, dict):
            return [{name: v} | rest for v, branch in entry.items() for rest in every_point(branch)]
        values = range(entry[0], entry[1] + 1) if isinstance(entry, tuple) else entry
        return [{name: value} for value in values]

    parts = itertools.product(*itertools.starmap(options, space.items()))
    return [{name: value for part in each for name, value in part.items()} for each in parts]


def ranges_in_use(space, point):
    found = dict(space)
    for name, entry in space.items():
        found |= ranges_in_use(entry[point[name]], point) if isinstance(entry, dict) else {}
    return found


THREE = {
    "model": Choice(
        {
            "flat": {"a": Real(0, 1)},
            "fair": {"b": Real(0, 1), "c": Real(0, 1)},
            "deep": {
                "kernel": Choice(
                    {
                        "linear": {"e": Real(0, 1)},
                        "rbf": {"d": Real(-5, 5), "gamma": Real(1e-4, 1e2, log=True)},
                    }
                )
            },
        }
    )
}


def three(p):
    """The minimum is 0, in the nested branch that is by far the worst on average."""
    if p["model"] == "flat":
        return 1 + 0.3 * (p["a"] - 0.3) ** 2
    if p["model"] == "fair":
        return 0.5 + (p["b"] - 0.6) ** 2 + (p["c"] - 0.2) ** 2
    if p["kernel"] == "linear":
        return 2 + p["e"] ** 2
    return (p["d"] - 2.2) ** 2 + (math.log10(p["gamma"]) + 2) ** 2
