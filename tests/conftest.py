import os

import pytest

import contin
from contin.core.compiling.cache import compile_missing

os.environ["MPLBACKEND"] = "agg"


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        compile_missing()  # once, and not in every worker


@pytest.fixture(scope="session")
def predators():
    return contin.diagram("competing_predators", a1=(12, 16), at={"a1": 14.5})


@pytest.fixture(scope="session")
def food_plane():
    return contin.diagram("additional_food", alpha=(0.5, 2.5), xi=(0, 10))
