"""Checkpoints that releases wrote. Add samples for a new version, and never remake old ones."""

import json
from pathlib import Path

import numpy as np
import pytest

import gcmc_opt
from gcmc_opt import GCMC
from gcmc_opt._support import archive, stored
from gcmc_opt.core import serialization
from tests.optimizers.test_contract import MAKERS, advance

SAMPLES = Path(__file__).parent.parent / "samples"
BOUNDS = [0, -np.inf, 0.5, -2], [1.5, 3, 0.5, 0.25]
RECORDED = {
    name: record
    for path in sorted(SAMPLES.glob("optimizer-results-*.json"))
    for name, record in json.loads(path.read_text()).items()
}


def f(X):
    return np.abs(X - 0.25).sum(axis=-1)


def test_every_version_has_samples_with_records():
    files = {path.name for path in SAMPLES.glob("optimizer-*.npz")} - {"optimizer-rows-v1.npz"}
    assert files == set(RECORDED)
    versions = {int(name.removesuffix(".npz").rsplit("-v")[-1]) for name in files}
    assert versions == set(range(1, serialization.VERSION + 1))


@pytest.mark.parametrize("name", RECORDED)
def test_a_sample_opens_whole(name, tmp_path):
    """Beside it lies what its release said of it."""
    record, opt = RECORDED[name], gcmc_opt.load(SAMPLES / name)
    opt.save(tmp_path / "again.npz")
    for twin in opt, gcmc_opt.load(tmp_path / "again.npz"):
        assert (type(twin).__name__, twin.popsize) == (record["class"], record["popsize"])
        # Releases gave the mean as xfavorite, which with residuals was not the fit.
        for field, value in twin.result._replace(xfavorite=twin.mean)._asdict().items():
            np.testing.assert_equal(value, record["result"][field], err_msg=field)
        if record["out"] is not None:
            np.testing.assert_array_equal(twin.ask(), record["out"])


@pytest.mark.parametrize("name", RECORDED)
def test_the_search_goes_on_from_a_sample(name):
    opt = gcmc_opt.load(SAMPLES / name)
    sign, start, counted = -1 if opt.maximize else 1, opt.mean, opt.result.evaluations
    opt.max_evaluations = None
    singles = RECORDED[name].get("singles")  # rows of ask(n) that were out
    for generation in range(300):
        X = np.array(singles) if singles and not generation else opt.ask()
        if "residuals" in name:
            opt.tell(X, residuals=X - 0.25)
        else:
            opt.tell(X, sign * f(X), X[:, 0] - X[:, 1] if "constraints" in name else None)
        counted += len(X)
    assert opt.result.evaluations == counted
    if isinstance(opt, GCMC):
        least = f(np.clip(0.25, *BOUNDS)) if "bounds" in name else 0.5 * ("integers" in name)
        least += "lattice" in name
        assert sign * opt.result.fbest < least + 1e-3
    elif "bernoulli" in name:
        assert (opt.mean < 0.2).all()
    else:
        assert f(opt.mean) < f(start)


@pytest.mark.parametrize("name", ["v1", "constraints-v3", "constraints-v4"])
def test_values_from_before_an_exception_are_not_paid_for_again(name):
    name, calls = f"optimizer-gcmc-interrupted-{name}.npz", []
    opt, g = gcmc_opt.load(SAMPLES / name), (lambda x: x[0] - x[1]) if "constr" in name else None
    X = opt.ask()
    opt.optimize(lambda x: calls.append(x) or f(x), constraints=g, iterations=1)
    np.testing.assert_array_equal(calls, X[RECORDED[name].get("held", 3) :])


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_every_attribute_is_stored(make):
    def check(value):
        if isinstance(value, list):
            for item in value:
                check(item)
        elif isinstance(value, dict):
            check(list(value.values()))
        elif isinstance(value, stored.Stored):
            declared = set(stored.fields(value.record))
            assert set(vars(value)) - {"_index", "_seen"} == declared  # those are built anew
            check(list(vars(value).values()))

    opt = advance(make(seed=0), 12)
    opt.ask(3)
    check(opt)


@pytest.mark.parametrize("part", ["core", "optimizers", "space", "tuning"])
def test_the_stored_fields_are_those_of_this_version(part):
    """If this fails, raise the version, add a migration, and write new lists beside the old."""
    listed = json.loads((SAMPLES / f"fields-v{serialization.VERSION}/{part}.json").read_text())
    assert own_fields(part) == listed


def own_fields(part):
    """Each stored class of a part of the package, with the fields that it declares itself."""
    return {
        name: [
            field.lstrip("_")
            for field in stored.fields(name)
            if any(
                field in vars(base).get("__annotations__", {})
                for base in kind.__mro__
                if base.__module__.startswith(f"gcmc_opt.{part}.")
            )
        ]
        for name, kind in sorted(stored.CLASSES.items())
        if any(base.__module__.startswith(f"gcmc_opt.{part}.") for base in kind.__mro__)
    }


class Counting(GCMC):
    def __init__(self, *args, note=None, **options):
        super().__init__(*args, **options)
        self.note, self.tells = note, 0

    def tell(self, X, values):
        self.tells += 1
        super().tell(X, values)


def test_a_subclass_comes_back_as_itself(tmp_path):
    Counting([1, 2], 1, note="a", seed=0).optimize(f, iterations=3).save(tmp_path / "opt.npz")
    opt = gcmc_opt.load(tmp_path / "opt.npz").optimize(f, iterations=2)
    assert (type(opt), opt.note, opt.tells) == (Counting, "a", 5)


def test_a_subclass_that_cannot_come_back_says_so(tmp_path, monkeypatch):
    with pytest.warns(UserWarning, match="cannot hold note of Counting"):
        Counting([1, 2], 1, note=print).save(tmp_path / "lossy.npz")
    with pytest.warns(UserWarning, match="Counting, but note could not be saved"):
        assert type(gcmc_opt.load(tmp_path / "lossy.npz")) is GCMC
    Counting([1, 2], 1).save(tmp_path / "opt.npz")
    monkeypatch.setattr(Counting, "__module__", "elsewhere")
    with pytest.warns(UserWarning, match="Counting, but that class is not imported"):
        assert type(gcmc_opt.load(tmp_path / "opt.npz")) is GCMC


def test_a_field_of_the_wrong_type_is_named(tmp_path):
    tree = serialization.to_tree(GCMC([1, 2], 1))
    tree["optimizer"]["state"]["popsize"] = "5"
    archive.write_archive(tmp_path / "odd.npz", "optimizer", serialization.VERSION, tree)
    with pytest.raises(ValueError, match=r"odd\.npz is damaged.*GCMC\.popsize holds a str"):
        gcmc_opt.load(tmp_path / "odd.npz")


def test_other_files_are_refused_with_their_name_and_the_cause(tmp_path):
    good = (SAMPLES / "optimizer-gcmc-v1.npz").read_bytes()
    (tmp_path / "cut.npz").write_bytes(good[: len(good) // 2])
    np.savez(tmp_path / "foreign.npz", x=[1])
    archive.write_archive(tmp_path / "newer.npz", "optimizer", serialization.VERSION + 1, {})
    archive.write_archive(tmp_path / "hollow.npz", "optimizer", 1, {"version": 1, "optimizer": {}})
    for path, cause in [
        (tmp_path / "cut.npz", "cut"),
        (tmp_path / "foreign.npz", "gcmc-opt"),
        (tmp_path / "newer.npz", "upgrade"),
        (tmp_path / "hollow.npz", "damaged"),
        (SAMPLES / "policy-linear-v1.npz", "policy"),
    ]:
        with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
            gcmc_opt.load(path)
