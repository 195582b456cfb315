import pytest

from harness import Servers

from .site import start_app


@pytest.fixture(scope="package")
def package_servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="module", params=["rclone", "moto"])
def store(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="package")
def app(package_servers):
    return start_app(package_servers)


@pytest.fixture(scope="package")
def plain_app(package_servers):
    return start_app(package_servers, middleware=False)
