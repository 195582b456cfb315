"""Headers that the gateway drops, adds or vets."""

import pytest

from harness.samples import MODES, route_for_each_mode, summary

HOP_BY_HOP = {
    "Connection": "X-Hop",
    "X-Hop": "1",
    "Keep-Alive": "timeout=77",
    "Proxy-Connection": "keep-alive",
    "Upgrade": "other/1",
}
OURS = {"Spoolgate-Signature": "v1=00", "spoolgate-probe": "00", "SPOOLGATE-OTHER": "1"}
CLAIMS = {
    "X-Forwarded-For": "203.0.113.7",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "claimed.test",
    "X-Request-Id": "claimed-id",
}


@pytest.fixture
def trusting(servers, upstream):
    return servers.gateway(upstream, 'trusted_proxies = ["127.0.0.0/8", "192.0.2.0/24"]')


def survivors(sent, received):
    return [name for name, value in sent.items() if value in received.all(name)]


@pytest.mark.parametrize(
    "dropped",
    [HOP_BY_HOP | {"TE": "gzip", "Proxy-Authorization": "Basic eA=="}, OURS],
    ids=["hop-by-hop", "spoolgate"],
)
def test_header_is_dropped_from_requests(gateway, upstream, dropped):
    gateway.request("GET", "/", dropped | {"X-Kept": "1"})
    [request] = upstream.requests
    assert survivors(dropped | {"X-Kept": "1"}, request.headers) == ["X-Kept"]


@pytest.mark.parametrize("dropped", [HOP_BY_HOP, OURS], ids=["hop-by-hop", "spoolgate"])
def test_header_is_dropped_from_responses(gateway, upstream, dropped):
    upstream.script = lambda peer, _: peer.respond(headers=dropped | {"X-Kept": "1"})
    response = gateway.request("GET", "/")
    assert survivors(dropped | {"X-Kept": "1"}, response.headers) == ["X-Kept"]


@pytest.mark.parametrize("name", ["Content-Length", "Host", "X-Forwarded-For"])
def test_connection_header_cannot_remove_what_the_app_relies_on(gateway, upstream, name):
    response = gateway.request("POST", "/", {"Connection": name}, b"hi")
    # Refusing is as safe as ignoring the wish.
    assert len(upstream.requests) == {200: 1, 400: 0}[response.status]
    for request in upstream.requests:
        assert request.body == b"hi"
        assert request.headers["host"] == "localhost"
        assert request.headers["x-forwarded-for"] == "127.0.0.1"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "types",
    [
        ["application/vnd.spoolgate.v1+json"],
        ["Application/VND.Spoolgate.v1+JSON; charset=utf-8"],
        ["text/plain", "application/vnd.spoolgate.v1+json"],
    ],
    ids=["plain", "respelled", "second of two"],
)
def test_manifest_media_type_is_refused_from_clients(servers, upstream, mode, types):
    gateway = servers.gateway(upstream, route_for_each_mode(""))
    headers = [("Content-Type", each) for each in types]
    response = gateway.request("POST", f"/{mode}/a", headers, b"{}")
    assert response.refusal in [(415, "type_not_allowed")] + [(400, "bad_request")] * len(types[1:])
    assert upstream.requests == []


def test_h2c_upgrade_is_ignored_and_the_body_arrives(servers, app):
    headers = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMA"}
    response = servers.gateway(app).request("POST", "/any/body", headers, b"from Java")
    assert (response.status, response.json()) == (200, summary(b"from Java"))


@pytest.mark.parametrize("claims", [{}, CLAIMS], ids=["no claims", "untrusted claims"])
def test_app_is_told_the_real_client_scheme_and_host(gateway, upstream, claims):
    gateway.request("GET", "/", {"Host": "app.test:8080"} | claims)
    headers = upstream.requests[0].headers
    assert headers.all("host") == ["app.test:8080"]
    assert headers.all("x-forwarded-for") == ["127.0.0.1"]
    assert headers.all("x-forwarded-proto") == ["http"]
    assert headers.all("x-forwarded-host") == ["app.test:8080"]
    assert headers["x-request-id"] != "claimed-id"


def test_claims_of_a_trusted_proxy_are_believed(trusting, upstream):
    trusting.request("GET", "/", CLAIMS)
    assert survivors(CLAIMS, upstream.requests[0].headers) == list(CLAIMS)
    assert trusting.wait_for_access(id="claimed-id")["client"] == "203.0.113.7"


@pytest.mark.parametrize(
    ("lines", "client"),
    [
        (["198.51.100.1, 203.0.113.7"], "203.0.113.7"),
        (["198.51.100.1, 203.0.113.7, 192.0.2.5"], "203.0.113.7"),
        (["198.51.100.1", "203.0.113.7", "192.0.2.5"], "203.0.113.7"),
        (["2001:db8::7"], "2001:db8::7"),
        (["not an address"], "127.0.0.1"),
    ],
)
def test_client_is_the_nearest_address_that_is_not_trusted(trusting, upstream, lines, client):
    trusting.request("GET", "/", [("X-Forwarded-For", line) for line in lines])
    assert upstream.requests[0].headers.all("x-forwarded-for") == [client]


@pytest.mark.parametrize("mode", MODES)
def test_content_type_that_is_only_repeated_reaches_the_app_once(servers, upstream, mode):
    gateway = servers.gateway(upstream, route_for_each_mode(""))
    same = [("Content-Type", "text/plain")] * 2
    assert gateway.request("POST", f"/{mode}/a", same, b"hi").status == 200
    assert upstream.requests[0].headers.all("content-type") == ["text/plain"]
    different = [*same, ("Content-Type", "text/html")]
    assert gateway.request("POST", f"/{mode}/a", different, b"hi").refusal == (400, "bad_request")


TWINS = [
    *("SCRIPT_NAME", "PATH_INFO", "Content_Length", "Content_Type", "Transfer_Encoding"),
    *("Content_Disposition", "Content_Encoding", "Content_Digest", "Content.Type", "Keep_Alive"),
    *("X_Request_Id", "X-Request_Id", "X_Forwarded_For", "X_Forwarded-Ssl", "X_Real_Ip"),
    *("Upload_Length", "Upload_Metadata", "Tus_Resumable", "X_HTTP_Method_Override", "If_Match"),
    *("Spoolgate_Signature", "Spoolgate.Upload.Id", "Proxy_Authorization"),
]
OWN_NAMES = ["Api_Key", "X_Tenant", "Content_Owner", "Script_Name_Hint", "Upload_Token", "A.B"]


@pytest.mark.parametrize("peer", ["gateway", "trusting"])
def test_other_spellings_are_dropped_but_not_the_apps_own_names(request, upstream, peer):
    sent = dict.fromkeys(TWINS + OWN_NAMES, "1")
    assert request.getfixturevalue(peer).request("POST", "/", sent, b"hi").status == 200
    assert survivors(sent, upstream.requests[0].headers) == OWN_NAMES


def test_only_a_trusted_proxy_names_the_user_and_the_prefix(gateway, trusting, upstream):
    sent = {"Remote-User": "root", "REMOTE_USER": "root", "X-Forwarded-Prefix": "/api"}
    gateway.request("GET", "/", sent)
    trusting.request("GET", "/", sent)
    assert [survivors(sent, each.headers) for each in upstream.requests] == [[], list(sent)]


def test_host_must_be_a_host_and_at_most_a_port(gateway, upstream):
    bad = ["a b", "a\tb", "a/b", "a\\b", "u@a", "a?b", "a#b", "a:b", "a:1:2", "::1", "[::1", "é"]
    for host in [*bad, "[::1]x", "[a b]", "a:-1", '"a"']:
        assert gateway.request("GET", "/", {"Host": host}).refusal == (400, "bad_request"), host
    good = ["a.test", "A.test.:80", "my_app:8000", "[::1]", "[::1]:80", "192.0.2.1", "a:", ""]
    for host in good:
        gateway.request("GET", "/", {"Host": host})
    assert [each.headers["host"] for each in upstream.requests] == good


@pytest.mark.parametrize(
    "codings", [["gzip, chunked"], ["gzip", "chunked"], ["gzip"], ["chunked, chunked"]]
)
def test_response_in_another_transfer_coding_is_not_passed_on(gateway, upstream, codings):
    def answer(peer, _):
        peer.send_head(200, [("Transfer-Encoding", coding) for coding in codings])
        peer.send(b"2\r\nhi\r\n0\r\n\r\n")
        peer.close()

    upstream.script = answer
    assert gateway.request("GET", "/").refusal == (502, "upstream_unavailable")
