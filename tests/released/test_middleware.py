"""Each version's middleware takes references from the other's gateway."""

import pytest

from adapters.site import GUNICORN, LARGE, ROUTES, UPLOAD, UVICORN, post_and_log
from frameworks.support import start_app
from harness import FORM_HEADERS, field, file, form
from harness.samples import summary
from harness.stores import bucket_gateway
from resumable.tus import Route, config

from .versions import SECOND, both_ways

SPOOL = '[defaults]\nmode = "spool"\nmax_body = "8MiB"\n'


def assert_references(gateway, count):
    gateway.wait_for_metric("spoolgate_handoffs_total", count, kind="reference")


@pytest.mark.parametrize("store", ["disk", "s3"])
@both_ways("package, binary")
def test_fastapi_gets_forms_and_raw_bodies(servers, seaweed, app_of, package, binary, store):
    app, text = app_of(package, "apps.uploads"), f'{SPOOL}store = "{store}"'
    options = {"spool": app.spool, "program": binary.program}
    gateway = bucket_gateway(servers, app, seaweed.bucket(), text, **options)
    body = form(field("title", b"Q3"), file("file", "a.png", LARGE, "image/png"))
    assert gateway.request("POST", "/any/file", FORM_HEADERS, body).json() == summary(LARGE)
    assert gateway.request("POST", "/any/body", FORM_HEADERS, body).json() == summary(body)
    assert gateway.request("POST", "/any/body", body=LARGE).json() == summary(LARGE)
    assert_references(gateway, 3)


@both_ways("package, binary")
def test_fastapi_gets_a_resumable_upload(servers, app_of, package, binary):
    app = app_of(package)
    route = Route(servers.gateway(app, config(), program=binary.program), app)
    route.begin(LARGE, 1000).resume(LARGE)
    route.delivered_once(LARGE)
    assert_references(route.gateway, 1)


@pytest.mark.parametrize(
    "command",
    [
        f"{GUNICORN} django_site:wsgi",
        f"{GUNICORN} flask_site:app",
        f"{UVICORN} quart_site:app",
        f"{UVICORN} litestar_site:app",
    ],
    ids=["django", "flask", "quart", "litestar"],
)
@both_ways("package, binary", [SECOND])
def test_adapter_keeps_a_file_without_a_copy(servers, package, binary, command):
    app = start_app(servers, command, PYTHONPATH=package.python_path("tests/adapters/apps"))
    gateway = servers.gateway(app, ROUTES, program=binary.program)
    response, line = post_and_log(gateway, "/disk/move", UPLOAD)
    assert (response.status, line["handoff"]) == (200, "reference")
    assert response.json()["how"][0]["same_inode"]
    assert summary(LARGE)["sha256"] in str(response.json()["seen"])
