"""What the benchmarks share: where results go, and how a table reaches the docs."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import origin

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "benchmarks" / "results"
IMAGES = ROOT / "docs" / "img"


def save(name: str, data: Any) -> None:
    """Write the measurements behind a table to results/NAME.json, with their origin."""
    stored = {"version": 1, "origin": origin.now(), "results": data}
    draft = RESULTS / f"{name}.json.tmp"
    draft.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
    draft.replace(RESULTS / f"{name}.json")


def interval(values: Sequence[float], spec: str = ".3g") -> str:
    """The mean with its 95% Student interval."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{np.mean(values):{spec}} ± {half:{spec}}"


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(name: str, markdown: str) -> None:
    """Print `markdown`, and put it between <!-- NAME --> and <!-- /NAME --> in the docs."""
    print(markdown)
    block = re.compile(f"(<!-- {name} -->).*?(<!-- /{name} -->)", re.DOTALL)
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        text = page.read_text(encoding="utf-8")
        if block.search(text):
            text = block.sub(lambda found: f"{found[1]}\n\n{markdown}\n\n{found[2]}", text)
            page.write_text(text, encoding="utf-8")
