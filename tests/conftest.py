import os

# Before NumPy loads: the tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than these runs do."""
    monkeypatch.setattr("gcmc_opt.training.running.run.Run.plot", lambda run: None)
