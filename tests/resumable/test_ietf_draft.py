"""Clients of the IETF's draft for resumable uploads, which the gateway does not speak."""

import pytest

from .clients import run_tus_js
from .tus import config

FRAGMENTS = [
    {"Upload-Complete": "?0"},
    {"Upload-Incomplete": "?1"},
    {"Upload-Complete": "?1", "Upload-Offset": 5},
]


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH"])
@pytest.mark.parametrize("headers", FRAGMENTS, ids=str)
def test_fragment_is_refused_with_a_pointer_to_tus(route, method, headers):
    response = route.gateway.request(method, route.path, headers, b"a third")
    assert response.refusal == (412, "version_not_supported")
    assert "tus 1.0.0" in response.json()["detail"]


@pytest.mark.parametrize(("path", "is_complete"), [("/files/a", "?1"), ("/elsewhere", "?0")])
def test_whole_file_or_another_route_is_left_to_the_app(servers, path, is_complete):
    gateway = servers.gateway(servers.upstream(), config())
    assert gateway.request("POST", path, {"Upload-Complete": is_complete}, b"hello").status == 200


def test_real_draft_client_stops_at_its_first_request(route, source):
    outcome = run_tus_js(route.gateway.url + route.path, source, protocol="ietf-draft-05")
    assert (outcome["done"], outcome["responses"]) == (False, [["POST", 412]])
