import pytest

from gcmc_opt.comparison import drawing


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(drawing, "draw", lambda *args, **kwargs: None)
