import functools

import pytest

from harness.stores import isolated


@pytest.fixture(scope="session")
def app_of(session_servers):
    """An app with the middleware of this version. The gateway makes the secret, in the spool."""

    @functools.cache
    def start(version, name="apps.resumable"):
        env = {"PYTHONPATH": version.python_path()}
        with isolated():
            return session_servers.app(name, middleware=True, env=env)

    return start
