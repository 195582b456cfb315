"""However an upload comes, the endpoint sees what it sees with no adapter and no gateway."""

import hashlib
import hmac
import json
import subprocess
import sys
from typing import NamedTuple

import pytest

from harness import FORM_HEADERS, KIB, MIB, Servers, field, file, form
from harness.multipart import part
from harness.process import environment
from harness.samples import payload, summary
from harness.stores import s3_gateway
from resumable.tus import BYTES, TUS, Upload, metadata

from .site import (
    APPS,
    GUNICORN,
    LARGE,
    PICTURE,
    PYTHON_PATH,
    ROUTES,
    TITLE,
    UPLOAD,
    UVICORN,
    post,
    post_and_log,
    start,
)

pytestmark = pytest.mark.slow

STACKS = {
    "django-gunicorn": f"{GUNICORN} django_site:wsgi",
    "django-uvicorn": f"{UVICORN} django_site:asgi",
    "flask-gunicorn": f"{GUNICORN} flask_site:app",
    "flask-gthread": f"{GUNICORN} --threads 2 flask_site:app",
    "quart-hypercorn": "hypercorn --workers 0 --bind {host}:{port} quart_site:app",
    "litestar-uvicorn": f"{UVICORN} litestar_site:app",
    "wsgi-gunicorn": f"{GUNICORN} wsgi_site:app",
}
FRAMEWORKS = "django flask quart litestar"
S3_ROUTE = '[[route]]\npath = "/s3/{rest:path}"\nstore = "s3"\nspool_threshold = "1B"\n'


class Case(NamedTuple):
    frameworks: str
    endpoint: str
    body: bytes = UPLOAD
    headers: dict = FORM_HEADERS
    status: int | dict = 200
    """By framework, where they differ."""
    copied: str | None = None
    """What the log says of an upload from the disk. Otherwise each file keeps its inode."""


def csrf(framework, name, token, *, sent=None):
    body = form(PICTURE, field(name, (sent or token).encode()))
    headers = FORM_HEADERS | {"Cookie": f"csrftoken={token}"}
    return Case(framework, "csrf", body, headers, 403 if sent else 200)


def layer(action):
    return FORM_HEADERS | {"X-Layer": action}


def signed(token):
    return token + hmac.new(b"only for tests", token.encode(), "sha256").hexdigest()


def files(count):
    return [file("file", f"{number}.bin", payload(KIB, number)) for number in range(count)]


MIXED = form(
    file("b", "résumé 1.txt", b"text\r\n", "text/plain; charset=utf-8"),
    TITLE,
    PICTURE,
    file("b", "../up.bin", b""),
    field("title", b""),
    part(['Content-Disposition: form-data; name="c"; filename="untyped"'], b"--\r\n"),
)
# Over the gateway's threshold, and under the size at which the frameworks leave memory.
MEDIUM = form(file("file", "a.bin", payload(400 * KIB)))
RAW = {"Content-Type": "image/png", "Content-Disposition": 'attachment; filename="a.png"'}
TOO_LARGE = {"django": 400, "flask": 413, "quart": 413, "litestar": 400}
CASES = {
    "save": Case(FRAMEWORKS, "save"),
    "move_to": Case(FRAMEWORKS, "move"),
    "mixed form": Case(FRAMEWORKS, "save", MIXED),
    "many files": Case(FRAMEWORKS, "save", form(*files(20))),
    "file input left empty": Case(FRAMEWORKS, "save", form(file("a", "", b""), PICTURE)),
    "file that some take for a field": Case(
        "django litestar", "save", form(file("a", "", b"text"), PICTURE), copied="parse"
    ),
    "middleware that watches": Case("flask quart litestar", "save", headers=layer("watch")),
    "middleware that rewrites": Case(
        "flask quart litestar", "save", headers=layer("rewrite"), copied="parse"
    ),
    "raw body": Case(f"{FRAMEWORKS} wsgi", "raw", LARGE, RAW),
    "form as bytes": Case(FRAMEWORKS, "raw", copied="parse"),
    "form as bytes, read late": Case("wsgi", "raw", MIXED),
    "body first": Case("flask quart litestar", "body_first", copied="parse"),
    "too many files": Case(FRAMEWORKS, "save", form(*files(31)), status=TOO_LARGE),
    "too many fields": Case(FRAMEWORKS, "save", form(PICTURE, *[TITLE] * 31), status=TOO_LARGE),
    "long field": Case(
        "django flask quart", "save", form(PICTURE, field("a", b"x" * 200 * KIB)), status=TOO_LARGE
    ),
    "over the app's limit": Case(
        "flask quart litestar", "save", form(file("file", "a", bytes(2 * MIB))), status=413
    ),
    "over the endpoint's limit": Case("flask litestar", "own_limit", status=413),
    "django's csrf": csrf("django", "csrfmiddlewaretoken", "a" * 32),
    "django's csrf, forged": csrf("django", "csrfmiddlewaretoken", "a" * 32, sent="b" * 32),
    "litestar's csrf": csrf("litestar", "_csrf_token", signed("a" * 64)),
    "litestar's csrf, forged": csrf("litestar", "_csrf_token", signed("a" * 64), sent="b" * 128),
    "data argument": Case("litestar", "typed"),
    "data argument, invalid": Case("litestar", "typed", form(PICTURE), status=400),
    "save oddly": Case("flask", "save_oddly", copied="move"),
    "save for other users": Case("flask quart", "save_shared"),
    "save to a descriptor": Case("flask", "save_to_descriptor", copied="move"),
    "save a stream of the app's": Case("flask", "save_own_stream"),
    "held in memory": Case("django flask", "in_memory", MEDIUM),
    "not held in memory": Case("django flask", "in_memory"),
    "held in memory, watched": Case(
        "django", "in_memory", MEDIUM, FORM_HEADERS | {"X-Handler": "Hashing"}
    ),
    "held in memory, changed": Case(
        "django", "in_memory", MEDIUM, FORM_HEADERS | {"X-Handler": "Overwriting"}, copied="parse"
    ),
    "model": Case("django", "model"),
    "read after saving": Case("django", "read_after_saving"),
    "drf": Case("django", "drf"),
    "drf, invalid": Case("django", "drf", form(PICTURE), status=400),
    "drf, raw": Case("django", "drf_raw", LARGE, RAW),
    "ninja": Case("django", "ninja"),
    "validators": Case("django", "validate"),
    "validators, invalid": Case(
        "django", "validate", form(file("file", "a.exe", LARGE[1:])), status=422
    ),
    "handler that watches": Case("django", "handler/Hashing", MIXED),
    "handler that shortens": Case("django", "handler/Censoring", copied="parse"),
    "handler that changes the end": Case("django", "handler/Overwriting", copied="parse"),
    "handler that skips": Case("django", "handler/Quota", form(*files(1), PICTURE), copied="parse"),
}


class Site:
    def __init__(self, servers, stack, store):
        self.framework = stack.partition("-")[0]
        self.stock = start(servers, STACKS[stack], STOCK="1")
        self.app = start(servers, STACKS[stack])
        bucket, config = store.bucket().name, ROUTES + S3_ROUTE
        # A kept file belongs to the gateway's user, and the cases compare owners.
        self.gateway = s3_gateway(
            servers, self.app, store.address, bucket, config, spool=self.app.spool, same_user=True
        )


@pytest.fixture(scope="module")
def sites(module_servers, rclone):
    """Each stack starts once, for the first test that needs it."""
    started = {}

    def site(stack):
        if stack not in started:
            started[stack] = Site(module_servers.enter_context(Servers()), stack, rclone)
        return started[stack]

    return site


@pytest.fixture
def site(sites, stack):
    site = sites(stack)
    yield site
    print(site.app.log[-3000:])
    assert "OPTIONS" not in site.app.journal("runs"), "a probe has reached the app"


def stacks(frameworks):
    return [stack for stack in STACKS if stack.partition("-")[0] in frameworks.split()]


def outcome(response):
    is_json = response.headers["content-type"].startswith("application/json")
    answer = response.json() if is_json else {}
    return response.status, answer.get("seen", response.body)


@pytest.mark.parametrize(
    ("stack", "name"), [(stack, name) for name in CASES for stack in stacks(CASES[name].frameworks)]
)
def test_endpoint_sees_the_same(site, stack, name):
    case = CASES[name]
    sent = (case.body, case.headers)
    status = case.status[site.framework] if isinstance(case.status, dict) else case.status
    for way in ("inline", "disk", "s3"):
        target = f"/{way}/{case.endpoint}"
        expected = outcome(post(site.stock, target, *sent))
        assert expected[0] == status
        if way == "inline":
            assert outcome(post(site.app, target, *sent)) == expected, "with no gateway"

        response, line = post_and_log(site.gateway, target, *sent)
        assert outcome(response) == expected, way
        # The sync worker closes each connection, and so long a field does not fit in an offer.
        spooled = "replay" if name == "long field" and stack.endswith("gunicorn") else "reference"
        assert line["handoff"] == ("inline" if way == "inline" else spooled)
        if way == "disk" and status == 200:
            assert line.get("copied") == case.copied
            answer = response.json()
            for number, how in enumerate(answer.get("how", [])):
                is_left_empty = not answer["seen"]["files"][number]["filename"]
                assert how["same_inode"] or case.copied or is_left_empty


@pytest.mark.parametrize("stack", stacks(FRAMEWORKS))
def test_upload_info_has_what_the_gateway_knows(site):
    nothing = {"same_inode": False, "detected_type": None, "sha256": None, "has_key": False}
    detected = nothing | {"detected_type": "image/png"}
    expected = {
        "inline": nothing,
        "disk": detected | {"same_inode": True, "sha256": hashlib.sha256(LARGE).hexdigest()},
        "s3": detected | {"has_key": True},
    }
    for way, how in expected.items():
        assert post_and_log(site.gateway, f"/{way}/save")[0].json()["how"] == [how], way


@pytest.mark.parametrize("stack", stacks(FRAMEWORKS))
def test_tus_upload_is_the_same_form(site):
    described = metadata(filename="a.png", filetype="image/png", title="Café")
    headers = TUS | BYTES | described | {"Upload-Length": len(LARGE)}
    created = site.gateway.request("POST", "/tus/save", headers, LARGE[:KIB])
    upload = Upload(site.gateway, created.headers["location"])
    upload.resume(LARGE)
    answer = upload.answer()
    status, seen = outcome(post(site.stock, "/tus/save"))
    assert outcome(answer) == (status, seen | {"strays": ["spoolgate-upload-id"]})
    assert answer.json()["how"][0]["same_inode"]


@pytest.mark.parametrize("stack", [stacks(each)[0] for each in FRAMEWORKS.split()])
def test_frameworks_test_client_gives_the_same(site, tmp_path):
    targets = ["/disk/save", "/disk/move"]
    script = APPS / f"{site.framework}_site.py"
    done = subprocess.run(
        [sys.executable, script, FORM_HEADERS["Content-Type"], *targets],
        input=MIXED,
        cwd=tmp_path,
        env=environment({"PYTHONPATH": PYTHON_PATH, "SPOOLGATE_SPOOL_DIR": "absent"}),
        stdout=subprocess.PIPE,
        check=True,
    )
    seen = [answer["seen"] for answer in json.loads(done.stdout)]
    assert seen == [post(site.stock, target, MIXED).json()["seen"] for target in targets]
    assert any(summary(LARGE).items() <= each.items() for each in seen[0]["files"])


@pytest.mark.parametrize("stack", STACKS)
def test_forged_manifest_reaches_no_view(site):
    runs = site.app.journal("runs")
    headers = {"Content-Type": "application/vnd.spoolgate.v1+json", "Spoolgate-Signature": "v1=00"}
    assert post(site.app, "/disk/raw", b"{}", headers).refusal == (403, "invalid_reference")
    assert site.app.journal("runs") == runs
