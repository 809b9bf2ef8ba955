"""Figures and LaTeX tables."""

import re
import shutil
import subprocess
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageColor

from gcmc_opt.comparison import drawing, latex, summary
from gcmc_opt.comparison.curves import Line
from gcmc_opt.experiments import compare, plot
from tests.cli.stage import gcmc, refusal
from tests.comparison.toys import QUICK, Fixed, Target

DRAW = drawing.draw
ODD = r"[a_b] 50% & $x^2$ #1 {\input{f}} ~<|> --"
TASKS = {"near": partial(Target, best=0.2), "far σ é 字": Target}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    entrants = {"_low": Fixed, ODD: partial(Fixed, action=0.5)}
    ranges = dict.fromkeys(TASKS, (-1, 0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drawing, "draw", lambda *arguments: None)
        compare(TASKS, entrants, out=out, score_ranges=ranges, aids=False, **QUICK | {"steps": 40})
    return out


def panels(monkeypatch, *arguments, **options):
    seen = []
    monkeypatch.setattr(drawing, "draw", lambda path, panels, *rest: seen.extend(panels))
    plot(*arguments, **options)
    return seen


def test_the_figures_show_the_true_values(folder, monkeypatch):
    (curve,) = panels(monkeypatch, folder)
    assert [line.y[-1] for line in curve.lines] == pytest.approx([0.66, 0.91])
    (profile,) = panels(monkeypatch, folder, kind="profile", optimizers=["_low"])
    (line,) = profile.lines
    assert line.y == pytest.approx(((line.x < 0.96) * 1.0 + (line.x < 0.36)) / 2)
    near, far = panels(monkeypatch, folder, kind="tasks", x="seconds")
    assert (near.lines[0].y[0], far.lines[0].y[0]) == pytest.approx((-0.04, -0.64))
    scores, chances = panels(monkeypatch, folder, kind="intervals")
    assert (scores.estimates[ODD][0], chances.estimates[ODD][0]) == pytest.approx((0.91, 0.5))


def test_a_figure_has_the_width_of_a_column_and_its_labels_are_text(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "draw", DRAW)
    pdf = plot(folder).read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.3 * 72)
    assert b"/Type3" not in pdf
    assert Image.open(plot(folder, tmp_path / "a.png", kind="intervals", width=4)).width == 1200
    svg = plot(folder / "near", tmp_path / "a.svg", kind="profile").read_text(encoding="utf-8")
    assert ">_low<" in svg
    assert "$x^2$" in svg


def test_the_first_four_colours_differ_in_grey():
    greys = [ImageColor.getcolor(colour, "L") for colour in drawing.COLOURS[:4]]
    assert min(abs(a - b) for a, b in combinations(greys, 2)) > 50
    assert max(greys) < 180


def test_in_grey_the_lightest_line_stands_out_from_a_pile_of_bands(tmp_path):
    x, names = np.arange(2.0), [*"abcdef"]
    lines = [Line(name, x, 0 * x + i % 2, 0 * x - 9, 0 * x + 9) for i, name in enumerate(names)]
    DRAW(tmp_path / "a.png", [drawing.Panel(lines, "x", "y")], names, drawing.COLUMN)
    greys = np.array(Image.open(tmp_path / "a.png").convert("L"))
    pile = np.bincount(greys[greys < 255]).argmax()
    assert pile - ImageColor.getcolor(drawing.COLOURS[1], "L") > 45


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"path": "a.jpg"}, "picture format"),
        ({"kind": "profiles"}, "did you mean 'profile'"),
        ({"x": "seconds"}, "cannot be pooled"),
        ({"width": 300}, "inches"),
        ({"optimizers": ["cma"]}, "unknown optimizer"),
    ],
)
def test_bad_input(folder, options, advice):
    with pytest.raises(ValueError, match=advice):
        plot(folder, **options)


@given(st.text(st.characters() | st.sampled_from(ODD), min_size=1))
def test_no_label_leaves_a_special_character_of_latex(label):
    known = r"\\(text[a-z]+\{\}|texttt\{\\char34\}|ensuremath\{\\[a-zA-Z]+\}|[{}$&#_%])"
    foreign = r"\\ifdefined\\Umathcode .\\else\[U\+[0-9A-F]+\]\\fi\{\}"
    rest = re.sub(f"{known}|{foreign}|(?<=-){{}}", "x", latex.text(label))
    rest = rest[1:-1] if rest.startswith("{") else rest.lstrip().replace("[", "&", rest[0] == "[")
    assert not re.search(r"[\\{}$&#_%^~<>|\n]", rest)


def test_the_table_has_the_numbers_of_the_summary(folder):
    lines = (folder / "near" / "table.tex").read_text(encoding="utf-8").splitlines()
    assert r"\_low & 2 & $-$0.0400 ($-$0.0400 to $-$0.0400) & -- \\" in lines
    assert np.unique([line.count(" & ") for line in lines if line.endswith(r"\\")]) == [3]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_tables_compile(folder, tmp_path):
    body = "".join((folder / name).read_text("utf-8") for name in ("table.tex", "tasks.tex"))
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-1000:]


def test_the_command_line_draws_a_comparison(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "draw", DRAW)
    words = "--kind", "profile", "--width", 2, "--optimizers", "_low", "--out", tmp_path / "a.png"
    assert gcmc("plot", folder, *words).exit_code == 0
    assert Image.open(tmp_path / "a.png").width == 600
    assert "by itself" in refusal("plot", folder, folder / "near")
    assert "holds none" in refusal("plot", tmp_path, "--kind", "profile")


def test_a_curve_shows_no_return_long_before_a_policy_had_it():
    curve, grid = {"steps": [0, 10, 65], "return": [0, 2, 8]}, np.linspace(0, 80, 9)
    assert summary.returns_along(curve, "steps", grid).tolist() == [0, 2, 2, 2, 2, 2, 5, 8, 8]
    assert summary.returns_along({"steps": [0], "return": [3]}, "steps", grid).tolist() == [3] * 9


@pytest.mark.filterwarnings("error:Glyph")
def test_a_label_in_any_script_is_drawn_or_spelled_out(tmp_path):
    line = Line("实验", *np.tile([0.0, 1.0], (4, 1)))
    DRAW(tmp_path / "a.svg", [drawing.Panel([line], "x", "y", "字")], ["实验"], drawing.COLUMN)
    svg = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert ">实验<" in svg or r">\u5b9e\u9a8c<" in svg
