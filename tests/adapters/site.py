"""An app on a real server, behind a gateway that has a route for each way to hand over a file."""

import contextlib
import os
from pathlib import Path

from frameworks.support import start_app
from harness import FORM_HEADERS, KIB, field, file, form, request_bytes, wait_until
from harness.process import ROOT
from harness.samples import payload

APPS = Path(__file__).parent / "apps"
PYTHON_PATH = os.pathsep.join(map(str, [ROOT / "python", APPS]))

GUNICORN = "gunicorn --bind {host}:{port}"
UVICORN = "uvicorn --host {host} --port {port}"
FLASK_RUN = "flask --app flask_site run --host {host} --port {port}"

ROUTES = """
[defaults]
max_body = "8MiB"
mode = "spool"
buffer_response = true

[[route]]
path = "/inline/{rest:path}"
spool_threshold = "8MiB"

[[route]]
path = "/disk/{rest:path}"
checksum = "sha256"

[[route]]
path = "/tus/{rest:path}"
resumable = true
"""

# More than any of the frameworks keeps in memory, and less than the apps' limit.
LARGE = (ROOT / "tests/samples/photo.png").read_bytes()[: 4 * KIB] + payload(1100 * KIB)
TITLE = field("title", "Café".encode())
PICTURE = file("file", "a.png", LARGE, "image/png")
UPLOAD = form(TITLE, PICTURE)


def start(servers, command, directory=None, **env):
    return start_app(servers, command, directory, PYTHONPATH=PYTHON_PATH, **env)


def post(server, target, body=UPLOAD, headers=FORM_HEADERS):
    with server.connect() as client:
        # A server that is reached directly may refuse a body, and close before it has all come.
        with contextlib.suppress(ConnectionError):
            client.send(request_bytes("POST", target, headers, body))
        return client.response()


def post_and_log(gateway, target, body=UPLOAD, headers=FORM_HEADERS):
    """The response, and the request's line in the access log."""
    earlier = len(gateway.access_log(path=target))
    response = post(gateway, target, body, headers)
    [line] = wait_until(lambda: gateway.access_log(path=target)[earlier:], "the access line")
    gateway.wait_for_empty_spool()
    return response, line
