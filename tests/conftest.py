import matplotlib
import pytest
from hypothesis import settings

from tests.fish import simulated_fish

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def fish():
    return simulated_fish()
