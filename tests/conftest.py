import pytest

from harness import Servers


@pytest.fixture
def servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="module")
def module_servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="session")
def session_servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="session", autouse=True)
def _no_http_proxy():
    """Keep HTTP clients on loopback even where the environment names a proxy."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("no_proxy", "NO_PROXY"):
            patch.setenv(name, "127.0.0.1,localhost")
        yield


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Start the files with slow tests first, so that the other workers are busy meanwhile."""
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow_files)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Show what the gateways logged during a failed test, and fail any test on a panic."""
    try:
        result = yield
    finally:
        log = "".join(gateway.unread_log() for gateway in Servers.gateways)
        item.add_report_section("call", "gateway log", log[-4000:])
    assert "panicked at" not in log, "the gateway panicked"
    return result
