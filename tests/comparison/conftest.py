import pytest

from gcmc_opt.training.outputs import plots


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(plots, "draw", lambda *args, **kwargs: None)
