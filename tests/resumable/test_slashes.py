"""An upload that is made at the endpoint's URL with a trailing slash too many or too few."""

import pytest

from .tus import Route, config

CONTENT = b"hello"


@pytest.mark.parametrize("middleware", [True, False])
@pytest.mark.parametrize("slashes", ["/", "//"])
def test_upload_at_the_other_slash_form_is_delivered(servers, route_with, middleware, slashes):
    route = route_with(app=servers.app("apps.resumable", middleware=middleware))
    upload = route.create(len(CONTENT), query=f"{slashes}?a=%2F")
    upload.append(0, CONTENT)
    assert route.delivered_once(CONTENT)["query"] == "a=%2F"
    assert upload.answer().json()["run"] == 1


@pytest.mark.parametrize(
    ("status", "location", "outcome", "targets"),
    [
        (308, "http://localhost/files/a/", 204, ["/files/a", "/files/a/"]),
        (307, "/users/7/files/a/", 424, ["/files/a"]),
        (307, "http://elsewhere.test/files/a/", 424, ["/files/a"]),
        (307, "/files/%61/", 204, ["/files/a", "/files/a/"]),
        (301, "/files/a/", 424, ["/files/a"]),
        (302, "/files/a/", 424, ["/files/a"]),
        (303, "/files/a/", 424, ["/files/a"]),
        (307, "/login?next=/files/a/", 424, ["/files/a"]),
    ],
)
def test_only_a_routers_redirect_is_followed(servers, status, location, outcome, targets):
    def redirect_once(peer, request):
        peer.receive(request)
        peer.respond(status if len(upstream.requests) == 1 else 200, {"Location": location})

    upstream = servers.upstream(redirect_once)
    gateway = servers.gateway(upstream, config('handoff = "manifest"'))
    upload = Route(gateway, None, "a").create(len(CONTENT))
    assert upload.patch(0, CONTENT).status == outcome
    assert [request.target for request in upstream.requests] == targets
