import pytest

from gcmc_opt._workers import open_pool
from tests.workers.callers import caller


@pytest.fixture(scope="module")
def pool():
    with open_pool(caller, 2) as pool:
        yield pool
