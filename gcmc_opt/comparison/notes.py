"""What a reader must know before ranking by a table, in Markdown."""

from collections import Counter
from numbers import Real
from typing import Any

import numpy as np

from gcmc_opt.comparison import aggregate, sb3, scales, statistics
from gcmc_opt.comparison.plan import GRID, Entrant, Plan, default_grid
from gcmc_opt.comparison.study import Study
from gcmc_opt.comparison.summary import Row, is_at_an_edge, results, summarise
from gcmc_opt.training.settings.text import markdown

FAR_OUT = 3  # of a normalised score


def of_study(study: Study, rows: list[Row]) -> list[str]:
    """The notes under the table over all tasks, and then those that any single task needs."""
    notes = _on_intervals(rows, "seeds")
    for row in rows:
        counts = {k: len(results(plan, row["optimizer"])) for k, plan in study.plans.items()}
        if missing := [markdown(label) for label, count in counts.items() if not count]:
            notes.append(
                f"{_names([row])} has no run on {', '.join(missing)}, and so no figure over all "
                "tasks. Go on with the comparison to make them."
            )
        elif len({*counts.values()}) > 1:
            notes.append(
                f"The tasks must weigh the same, so only the first {row['seeds']} runs of "
                f"{_names([row])} on each are used."
            )
    if failing := [row for row in rows if row["failed"]]:
        notes.append(
            f"Over all tasks a failed run of {_names(failing)} counts as a loss, and scores 0, or "
            "as the worst of that optimizer's other runs on the task if that is less."
        )
    if guessed := [label for label, plan in study.plans.items() if scales.of(plan).is_guessed]:
        notes.append(
            f"The highest score of {markdown(', '.join(guessed))} is only a guess, and it sets how "
            "much a task weighs. `--score-range` gives it."
        )
    notes += _on_pooling(study, rows)
    tasks: dict[str, list[str]] = {}
    for label, plan in study.plans.items():
        for note in _on_runs(plan, summarise(plan)):
            tasks.setdefault(note, []).append(markdown(label))
    for note, labels in tasks.items():
        where = "All tasks" if len(labels) == len(study.plans) else ", ".join(labels)
        notes.append(f"{where}: {note}")
    return notes


def _on_pooling(study: Study, rows: list[Row]) -> list[str]:
    notes, tables = [], [aggregate.scores(study, row["optimizer"]) for row in rows]
    extremes = np.abs(np.concatenate(tables, axis=1)).max(axis=1, initial=0)
    if far := [label for label, x in zip(study.plans, extremes, strict=True) if x > FAR_OUT]:
        notes.append(
            f"Scores on {markdown(', '.join(far))} lie far outside 0 to 1, so the scale does not "
            "suit them. `--score-range` sets it."
        )
    firsts = [plan.setup.first_seed for plan in study.plans.values()]
    alike = [row for row, table in zip(rows, tables, strict=True) if statistics.seeds_agree(table)]
    if alike and len({*firsts}) < len(firsts):
        notes.append(
            f"The same seeds of {_names(alike)} do well on different tasks, so those are not "
            "independent evidence, and the intervals over all tasks are too narrow. Give each "
            "task its own `--first-seed`, in a new folder."
        )
    return notes


def caveats(plan: Plan, rows: list[Row]) -> list[str]:
    """The notes under the table of one task."""
    counted = [row | {"good": row["seeds"] - row["failed"]} for row in rows]
    return [*_on_intervals(counted, "good"), *_on_runs(plan, rows)]


def _on_intervals(rows: list[Row], count: str) -> list[str]:
    notes = _overlaps([row for row in rows if row["low"] is not None])
    if few := [row for row in rows if row[count] < statistics.FEW_SEEDS]:
        notes.append(
            f"Too few seeds for {_names(few)}: with fewer than {statistics.FEW_SEEDS}, "
            "an interval cannot be trusted."
        )
    return notes


def _on_runs(plan: Plan, rows: list[Row]) -> list[str]:
    notes = []
    if short := [row for row in rows if row["seeds"] < plan.entrants[row["optimizer"]].seeds]:
        notes.append(f"Unfinished: runs are missing for {_names(short)}.")
        if own := [row for row in short if plan.entrants[row["optimizer"]].base is None]:
            notes[-1] += f" To make those of {_names(own)}, pass its factory to `compare` again."
    elif len({row["seeds"] for row in rows}) > 1:
        notes.append("The optimizers do not all have the same number of seeds.")
    for row in rows:
        if errors := [run["error"] for run in results(plan, row["optimizer"]) if "error" in run]:
            notes.append(
                f"{len(errors)} of the runs of {_names([row])} failed ({markdown(errors[0])}). "
                "They count as losses and misses, and are left out of the return and the times."
            )
        if changed := _changed_libraries(results(plan, row["optimizer"])):
            notes.append(f"The runs of {_names([row])} mix versions of {', '.join(changed)}.")
    if idle := [row for row in rows if _never_updated(plan, row["optimizer"])]:
        notes.append(f"The budget is less than one generation of {_names(idle)}.")
        if not plan.behaviour.get("training", {}).get("time limit"):
            notes[-1] += (
                " If episodes have no end, give them one with `--env-arg max_episode_steps=N`."
            )
    peers = [row for row in rows if plan.entrants[row["optimizer"]].base in sb3.NAMES]
    if plan.setup.mirror and peers:
        notes.append(
            f"The mirror is not applied to {_names(peers)}, which therefore searched among more "
            "policies than the others. With `--no-mirror` nobody has it."
        )
    efforts = [_effort(entrant) for entrant in plan.entrants.values()]
    if any(effort != efforts[0] for effort in efforts):
        notes.append("The optimizers did not all get the same tuning.")
    if edges := [row for row in rows if is_at_an_edge(plan, row["optimizer"])]:
        notes.append(
            f"The best σ0 of {_names(edges)} lies at an end of the grid, so a better one may lie "
            "beyond it. Use `--widen`, or another `--grid`."
        )
    for row in rows:
        if options := _options_at_an_edge(plan, row["optimizer"]):
            notes.append(
                f"The best {markdown(', '.join(options))} of {_names([row])} lies at an end of its "
                "grid, so a better one may lie beyond it."
            )
    if plan.setup.score_env_args and is_scored_alike(plan):
        notes.append(
            "The scores are of the environment on which the choices were made, so they are no test "
            "of transfer to it. `--final-env-arg` holds an environment out."
        )
    if not all(known["repeatable"] for known in plan.behaviour.values()):
        notes.append(
            "The environment does not repeat an episode from its seed, so the runs cannot be "
            "repeated exactly, and a change to it may go unnoticed."
        )
    return [*notes, *filter(None, [staleness(plan, list(plan.entrants))])]


def _never_updated(plan: Plan, name: str) -> bool:
    return any(run.get("steps_used") == 0 for run in results(plan, name))


def is_scored_alike(plan: Plan) -> bool:
    """Whether the final scores are of the environment on which choices are made."""
    setup = plan.setup
    scoring = setup.env_args | setup.score_env_args
    is_named_alike = setup.final_env == setup.env and scoring | setup.final_env_args == scoring
    return is_named_alike and "final" not in plan.behaviour


def _options_at_an_edge(plan: Plan, name: str) -> list[str]:
    entrant, chosen = plan.entrants[name], plan.chosen(name) or {}
    axes = {option: entrant.axes.get(option, []) for option in entrant.grids if option != "sigma0"}
    return [
        option
        for option, values in axes.items()
        if entrant.tuning_seeds and len(values) > 1 and all(map(_is_amount, values))
        if chosen.get(option) in (min(values), max(values))
        if all(  # a tie speaks for no direction
            plan.tuning_score(name, chosen | {option: value}) != plan.tuning_score(name, chosen)
            for value in values
            if value != chosen[option]
        )
    ]


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def staleness(plan: Plan, names: list[str], plain: bool = False) -> str:
    """A sentence on the runs of `names` that other code made, if there are any."""
    stale = {name: runs for name in names if (runs := plan.stale(name))}
    if not stale:
        return ""
    parts = sorted({part for runs in stale.values() for run in runs for part in run})
    owners, causes = ", ".join(stale), ", ".join(parts)
    if not plain:
        owners, causes = markdown(owners), markdown(causes)
    return (
        f"Stale: other code ({causes}) made {sum(map(len, stale.values()))} of the runs of "
        f"{owners}. `--redo-stale` makes them again."
    )


def _effort(entrant: Entrant) -> tuple[Any, ...]:
    """Empty if it is not tuned. A default grid counts in units of its own default σ0."""
    if (points := len(entrant.settings())) == 1:
        return ()
    grid = [*GRID] if entrant.grid == default_grid(entrant.sigma0) else entrant.grid
    return points, grid, entrant.popsizes, entrant.widen, entrant.tuning_seeds, entrant.tuning_steps


def _names(rows: list[Row]) -> str:
    return ", ".join(markdown(row["optimizer"]) for row in rows)


def _overlaps(rows: list[Row]) -> list[str]:
    """One sentence on the neighbours in the table whose order is open."""
    if len(rows) > 2 and max(row["low"] for row in rows) <= min(row["high"] for row in rows):
        return ["All the intervals overlap: the order is not settled."]
    groups = [[row] for row in rows[:1]]
    for row in rows[1:]:
        if any(row["high"] >= other["low"] for other in groups[-1]):
            groups[-1].append(row)
        else:
            groups.append([row])
    if not (near := [f"among {_names(group)}" for group in groups if len(group) > 1]):
        return []
    return [f"Intervals overlap {'; and '.join(near)}: there the order is not settled."]


def _changed_libraries(runs: list[dict[str, Any]]) -> list[str]:
    """A comparison that goes on after an upgrade may pool two different methods in one row."""
    used = {pair for run in runs for pair in run.get("versions", {}).items()}
    counts = Counter(library for library, _ in used)
    return sorted(markdown(library) for library, count in counts.items() if count > 1)
