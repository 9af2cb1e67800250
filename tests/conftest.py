import os
import random
import zlib

import numpy as np
import pytest

import oselm
from helpers import need
from oselm.tb.simulators import SIMULATORS

BASE_SEED = int(os.environ.get("OSELM_TEST_SEED", "0"))


def pytest_report_header():
    return f"OSELM_TEST_SEED={BASE_SEED}"


@pytest.fixture
def seed(request):
    """Differs from test to test, and is printed with a failure."""
    value = zlib.crc32(f"{BASE_SEED} {request.node.name}".encode())
    print(f"seed {value}, from OSELM_TEST_SEED={BASE_SEED}")
    return value


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def draw(seed):
    """For integers of any width."""
    return random.Random(seed)


@pytest.fixture(params=SIMULATORS)
def simulator(request):
    return need(request.param)


@pytest.fixture(scope="session")
def iris_aa(tmp_path_factory):
    """A design folder. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("iris_aa")
    oselm.design("iris", folder, method="aa")
    return folder


@pytest.fixture(scope="session")
def iris_proven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("iris_proven")
    oselm.design("iris", folder)
    return folder
