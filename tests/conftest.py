import gc
import os
import shutil

import pytest

from harness import Servers
from harness.process import ROOT
from harness.shared import keep_stores, shared_store
from harness.user import IS_ROOT

KEEPER = pytest.StashKey[str]()


def pytest_configure(config):
    if IS_ROOT:
        os.umask(0o022)  # The gateway's user must be able to read what the tests write.
    if hasattr(config, "workerinput"):
        config.stash[KEEPER] = config.workerinput["keeper"]
    else:
        servers = Servers()
        config.add_cleanup(servers.close)
        config.stash[KEEPER] = keep_stores(servers)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["keeper"] = node.config.stash[KEEPER]


@pytest.fixture
def servers():
    with Servers() as started:
        yield started


@pytest.fixture
def tmp_path(servers):
    """pytest's own is closed to the gateway's user."""
    return servers.directory()


@pytest.fixture(scope="module")
def module_servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="session")
def session_servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="session")
def rclone(pytestconfig):
    return shared_store(pytestconfig.stash[KEEPER], "rclone")


@pytest.fixture(scope="session")
def moto(pytestconfig):
    return shared_store(pytestconfig.stash[KEEPER], "moto")


@pytest.fixture(scope="session")
def seaweed(pytestconfig):
    return shared_store(pytestconfig.stash[KEEPER], "seaweed")


@pytest.fixture(scope="session")
def azurite(pytestconfig):
    account = shared_store(pytestconfig.stash[KEEPER], "azurite")
    with account.client:
        yield account


@pytest.fixture(scope="session", autouse=True)
def _no_http_proxy():
    """Keep HTTP clients on loopback even where the environment names a proxy."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("no_proxy", "NO_PROXY"):
            patch.setenv(name, "127.0.0.1,localhost")
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_authority(session_servers):
    """Each gateway and HTTP client would otherwise parse all of the system's certificates."""
    folder = session_servers.directory()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSL_CERT_FILE", shutil.copy(ROOT / "tests/harness/authority.pem", folder))
        patch.delenv("SSL_CERT_DIR", raising=False)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and tests last for the whole run, so the garbage collector can ignore them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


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
