"""`max_body` and `require_length`, in every mode and framing."""

import pytest

from harness import FORM_HEADERS, KIB, MIB, chunked, file, form, request_bytes, wait_until
from harness.samples import MODES, payload, progress, route_for_each_mode, summary

LIMIT = MIB

each_mode = pytest.mark.parametrize("mode", MODES)
each_framing = pytest.mark.parametrize("framing", ["length", "chunked"])


@pytest.fixture(scope="module")
def limited(module_servers, app):
    return module_servers.gateway(app, route_for_each_mode(f"max_body = {LIMIT}"))


def form_of_size(size):
    content = payload(size - len(form(file("file", "a.bin", b""))))
    return form(file("file", "a.bin", content)), content


@each_mode
@each_framing
def test_body_of_exactly_the_limit_passes(limited, mode, framing):
    body = payload(LIMIT)
    response = limited.request("POST", f"/{mode}/body", body=body, framing=framing)
    assert (response.status, response.json()) == (200, summary(body))


@each_mode
@each_framing
def test_body_one_byte_over_is_refused_and_never_completes(limited, app, tag, mode, framing):
    target = f"/{mode}/body?tag={tag}"
    response = limited.request("POST", target, body=payload(LIMIT + 1), framing=framing)
    assert response.refusal == (413, "body_too_large")

    def settled():
        # Read once, since an app that is late goes from "unseen" to "started".
        state = progress(app, tag)
        return state != "started" and state

    state = wait_until(settled, "the app to give up on the request")
    streamed = (mode, framing) == ("stream", "chunked")
    assert state in (("unseen", "aborted") if streamed else ("unseen",))


@each_mode
@each_framing
def test_multipart_framing_counts_against_the_limit(limited, mode, framing):
    fits, content = form_of_size(LIMIT)
    over, _ = form_of_size(LIMIT + 1)
    accepted = limited.request("POST", f"/{mode}/file", FORM_HEADERS, fits, framing=framing)
    refused = limited.request("POST", f"/{mode}/file", FORM_HEADERS, over, framing=framing)
    assert accepted.json() == summary(content)
    assert refused.refusal == (413, "body_too_large")


@each_mode
def test_small_multipart_body_sent_chunked_is_accepted(limited, mode):
    head = request_bytes("POST", f"/{mode}/file", FORM_HEADERS | {"Transfer-Encoding": "chunked"})
    with limited.connect() as client:
        client.send(head + chunked(form(file("file", "a.txt", b"small")), size=7))
        assert client.response().json() == summary(b"small")


@each_mode
@each_framing
def test_empty_body_passes(limited, mode, framing):
    response = limited.request("POST", f"/{mode}/body", body=b"", framing=framing)
    assert response.json() == summary(b"")


def test_refusal_is_a_problem_document(limited):
    response = limited.request("POST", "/stream/body", {"Content-Length": LIMIT + 1})
    problem = response.json()
    assert response.headers["content-type"] == "application/problem+json"
    assert (problem["status"], problem["code"], problem["limit"]) == (413, "body_too_large", LIMIT)
    assert problem["title"]
    assert problem["detail"]


def test_default_limit_is_one_mebibyte(gateway):
    assert gateway.request("POST", "/", body=bytes(MIB)).status == 200
    assert gateway.request("POST", "/", body=bytes(MIB + 1)).status == 413


@pytest.mark.parametrize("method", ["GET", "PUT", "PATCH", "DELETE", "OPTIONS"])
@each_framing
def test_limit_holds_for_any_method(servers, upstream, method, framing):
    gateway = servers.gateway(upstream, "[defaults]\nmax_body = 10")
    response = gateway.request(method, "/", body=bytes(11), framing=framing)
    assert response.refusal == (413, "body_too_large")
    assert upstream.completed == []


def test_declared_oversize_is_refused_before_the_app_is_contacted(gateway, upstream):
    response = gateway.request("POST", "/", {"Content-Length": 10**15})
    assert response.refusal == (413, "body_too_large")
    assert upstream.requests == []


def test_streamed_body_that_goes_over_aborts_the_upstream_connection(servers, upstream):
    gateway = servers.gateway(upstream, '[defaults]\nmax_body = "256KiB"')
    with gateway.connect() as client:
        client.send(request_bytes("POST", "/", {"Transfer-Encoding": "chunked"}))
        client.send(chunked(bytes(256 * KIB), end=False))
        [request] = wait_until(lambda: upstream.requests, "the head to reach the app")
        client.send(chunked(b"x"))
        assert client.response().refusal == (413, "body_too_large")
    wait_until(lambda: request.connection in upstream.closed, "the app's connection to close")
    assert request.body is None


def test_zero_limit_allows_only_requests_without_a_body(servers, upstream):
    gateway = servers.gateway(upstream, "[defaults]\nmax_body = 0")
    assert gateway.request("POST", "/", body=b"").status == 200
    assert gateway.request("POST", "/", body=b"x").status == 413


def test_unlimited_lifts_the_limit(servers, upstream):
    gateway = servers.gateway(upstream, '[defaults]\nmax_body = "unlimited"')
    assert gateway.request("POST", "/", body=bytes(3 * MIB)).status == 200


def test_require_length_refuses_only_bodies_of_undeclared_length(servers, upstream):
    gateway = servers.gateway(upstream, "[defaults]\nrequire_length = true")
    refused = gateway.request("POST", "/chunked", body=b"x", framing="chunked")
    assert refused.refusal == (411, "length_required")
    assert gateway.request("POST", "/declared", body=b"x").status == 200
    assert gateway.request("GET", "/none").status == 200
    assert [request.target for request in upstream.requests] == ["/declared", "/none"]
