"""Run the conditions that are named, or all, and write their tables into the docs.

Stored runs are reused. `python -m benchmarks.replay` says whether they still hold.
"""

import argparse
import ast
import time
from dataclasses import replace

from benchmarks.functions import measures, runs, solvers, tables
from benchmarks.functions.conditions import BY_NAME, GROUPS, Condition


def parser() -> argparse.ArgumentParser:
    names = "\n".join(f"{key}: {' '.join(c.name for c in group)}" for key, group in GROUPS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks.functions",
        description=__doc__,
        epilog=f"groups and their conditions:\n{names}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="groups or conditions")
    add("--quick", action="store_true", help="a subset on tuning instances; publishes nothing")
    add("--runs", type=int, metavar="N", help="with --quick: tuning instances for each function")
    add("--functions", type=int, nargs="+", metavar="F", help="with --quick: only these")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="with --quick: to GCMC")
    add("--detail", action="store_true", help="print each function's figure")
    add("--all-peers", action="store_true", help="with --quick: not only the baseline")
    add("--publish", action="store_true", help="run nothing; write the tables from stored runs")
    return parser


def chosen(arguments: argparse.Namespace) -> list[Condition]:
    conditions = []
    for name in arguments.names or (["real-use"] if arguments.quick else GROUPS):
        if name in GROUPS:
            conditions += [each for each in GROUPS[name] if each.quick or not arguments.quick]
        elif name in BY_NAME:
            conditions.append(BY_NAME[name])
        else:
            raise ValueError(f"there is no condition {name!r}; --help lists them")
    if arguments.quick:
        return [for_tuning(each, arguments) for each in conditions]
    if arguments.runs or arguments.functions or arguments.option:
        raise ValueError("--runs, --functions and --option need --quick")
    return conditions


def for_tuning(condition: Condition, arguments: argparse.Namespace) -> Condition:
    options = {}
    for name, _, text in (option.partition("=") for option in arguments.option):
        options[name] = text if text.islower() and text.isalpha() else ast.literal_eval(text)
    return replace(
        condition.for_tuning(arguments.runs),
        functions=tuple(arguments.functions or condition.functions),
        ours=solvers.variant(condition.ours, **options),
        peers=condition.peers if arguments.all_peers else (),
    )


def measure(condition: Condition, detail: bool) -> None:
    condition.cells(condition.baseline, runs.complete)
    for solver in (condition.ours, *condition.peers):
        began = time.process_time()
        baseline, cells = condition.compared(solver, runs.complete)
        gains = dict(zip(condition.cell_names(), measures.by_cell(baseline, cells), strict=True))
        line = f"{condition.name:<19}{solver.name:<24}{measures.gain(baseline, cells)!s:<22}"
        line += f"worst {min((g for g in gains.values() if g > 0), default=0):<6.2f}"
        line += f"under half {sum(g < 0.5 for g in gains.values())}/{len(gains):<4}"
        if not measures.under_noise(cells):
            line += f"targets {measures.reached(cells):.0%} ({measures.reached(baseline):.0%})"
        print(f"{line}  {time.process_time() - began:.0f} s", flush=True)
        if detail:
            for suite, d in dict.fromkeys((suite, d) for suite, _, d in gains):
                figures = (f"f{f} {gains[suite, f, d]:.3g}" for f in condition.functions)
                print(f"    {suite}, d={d or 'own'}: {'  '.join(figures)}")


def main() -> None:
    arguments = parser().parse_args()
    try:
        conditions = chosen(arguments)
    except (ValueError, SyntaxError) as error:
        parser().error(str(error))
    for condition in [] if arguments.publish else conditions:
        measure(condition, arguments.detail)
    if not arguments.quick:
        tables.publish()


if __name__ == "__main__":
    main()
