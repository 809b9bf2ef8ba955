"""Checkpoints that releases wrote. Add samples for a new version, and never remake old ones."""

from pathlib import Path

import numpy as np
import pytest

import gcmc_opt
from gcmc_opt._support import archive
from gcmc_opt.core import serialization

SAMPLES = Path(__file__).parent.parent / "samples"
NAMES = ["gcmc", "gcmc-diagonal", "gradient-es-sgd", "gradient-es-adam"]


def f(X):
    return np.abs(X - 0.25).sum(axis=1)


@pytest.mark.parametrize("name", NAMES)
def test_version_1_goes_on_as_it_did(name):
    """Each was saved after an ask; beside it lie those rows and the ones that followed."""
    opt = gcmc_opt.load(SAMPLES / f"optimizer-{name}-v1.npz")
    with np.load(SAMPLES / "optimizer-rows-v1.npz") as rows:
        asked, following = rows[name]
    assert opt.result.iterations == 6
    np.testing.assert_array_equal(opt.ask(), asked)
    opt.tell(asked, f(asked))
    np.testing.assert_allclose(opt.ask(), following, rtol=1e-5, atol=1e-7)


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
