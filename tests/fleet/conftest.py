import functools

import pytest

from harness.azurite import Azurite
from harness.seaweed import Seaweed
from harness.stores import Store

from .site import Fleet, start_app


@pytest.fixture(scope="module")
def seaweed(module_servers):
    return Seaweed(module_servers)


@pytest.fixture(scope="module")
def moto(module_servers):
    return Store(module_servers, "moto")


@pytest.fixture(scope="module")
def azurite(module_servers):
    return Azurite(module_servers)


@pytest.fixture(scope="module")
def tus_app(module_servers):
    return start_app(module_servers)


@pytest.fixture
def fleet_with(servers, seaweed, tus_app):
    return functools.partial(Fleet, servers, seaweed, tus_app)
