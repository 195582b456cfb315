"""A background task that raises costs no other request, and is still reported."""

import pytest

from harness import wait_until


@pytest.mark.parametrize("http", ["httptools", "h11"])
def test_next_post_on_the_connection_is_answered(servers, http):
    env = {"WITH_SENTRY": "1"}
    app = servers.app("apps.failing", middleware=True, args=["--http", http], env=env)
    with servers.gateway(app).connect() as client:
        assert client.request("POST", "/fails-later", body=b"").status == 200
        assert client.request("POST", "/next", body=b"").status == 200
    wait_until(lambda: app.request("GET", "/reported").json()["handler"], "the app's handler")
    assert app.request("GET", "/reported").json() == {
        "sentry": ["too late"],
        "handler": ["too late"],
    }
    assert "ERROR:    Exception in ASGI application" in app.log
    assert app.log.count("RuntimeError: too late") == 1


def test_with_no_gateway_the_error_reaches_the_server(servers):
    app = servers.app("apps.failing", middleware=True)
    with app.connect() as client:
        assert client.request("POST", "/fails-later", body=b"").status == 200
        assert app.request("POST", "/next", body=b"").status == 200
        assert client.read_to_close() == b""
    assert "Exception in ASGI application\n" in app.log
