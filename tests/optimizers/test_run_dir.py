"""`optimize(run_dir=...)`: a run that is killed goes on as if it had not been."""

import csv
import errno
import itertools
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gcmc_opt
from gcmc_opt import GCMC, BernoulliES, Choice, GradientES, Integer, Real, Tuner
from gcmc_opt.core.folder import journal, run

SAMPLES = Path(__file__).parents[1] / "samples"
MAKERS = {
    "GCMC": lambda **kw: GCMC([1.0, 2.0], 0.5, **{"seed": 0, "max_evaluations": 16} | kw),
    "GradientES": lambda **kw: GradientES(
        [1.0, 2.0], 0.1, directions=2, **{"seed": 0, "max_evaluations": 16} | kw
    ),
    "BernoulliES": lambda **kw: BernoulliES(
        [0.5] * 2, popsize=4, **{"seed": 0, "max_evaluations": 16} | kw
    ),
    "Tuner": lambda **kw: Tuner(Real(-1, 2, shape=2), **{"seed": 0, "max_evaluations": 8} | kw),
}
each = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
gcmc = MAKERS["GCMC"]

pytestmark = pytest.mark.filterwarnings("error")


class Killed(BaseException):
    """Nothing is written on the way out of an exception, so the folder is as a kill leaves it."""


class Function:
    """Lists its calls, and is killed in the call after the last that it is allowed."""

    __name__, __slots__ = "f", ("allowed", "calls", "returns")

    def __init__(self, allowed=math.inf, returns=lambda x: float((x - 0.25) @ (x - 0.25))):
        self.allowed, self.returns, self.calls = allowed, returns, []

    def __call__(self, x, *args):
        if len(self.calls) >= self.allowed:
            raise Killed
        self.calls.append(x)
        return self.returns(x)


@pytest.fixture(params=["rare checkpoints", "a checkpoint after each ask"])
def schedule(request, monkeypatch):
    monkeypatch.setattr(run, "CHECKPOINT_SHARE", 1e-9 if "rare" in request.param else 1e9)


@pytest.fixture(autouse=True)
def quick_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def killed(opt, folder, allowed, f=None, **options):
    f = f or Function()
    f.allowed = allowed
    with pytest.raises(Killed):
        opt.optimize(f, run_dir=folder, **options)
    return f.calls


def table(folder):
    return pd.read_csv(
        folder / "trials.csv", converters={"value": exactly, "x[0]": exactly, "x[1]": exactly}
    )


def exactly(text):
    return float(text or "nan")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def assert_same(a, b):
    np.testing.assert_equal((tuple(a.result), a.ask(1)), (tuple(b.result), b.ask(1)))


@each
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_kill_during_any_job_changes_no_bit(make, asynchronous, schedule, tmp_path):
    straight, calls = make().optimize(whole := Function(), asynchronous=asynchronous), []
    for _ in range(len(whole.calls) - 1):
        calls += killed(make(), tmp_path, 1, asynchronous=asynchronous)
    resumed = make().optimize(last := Function(), run_dir=tmp_path, asynchronous=asynchronous)
    np.testing.assert_array_equal(calls + last.calls, whole.calls)
    assert_same(resumed, straight)
    rows = table(tmp_path)
    np.testing.assert_array_equal(rows[["x[0]", "x[1]"]], whole.calls)
    assert rows["value"].tolist() == list(map(whole.returns, whole.calls))
    assert rows["trial"].tolist() == list(range(len(rows)))
    assert set(rows["state"]) == {"complete"}
    assert (pd.to_datetime(rows["finished"]) >= pd.to_datetime(rows["started"])).all()


def test_a_kill_at_any_byte_of_the_journal_repeats_one_job_at_most(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "CHECKPOINT_SHARE", 1e-9)
    killed(gcmc(), source := tmp_path / "source", 10)
    text, rows = (source / "journal.jsonl").read_bytes(), (source / "trials.csv").read_bytes()
    for cut in np.random.default_rng(0).integers(len(text), size=12):
        shutil.copytree(source, folder := tmp_path / f"cut{cut}", dirs_exist_ok=True)
        kept = text[: text.rfind(b"\n", 0, cut) + 1].count(b'"trial"')
        (folder / "journal.jsonl").write_bytes(text[:cut] + b" " * 50)
        (folder / "trials.csv").write_bytes(b"".join(rows.splitlines(True)[: kept + 1])[:-7])
        resumed = gcmc().optimize(f := Function(), run_dir=folder)
        assert (len(f.calls), len(table(folder))) == (16 - kept, 16)
        assert_same(resumed, gcmc().optimize(Function()))


SCRIPT = """
import os, signal, sys
from gcmc_opt import GCMC

def f(x):
    with open("calls", "a") as log:
        log.write(".")
    if os.path.getsize("calls") >= 11 and not os.path.exists("killed"):
        open("killed", "w").close()
        os.kill(parent, signal.SIGKILL)
        os._exit(0)
    return x @ x

parent = os.getpid()
opt = GCMC([1.0, 2.0], 0.5, seed=0, max_evaluations=24).optimize(f, workers=2, run_dir="run")
print(opt.result.xfavorite.tolist())
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_real_kill_with_workers(tmp_path):
    first, second = (
        subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    straight = gcmc(max_evaluations=24).optimize(lambda x: x @ x)
    assert first.returncode == -signal.SIGKILL
    assert json.loads(second.stdout) == straight.result.xfavorite.tolist()
    assert 24 < (tmp_path / "calls").stat().st_size <= 24 + 2
    assert sorted(table(tmp_path / "run")["trial"]) == list(range(24))


@pytest.mark.parametrize("name", ["GCMC", "Tuner"])
@pytest.mark.parametrize(
    ("returns", "options"),
    [
        (lambda x: [x[0] - 1, x[1] ** 2, 1], {"residuals": True}),
        (lambda x: (x.sum(), [x @ x - 4, -1]), {"constraints": True}),
        (np.sum, {"constraints": lambda x: x[1] - 1.2, "skip_infeasible": True}),
        (lambda x: math.nan if x[0] > 0.9 else x @ x, {}),
    ],
    ids=["residuals", "constraints", "skipping", "failures"],
)
def test_every_kind_of_result_is_resumed(name, returns, options, schedule, tmp_path):
    straight = MAKERS[name]().optimize(whole := Function(returns=returns), **options)
    calls = killed(MAKERS[name](), tmp_path, 6, Function(returns=returns), **options)
    resumed = MAKERS[name]().optimize(f := Function(returns=returns), run_dir=tmp_path, **options)
    np.testing.assert_array_equal(calls + f.calls, whole.calls)
    assert len(table(tmp_path)) == len(whole.calls)
    assert_same(resumed, straight)


def test_the_table_gains_its_constraints_once_a_job_has_shown_them(tmp_path):
    calls = itertools.count()
    f = Function(returns=lambda x: (1 / max(0, next(calls) - 1), [x[0], -1]))
    with pytest.warns(RuntimeWarning, match="counts as failed"):
        gcmc().optimize(f, constraints=True, catch=ZeroDivisionError, run_dir=tmp_path)
    rows = table(tmp_path)
    assert rows["state"].tolist() == ["failed"] * 2 + ["complete"] * 14
    assert rows["constraints[0]"][2:].tolist() == rows["x[0]"][2:].tolist()
    assert rows["feasible"][2:].tolist() == (rows["x[0]"][2:] <= 0).tolist()


@each
@pytest.mark.parametrize("seed", [0, None])
def test_a_finished_run_returns_at_once_and_a_larger_budget_extends_it(make, seed, tmp_path):
    first = make(seed=seed).optimize(Function(), run_dir=tmp_path)
    again = make(seed=seed).optimize(Function(0), run_dir=tmp_path, workers=2, backend="none")
    np.testing.assert_equal(tuple(again.result), tuple(first.result))
    first.max_evaluations += 4
    longer = make(seed=seed, max_evaluations=first.max_evaluations)
    longer.optimize(f := Function(), run_dir=tmp_path)
    assert (len(f.calls), len(table(tmp_path))) == (4, first.max_evaluations)
    assert_same(longer, first.optimize(Function()))


def test_iterations_count_from_the_optimizer_that_was_passed(tmp_path):
    killed(gcmc(), tmp_path, 6, iterations=3)
    opt = gcmc().optimize(Function(), run_dir=tmp_path, iterations=3)
    assert opt.result.iterations == 3
    assert opt.optimize(Function(), run_dir=tmp_path, iterations=1).result.iterations == 4


def test_a_script_with_several_calls_ends_where_it_did(tmp_path):
    def script(f):
        opt = gcmc(max_evaluations=None)
        for _ in range(3):
            opt.optimize(f, iterations=2, run_dir=tmp_path)
        return opt.result.evaluations

    with pytest.raises(Killed):
        script(Function(13))
    assert script(Function(11)) == script(Function(0)) == 24


def test_what_a_callback_does_is_resumed(schedule, tmp_path):
    def callback(opt):
        if opt.result.iterations == 1:
            opt.inject([[0.3, 0.3]])
        return opt.result.iterations >= 3

    straight = gcmc().optimize(Function(), callback=callback)
    killed(gcmc(), tmp_path, 4, callback=callback)
    killed(gcmc(), tmp_path, 5, callback=callback)
    gcmc().optimize(Function(), callback=callback, run_dir=tmp_path)
    assert_same(gcmc().optimize(Function(0), callback=callback, run_dir=tmp_path), straight)
    assert gcmc().optimize(Function(), run_dir=tmp_path).result.evaluations == 16


def test_a_subclass_keeps_its_class_and_its_state(schedule, tmp_path):
    class Counting(GCMC):
        def tell(self, X, values):
            self.tells = getattr(self, "tells", 0) + 1
            super().tell(X, values)

    def make():
        opt = Counting([1.0, 2.0], 0.5, seed=0, max_evaluations=16)
        opt.show = print  # which no file can hold
        return opt

    killed(make(), tmp_path, 10)
    opt = make().optimize(Function(), run_dir=tmp_path)
    assert (type(opt), opt.tells, opt.show) == (Counting, 4, print)


def test_load_opens_a_run_while_it_goes_on_and_can_add_to_it(schedule, tmp_path):
    seen = []

    def look(x):
        seen.append((gcmc_opt.load(tmp_path), len(table(tmp_path))))
        return x @ x

    MAKERS["Tuner"](seed=None, max_evaluations=4).optimize(Function(returns=look), run_dir=tmp_path)
    assert [(len(tuner.trials), rows) for tuner, rows in seen] == [(i, i) for i in range(4)]
    tuner = gcmc_opt.load(tmp_path)
    tuner.inject([[0.0, 0.0]])
    tuner.max_evaluations = 5
    assert tuner.optimize(Function(returns=look), run_dir=tmp_path).result.fbest == 0


def injected():
    opt = gcmc()
    opt.inject([[0.0, 0.0]], [1.0])
    return opt


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (MAKERS["GradientES"], {}, "the optimizer was GCMC, and is now GradientES"),
        (lambda: GCMC([1, 2, 3], 0.5, seed=0), {}, "the dimension was 2, and is now 3"),
        (lambda: GCMC([1, 3], 0.5, seed=0), {}, r"x0 was \[1, 2\], and is now \[1, 3\]"),
        (lambda: gcmc(seed=1), {}, "seed was 0, and is now 1"),
        (lambda: gcmc(maximize=True), {}, "maximize was its default, and is now True"),
        (lambda: gcmc(bounds=(0, None)), {}, "bounds was"),
        (gcmc, {"constraints": np.sum}, "constraints was not given"),
        (gcmc, {"args": (np.arange(3),)}, "args"),
        (injected, {}, "other injected"),
    ],
)
def test_a_folder_of_another_problem_is_refused_and_left(make, options, cause, tmp_path):
    killed(gcmc(), tmp_path, 6)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"{tmp_path.name}.*another problem: .*{cause}"):
        make().optimize(Function(0), run_dir=tmp_path, **options)
    assert contents(tmp_path) == before


def test_the_same_problem_may_be_spelt_otherwise(tmp_path):
    killed(gcmc(), tmp_path, 6)
    opt = GCMC(np.array([1, 2]), sigma0=np.float32(0.5), seed=0, restarts=0, max_evaluations=16)
    assert_same(opt.optimize(Function(10), run_dir=str(tmp_path)), gcmc().optimize(Function()))


def test_another_space_is_refused(tmp_path):
    Tuner({"t": Real(0, 1)}, max_evaluations=1).optimize(len, run_dir=tmp_path)
    with pytest.raises(ValueError, match=r"space was {'t': Real\(0, 1\)}, .* Real\(0, 2\)"):
        Tuner({"t": Real(0, 2)}).optimize(len, run_dir=tmp_path)


def test_another_function_gets_one_warning(tmp_path):
    killed(gcmc(), tmp_path, 6)
    with pytest.warns(UserWarning, match="was f, and is now sum") as caught:
        gcmc().optimize(np.sum, run_dir=tmp_path)
    assert caught[0].filename == __file__
    gcmc().optimize(np.sum, run_dir=tmp_path)


@pytest.mark.parametrize(
    "call",
    [
        lambda k: ((lambda x: k * x @ x), {}),
        lambda k: ((lambda x, c: c["k"] * x @ x), {"args": ({"k": k},)}),
        lambda k: ((lambda x, name: x @ x), {"args": (Path(f"{k}.dat"),)}),
        lambda k: (np.sum, {"constraints": lambda x: x[0] - k}),
    ],
    ids=["closure", "dict", "path", "constraints"],
)
def test_a_change_in_what_f_reads_gets_a_warning(call, tmp_path):
    for k in 1, 1:
        gcmc().optimize(call(k)[0], run_dir=tmp_path, **call(k)[1])
    with pytest.warns(UserWarning, match="what it reads has changed"):
        gcmc().optimize(call(9)[0], run_dir=tmp_path, **call(9)[1])


def test_points_that_were_added_to_an_outdated_optimizer_are_not_dropped(tmp_path):
    stale = gcmc(max_evaluations=8).optimize(Function(), run_dir=tmp_path)
    gcmc().optimize(Function(), run_dir=tmp_path)
    stale.inject([[0.0, 0.0]], [-1])
    with pytest.raises(ValueError, match="has moved on"):
        stale.optimize(Function(), run_dir=tmp_path)
    assert stale.result.fbest == -1


def test_a_folder_of_nothing_but_failures_says_so(tmp_path):
    gcmc().optimize(Function(returns=lambda x: math.nan), run_dir=tmp_path, iterations=1)
    with pytest.warns(RuntimeWarning, match="all 4 evaluations .* have failed"):
        gcmc().optimize(Function(), run_dir=tmp_path)


def test_foreign_busy_and_newer_folders_are_refused(tmp_path):
    def intrude(x):
        before = contents(tmp_path / "busy")
        with pytest.raises(ValueError, match=r"another process is writing to .*busy"):
            gcmc().optimize(intrude, run_dir=tmp_path / "busy")
        assert contents(tmp_path / "busy") == before
        return 0

    gcmc().optimize(intrude, run_dir=tmp_path / "busy", iterations=1)
    (tmp_path / "busy/run.json").write_text('{"format": 2}')
    (tmp_path / "trials.csv").write_text("mine")
    for folder, cause in (".", "something else"), ("trials.csv", "is a file"), ("busy", "upgrade"):
        with pytest.raises(ValueError, match=cause):
            gcmc().optimize(np.sum, run_dir=tmp_path / folder)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["busy", "trials.csv"]


@pytest.mark.parametrize("room", [1500, 2000, 2500])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_full_disk_shows_before_a_job_starts(room, asynchronous, tmp_path, monkeypatch):
    write = journal.Journal._write

    def limited(self, position, data):
        write(self, position, data[: max(0, room - position)])
        if position + len(data) > room:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "_write", limited)
        with pytest.raises(OSError, match=f"No space left.*{tmp_path.name}"):
            gcmc().optimize(first := Function(), run_dir=tmp_path, asynchronous=asynchronous)
    resumed = gcmc().optimize(second := Function(), run_dir=tmp_path, asynchronous=asynchronous)
    assert 0 < len(first.calls) == 16 - len(second.calls)
    assert_same(resumed, gcmc().optimize(Function(), asynchronous=asynchronous))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_result_that_could_not_be_written_is_saved_by_the_next_call(
    asynchronous, tmp_path, monkeypatch
):
    def sync(descriptor):
        if len(f.calls) == 6:
            raise OSError(errno.EIO, "Input/output error")

    opt, f = gcmc(), Function()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match="Input/output"):
            opt.optimize(f, run_dir=tmp_path, asynchronous=asynchronous)
    opt.optimize(f, run_dir=tmp_path, asynchronous=asynchronous)
    np.testing.assert_array_equal(table(tmp_path)[["x[0]", "x[1]"]], f.calls)
    assert opt.result.evaluations == len(f.calls) == 16


@pytest.mark.parametrize("during_the_run", [False, True])
def test_a_table_that_was_edited_is_kept_beside_the_true_one(during_the_run, tmp_path):
    def edit(opt=None):
        if opt is None or opt.result.iterations == 2:
            (tmp_path / "trials.csv").write_text("my notes\n")

    killed(gcmc(), tmp_path, 6)
    callback = edit if during_the_run else edit()
    with pytest.warns(UserWarning, match="trials-edited-1.csv"):
        gcmc().optimize(Function(10), run_dir=tmp_path, callback=callback)
    assert len(table(tmp_path)) == 16
    assert (tmp_path / "trials-edited-1.csv").read_text() == "my notes\n"


@pytest.mark.parametrize("name", ["GCMC", "Tuner"])
@pytest.mark.parametrize("cause", ["another machine", "no checkpoint"])
def test_results_are_kept_where_the_steps_cannot_be_repeated(name, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "CHECKPOINT_SHARE", 1e-9)
    f, log = Function(), tmp_path / "journal.jsonl"
    killed(MAKERS[name](), tmp_path, 7, f)
    if cause == "no checkpoint":
        (tmp_path / "checkpoint.npz").unlink()
    else:
        log.write_bytes(log.read_bytes().replace(b'"check":', b'"check":1'))
    f.allowed = math.inf
    with pytest.warns(UserWarning, match="results are kept"):
        result = MAKERS[name]().optimize(f, run_dir=tmp_path).result
    assert result.evaluations == len(f.calls) == table(tmp_path)["trial"].nunique()
    assert result.fbest == min(map(f.returns, f.calls))


def test_names_and_choices_stay_text_and_come_back(tmp_path):
    def make():
        values = ["=1+1", "007", "3/4", "'a", 'größe, "neu"\n', None, 5, (1, 2), abs]
        return Tuner({"@c": Choice(values), "value": Integer(1, 1)}, seed=0)

    killed(make(), tmp_path, 4, Function(returns=len))
    tuner = make().optimize(Function(5, len), run_dir=tmp_path)
    with open(tmp_path / "trials.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:4] == ["trial", "'@c", "value", "value_"]
    guarded = {"'=1+1", "'007", "'3/4", "''a", 'größe, "neu"\n', "None", "5", "(1, 2)", "abs"}
    assert {row["'@c"] for row in rows} == guarded
    for source in tmp_path / "trials.csv", pd.read_csv(tmp_path / "trials.csv"):
        (new := make()).inject(source)
        assert new.trials == tuner.trials


@pytest.mark.parametrize("name", ["GCMC", "Tuner"])
def test_the_stored_sample_opens_whole_and_goes_on(name, tmp_path):
    """It was killed after six jobs, and its journal is ahead of its checkpoint."""
    shutil.copytree(SAMPLES / f"run-dir-{name.lower()}-v1", tmp_path, dirs_exist_ok=True)
    before = table(tmp_path)
    with warnings.catch_warnings():  # on another kind of machine, or with another Python
        warnings.filterwarnings("ignore", "the last steps|the function of")
        opt = MAKERS[name]().optimize(f := Function(), run_dir=tmp_path)
    assert opt.result.evaluations == 6 + len(f.calls) == len(table(tmp_path))
    assert table(tmp_path)[:6].equals(before)
    assert opt.result.fbest == table(tmp_path)["value"].min()
