import pytest

from harness import Servers
from harness.clamd import Clamd


@pytest.fixture(scope="package")
def clamd():
    with Servers() as servers:
        yield Clamd(servers)
