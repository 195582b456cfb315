import functools

import pytest

from .site import Fleet, start_app


@pytest.fixture(scope="module")
def tus_app(module_servers):
    return start_app(module_servers)


@pytest.fixture
def fleet_with(servers, seaweed, tus_app):
    return functools.partial(Fleet, servers, seaweed, tus_app)
