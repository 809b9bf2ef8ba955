"""An exception or Ctrl-C keeps every finished job, and leaves an optimizer that works."""

import copy
import itertools
import signal
import sys
import time
from collections import Counter

import numpy as np
import pytest

from gcmc_opt import GCMC, BernoulliES, GradientES, Real, Tuner
from gcmc_opt._workers import Pool
from gcmc_opt.core import runnable

MAKERS = {
    "GCMC": lambda: GCMC([1.0, 2.0], 0.5, seed=0),
    "GradientES": lambda: GradientES([1.0, 2.0], 0.1, directions=2, seed=0),
    "BernoulliES": lambda: BernoulliES([0.5] * 2, popsize=4, seed=0),
    "Tuner": lambda: Tuner(Real(-1, 2, shape=2), seed=0),
}
each = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def f(x):
    return float((x - 0.25) @ (x - 0.25))


class Tripwire:
    """Calls `action` when a `tell` first reaches a given line of the package, and lists lines."""

    def __init__(self, opt, line=None, action=None):
        self.opt, self.line, self.action, self.lines = opt, line, action, {}

    def __enter__(self):
        self.opt.tell = self.tell
        return self

    def __exit__(self, *_):
        del self.opt.tell

    def tell(self, *args, **options):
        before = sys.gettrace()
        sys.settrace(self.trace)
        try:
            type(self.opt).tell(self.opt, *args, **options)
        finally:
            sys.settrace(before)

    def trace(self, frame, event, _):
        name = frame.f_code.co_filename
        # No signal can come between the lines that hold signals back.
        if "gcmc_opt" not in name or name.endswith("interrupts.py"):
            return None
        if event == "line" and (line := (name, frame.f_lineno)) not in self.lines:
            self.lines[line] = None
            if line == self.line:
                self.action()
        return self.trace


def interrupted_at_every_line(start, action, **options):
    """For each line of `tell`: an optimizer that was interrupted there, and its calls of f."""
    with Tripwire(probe := copy.deepcopy(start)) as wire:
        probe.optimize(f, **options)
    assert len(wire.lines) > 100
    for line in wire.lines:
        opt, calls = copy.deepcopy(start), []
        with Tripwire(opt, line, action), pytest.raises(KeyboardInterrupt):
            opt.optimize(lambda x, calls=calls: calls.append(f(x)) or calls[-1], **options)
        yield line, opt, calls


def warmed_up(make, asynchronous):
    """An optimizer under way, with a budget for one more generation or two."""
    opt = make()
    opt.max_evaluations = 4 if isinstance(opt, Tuner) else 12
    opt.optimize(f, asynchronous=asynchronous)
    opt.max_evaluations += 1 if isinstance(opt, Tuner) else 4
    return opt


@each
@pytest.mark.parametrize("asynchronous", [False, True])
def test_ctrl_c_at_any_line_of_tell_changes_no_bit(make, asynchronous):
    def ctrl_c():
        signal.raise_signal(signal.SIGINT)

    start = warmed_up(make, asynchronous)
    straight = copy.deepcopy(start).optimize(f, asynchronous=asynchronous)
    expected = tuple(straight.result), straight.ask(1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for line, opt, _ in interrupted_at_every_line(start, ctrl_c, asynchronous=asynchronous):
            opt.optimize(f, asynchronous=asynchronous)
            np.testing.assert_equal((tuple(opt.result), opt.ask(1)), expected, str(line))
    finally:
        signal.signal(signal.SIGINT, before)


@each
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_exception_at_any_line_of_tell_loses_no_job(make, asynchronous):
    def fail():
        raise KeyboardInterrupt

    start = warmed_up(make, asynchronous)
    for line, opt, calls in interrupted_at_every_line(start, fail, asynchronous=asynchronous):
        opt.max_evaluations += 1 if isinstance(opt, Tuner) else 12
        opt.optimize(lambda x, c=calls: c.append(f(x)) or c[-1], asynchronous=asynchronous)
        assert opt.result.evaluations == start.result.evaluations + len(calls), line
        assert opt.result.fbest == min(start.result.fbest, *calls), line
        assert list(opt.stop()) == ["max_evaluations"], line
        if isinstance(opt, Tuner):
            assert (len(opt.trials), opt.pending) == (opt.result.evaluations, []), line


@pytest.mark.parametrize("name", ["GCMC", "Tuner"])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_exception_on_a_worker_keeps_the_jobs_that_had_finished(name, asynchronous, tmp_path):
    opt = GCMC([1.0, 2.0], 0.5, popsize=8, seed=0) if name == "GCMC" else MAKERS[name]()
    opt.max_evaluations = 8
    first = copy.deepcopy(opt).ask(1 if asynchronous or name == "Tuner" else None)[0]
    done, raised = tmp_path / "done", tmp_path / "raised"

    def fragile(x):
        if np.array_equal(x, first) and not raised.exists():
            while not (tmp_path / "kept").exists():
                time.sleep(0.01)
            raised.touch()
            raise OSError("licence server")
        with open(done, "a") as log:
            log.write(f"{x.tolist()}\n")
        return f(x)

    # The first job raises once all the others that can be run beside it have been kept.
    others, kept = 1 if name == "Tuner" and not asynchronous else 7, itertools.count(1)
    settle = opt._trials.settle_widths

    def watched(told):
        settle(told)
        if sys._getframe(1).f_code.co_name == "finish" and next(kept) == others:
            (tmp_path / "kept").touch()

    opt._trials.settle_widths = watched
    with pytest.raises(OSError, match="licence server"):
        opt.optimize(fragile, workers=2, asynchronous=asynchronous)
    del opt._trials.settle_widths
    assert len(done.read_text().splitlines()) == others
    opt.optimize(fragile, asynchronous=asynchronous)
    calls = Counter(done.read_text().splitlines())
    assert (opt.result.evaluations, calls.total(), len(calls)) == (8, 8, 8)
    assert str(first.tolist()) in calls


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("second", [False, True])
@each
def test_the_point_at_which_f_raised_is_tried_again(make, first, second):
    opt, seen = make(), []
    opt.max_evaluations = 12

    def fragile(x):
        seen.append(x)
        return f(x) + 0 // (len(seen) - 6)

    with pytest.raises(ZeroDivisionError):
        opt.optimize(fragile, asynchronous=first)
    opt.optimize(fragile, asynchronous=second)
    np.testing.assert_array_equal(seen[6], seen[5])
    assert opt.result.evaluations == len(seen) - 1 <= 12


def test_optimize_calls_a_subclasss_own_ask_and_tell():
    class Rounding(GCMC):
        def ask(self, n=None):
            return super().ask(n).round(1)

    class Negated(Tuner):
        def tell(self, points, values):
            super().tell(points, -np.asarray(values))

    seen = []
    Rounding([1.0, 2.0], 0.5, seed=0).optimize(lambda x: seen.append(x) or f(x), iterations=2)
    np.testing.assert_array_equal(seen, np.round(seen, 1))
    tuner = Negated(Real(1, 2), max_evaluations=4, seed=0).optimize(lambda x: x)
    assert [row["value"] for row in tuner.trials] == [-row["x"] for row in tuner.trials]


class Eager(Pool):
    """Three workers in this process, whose jobs have all finished before the first is seen."""

    size = 3

    def __init__(self, setup, *_, **__):
        self.work, self.arrived = setup(), []

    def stream(self, next_task, label):
        self.next_task = next_task
        return self

    def __iter__(self):
        while True:
            while len(self.arrived) < self.size and (found := self.next_task()):
                self.arrived.append((found[0], self.work(None, found[1])))
            if not self.arrived:
                return
            yield self.arrived.pop(0)

    def close(self):
        arrived, self.arrived = self.arrived, []
        return arrived

    _map = _stream = _close = None


def test_results_that_had_arrived_are_kept_when_the_callback_raises(monkeypatch):
    monkeypatch.setattr(runnable, "open_pool", Eager)
    tuner = MAKERS["Tuner"]()
    with pytest.raises(ZeroDivisionError):
        tuner.optimize(f, workers=3, asynchronous=True, callback=lambda _: 1 / 0)
    assert (len(tuner.trials), tuner.pending) == (3, [])


def test_the_tuners_generations_keep_to_the_budget_also_after_it_was_lowered(monkeypatch):
    monkeypatch.setattr(runnable, "open_pool", Eager)
    tuner = Tuner(Real(-1, 2, shape=2), max_evaluations=4, seed=0).optimize(f, workers=3)
    assert tuner.result.evaluations == len(tuner.records) == 4
    tuner.max_evaluations = 7
    with pytest.raises(ZeroDivisionError):
        tuner.optimize(lambda x: 1 / 0, workers=3)
    tuner.max_evaluations = 5
    assert tuner.optimize(f).result.evaluations == 5
